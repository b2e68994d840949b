import numpy as np
import pytest

from support.streets import Cavity, street
from vswatch.simulator.road import IDLING_HZ, SPEED_MPS, Road, near_lane_xy_m
from vswatch.simulator.scenario import Conditions, Scenario, roadside_layout
from vswatch.simulator.story import BASELINE_S, CAVITY, TOLD_S, demo_scenario


@pytest.mark.parametrize(("shape", "kerbs_y_m"), [("kerb", [0]), ("kerbs", [0, 11.5])])
def test_the_lanes_run_4_m_from_the_kerbs(shape, kerbs_y_m):
    layout = roadside_layout(shape, 13, 1.7)
    assert sorted(layout.xy_m[line, 1].mean() for line in layout.lines) == kerbs_y_m
    assert layout.position_m == pytest.approx(np.tile(1.7 * np.arange(13), len(kerbs_y_m)))
    near, far = Road(Scenario(layout)).bump_xy_m[:, 1].reshape(2, -1)
    assert (set(near), set(far)) == ({4}, {7.5})
    assert near_lane_xy_m(Scenario(layout)) == pytest.approx([10.2, 4])


def test_a_wheel_strikes_the_road_about_every_metre_as_it_passes():
    road = Road(Scenario(roadside_layout("kerbs"), lambda _: Conditions(near_lane_share=1)))
    impacts = max(road.impacts(0, 120), key=lambda each: len(set(each.bump)))
    bumps, first = np.unique(impacts.bump, return_index=True)
    x_m, time_s = road.bump_xy_m[bumps, 0], impacts.time_s[first]
    speed_mps, start_m = np.polyfit(time_s, x_m, 1)
    assert SPEED_MPS[0] < speed_mps < SPEED_MPS[1]
    assert x_m == pytest.approx(start_m + speed_mps * time_s, abs=0.01)
    assert np.diff(x_m).mean() == pytest.approx(1, abs=0.02)


def test_an_idling_lorry_adds_its_beat_at_its_place_and_leaves_the_traffic_as_it_was():
    usual, idling = (street(kerbs=1, minutes=0.5, idling_x_m=x_m) for x_m in (None, 30))
    added = idling.samples - usual.samples
    assert idling.layout.xy_m[added.std(axis=1).argmax(), 0] == pytest.approx(30, abs=4)
    peak_hz = np.abs(np.fft.rfft(added[15])).argmax() / 30
    assert peak_hz / IDLING_HZ == pytest.approx(round(peak_hz / IDLING_HZ), abs=0.01)
    assert added[15].reshape(15, -1).std(axis=1) == pytest.approx(added[15].std(), rel=0.5)


def test_a_cavity_changes_most_what_the_geophones_near_it_hear():
    sound, hollow = (street(minutes=1, vehicles_per_minute=20, cavity=each) for each in (None, Cavity(17, 4)))
    change = (hollow.samples - sound.samples).std(axis=1) / sound.samples.std(axis=1)
    assert hollow.layout.xy_m[change.argmax()] == pytest.approx([17, 0], abs=5)


def test_in_the_story_the_rain_follows_the_baseline_and_the_cavity_follows_the_rain():
    conditions = demo_scenario().conditions
    wet_s = [time_s for time_s in range(0, TOLD_S, 60) if conditions(time_s).vs_change_percent]
    hollow_s = [time_s for time_s in range(0, TOLD_S, 60) if conditions(time_s).cavity == CAVITY]
    assert BASELINE_S <= wet_s[0] < wet_s[-1] < hollow_s[0]
