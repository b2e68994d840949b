import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vswatch.config.sources import MqttSettings
from vswatch.formats.miniseed import read_traces
from vswatch.sources.mqtt.payload import MOST_NESTING, MOST_PAYLOAD_BYTES, PayloadError, to_miniseed
from vswatch.times import parse_time

NOON_S = 1_772_452_800
PLAIN = {"id": "XX.G01..DPZ", "time": NOON_S, "rate_hz": 250, "samples": [1, -2, 3]}


def convert(message, topic="geophones/G07/z", **mapping):
    settings = MqttSettings(host="127.0.0.1", topic="#", payload="json", mapping=mapping)
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    (trace,) = read_traces(to_miniseed(topic, payload, settings))
    return trace.channel, trace.start_ns, trace.rate_hz, trace.samples.tolist()


def test_the_default_mapping_reads_a_plain_message():
    assert convert(PLAIN) == ("XX.G01..DPZ", parse_time("2026-03-02T12:00:00Z"), 250, [1, -2, 3])


def test_a_message_like_openeews_is_stamped_at_its_last_sample():
    traces = [{"x": [9, 9], "z": [0.25, -0.5]}, {"x": [9, 9, 9], "z": [1.5, 0.1, 2]}]
    message = {"device_id": "a8032a4d", "sr": 31.25, "device_t": NOON_S + 0.128, "traces": traces}
    mapping = {"channel": "OE.{device_id}..SNZ", "samples": "traces.*.z", "time": "device_t", "rate": "sr"}
    assert convert(message, time_marks="last", **mapping) == (
        "OE.a8032a4d..SNZ",
        parse_time("2026-03-02T12:00:00Z"),
        31.25,
        [0.25, -0.5, 1.5, 0.1, 2],
    )


def test_a_message_like_geoscopes_has_local_microseconds_and_no_rate():
    message = {
        "uuid": "GEOSCOPE-151",
        "data": list(range(501)),
        "gain": 20,
        "sendTime": (NOON_S - 5 * 3600) * 10**6,
    }
    mapping = {"channel": "GS.{uuid}..DPZ", "samples": "data", "time": "sendTime", "time_unit": "us"}
    found = convert(message, time_marks="last", utc_offset_hours=-5, rate_hz=1000, **mapping)
    assert found == ("GS.GEOSCOPE-151..DPZ", parse_time("2026-03-02T11:59:59.5Z"), 1000, list(range(501)))


@pytest.mark.parametrize(
    ("time", "mapping"),
    [
        (NOON_S + 0.004, {}),
        (f"{NOON_S}.004", {}),
        (NOON_S * 1000 + 4, {"time_unit": "ms"}),
        (NOON_S * 10**9 + 4_000_000, {"time_unit": "ns"}),
        ("2026-03-02T12:00:00.004Z", {"utc_offset_hours": 9}),
        ("2026-03-02T21:00:00.004+09:00", {}),
        ("2026-03-02 21:00:00.004", {"utc_offset_hours": 9}),
    ],
)
def test_every_way_to_write_a_time_gives_the_same_instant(time, mapping):
    assert convert(PLAIN | {"time": time}, **mapping)[1] == parse_time("2026-03-02T12:00:00.004Z")


def test_the_topic_can_name_the_channel():
    assert convert(PLAIN, channel="XX.{topic.1}..DPZ")[0] == "XX.G07..DPZ"


def test_a_byte_order_mark_a_closing_zero_and_brackets_in_text_do_no_harm():
    payload = b"\xef\xbb\xbf" + json.dumps(PLAIN | {"note": '\\"' + "[" * 99}).encode() + b"\0"
    assert convert(payload) == convert(PLAIN)


@given(st.lists(st.integers(-(2**40), 2**40) | st.floats(-1e30, 1e30), min_size=1, max_size=700))
def test_samples_are_kept_exactly(samples):
    assert np.array_equal(convert(PLAIN | {"samples": samples})[3], samples)


@pytest.mark.parametrize(
    ("message", "kind", "words"),
    [
        (b"\x00\xff", "unreadable", "not JSON"),
        (b'{"id": ', "unreadable", "not JSON"),
        (b" " * (MOST_PAYLOAD_BYTES + 1), "oversize", "send at most"),
        (b"[" * (MOST_NESTING + 1) + b"]" * (MOST_NESTING + 1), "oversize", "nested"),
        (b"[" * 500_000, "oversize", "nested"),
        (b"[]" * 20 + b'"' + b'\\"' * 400_000, "unreadable", "not JSON"),
        (
            {"id": "XX.G01..DPZ", "data": [1]},
            "mapping",
            "no field samples, but has id, data; set mapping.samples",
        ),
        (PLAIN | {"samples": []}, "mapping", "not a list of numbers"),
        (PLAIN | {"samples": [1, None]}, "mapping", "not a list of numbers"),
        (PLAIN | {"samples": [True]}, "mapping", "not a list of numbers"),
        (PLAIN | {"samples": [[1, 2]]}, "mapping", "not a list of numbers"),
        (PLAIN | {"samples": [float("nan")]}, "mapping", "NaN"),
        (PLAIN | {"samples": [10**30]}, "mapping", "too large"),
        (PLAIN | {"rate_hz": 0}, "mapping", "set mapping.rate"),
        (PLAIN | {"time": "noon"}, "mapping", "is no time"),
        (PLAIN | {"time": NOON_S * 1000}, "mapping", "check its unit"),
        (PLAIN | {"time": 1e308}, "mapping", ""),
        (PLAIN | {"id": "../../x"}, "mapping", ""),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_bad_message_is_refused_with_its_cause(message, kind, words):
    with pytest.raises(PayloadError) as refusal:
        convert(message)
    assert refusal.value.kind == kind
    assert words in str(refusal.value)
