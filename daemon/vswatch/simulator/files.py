"""A simulated recording as files: miniSEED, a station table and a configuration that replays them."""

import math
from collections.abc import Callable
from pathlib import Path

from vswatch.errors import InputError
from vswatch.formats.miniseed import encode
from vswatch.formats.table import write_csv
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Scenario
from vswatch.simulator.story import BASELINE_S, STACK_S
from vswatch.times import SECOND, format_duration

CHUNK_SAMPLES = 2**23
CONFIGURATION = """\
# A simulated site. To process its recording, in this folder:
#   vswatch replay vswatch.yaml records
#   vswatch export vswatch.yaml
data_dir: data
listen: 127.0.0.1:9464
sites:
  - name: simulated
    stations: stations.csv
    stack: {stack}
    baseline: {baseline}
"""
LIVE = """\
    # To take it live instead, start `vswatch serve records` and then `vswatch run vswatch.yaml`.
    sources:
      - {type: seedlink, host: 127.0.0.1, port: 18000}
"""


def write_recording(
    folder: Path,
    scenario: Scenario,
    seconds: float,
    progress: Callable[[int, int], None] = lambda *_: None,
    settings: str = LIVE,
) -> Path:
    """Fill a new or empty folder, and return the configuration's path. Its site ends with these `settings`."""
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: is not empty; name a new folder")
        simulator = Simulator(scenario)
        (folder / "records").mkdir(parents=True)
        write_stations(folder / "stations.csv", scenario)
        chunk_s = min(30, max(2, CHUNK_SAMPLES // (scenario.rate_hz * len(scenario.channel_ids))))
        for done, chunk in enumerate(simulator.chunks(0, seconds, chunk_s), 1):
            for channel, samples in zip(scenario.channel_ids, chunk.samples, strict=True):
                with (folder / "records" / f"{channel}.mseed").open("ab") as out:
                    out.writelines(encode(channel, chunk.start_ns, chunk.rate_hz, samples))
            progress(done, math.ceil(seconds / chunk_s))
        path = folder / "vswatch.yaml"
        stack, baseline = (format_duration(length * SECOND) for length in (STACK_S, BASELINE_S))
        path.write_text(CONFIGURATION.format(stack=stack, baseline=baseline) + settings, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); name another folder") from error
    return path


def write_stations(path: Path, scenario: Scenario) -> None:
    rows = [(channel, *xy) for channel, xy in zip(scenario.channel_ids, scenario.layout.xy_m, strict=True)]
    # Positions run from the first row.
    rows.insert(0, rows.pop(scenario.layout.origin))
    with path.open("w", encoding="utf-8", newline="") as out:
        write_csv(out, ("id", "x_m", "y_m"), rows)
