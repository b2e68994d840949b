"""Images of a small street. The simulator's cavity shares the imaging's physics, so only full waves are proof."""

import importlib.util
from dataclasses import replace
from functools import cache, reduce
from operator import add

import numpy as np
import pytest

from support.streets import Cavity, street
from surfwave.curve import DispersionCurve
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.imaging.imaging import image_road
from surfwave.imaging.learning import learn_road
from surfwave.imaging.migration import Migration
from surfwave.imaging.residuals import residuals
from surfwave.interferometry.differences import Footprints
from surfwave.location.gathers import Gathers
from surfwave.quality.states import Geophones
from surfwave.waveforms.block import Waveforms

# A rough guide, as a line along the kerb would measure it.
CURVE = DispersionCurve(np.array([10.0, 20, 30, 60]), np.array([280.0, 215, 185, 165]), np.ones(4))
EDGE_HZ = np.geomspace(10.5, 60.5, 12)
# Change at all depths, near the surface, and deep down.
TEMPLATES = np.array([np.ones(11), np.linspace(0, 1, 11), np.linspace(1, 0, 11)])
# What a pixel must reach in the detector.
THRESHOLD = 6.5


def sound(samples, valid=None):
    valid = np.ones(samples.shape, bool) if valid is None else valid
    return Waveforms(samples, valid, 250.0)


@cache
def recorded(seed, geophones_per_kerb=16, **conditions):
    options = {"minutes": 2, "vehicles_per_minute": 20, "geophones_per_kerb": geophones_per_kerb}
    layout, samples, *_ = street(seed=seed, **options | conditions)
    return layout, samples


def learnt(layout, samples, curve=CURVE):
    footprints = Footprints(layout, curve, np.zeros((0, 2)), 2.0, EDGE_HZ)
    return learn_road([sound(each) for each in samples], (0, 1), footprints, TEMPLATES)


@cache
def road(geophones=32, road_y_m=None):
    road_xy_m = None if road_y_m is None else np.array([[-100, road_y_m], [100, road_y_m]])
    layout = Layout(recorded(0)[0].xy_m[:geophones], road_xy_m=road_xy_m)
    return learnt(layout, [recorded(seed)[1][:geophones] for seed in range(8)])


def peak(image):
    found = image.map()
    best = np.nanargmax(found.score)
    return found.score[best], found.grid.xy_m[best]


def test_the_lanes_are_found_from_the_traffic():
    (tile,) = road().tiles
    xy_m = road().source_xy_m
    abreast = (xy_m[:, 0] > 3) & (xy_m[:, 0] < 27)
    in_lane = np.abs(xy_m[:, 1, None] - [4, 7.5]).min(axis=1) < 1
    assert np.average(in_lane[abreast], weights=tile.reference.traffic[abreast]) > 0.85


def test_a_slow_patch_that_delays_the_rays_across_it_is_imaged_where_it_lies():
    """Ray theory knows nothing of the Born kernel: each trace is delayed by the integral of slowness along its path."""
    (tile,), waves, centre_m = road().tiles, road().waves, 12 + 6j
    share = (np.arange(200) + 0.5)[:, None, None] / 200
    path_m = tile.tile.geophone_m - tile.tile.source_m[:, None]
    slower = 0.02 * np.exp(
        -(np.abs(tile.tile.source_m[:, None] + share * path_m - centre_m) ** 2) / (2 * 1.5**2)
    )
    delay_rad = waves.wavenumber[:, None, None] * slower.mean(axis=0) * np.abs(path_m)
    weights = np.ones(path_m.shape, np.float32)
    delayed = Gathers((tile.reference.spectra * np.exp(-1j * delay_rad)).astype("c8"), weights, weights / 10)
    score = (
        Migration(tile.tile, waves)
        .migrate(residuals(delayed, tile.reference, tile.tile, waves))
        .score.sum(axis=0)
    )
    strongest = np.abs(score).argmax()
    assert abs(tile.tile.pixel_m[strongest] - centre_m) < 1.5
    assert score[strongest] > 0


@pytest.mark.parametrize("xy_m", [(17, 4), (9, 7.5), (14, 0.5)])
def test_a_cavity_is_the_images_peak(xy_m):
    score, found_m = peak(image_road(sound(recorded(20, cavity=Cavity(*xy_m))[1]), road()))
    assert (score > THRESHOLD, np.hypot(*(found_m - xy_m)) < 1.6) == (True, True)


@pytest.mark.parametrize("upset", [{}, {"idling_x_m": 12.0}, {"vs_change_percent": (-4,)}])
def test_traffic_and_rain_leave_no_spot(upset):
    assert peak(image_road(sound(recorded(21, **upset)[1]), road()))[0] < THRESHOLD


def test_the_ground_under_a_lorry_that_outshouts_the_traffic_is_not_seen():
    found = image_road(sound(recorded(21, idling_x_m=12.0, vehicles_per_minute=5)[1]), road()).map()
    distance_m = np.linalg.norm(found.grid.xy_m - (12, 4), axis=1)
    assert np.isnan(found.score[distance_m < 1.5]).all()
    assert np.isfinite(found.score[distance_m > 12]).mean() > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_any_response_of_a_third_of_the_geophones_neither_fakes_a_cavity_nor_hides_one(seed):
    rng, frequency_hz = np.random.default_rng(seed), np.fft.rfftfreq(30_000, 1 / 250)
    natural_hz, late_s, gain = (
        rng.uniform(1, 14, (32, 1)),
        rng.uniform(-3e-3, 3e-3, (32, 1)),
        rng.normal(size=(32, 1)),
    )
    spring = frequency_hz**2 / (frequency_hz**2 - natural_hz**2 - 1.4j * natural_hz * frequency_hz)
    response = np.where(
        rng.permutation(32)[:, None] < 11, gain * spring * np.exp(-2j * np.pi * frequency_hz * late_s), 1
    )

    def through(samples):
        return peak(image_road(sound(np.fft.irfft(np.fft.rfft(samples) * response).astype("f4")), road()))

    assert through(recorded(21)[1])[0] < THRESHOLD
    assert through(recorded(20, cavity=Cavity(17, 4))[1])[1] == pytest.approx((17, 4), abs=1.5)


def test_known_faults_are_undone_before_the_windows_are_placed():
    samples = recorded(20, cavity=Cavity(17, 4))[1]
    gain, late_s = np.where(np.arange(32) % 2, -1.0, 1.0), np.where(np.arange(32) < 12, 1.0, 0)
    faulty = np.where(late_s[:, None] > 0, np.roll(samples, 250, axis=1), samples) * gain[:, None].astype(
        "f4"
    )
    expected = peak(image_road(sound(samples), road()))[0]
    undone = Geophones.of_wiring(gain, late_s, None).undone(faulty, np.ones(faulty.shape, bool), 250.0)
    assert peak(image_road(sound(*undone), road()))[0] == pytest.approx(expected, 0.1)


def test_gaps_are_never_used_and_silence_is_not_seen():
    samples = recorded(20, cavity=Cavity(17, 4))[1].copy()
    valid = np.ones(samples.shape, bool)
    valid[3], valid[10:20, :9000], valid[:, 20_000:21_000] = False, False, False
    samples[~valid] = 1e20
    assert peak(image_road(sound(samples, valid), road()))[1] == pytest.approx((17, 4), abs=1.5)
    assert np.isnan(image_road(sound(samples, valid & False), road()).map().score).all()
    noise = np.random.default_rng(0).normal(size=samples.shape).astype("f4")
    assert np.isnan(image_road(sound(noise), road()).map().score).all()


def test_a_sum_shows_a_cavity_that_one_stack_cannot():
    images = [
        image_road(sound(recorded(seed, cavity=Cavity(17, 4, 3, 1.1))[1]), road()) for seed in range(30, 38)
    ]
    there = np.linalg.norm(road().grid.xy_m - (17, 4), axis=1).argmin()
    single, total = np.mean([image.map().score[there] for image in images]), reduce(add, images)
    assert single < THRESHOLD
    # Eight stacks against a baseline of eight halve the error of one.
    assert total.map().score[there] == pytest.approx(2 * single, rel=0.35)
    with pytest.raises(InvalidInputError, match="different baselines"):
        total + replace(images[0], baseline_ns=2)


@pytest.mark.parametrize(
    ("road_y_m", "y_m", "mirrored"), [(None, 4, True), (5.75, 4, False), (-5.75, -4, False)]
)
def test_one_line_puts_a_cavity_on_the_side_where_it_is_told_that_the_road_lies(road_y_m, y_m, mirrored):
    image = image_road(sound(recorded(20, cavity=Cavity(17, 4))[1][:16]), road(16, road_y_m))
    assert peak(image)[1] == pytest.approx((17, y_m), abs=2)
    assert image.grid.mirrored == mirrored


def test_a_long_street_is_imaged_in_tiles_with_no_gap_and_a_cavity_on_a_seam_is_found():
    long = learnt(recorded(0, 44)[0], [recorded(seed, 44)[1] for seed in range(6)])
    seam_m = long.grid.xy_m[long.grid.tile == 0, 0].max()
    assert (len(long.tiles), len(np.unique(long.grid.index, axis=0))) == (2, len(long.grid.index))
    assert np.isfinite(long.grid.raster(long.grid.tile)[np.abs(long.grid.across_m - 5) < 5]).all()
    score, xy_m = peak(image_road(sound(recorded(20, 44, cavity=Cavity(seam_m, 4))[1]), long))
    assert (score > THRESHOLD, np.hypot(*(xy_m - (seam_m, 4))) < 1.6) == (True, True)


def test_a_part_of_a_long_street_that_hears_nothing_costs_only_itself():
    layout = recorded(0, 44)[0]
    deaf = layout.xy_m[:, :1] > 36
    noise = np.random.default_rng(0).normal(0, 100, recorded(0, 44)[1].shape).astype("f4")
    half = learnt(layout, [np.where(deaf, noise, recorded(seed, 44)[1]) for seed in range(6)])
    image = image_road(sound(np.where(deaf, noise, recorded(20, 44, cavity=Cavity(17, 4))[1])), half)
    assert (len(half.tiles), half.grid.xy_m[:, 0].max() < 48) == (1, True)
    assert peak(image)[1] == pytest.approx((17, 4), abs=1.5)


def test_a_cavity_in_a_bend_is_imaged_where_it_lies_and_no_pixel_lies_off_the_street():
    layout = replace(recorded(0, 20, turn_deg=60)[0], road_xy_m=None)
    bent = learnt(layout, [recorded(seed, 20, turn_deg=60)[1] for seed in range(6)])
    xy_m = 0.7 * layout.xy_m[14] + 0.3 * layout.xy_m[34]
    score, found_m = peak(image_road(sound(recorded(20, 20, turn_deg=60, cavity=Cavity(*xy_m))[1]), bent))
    assert (score > THRESHOLD, np.hypot(*(found_m - xy_m)) < 1.6) == (True, True)
    assert layout.outside_m(bent.grid.xy_m).max() < 2.5


@pytest.mark.parametrize("dead_m", [(20, 40), (14, 26)])
def test_where_both_kerbs_are_dead_nothing_is_seen_and_their_edge_is_no_spot(dead_m):
    layout, samples = recorded(21)
    working = (layout.xy_m[:, :1] < dead_m[0]) | (layout.xy_m[:, :1] > dead_m[1])
    found = image_road(sound(samples, np.broadcast_to(working, samples.shape)), road()).map()
    x_m = found.grid.xy_m[:, 0]
    assert np.isnan(found.score[(x_m > dead_m[0] + 2) & (x_m < dead_m[1] - 2)]).all()
    assert np.isfinite(found.score[x_m < dead_m[0] - 12]).all()
    assert np.nanmax(found.score) < THRESHOLD


def test_a_road_that_is_learnt_anew_over_a_cavity_goes_on_showing_it():
    hollow = [recorded(seed, cavity=Cavity(17, 4))[1] for seed in range(40, 46)]
    anew = learnt(Layout(recorded(0)[0].xy_m), hollow)
    anew = anew.after(reduce(add, (image_road(sound(each), road()) for each in hollow)))
    score, xy_m = peak(image_road(sound(recorded(20, cavity=Cavity(17, 4))[1]), anew))
    assert (score > THRESHOLD, np.hypot(*(xy_m - (17, 4))) < 1.6) == (True, True)
    assert peak(image_road(sound(recorded(21)[1]), anew))[0] < THRESHOLD


def test_noise_without_traffic_teaches_nothing():
    noise = np.random.default_rng(0).normal(size=(6, 32, 15_000)).astype("f4")
    with pytest.raises(NotMeasurableError, match="no traffic was heard"):
        learnt(recorded(0)[0], noise)


def test_one_record_that_is_played_again_and_again_teaches_nothing():
    layout, samples = recorded(0)
    with pytest.raises(NotMeasurableError, match="repeat one record"):
        learnt(layout, [samples] * 6)


def test_on_the_full_wave_street_the_smallest_cavity_stands_out_and_the_worst_upsets_do_not(shared):
    spec = importlib.util.spec_from_file_location("street", shared / "referee/street.py")
    program = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(program)

    def full_wave(ground, seed, *flags):
        words = [str(shared / f"referee/ground/{ground}.npz"), "unused", f"--seed={seed}", *flags]
        return program.record(program.options().parse_args(words))

    base = [full_wave("street", seed, "--minutes=5") for seed in range(6)]
    curve = replace(CURVE, velocity_mps=np.array([278.0, 230, 210, 193]))
    known = learnt(Layout(base[0][0]), [samples for _, samples in base], curve)

    def seen(*how):
        return peak(image_road(sound(full_wave(*how)[1]), known))

    score, xy_m = seen("street-cavity-small", 10)
    assert (score > THRESHOLD, np.hypot(*(xy_m - (35.25, 4.25))) < 1.2) == (True, True)
    assert max(seen("street-rain", 11)[0], seen("street", 12, "--idling=20")[0]) < THRESHOLD
