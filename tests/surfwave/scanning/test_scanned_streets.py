"""Scans of the independent full-wave streets, through the library and with nothing set."""

import importlib
import json

import numpy as np
import obspy
import pytest
from scipy import ndimage

import surfwave


@pytest.fixture
def scanned(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "referee")
    town = importlib.import_module("town")

    def scan(ground, *flags, upset=lambda samples, xy_m: None, **options):
        words = [str(shared / f"referee/ground/{ground}.npz"), "unused", "--vehicles=15", *flags]
        xy_m, samples = town.record(town.options().parse_args(words))
        upset(samples, xy_m)
        stream = [
            obspy.Trace(each, {"station": f"G{n}", "sampling_rate": 250}) for n, each in enumerate(samples)
        ]
        return surfwave.scan_from_stream(
            stream, {each.id: xy for each, xy in zip(stream, xy_m, strict=True)}, **options
        )

    return scan


def test_a_junction_with_faulty_geophones_gives_its_cavity_its_manholes_its_lanes_and_its_vs(scanned, shared):
    def miswire(samples, _):
        samples[3] *= -1
        samples[20] = np.roll(samples[20], 3)
        samples[27] = 0

    true = np.load(shared / "referee/ground/junction.npz")
    street = json.loads(str(true["map"]))
    known = [surfwave.KnownFeature(f"MH{n}", xy) for n, xy in enumerate(street["manholes"])]
    scan = scanned(
        "junction-main", upset=miswire, known=[*known, surfwave.KnownFeature("sewer", street["sewer"])]
    )

    (cavity,) = scan.unexplained
    assert (cavity.x_m, cavity.y_m) == pytest.approx((-7, 0.5), abs=1)
    assert cavity.depth_m[0] <= 3 <= cavity.depth_m[1]
    assert cavity.width_m == pytest.approx(2, rel=0.3)
    assert ({each.known for each in scan.findings}, scan.halves_agree) == ({"MH0", "MH1", None}, True)
    assert sorted(lane[:, 1].mean() for lane in scan.lanes_xy_m)[:2] == pytest.approx([-1.75, 1.75], abs=0.7)

    soil = true["vs_mps"][:, 1:4] * 1.0
    smooth_mps = ndimage.gaussian_filter(soil.sum(1), 2) / ndimage.gaussian_filter((soil > 0).sum(1) * 1.0, 2)
    true_mps = smooth_mps[tuple((scan.grid.xy_m - true["corner_xy_m"]).round().astype(int).T)]
    found_mps = scan.volume.vs_mps[:, (scan.volume.depth_m >= 1) & (scan.volume.depth_m <= 3)].mean(axis=1)
    assert np.corrcoef(found_mps, true_mps)[0, 1] > 0.8
    assert found_mps.mean() == pytest.approx(true_mps.mean(), rel=0.05)


def test_undamaged_ground_gives_no_finding_and_a_dead_stretch_is_not_claimed(scanned):
    def kill_the_end(samples, xy_m):
        samples[xy_m[:, 0] > 12] = 0

    scan, beyond = (scan := scanned("wet", upset=kill_the_end)), scan.grid.xy_m[:, 0] > 20
    assert scan.findings == ()
    assert beyond.any()
    assert np.isnan([scan.score[beyond], scan.smallest_m[beyond, 0], scan.volume.vs_mps[beyond, 0]]).all()
    smallest_m = np.median(scan.smallest_m[scan.grid.xy_m[:, 0] < 5], axis=0)
    # The street's own 2 m cavity, 3 m down, is found with a score of 17.
    assert 0.5 < smallest_m[0] < np.interp(3, scan.depth_m, smallest_m) < 2 < smallest_m[-1]


def test_an_idling_lorry_is_no_finding_and_hides_the_ground_beside_it(scanned):
    scan = scanned("wet", "--idling=35")
    (warning,) = scan.warnings
    assert (scan.findings, "idling lorry" in warning) == ((), True)
    assert np.isnan(scan.score[scan.grid.pixel_at(np.array([[-2, -1.0]]))]).all()


def test_geophones_6_m_apart_use_waves_that_their_line_would_alias(scanned):
    (cavity,) = scanned("street-cavity-near", "--every=3").findings
    assert (cavity.x_m, cavity.y_m) == pytest.approx((17, 4), abs=1)
