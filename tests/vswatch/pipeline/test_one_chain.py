"""Every way in takes the same stages, and so gives the same numbers."""

import json

import numpy as np
import obspy
import pytest

import surfwave
from support.faulty_lines import RATE_HZ, geophone, late, layout_of, samples_of, through

# Four minutes from here fall into two stacks.
START = obspy.UTCDateTime("2026-03-02T00:08:00")
IDS = [f"XX.G{row:02}..DPZ" for row in range(24)]
# Half of a line that is reversed, or of another make, cannot be told from the other half: it has to be declared.
DOWNWARD, OTHER_MAKE, REVERSED, MISTIMED = range(12), range(12, 24), 17, 6


def test_the_daemon_profile_survey_and_the_library_give_one_curve(vswatch, tmp_path):
    samples = np.hstack([samples_of("across", number) for number in range(2)])
    for rows, response in (
        ([*DOWNWARD, REVERSED], lambda _: -1),
        (OTHER_MAKE, geophone(14, 0.5)),
        ([MISTIMED], late(0.02)),
    ):
        samples = through(rows, response)(samples)
    stream = obspy.Stream([obspy.Trace(row.round().astype(np.int32)) for row in samples])
    for trace, name in zip(stream, IDS, strict=True):
        trace.id, trace.stats.starttime, trace.stats.sampling_rate = name, START, RATE_HZ
    stream.write(records := tmp_path / "line.mseed", "MSEED")
    coordinates_m = dict(zip(IDS, layout_of("across").xy_m.tolist(), strict=True))
    polarity = {IDS[row]: -1 for row in DOWNWARD}
    response = {name: (14, 0.5) if row in OTHER_MAKE else (4.5, 0.7) for row, name in enumerate(IDS)}
    rows = [(name, *coordinates_m[name], polarity.get(name, 1), *response[name]) for name in IDS]
    (table := tmp_path / "stations.csv").write_text(
        "id,x_m,y_m,polarity,natural_hz,damping\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    )
    site = {"name": "trial", "stations": table.name, "band_hz": [10, 60]}
    (config := tmp_path / "vswatch.yaml").write_text(json.dumps({"sites": [site]}))

    vswatch("replay", config, records)
    first, last = json.loads(vswatch("export", config).stdout)["sites"][0]["stacks"]
    vswatch("profile", records, "--stations", table, "--band", 10, 60, "--out", tmp_path)
    surveyed = json.loads(vswatch("survey", records, "--stations", table, "--band", 10, 60, "--json").stdout)
    sounding = surfwave.profile_from_stream(
        stream, coordinates_m, band_hz=(10, 60), polarity=polarity, response=response
    )

    (array,) = surveyed["candidates"]
    curves = (
        last["dispersion"],
        np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True),
        array["dispersion"],
    )
    for curve in curves:
        for name in ("frequency_hz", "velocity_mps", "std_mps"):
            # The commands round to two decimals.
            assert np.array(curve[name]) == pytest.approx(getattr(sounding.curve, name), abs=0.006)
    faults = {IDS[REVERSED]: "reversed", IDS[MISTIMED]: "clock"}
    assert (
        {name: state for name, state in sounding.states.items() if state != "ok"} == array["faulty"] == faults
    )
    assert first["dispersion"] != last["dispersion"]
