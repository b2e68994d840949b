"""A site's geophones from StationXML: the epochs in force, and the channels that stand upright."""

import io
import math
import re
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from surfwave.quality.sensors import ACCELEROMETER_HZ, USUAL_DAMPING, Sensors
from vswatch.commands.init.places import Places, matching, projected
from vswatch.errors import InputError
from vswatch.formats.text import read_text
from vswatch.sources.channel_names import listed
from vswatch.sources.reconnecting import printable
from vswatch.sources.recordings import FileInventory
from vswatch.times import SECOND

# A geophone tilted further no longer works, and the axes of a Galperin sensor dip by only 35 degrees.
LEAST_DIP_DEG = 70
# SEED's instrument codes for what has a dip but records no ground motion: pressure, and a mass's position.
_NO_MOTION = re.compile(r".*\.[^.][DM][^.]")


@dataclass(frozen=True)
class _Epoch:
    """A dip of -90 degrees points up. `response` is the natural frequency in Hz and the damping."""

    start_s: float
    end_s: float
    latitude: float
    longitude: float
    elevation_m: float
    dip_deg: float | None
    response: tuple[float, float] | None

    def overlap_s(self, period_s: tuple[float, float]) -> float:
        """Negative by how far the epoch lies from the period."""
        return min(self.end_s, period_s[1]) - max(self.start_s, period_s[0])


def from_stationxml(path: Path, pattern: str | None, recorded: FileInventory | None) -> Places:
    """The epochs in force during the recordings, or else now. Where none is, each channel's nearest."""
    epochs = _read_epochs(path)
    period_s, when = (time.time(),) * 2, "now"
    if recorded:
        runs = [run for recording in recorded.recordings for run in recording.runs]
        period_s = min(run.start_ns for run in runs) / SECOND, max(run.end_ns for run in runs) / SECOND
        when = "during the recordings"
        epochs = {one: own for one, own in epochs.items() if one in recorded.channels} or epochs
    chosen = {
        one: max(epochs[one], key=lambda epoch: (epoch.overlap_s(period_s), epoch.start_s))
        for one in matching(epochs, pattern or "*", str(path))
    }
    ids, notes = _verticals(chosen, path, asked_for=pattern is not None)
    if out_of_force := {one for one in ids if chosen[one].overlap_s(period_s) < 0}:
        if len(out_of_force) == len(ids):
            notes.append(f"No epoch is in force {when}, so each channel's nearest is taken.")
        else:
            ids = [one for one in ids if one not in out_of_force]
            notes.append(f"Left out, with no epoch in force {when}: {listed(out_of_force)}.")
    if down := [one for one in ids if (chosen[one].dip_deg or 0) >= LEAST_DIP_DEG]:
        notes.append(f"Pointing down, and so given a polarity of -1: {listed(down)}.")
    degrees = np.array([(chosen[one].latitude, chosen[one].longitude) for one in ids])
    places = projected(ids, degrees, str(path)).at_heights([chosen[one].elevation_m for one in ids])
    responses = [chosen[one].response for one in ids]
    if len(set(responses)) > 1 and None in responses:
        unknown = [one for one in ids if chosen[one].response is None]
        notes.append(
            f"No response is given for {listed(unknown)}: if the instruments differ, add natural_hz and damping."
        )
    differ = len(set(responses)) > 1 and None not in responses
    sensors = Sensors(np.where(np.isin(ids, down), -1.0, 1.0), np.array(responses) if differ else None)
    return replace(places, notes=[*places.notes, *notes], sensors=sensors)


def _verticals(chosen: dict[str, _Epoch], path: Path, *, asked_for: bool) -> tuple[list[str], list[str]]:
    """The dip decides. A code that ends in Z counts where no dip is given, or where no channel's is upright."""
    upright = [
        one
        for one, epoch in chosen.items()
        if (one.endswith("Z") if epoch.dip_deg is None else abs(epoch.dip_deg) >= LEAST_DIP_DEG)
        and not _NO_MOTION.fullmatch(one)
    ]
    by_code = [one for one in chosen if one.endswith("Z") and not _NO_MOTION.fullmatch(one)]
    if upright:
        lying = set(by_code) - set(upright)
        return upright, [f"Left out, as not vertical by their dip: {listed(lying)}."] if lying else []
    if not by_code and not asked_for:
        raise InputError(f"{path}: has no vertical channel among {listed(chosen)}; pick some with --channels")
    return by_code or list(chosen), [
        "No channel is vertical by its dip, so the codes are trusted: check them."
    ]


def _read_epochs(path: Path) -> dict[str, list[_Epoch]]:
    import obspy

    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))
    try:
        inventory = obspy.read_inventory(io.BytesIO(text.encode()), format="STATIONXML")
    except Exception as error:  # ObsPy lets through whatever lxml and its own parsing raise.
        raise InputError(
            f"{path}: is not StationXML ({printable(str(error))}); export it as FDSN StationXML, with channels"
        ) from error
    epochs: dict[str, list[_Epoch]] = {}
    for network in inventory:
        for station in network:
            for channel in station:
                one = f"{network.code}.{station.code}.{channel.location_code}.{channel.code}"
                epochs.setdefault(one, []).append(_epoch(station, channel))
    return epochs


def _epoch(station: Any, channel: Any) -> _Epoch:
    """A channel that states no dates has its station's."""
    return _Epoch(
        float(channel.start_date or station.start_date or -math.inf),
        float(channel.end_date or station.end_date or math.inf),
        float(channel.latitude),
        float(channel.longitude),
        float(channel.elevation),
        None if channel.dip is None else float(channel.dip),
        _response(channel.response),
    )


def _response(response: Any) -> tuple[float, float] | None:
    """A velocity sensor's spring is its two lowest poles, whose product is ω₀² and whose sum is -2 h ω₀."""
    stages = response.response_stages if response else []
    sensor = stages[0] if stages else response and response.instrument_sensitivity
    units = re.sub(r"[\s*^]", "", str(getattr(sensor, "input_units", "")).upper())
    if re.fullmatch(r"[NCM]?M/(S2|S/S|SEC2)", units):
        return ACCELEROMETER_HZ, USUAL_DAMPING
    kind = getattr(sensor, "pz_transfer_function_type", "")
    if not re.fullmatch(r"[NCM]?M/S(EC)?", units) or not kind.startswith("LAPLACE") or len(sensor.poles) < 2:
        return None
    first, second = sorted(map(complex, sensor.poles), key=abs)[:2]
    if not (natural := math.sqrt(abs(first * second))):
        return None
    natural_hz = natural if "HERTZ" in kind else natural / (2 * math.pi)
    return max(round(natural_hz, 3), 0.001), round(
        abs((first + second).real) / (2 * natural), 3
    ) or USUAL_DAMPING
