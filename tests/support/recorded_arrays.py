"""Simulated traffic as a folder of miniSEED files with its station table."""

import numpy as np

from support.passing_traffic import ARRAYS, RATE_HZ
from vswatch.formats.miniseed import encode
from vswatch.times import parse_time

# Half a minute before the end of a block, so that every recording spans two.
START_NS = parse_time("2026-03-02T00:09:30Z")


def write_candidate(folder, array, samples):
    folder.mkdir()
    ids = [f"XX.{number + 1}..DPZ" for number in range(len(samples))]
    for channel, trace in zip(ids, np.round(2e4 * samples).astype(np.int32), strict=True):
        (folder / f"{channel}.mseed").write_bytes(b"".join(encode(channel, START_NS, RATE_HZ, trace)))
    rows = [f"{channel},{x_m},{y_m}" for channel, (x_m, y_m) in zip(ids, ARRAYS[array], strict=False)]
    (folder / "stations.csv").write_text("\n".join(["id,x_m,y_m", *rows]))
