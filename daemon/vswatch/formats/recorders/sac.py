"""Binary SAC: one evenly sampled trace."""

from typing import BinaryIO

import numpy as np
from obspy.io.sac import SACTrace

from vswatch.formats.recorders.trace import RecordedTrace, native, nominal_rate_hz
from vswatch.times import SECOND


def read_traces(file: BinaryIO) -> list[RecordedTrace]:
    sac = SACTrace.read(file)
    if sac.iftype not in (None, "itime") or sac.leven is False:
        raise ValueError("it holds a spectrum or uneven samples, not a time series")
    begin_s = _as_typed(sac.b or 0)
    codes = (sac.knetwk, sac.kstnm, sac.khole, sac.kcmpnm)
    placed = sac.dist is not None
    trace = RecordedTrace(
        native(sac.data),
        nominal_rate_hz(float(sac.delta or 0)),
        1,
        channel=".".join((code or "").strip() for code in codes) if any(codes) else None,
        start_ns=None if sac.nzyear is None else sac.reftime.ns + round(begin_s * SECOND),
        delay_s=None if sac.o is None else begin_s - _as_typed(sac.o),
        scale=float(sac.scale or 1),
        receiver_xy_m=(1000 * _as_typed(sac.dist), 0.0) if placed else None,
        source_xy_m=(0.0, 0.0) if placed else None,
        latitude_longitude=None
        if None in (sac.stla, sac.stlo)
        else (_as_typed(sac.stla), _as_typed(sac.stlo)),
        elevation_m=None if sac.stel is None else _as_typed(sac.stel),
    )
    return [trace]


def _as_typed(value: float) -> float:
    """The shortest decimal that gives this single-precision number."""
    return float(str(np.float32(value)))
