"""Binary SAC: one evenly sampled trace. ObsPy reads version 6, which is version 7 without its footer."""

import math
import struct
from typing import Any, BinaryIO

import numpy as np
from obspy.io.sac import SACTrace

from vswatch.formats.miniseed_ids import plain_id
from vswatch.formats.recorders.trace import RecordedTrace, native, nominal_rate_hz
from vswatch.times import SECOND

# The fields that are used, by their places among the footer's 22 doubles.
_FOOTER = {"delta": 0, "b": 1, "o": 3, "stlo": 18, "stla": 19}
_FOOTER_LAYOUT = "22d"


def read_traces(file: BinaryIO) -> list[RecordedTrace]:
    sac = SACTrace.read(file)
    if sac.iftype not in (None, "itime") or sac.leven is False:
        raise ValueError("it holds a spectrum or uneven samples, not a time series")
    precise = _read_footer(file, sac)
    stated = {
        name: _as_typed(getattr(sac, name)) for name in _FOOTER if getattr(sac, name) is not None
    } | precise
    begin_s, codes = stated.get("b", 0.0), (sac.knetwk, sac.kstnm, sac.khole, sac.kcmpnm)
    placed = sac.dist is not None
    trace = RecordedTrace(
        native(sac.data),
        float(f"{1 / precise['delta']:.15g}")
        if "delta" in precise
        else nominal_rate_hz(float(sac.delta or 0)),
        1,
        channel=plain_id(".".join((code or "").strip() for code in codes)) if any(codes) else None,
        start_ns=None if sac.nzyear is None else sac.reftime.ns + round(begin_s * SECOND),
        delay_s=begin_s - stated["o"] if "o" in stated else None,
        scale=float(sac.scale or 1),
        receiver_xy_m=(1000 * _as_typed(sac.dist), 0.0) if placed else None,
        source_xy_m=(0.0, 0.0) if placed else None,
        latitude_longitude=(stated["stla"], stated["stlo"]) if {"stla", "stlo"} <= stated.keys() else None,
        single_precision=not precise.keys() & {"stla", "stlo"},
        elevation_m=None if sac.stel is None else _as_typed(sac.stel),
        # It counts from straight up. Some programs write a dip there instead, which shows when it is negative.
        dip_deg=float(sac.cmpinc) - 90 if sac.cmpinc is not None and 0 <= sac.cmpinc <= 180 else None,
    )
    return [trace]


def _read_footer(file: BinaryIO, sac: Any) -> dict[str, float]:
    """The fields that it gives more precisely than the header. A program of version 6 may have left it stale."""
    layout = struct.Struct(("<" if sac.byteorder == "little" else ">") + _FOOTER_LAYOUT)
    if sac.nvhdr != 7 or len(footer := file.read(layout.size)) < layout.size:
        return {}
    doubles = layout.unpack(footer)
    return {
        name: doubles[place]
        for name, place in _FOOTER.items()
        if (single := getattr(sac, name)) not in (None, doubles[place])
        and math.isclose(single, doubles[place], rel_tol=np.finfo(np.float32).eps)
    }


def _as_typed(value: float) -> float:
    """The shortest decimal that gives this single-precision number."""
    return float(str(np.float32(value)))
