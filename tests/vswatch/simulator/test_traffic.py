import io
from dataclasses import replace

import disba
import numpy as np
import obspy
import pytest

from surfwave.forward.wavefield import surface_response
from surfwave.geometry.layout import Layout
from surfwave.ground import Ground
from vswatch.errors import InputError
from vswatch.simulator.propagation import Medium, Paths, changed
from vswatch.simulator.recording import CAR_COUNTS, Simulator
from vswatch.simulator.road import Road
from vswatch.simulator.scenario import (
    VERGE_GROUND,
    Conditions,
    Fault,
    Scenario,
    Timeline,
    Zone,
    roadside_layout,
)
from vswatch.times import SECOND

BUSY = Conditions(vehicles_per_minute=30)
POTHOLE = replace(BUSY, pothole_m=0, near_lane_share=1)
EMPTY = Conditions(vehicles_per_minute=0, noise=0.02, hum=0.3)
TIMELINE = {0: BUSY, 1000: POTHOLE, 2000: replace(POTHOLE, vs_change_percent=(-6,) * 4), 3000: EMPTY}
SCENARIO = Scenario(roadside_layout("across", 12, 2), Timeline(TIMELINE))


@pytest.fixture(scope="module")
def simulator():
    return Simulator(SCENARIO)


def velocity_from_pothole(samples, frequency_hz):
    """The peak of the beam along the line, of the seconds in which a wheel hits the pothole."""
    windows = samples.reshape(len(samples), -1, 250).astype(float)
    loudest = np.argsort(np.abs(windows[0]).max(axis=1) / windows[0].std(axis=1))[-25:]
    phasors = np.exp(1j * np.angle(np.fft.rfft(windows[:, loudest] * np.hanning(250))[..., frequency_hz]))
    trial_mps = np.arange(120, 300, 0.2)
    steering = np.exp(2j * np.pi * frequency_hz * np.outer(1 / trial_mps, SCENARIO.layout.position_m))
    return trial_mps[(np.abs(steering @ phasors) ** 2).sum(axis=1).argmax()]


@pytest.mark.parametrize(("from_s", "scale"), [(1050, 1.0), (2050, 0.94)])
def test_waves_cross_the_line_at_the_rayleigh_velocity_of_the_ground_of_the_moment(simulator, from_s, scale):
    samples, ground = simulator.chunk(from_s, from_s + 200).samples, VERGE_GROUND
    columns = (ground.thickness_m, scale * ground.vp_mps, scale * ground.vs_mps, ground.density_kgm3)
    for frequency_hz in (25, 35):
        theory = disba.PhaseDispersion(*(column / 1e3 for column in columns))(np.array([1 / frequency_hz]))
        assert velocity_from_pothole(samples, frequency_hz) == pytest.approx(
            1e3 * theory.velocity[0], rel=0.025
        )


def test_spans_join_without_a_seam_in_any_order(simulator):
    whole = simulator.chunk(10, 31)
    late, early = simulator.chunk(17.3, 31), simulator.chunk(10, 17.3)
    assert np.array_equal(np.hstack([early.samples, late.samples]), whole.samples)
    assert late.start_ns - whole.start_ns == 7_300_000_000


def test_hops_leave_no_click_above_the_band(simulator):
    trace = simulator.chunk(0, 200).samples[0].astype(float)
    power = np.abs(np.fft.rfft(trace * np.hanning(len(trace)))) ** 2 / (np.hanning(len(trace)) ** 2).sum()
    assert np.sqrt(power[110 * 200 :].mean()) == pytest.approx(BUSY.noise * CAR_COUNTS, rel=0.05)


def test_an_empty_road_leaves_the_noise_and_the_hum(simulator):
    samples = simulator.chunk(3100, 3200).samples / CAR_COUNTS
    assert (samples[0] - samples[1]).std() == pytest.approx(0.02 * np.sqrt(2), rel=0.03)
    assert np.abs(np.fft.rfft(samples[0]))[5001] / 12_500 == pytest.approx(0.3, rel=0.01)


def test_each_fault_changes_its_own_geophone_only(simulator):
    faults = (
        Fault(1, dead=True),
        Fault(2, reversed=True),
        Fault(3, late_s=0.008),
        Fault(4, clip=0.2),
        Fault(5, noise=3),
    )
    faulty = (
        Simulator(replace(SCENARIO, conditions=lambda _: replace(BUSY, faults=faults))).chunk(0, 60).samples
    )
    sound = simulator.chunk(0, 60).samples
    assert np.array_equal(faulty[[0, 6, 11]], sound[[0, 6, 11]])
    assert not faulty[1].any()
    assert np.array_equal(faulty[2], -sound[2])
    assert np.corrcoef(faulty[3, 2:], sound[3, :-2])[0, 1] > 0.999
    assert np.abs(faulty[4]).max() == 0.2 * CAR_COUNTS < np.abs(sound[4]).max()
    assert (faulty[5] - sound[5]).std() == pytest.approx(3 * CAR_COUNTS, rel=0.03)


def test_a_higher_rate_samples_the_same_motion():
    silent = replace(SCENARIO, conditions=lambda _: replace(BUSY, noise=0))
    slow, fast = (Simulator(replace(silent, rate_hz=rate)).chunk(0, 20).samples for rate in (250, 2000))
    assert np.abs(fast[:, ::8] - slow).max() <= 1 < slow.std() / 1000


def test_obspy_reads_the_records_back_to_the_samples(simulator):
    records = [record for batch in simulator.records(5, 50) for record in batch]
    assert {len(record.data) for record in records} == {512}
    assert np.all(np.diff([record.end_ns for record in records]) >= 0)
    stream = obspy.read(io.BytesIO(b"".join(record.data for record in records))).sort()
    assert tuple(trace.id for trace in stream) == SCENARIO.channel_ids
    assert stream[0].stats.starttime.ns == SCENARIO.start_ns + 5 * SECOND
    assert np.array_equal([trace.data for trace in stream], simulator.chunk(5, 50).samples)


def test_traffic_follows_its_volume_its_lanes_and_its_seed():
    scenario = replace(SCENARIO, conditions=lambda _: Conditions(vehicles_per_minute=20, near_lane_share=0.8))
    road = Road(scenario)
    lane_x_m = np.array([road.bump_xy_m[impacts.bump[0], 0] for impacts in road.impacts(0, 3600)])
    assert len(lane_x_m) == pytest.approx(1200, rel=0.1)
    assert np.mean(lane_x_m > 0) == pytest.approx(0.8, abs=0.04)
    assert next(road.impacts(0, 60)).hop_hz != next(Road(replace(scenario, seed=1)).impacts(0, 60)).hop_hz


@pytest.mark.parametrize("shape", ["across", "oblique", "along", "l", "ring", "grid"])
def test_every_layout_has_its_spacing_and_stays_off_the_road(shape):
    layout = roadside_layout(shape, 14, 3.0)
    assert np.sort(layout.distance_m, axis=1)[:, 1] == pytest.approx(3.0, abs=0.002)
    assert layout.xy_m[:, 0].min() > 5
    assert layout.is_line == (shape in ("across", "oblique", "along"))


def test_an_array_out_of_earshot_is_refused():
    with pytest.raises(InputError, match="from the road"):
        Simulator(Scenario(Layout(SCENARIO.layout.xy_m + 500), rate_hz=50))


def test_the_interpolated_table_gives_the_wavefield():
    frequency_hz, layout, source = np.arange(5.0, 60), roadside_layout("oblique"), np.array([1.75, -3.3])
    wet = changed(VERGE_GROUND, np.array([-4.0]))
    found = Paths(Medium(frequency_hz, 130), layout, wet, None).transfer(source).spectra
    expected = surface_response(wet, np.linalg.norm(layout.xy_m - source, axis=1), frequency_hz).T
    assert np.percentile(np.abs(found / expected - 1), 95) < 0.01


def test_a_zone_delays_waves_about_as_in_3d_finite_differences(shared):
    sound, loosened = (
        np.load(shared / "referee" / "ground" / f"{name}.npz") for name in ("sound", "sound-loosened")
    )
    spectra = [
        np.fft.rfft(table["across"][0, :, 30].astype(float), 250)[:, 15:45] for table in (sound, loosened)
    ]
    expected = np.angle(spectra[1] / spectra[0])
    vs_mps = np.array([200.0, 240, 300, 370])
    ground = Ground(np.array([2.25, 4, 6, 0]), 2 * vs_mps, vs_mps, np.full(4, 1900.0))
    layout, medium = (
        Layout(np.column_stack([6 + 2.0 * np.arange(24), np.zeros(24)])),
        Medium(np.arange(15.0, 45), 130),
    )
    before, after = (
        Paths(medium, layout, ground, zone).transfer(np.zeros(2)).spectra for zone in (None, Zone(17))
    )
    found = np.angle(after / before)
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.9
    assert found[10:].mean() == pytest.approx(expected[10:].mean(), rel=0.2)
