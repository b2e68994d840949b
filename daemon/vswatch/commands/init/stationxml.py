"""A site's geophones from StationXML: the epochs in force, and the channels that stand upright."""

import io
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from surfwave.quality.sensors import ACCELEROMETER_HZ, USUAL_DAMPING, Sensors
from vswatch.commands.init.places import Places, projected
from vswatch.config.epochs import Epoch, RecordedChannels, verticals_in_force
from vswatch.errors import InputError
from vswatch.formats.channel_ids import listed
from vswatch.formats.miniseed_ids import plain_id
from vswatch.formats.text import read_text
from vswatch.sources.reconnecting import printable


def from_stationxml(path: Path, pattern: str | None, recorded: RecordedChannels | None) -> Places:
    entries = [
        (_epoch(network, station, channel), channel)
        for network in _read_inventory(path)
        for station in network
        for channel in station
    ]
    chosen, notes = verticals_in_force([epoch for epoch, _ in entries], pattern, recorded, str(path))
    epochs, channels = zip(*(entries[index] for index in chosen), strict=True)
    ids = [epoch.channel for epoch in epochs]
    degrees = np.array([(channel.latitude, channel.longitude) for channel in channels], float)
    places = projected(ids, degrees, str(path)).at_heights([float(channel.elevation) for channel in channels])
    responses = [_response(channel.response) for channel in channels]
    if len(set(responses)) > 1 and None in responses:
        unknown = [one for one, response in zip(ids, responses, strict=True) if response is None]
        notes.append(
            f"No response is given for {listed(unknown)}: if the instruments differ, add natural_hz and damping."
        )
    differ = len(set(responses)) > 1 and None not in responses
    sensors = Sensors(np.array([epoch.polarity for epoch in epochs]), np.array(responses) if differ else None)
    return replace(places, notes=[*places.notes, *notes], sensors=sensors)


def _read_inventory(path: Path) -> Any:
    import obspy

    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))
    try:
        return obspy.read_inventory(io.BytesIO(text.encode()), format="STATIONXML")
    except Exception as error:  # ObsPy lets through whatever lxml and its own parsing raise.
        raise InputError(
            f"{path}: is not StationXML ({printable(str(error))}); export it as FDSN StationXML, with channels"
        ) from error


def _epoch(network: Any, station: Any, channel: Any) -> Epoch:
    """A channel that states no dates has its station's."""
    return Epoch(
        plain_id(f"{network.code}.{station.code}.{channel.location_code}.{channel.code}"),
        float(channel.start_date or station.start_date or -math.inf),
        float(channel.end_date or station.end_date or math.inf),
        None if channel.dip is None else float(channel.dip),
        bool(channel.response) and _inverts(channel.response),
    )


def _inverts(response: Any) -> bool:
    """The overall sensitivity may be negative, or be a magnitude and leave the sign to the stages."""
    signs = [stage.stage_gain or 1 for stage in response.response_stages]
    for stage in response.response_stages:
        if getattr(stage, "pz_transfer_function_type", "").startswith("LAPLACE"):
            # A negative factor may only make up for a real zero in the right half-plane.
            signs += [
                stage.normalization_factor or 1,
                *(-1 for zero in stage.zeros if zero.real > 0 and not zero.imag),
            ]
    overall = response.instrument_sensitivity
    return bool((overall and (overall.value or 0) < 0) or math.prod(signs) < 0)


def _response(response: Any) -> tuple[float, float] | None:
    """The natural frequency in Hz, and the damping. The product of a spring's poles is ω₀², and their sum -2 h ω₀."""
    stages = response.response_stages if response else []
    sensor = stages[0] if stages else response and response.instrument_sensitivity
    units = re.sub(r"[\s*^]", "", str(getattr(sensor, "input_units", "")).upper())
    if re.fullmatch(r"[NCM]?M/(S2|S/S|SEC2)", units):
        return ACCELEROMETER_HZ, USUAL_DAMPING
    kind = getattr(sensor, "pz_transfer_function_type", "")
    if not re.fullmatch(r"[NCM]?M/S(EC)?", units) or not kind.startswith("LAPLACE") or len(sensor.poles) < 2:
        return None
    first, second = _spring(sorted(map(complex, sensor.poles), key=abs), list(map(complex, sensor.zeros)))
    if not (natural := math.sqrt(abs(first * second))):
        return None
    natural_hz = natural if "HERTZ" in kind else natural / (2 * math.pi)
    return max(round(natural_hz, 3), 0.001), round(
        abs((first + second).real) / (2 * natural), 3
    ) or USUAL_DAMPING


def _spring(poles: list[complex], zeros: list[complex]) -> tuple[complex, complex]:
    """Of poles in rising order, the two of the sensor's own corner.

    A velocity sensor has a pole below its passband for each zero there. The spring's two are the highest of those,
    or the pair that rings, and any others are a filter's.
    """
    low = poles[: max(2, sum(abs(zero) < abs(poles[1]) for zero in zeros))]
    ringing = [pole for pole in low if pole.imag]
    return (ringing[-1], ringing[-1].conjugate()) if ringing else (low[-2], low[-1])
