"""A rehearsed cavity's waves against theory, and the rule for a catch."""

import numpy as np
import pytest
from scipy.special import hankel2

from surfwave.forward.modal import kernels
from surfwave.forward.voids import Scattering, cylindrical_wave
from surfwave.ground import Cavity, Ground
from surfwave.imaging.grid import RoadGrid
from surfwave.rehearsal.catches import Outcome, Report, judge
from surfwave.rehearsal.frames import Frames
from surfwave.waveforms.block import Waveforms

VS_MPS, FREQUENCY_HZ = np.array([200, 240, 370.0]), np.array([15, 25, 40.0])
GROUND = Ground(np.array([2.2, 6, 0]), 1.9 * VS_MPS, VS_MPS, np.full(3, 1900.0))


def scattering(width_m):
    wavenumber = 2 * np.pi * FREQUENCY_HZ / kernels(GROUND, FREQUENCY_HZ).velocity_mps + 0j
    return Scattering.of(Cavity(3, 4, 2.5, width_m), GROUND, FREQUENCY_HZ, wavenumber)


def test_a_wave_far_from_its_source_is_hankels():
    wavenumber, distance_m = np.array([0.8 - 0.016j]), np.array([20.0, 40, 80])
    expected = hankel2(0, wavenumber * distance_m)
    assert cylindrical_wave(wavenumber, distance_m)[0] == pytest.approx(expected, rel=0.02)


def test_a_cavity_of_any_size_conserves_energy():
    strength = scattering(4).strength
    assert np.abs(strength).max() > 0.2
    assert np.abs(1 + 2 * strength) == pytest.approx(1, abs=1e-5)


def test_a_small_cavity_scatters_in_proportion_to_its_volume():
    small, twice = (np.linalg.norm(scattering(width_m).strength, axis=1) for width_m in (0.3, 0.6))
    assert twice / small == pytest.approx(8, rel=0.05)


def test_source_and_geophone_may_change_places():
    cavity, points_m = scattering(2), np.array([-8 + 1j, 12 - 5j, 4 + 11j])
    waves = cavity.outgoing(points_m) @ cavity.incoming(points_m)
    np.testing.assert_allclose(waves, waves.swapaxes(1, 2), atol=1e-5 * np.abs(waves).max())


def test_windows_add_up_to_the_band_of_their_record():
    time_s = np.arange(5000) / 250
    inside, outside = (np.sin(2 * np.pi * hz * time_s)[None].astype(np.float32) for hz in (23.3, 90))
    record = Waveforms(inside + outside, np.ones(inside.shape, bool), 250.0)
    frames = Frames.of(record, 1.0, (10, 60))
    again = frames.samples(frames.spectra(record.samples, record.valid)[0])
    np.testing.assert_allclose(again[:, 250:-250], inside[:, 250:-250], atol=0.01)


def report(x_m, **more):
    return Report(x_m, 4, (2, 4), **more)


@pytest.mark.parametrize(
    ("reports", "without", "reason"),
    [
        ([report(10.5)], [], None),
        ([report(30), report(10.5)], [report(30)], None),
        ([], [], "it gave no finding"),
        ([report(30)], [report(30)], "it gave no finding"),
        ([report(10.5)], [report(10.5)], "the same finding is there without it"),
        ([report(18)], [], "the nearest new finding lay 8.0 m off"),
        ([report(10.5, known="MH 4")], [], "its finding was put down to MH 4"),
    ],
)
def test_a_catch_is_something_new_and_unexplained_at_the_cavitys_place(reports, without, reason):
    index = np.argwhere(np.ones((40, 9)))
    grid = RoadGrid(np.zeros(2), np.eye(2), 1.0, index, np.zeros(len(index), int))
    catch = judge(
        Cavity(10, 4, 3, 2), Outcome(tuple(reports), grid, np.ones(len(index))), without, 8, "finding"
    )
    assert catch.caught == (reason is None)
    assert catch.reason == reason or catch.reason.startswith(reason)
