"""A street that is scanned in two tiles, of our own simulator."""

import numpy as np
import pytest

from support.streets import Cavity, street
from surfwave import DispersionCurve, Layout, NotMeasurableError, phase_velocity
from surfwave.location import traffic
from surfwave.scanning import scanning, tiles
from surfwave.waveforms.block import Waveforms
from vswatch.simulator.scenario import VERGE_GROUND

FREQUENCY_HZ = np.geomspace(7, 40, 20)
VELOCITY_MPS = phase_velocity(*vars(VERGE_GROUND).values(), FREQUENCY_HZ)


@pytest.fixture(scope="module")
def recorded():
    return street(geophones_per_kerb=20, minutes=5, vehicles_per_minute=20, cavity=Cavity(19, 4))


@pytest.fixture
def scan(recorded, monkeypatch):
    monkeypatch.setattr(traffic, "PATCH_GEOPHONES", 20)
    monkeypatch.setattr(traffic, "OWN_GEOPHONES", 20)

    def run(working=True):
        record = Waveforms(recorded.samples, recorded.valid & np.reshape(working, (-1, 1)), recorded.rate_hz)
        curve = DispersionCurve(FREQUENCY_HZ, VELOCITY_MPS, VELOCITY_MPS / 100)
        return scanning.scan_road([record], Layout(recorded.layout.xy_m), curve, 40)

    return run


def test_a_cavity_on_the_seam_is_one_finding(scan):
    found = scan()
    (cavity,) = found.findings
    assert (cavity.x_m, cavity.y_m) == pytest.approx((19, 4), abs=1)
    assert (set(found.grid.tile.tolist()), found.warnings) == ({0, 1}, ())


def test_a_stretch_whose_geophones_are_dead_is_named_as_not_scanned(scan, recorded):
    assert (
        "The street around x 29 m, y 6 m was not scanned" in scan(recorded.layout.xy_m[:, 0] < 17).warnings[0]
    )


def test_waves_that_the_ground_leaves_unexplained_give_no_scan(scan, recorded, monkeypatch):
    monkeypatch.setattr(tiles, "POOR_MISFIT", 0.01)
    with pytest.raises(NotMeasurableError, match=r"no smooth ground explains the waves: the best leaves \d%"):
        scan(recorded.layout.xy_m[:, 0] < 17)
