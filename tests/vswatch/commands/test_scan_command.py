"""`vswatch scan` on simulated recordings."""

import json
import re

import numpy as np
import pytest
import rasterio

from support.stored_sites import AWKWARD
from vswatch.formats.table import write_csv


def simulated(vswatch, folder, *flags):
    vswatch("simulate", folder, "--length", "5min", "--vehicles", 20, "--geophones", 12, *flags)
    return folder / "records", "--stations", folder / "stations.csv", "--out", folder / "out"


def words(folder):
    return " ".join(
        re.sub(r"<style>.*</style>|<[^>]*>", " ", (folder / "report.html").read_text(), flags=re.S).split()
    )


def test_a_street_gives_its_finding_its_tables_and_a_report_with_no_path(vswatch, tmp_path):
    arguments = simulated(vswatch, tmp_path, "--layout", "kerbs", "--cavity-after", "0s", "--cavity-x", 9)
    with (tmp_path / "known.csv").open("w", encoding="utf-8") as out:
        write_csv(out, ["name", "x_m", "y_m"], [[AWKWARD[1:], 9.5, 4], ["sewer", -9, 4], ["sewer", 40, 4]])
    done = vswatch("scan", *arguments, "--known", tmp_path / "known.csv")
    (found,) = json.loads(done.stdout)["findings"]
    assert (found["x_m"], found["y_m"], found["known"]) == (
        pytest.approx(9, abs=1),
        pytest.approx(4, abs=1),
        AWKWARD[1:],
    )
    assert "points 1, lines 1 (sewer)" in done.stderr
    assert re.search(
        r"found nothing unexplained\.\nUnder nine tenths .* would have found a cavity", done.stderr
    )

    vs, smallest = (
        np.genfromtxt(tmp_path / "out" / name, delimiter=",", names=True)
        for name in ("vs.csv", "smallest-cavity.csv")
    )
    assert np.diff(np.unique(vs["x_m"])).max() <= 1
    # The simulator's second layer, from 2 to 6.5 m.
    assert vs["vs_mps"][vs["depth_m"] == 4].mean() == pytest.approx(225, rel=0.08)
    assert (vs["std_mps"] > 0).all() and (smallest["width_m"] > 0).all()
    with rasterio.open(tmp_path / "out/scan.tif") as raster:
        at_finding = dict(zip(raster.descriptions, next(raster.sample([(9, 4)])), strict=True))
    assert at_finding["score"] > 6 and at_finding["vs at 4 m"] == pytest.approx(225, rel=0.15)
    html, told = (tmp_path / "out/report.html").read_text(), words(tmp_path / "out")
    assert all(
        each in told
        for each in ("Nothing unexplained found", "What was not seen", "Vs along each lane", "They agree")
    )
    assert tmp_path.as_posix() not in html and "<img src=x" not in html


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--layout", "across"], "a road that crosses their line"),
        (["--layout", "kerbs", "--vehicles", "0"], "holds a surface wave"),
    ],
)
def test_a_recording_that_cannot_be_scanned_gives_the_cause_and_no_old_table(vswatch, tmp_path, flags, cause):
    arguments = simulated(vswatch, tmp_path, *flags, "--length", "3min")
    (tmp_path / "out").mkdir()
    for name in ("vs.csv", "scan.tif"):
        (tmp_path / "out" / name).write_text("of an earlier run")
    done = vswatch("scan", *arguments, status=2)
    assert (done.stdout, cause in done.stderr, cause in words(tmp_path / "out")) == ("", True, True)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["report.html"]


def test_a_real_ring_is_refused_before_its_records_are_read(vswatch, shared, tmp_path):
    table = shared / "field/wellington-ring/stations.csv"
    said = vswatch("scan", tmp_path / "absent", "--stations", table, "--out", tmp_path, status=2).stderr
    assert "spread over an area; vswatch profile" in said


def test_a_real_line_that_hears_only_distant_noise_is_refused_and_its_halves_disagree(
    vswatch, shared, tmp_path
):
    folder = shared / "field/passive-line"
    arguments = *folder.glob("*.sac"), "--stations", folder / "stations.csv", "--out", tmp_path
    assert "from beyond its end" in vswatch("scan", *arguments, status=2).stderr
    assert "halves of the recording do not agree" in vswatch("profile", *arguments).stderr
    assert "From the second half" in words(tmp_path)
