"""The smallest change that a site promises to catch, against a zone in 3-D finite differences.

The zone is 5 m wide and 3 m tall, centred 4 m below 17 m, and 25% slower. Its scattered wave is scaled to other sizes.
"""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from support.changing_ground import LINE, STACK_NS, watched
from surfwave import StackSettings, invert_least_squares, measure_dispersion, stack_windows
from surfwave.monitoring.learning import learn_baseline
from surfwave.monitoring.sensitivity import sensitivity
from surfwave.monitoring.settings import AlertSettings


def stacked(samples):
    return stack_windows(samples, np.ones(samples.shape, bool), 250.0, LINE, StackSettings()).stack


@pytest.fixture(scope="module")
def trial(shared):
    record = runpy.run_path(shared / "referee/traffic.py")["record"]

    def traffic(ground, seed):
        line = {
            "layout": "along",
            "channels": 24,
            "spacing": 2.0,
            "minutes": 2,
            "noise": 0.01,
            "pothole": None,
        }
        path = shared / f"referee/ground/{ground}.npz"
        return record(SimpleNamespace(ground=path, vehicles=20, near_share=0.5, seed=seed, **line))[1]

    stacks = [stacked(traffic("sound", seed)) for seed in range(8)]
    curve = measure_dispersion(sum(stacks[1:], stacks[0]), LINE)
    baseline = learn_baseline(
        stacks, range(0, 8 * STACK_NS, STACK_NS), LINE, curve, invert_least_squares(curve)
    )
    return baseline, [(traffic("sound", seed), traffic("sound-loosened", seed)) for seed in range(8, 12)]


@pytest.mark.parametrize(("share", "alerts"), [(1.2, 1), (0.5, 0)])
def test_the_smallest_change_that_is_promised_is_caught_and_half_of_it_is_not(trial, share, alerts):
    baseline, recordings = trial
    seen = sensitivity(baseline, AlertSettings())
    middle_m, place = (seen.top_m[:-1] + seen.top_m[1:]) / 2, np.abs(seen.position_m - 17).argmin()
    promised_percent = np.interp(4, middle_m, seen.smallest_percent[place, :-1])
    scale = share * np.log1p(-promised_percent / 100) / np.log(0.75)
    found = watched(baseline, [stacked(sound + scale * (loose - sound)) for sound, loose in recordings])[1]
    assert [alert.position_m for alert in found] == pytest.approx([17] * alerts, abs=3)
