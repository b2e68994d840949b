"""From a message to miniSEED. No standard JSON payload exists, so a mapping says which field is what."""

import json
import math
import re
from datetime import datetime
from fractions import Fraction
from itertools import accumulate

import numpy as np

from vswatch.config.sources import PLACEHOLDER, JsonPayloadSettings, MqttSettings
from vswatch.errors import InputError
from vswatch.formats.miniseed import RATES_HZ, RecordError, Samples, encode
from vswatch.sources.mqtt.framing import MOST_PAYLOAD_BYTES
from vswatch.sources.reconnecting import printable
from vswatch.times import HOUR, SECOND, from_datetime

MOST_NESTING = 16

_DEFAULT_MAPPING = JsonPayloadSettings()
_UNIT_NS = {"s": SECOND, "ms": SECOND // 1000, "us": 1000, "ns": 1}
_NUMERAL = re.compile(r"-?\d{1,20}(\.\d{1,12})?", re.ASCII)
# An unclosed string runs to the end, or each of its quotes would start the search anew.
_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.?)*+"?|([\[\]{}])', re.DOTALL)
_STEP = {b"[": 1, b"{": 1, b"]": -1, b"}": -1, b"": 0}


class PayloadError(InputError):
    """`kind` is one of a few fixed words, fit for a metric's label."""

    def __init__(self, kind: str, problem: str) -> None:
        super().__init__(problem)
        self.kind = kind


def to_miniseed(topic: str, payload: bytes, settings: MqttSettings) -> bytes:
    if len(payload) > MOST_PAYLOAD_BYTES:
        raise PayloadError("oversize", f"it is too large; send at most {MOST_PAYLOAD_BYTES} bytes")
    if settings.payload == "json":
        return json_to_miniseed(topic, payload, settings.mapping or _DEFAULT_MAPPING)
    if payload.startswith((b"{", b"[")):
        raise PayloadError("unreadable", "it looks like JSON; add payload: json to the source")
    return payload


def json_to_miniseed(topic: str, payload: bytes, mapping: JsonPayloadSettings) -> bytes:
    document = _parse(payload)
    channel = PLACEHOLDER.sub(lambda match: _code(document, topic, match[1]), mapping.channel)
    samples = _samples(document, mapping.samples)
    rate_hz = mapping.rate_hz or _rate_hz(_one(document, mapping.rate, "rate"))
    time_ns = _time_ns(_one(document, mapping.time, "time"), mapping)
    if mapping.time_marks == "last":
        time_ns -= round((len(samples) - 1) * SECOND / rate_hz)
    try:
        # Seconds since 1970 in a float are good to a quarter of a microsecond, and no better.
        return b"".join(encode(channel, round(time_ns, -3), rate_hz, samples))
    except (RecordError, OverflowError) as error:
        raise _misfit(printable(str(error), 200)) from error


def _misfit(problem: str) -> PayloadError:
    return PayloadError("mapping", problem)


def _parse(payload: bytes) -> object:
    if payload.count(b"[") + payload.count(b"{") > MOST_NESTING:
        depths = accumulate(map(_STEP.__getitem__, _STRING_OR_BRACKET.findall(payload)))
        if max(depths, default=0) > MOST_NESTING:
            raise PayloadError("oversize", f"it is nested over {MOST_NESTING} deep; flatten it")
    try:
        # Firmware in C often sends the zero that ends its string.
        return json.loads(payload.rstrip(b"\0").decode("utf-8-sig"))
    except ValueError as error:
        raise PayloadError("unreadable", f"it is not JSON ({error}); check the setting payload") from error


def _all(document: object, path: str, setting: str) -> list[object]:
    if isinstance(document, dict) and path in document:
        return [document[path]]
    found = [document]
    for key in path.split("."):
        found = [child for parent in found for child in _children(parent, key, path, setting)]
    return found


def _children(parent: object, key: str, path: str, setting: str) -> list[object]:
    if isinstance(parent, dict) and key in parent:
        return [parent[key]]
    if isinstance(parent, list) and key == "*":
        return parent
    if isinstance(parent, list) and key.isdecimal() and int(key) < len(parent):
        return [parent[int(key)]]
    instead = f", but has {printable(', '.join(parent))}" if isinstance(parent, dict) and parent else ""
    raise _misfit(f"it has no field {path}{instead}; set mapping.{setting}")


def _one(document: object, path: str, setting: str) -> str | int | float:
    found = _all(document, path, setting)
    if len(found) != 1 or isinstance(found[0], bool) or not isinstance(found[0], str | int | float):
        raise _misfit(f"field {path} is not one number or text; set mapping.{setting}")
    return found[0]


def _code(document: object, topic: str, name: str) -> str:
    levels = topic.split("/")
    return str(_one({"topic": levels} if re.fullmatch(r"topic\.\d+", name) else document, name, "channel"))


def _samples(document: object, path: str) -> Samples:
    values: list[object] = []
    for part in _all(document, path, "samples"):
        values += part if isinstance(part, list) else [part]
    kinds = set(map(type, values))
    if not values or not kinds <= {int, float}:
        raise _misfit(f"field {path} is not a list of numbers; set mapping.samples")
    try:
        samples = np.array(values, np.float64 if float in kinds else np.int64)
    except OverflowError as error:
        raise _misfit(f"field {path} holds a number too large for a sample") from error
    if not np.isfinite(samples).all():
        raise _misfit(f"field {path} holds NaN or infinity; leave such samples out, and start a new message")
    return samples


def _number(value: str | int | float) -> Fraction | None:
    if isinstance(value, str):
        return Fraction(value) if _NUMERAL.fullmatch(value) else None
    return Fraction(value) if isinstance(value, int) or math.isfinite(value) else None


def _rate_hz(value: str | int | float) -> float:
    rate_hz = _number(value)
    if rate_hz is None or not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise _misfit(f"{printable(str(value), 40)} is no number of samples a second; set mapping.rate")
    return float(rate_hz)


def _time_ns(value: str | int | float, mapping: JsonPayloadSettings) -> int:
    ahead_ns = round(mapping.utc_offset_hours * HOUR)
    if (count := _number(value)) is not None:
        return round(count * _UNIT_NS[mapping.time_unit]) - ahead_ns
    try:
        moment = datetime.fromisoformat(str(value))
        return from_datetime(moment) - (0 if moment.tzinfo else ahead_ns)
    except (ValueError, OverflowError):
        raise _misfit(f"{printable(str(value), 40)} is no time; send a number, or ISO 8601") from None
