"""Files far past any real size are refused in little memory, and the largest real ones are read."""

import gzip
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from vswatch.config.load import load_config
from vswatch.config.model import Secret
from vswatch.config.stations import read_stations
from vswatch.errors import InputError
from vswatch.formats.curves import read_curve
from vswatch.formats.recorders import seg2  # noqa: F401 (importing ObsPy is not what is measured)
from vswatch.formats.recorders.read import read_recording
from vswatch.formats.recorders.shot_records import read_shots
from vswatch.formats.text import decode_text
from vswatch.formats.weather import read_weather

MB = 10**6
HEADER = "id,x_m,y_m\n"


def outcome_within(most_bytes, read, path):
    decode_text(b"The detector of encodings loads its models once, whatever the file.")
    tracemalloc.start()
    try:
        outcome = read(path)
    except InputError as error:
        outcome = str(error)
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < most_bytes
    return outcome


def strings(*texts):
    return b"".join(struct.pack("<H", len(text) + 3) + text.encode() + b"\0" for text in texts) + b"\0\0"


def seg2_file(traces, samples, *, distinct=False, stated=None, notes=()):
    own, shared = strings("SAMPLE_INTERVAL 0.002"), strings(*notes)
    descriptor = struct.pack("<HHIIB19x", 0x4422, 32 + len(own), 4 * samples, stated or samples, 4)
    trace = descriptor + own + bytes(4 * samples)
    pointers = 32 + 4 * traces + len(shared) + np.arange(traces) * len(trace) * distinct
    head = struct.pack("<4H6B18x", 0x3A55, 1, 4 * traces, traces, 1, 0, 0, 1, 10, 0)
    return head + pointers.astype("<u4").tobytes() + shared + trace * (traces if distinct else 1)


def secret(path):
    return Secret(file=path).reveal()


def shots(path):
    return read_shots([path], 500)


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(17))
MERGES = f"a: &a {{{', '.join(f'k{n}: 1' for n in range(400))}}}\nb: &b {{<<: *a}}\nc: [{'{<<: *b},' * 400}]"
TOO_LARGE = {
    "2 million geophones": (read_stations, lambda: HEADER + "XX.G..DPZ,1,0\n" * 2 * MB, "at most 2048", 1),
    "a million short rows": (read_stations, lambda: HEADER + "a,1,0\n" * MB, "more than 2,048 rows", 12),
    "one endless line": (read_stations, lambda: HEADER + "1," * MB, "has a line of over", 6),
    "50,000 columns": (read_stations, lambda: HEADER[:-1] + ",a" * 50_000, "more than 1000 columns", 6),
    "a curve": (read_curve, lambda: "frequency_hz,velocity_mps\n" + "1,99\n" * 200_000, "100,000 rows", 6),
    "a configuration": (load_config, lambda: "sites:\n" + "- {name: a}\n" * 200_000, "larger than 1 MiB", 1),
    "aliases": (load_config, lambda: LAUGHS, "more than 100,000 entries", 40),
    "merges": (load_config, lambda: MERGES, "more than 100,000 entries", 40),
    "a secret": (secret, lambda: "x" * 2 * MB, "larger than 1 MiB", 1),
    "one trace many times": (read_recording, lambda: seg2_file(16_000, 234_000), "traces overlap", 6),
    "a false count": (read_recording, lambda: seg2_file(1, 10, stated=2**32 - 1), "ends inside trace 1", 1),
    "packed text": (shots, lambda: gzip.compress(b"1\n" * 26 * MB, 1), "25,000,000 lines", 120),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_file_past_its_limit_is_refused_in_little_memory(tmp_path, case):
    read, make, cause, most_mb = TOO_LARGE[case]
    content = make()
    (path := tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert cause in outcome_within(most_mb * MB, read, path)


@pytest.mark.parametrize("read", [load_config, read_stations, secret])
def test_a_file_with_no_end_is_refused(read):
    assert outcome_within(6 * MB, read, Path("/dev/zero")).startswith("/dev/zero: ")


def test_the_entries_of_a_configuration_are_counted_before_its_end_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("vswatch.config.document.MOST_ENTRIES", 100)
    (path := tmp_path / "file").write_text("sites:\n" + "- a\n" * 1000 + "\tnot YAML")
    with pytest.raises(InputError, match=r"line 10\d: has more than 100 entries"):
        load_config(path)


def test_a_seg2_files_own_strings_are_not_copied_into_every_trace(tmp_path):
    notes = ["UNITS FEET", "RECEIVER_LOCATION 10", *(f"KEY{n} 1" for n in range(3000))]
    (path := tmp_path / "file").write_bytes(seg2_file(300, 4, distinct=True, notes=notes))
    traces = outcome_within(5 * MB, read_recording, path)
    assert [trace.receiver_xy_m for trace in traces] == [(3.048, 0)] * 300


def test_the_largest_station_table_is_read_though_a_spreadsheet_saved_all_its_empty_rows(tmp_path):
    rows = "".join(f"XX.G{n}..DPZ,{n % 64},{n // 64}\n" for n in range(2048))
    (path := tmp_path / "file").write_text(HEADER + rows + ",,\n" * 200_000)
    assert len(read_stations(path).ids) == 2048


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
def test_a_year_of_weather_by_the_minute_is_read_and_read_again_in_120_mb(tmp_path):
    minutes = np.arange("2025-01-01", "2026-01-01", dtype="M8[m]").astype(str).tolist()
    rows = (f"{minute}:00Z,0.01,{n % 300 / 10},1.5\n" for n, minute in enumerate(minutes))
    (path := tmp_path / "file").write_text("time,rain_mm,air_c,well_m\n" + "".join(rows))
    program = f"""
import pathlib, resource
from vswatch.formats.weather import read_weather
path = pathlib.Path({str(path)!r})
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + {120 * MB}
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
read_weather(path)
with path.open("a") as file:
    file.write("2026-01-01T00:00:00Z,0.01,15,3\\n")
print(*read_weather(path).at(1767225600 * 10**9).values())
"""
    rain, air, well = map(float, subprocess.check_output([sys.executable, "-c", program]).split())
    # Steady rain sums to a geometric series, in swings of 30 mm that drain in 4320 minutes.
    assert (rain, air, well) == pytest.approx((0.01 / 30 / -np.expm1(-1 / 4320), 1, 10), rel=1e-9)


def test_weather_past_its_limit_is_refused_before_any_row_is_parsed(tmp_path):
    (path := tmp_path / "file").write_text("time,rain_mm\n" + "x\n" * 3_001_000)
    with pytest.raises(InputError, match="more than 3,000,000 rows; split it, or leave out its oldest rows"):
        read_weather(path)
