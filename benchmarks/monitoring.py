"""False alerts, detection rate and delay, and the time for one stack. All of it is simulation.

Simulating 4,320 stacks of waveforms takes over an hour. So a pool of stacks is simulated, for each kind of
traffic and each wetness of the topsoil, and each is taken through screening, stacking, the geophone check and
the comparison with the baseline. The detector then reads a month drawn from that pool. A zone is simulated
once for each depth, at -25% and under the same vehicles as a stack without it; the difference between the two
is scaled and added to the pool's readings. `--pool` sets how many stacks there are of each kind.
"""

import argparse
from dataclasses import replace

import numpy as np
from measure import cpu_seconds, report

from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.monitoring.cells import CellChanges
from surfwave.monitoring.detector import first_state, judge
from surfwave.monitoring.phase import phase_change, reading_of
from surfwave.monitoring.sensitivity import HEIGHT_WIDTHS, WIDTH_DEPTHS, sensitivity
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.watching import watch
from surfwave.quality.sensors import Sensors
from surfwave.quality.states import Screening
from surfwave.waveforms.block import Block
from surfwave.workflows.chain import Chain
from surfwave.workflows.stages import analyse_stack
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Conditions, Scenario, Timeline, Zone, roadside_layout
from vswatch.store.codec import encode
from vswatch.times import MINUTE

STACKS_A_DAY = 144
VEHICLES = (1, 4, 12, 30)
# Which of those passes in each hour of the day.
TRAFFIC_BY_HOUR = [0] * 5 + [1, 2, 3, 3] + [2] * 8 + [3, 3, 2, 2, 1, 1, 1]
TOPSOIL_PERCENT = (0, -2, -4)
RAIN_DAYS = (3, 9, 10, 18, 25)
# Each place follows the rain with its own gain, which flat layers would not give it.
GAIN_SCATTER = 0.3
ZONE_AT_M = 21.0
DEPTHS_M = (2, 4, 6)
SIZES_PERCENT = (5, 10, 15, 25, 40)
STEP_TRIALS, STEP_STACKS = 20, 12
CREEP_TRIALS, CREEP_PERCENT_A_DAY, CREEP_DAYS, CREEP_EVERY = 3, 1, 40, 12
SETTINGS = AlertSettings()


class Site:
    """A simulated line, whose road the stacker is not told of."""

    def __init__(self, shape, count=24, spacing_m=2.0):
        self.roadside = roadside_layout(shape, count, spacing_m)
        self.layout, self.baseline = Layout(self.roadside.xy_m), None

    def stacks(self, conditions, seed, seconds=600):
        """Each goes through a chain of its own, since the pool's stacks are drawn in any order."""
        timeline = Timeline({(seconds + 10) * number: each for number, each in enumerate(conditions)})
        simulator = Simulator(Scenario(self.roadside, timeline, seed=seed))
        for number in range(len(conditions)):
            start_s = 10 + (seconds + 10) * number
            samples = simulator.chunk(start_s, start_s + seconds).samples
            yield self.chain().take(
                Block.of(samples, np.ones(samples.shape, bool), 250.0, number * 10 * MINUTE)
            )

    def chain(self):
        return Chain(self.layout, Sensors(np.ones(len(self.layout.xy_m))), StackSettings(), self.baseline)

    def learn(self, taken):
        self.baseline = self.chain().learn(list(taken), road=False)

    def reading(self, taken):
        stack, baseline = taken.analysed.stack, self.baseline
        return stack and reading_of(
            phase_change(stack, baseline.stack, baseline.footprints), baseline.support
        )


def simulate_pool(site, each):
    """Readings by wetness and traffic. The ground changes seldom, as each new one must be tabulated."""
    rng = np.random.default_rng(0)
    kinds = [
        (wet, traffic) for wet in range(3) for traffic in range(4) for _ in range(each * (2 - (wet > 0)))
    ]
    conditions = [
        Conditions(VEHICLES[traffic], rng.uniform(0.3, 0.7), vs_change_percent=(TOPSOIL_PERCENT[wet],))
        for wet, traffic in kinds
    ]
    pool = {kind: [] for kind in kinds}
    for kind, stack in zip(kinds, site.stacks(conditions, seed=2), strict=True):
        pool[kind].append(site.reading(stack))
    return pool


def local_alerts(site, pool, numbers, rng, added=lambda number: 0):
    """Yield (stack number, alert) as local alerts are raised. Rain soaks in at once, and drains in days."""
    cells = site.baseline.cells
    state = first_state(cells)
    gain = np.r_[np.convolve(rng.normal(0, GAIN_SCATTER / 3**0.5, len(cells.xy_m)), np.ones(3), "same"), 0]
    for number in numbers:
        days = number / STACKS_A_DAY
        wetness = sum(np.exp((rain - days) / 2) for rain in RAIN_DAYS if rain <= days)
        choices = pool[min(round(2 * wetness), 2), TRAFFIC_BY_HOUR[int(days % 1 * 24)]]
        if reading := choices[rng.integers(len(choices))]:
            percent = reading.percent + np.outer(gain, reading.percent[-1]) + added(number)
            end_ns = number * 10 * MINUTE
            state, alerts, _ = judge(state, cells, CellChanges(percent, reading.noise), end_ns, {}, SETTINGS)
            yield from (
                (number, each) for each in alerts if each.kind == "local" and each.raised_ns == end_ns
            )


def first_at_zone(alerts):
    return next(((number, alert) for number, alert in alerts if abs(alert.position_m - ZONE_AT_M) <= 3), None)


def steps(site, pool, signature, size, rng):
    """The delays in stacks, and the alerts, of the trials that caught a step at a random hour of a dry day."""
    caught = []
    for start in rng.integers(STACKS_A_DAY, size=STEP_TRIALS).tolist():
        change = -np.log1p(-size / 100) * signature
        numbers = range(start + 1, start + 1 + STEP_STACKS)
        if found := first_at_zone(local_alerts(site, pool, numbers, rng, lambda _, change=change: change)):
            caught.append((found[0] - start, found[1]))
    return caught


def creep(site, pool, signature, rng):
    """How far Vs had fallen, in percent, when a creep was caught. To save time, most stacks are missing."""

    def fallen(number):
        return CREEP_PERCENT_A_DAY * number / STACKS_A_DAY

    numbers = range(1, CREEP_DAYS * STACKS_A_DAY, CREEP_EVERY)
    found = first_at_zone(
        local_alerts(site, pool, numbers, rng, lambda n: -np.log1p(-fallen(n) / 100) * signature)
    )
    return fallen(found[0]) if found else np.inf


def detection_table(site, pool, rng):
    usual = Conditions(12)
    without = site.reading(next(site.stacks([usual], seed=3)))
    seen = sensitivity(site.baseline, SETTINGS)
    # The zone lies midway between two places, and the weaker promise counts.
    places = np.abs(seen.position_m - ZONE_AT_M).argsort()[:2]
    middle_m = (seen.top_m[:-1] + seen.top_m[1:]) / 2
    print(f"\nShare of {STEP_TRIALS} steps caught within 2 h, and the median delay\n")
    sizes = " | ".join(f"-{size}%" for size in SIZES_PERCENT)
    print(f"| Zone | {sizes} | Creep of 1% a day, caught at | Promised: step, creep | -25% is reported as |")
    print("| --- " * (len(SIZES_PERCENT) + 4) + "|")
    for depth_m in DEPTHS_M:
        width_m = max(5.0, WIDTH_DEPTHS * depth_m)
        loosened = replace(usual, zone=Zone(ZONE_AT_M, -25, depth_m, width_m, HEIGHT_WIDTHS * width_m))
        signature = (site.reading(next(site.stacks([loosened], seed=3))).percent - without.percent) / -np.log(
            0.75
        )
        caught = {size: steps(site, pool, signature, size, rng) for size in SIZES_PERCENT}
        cells = [
            f"{len(each) / STEP_TRIALS:.0%}"
            + (f", {10 * np.median([n for n, _ in each]):.0f} min" if each else "")
            for each in caught.values()
        ]
        creeps = np.median([creep(site, pool, signature, rng) for _ in range(CREEP_TRIALS)])
        cells.append(
            f"-{creeps:.0f}%" if np.isfinite(creeps) else f"not by -{CREEP_DAYS * CREEP_PERCENT_A_DAY}%"
        )
        promised = (
            np.interp(depth_m, middle_m, each[places, :-1].max(axis=0))
            for each in (seen.smallest_percent, seen.creep_percent)
        )
        cells.append(", ".join(f"-{each:.0f}%" for each in promised))
        told = [
            (alert.change_percent, *alert.depth_m, alert.position_m - ZONE_AT_M) for _, alert in caught[25]
        ]
        cells.append(
            "{:.0f}% at {:g} to {:g} m, {:+.1f} m off".format(*np.median(told, axis=0)) if told else ""
        )
        print(f"| {depth_m} m deep, {width_m:g} m wide | {' | '.join(cells)} |", flush=True)


def time_one_stack():
    site = Site("across", 51, 1.0)
    *learnt, last = site.stacks([Conditions(15)] * 7, seed=4, seconds=120)
    site.learn(learnt)

    def work():
        analysed = analyse_stack(last.analysed.stack, Screening(last.record.levels), site.baseline)
        return watch(None, site.baseline, analysed.stack, 0, {}, SETTINGS)

    report(
        "change for one stack of 51 channels",
        cpu_seconds(work),
        "s",
        at_most=0.2,
        method="geophone check included",
    )
    report("state kept between stacks", len(encode(work().state)) / 1e3, "kB", at_most=100)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--layout", choices=("across", "oblique", "along"), default="across")
    parser.add_argument(
        "--pool", type=int, default=2, help="wet stacks of each kind; there are twice as many dry"
    )
    arguments = parser.parse_args()
    time_one_stack()
    site, rng = Site(arguments.layout), np.random.default_rng(1)
    day = [Conditions(VEHICLES[traffic], rng.uniform(0.3, 0.7)) for traffic in TRAFFIC_BY_HOUR[::2]]
    site.learn(site.stacks(day, seed=1))
    pool = simulate_pool(site, arguments.pool)
    false = list(local_alerts(site, pool, range(30 * STACKS_A_DAY), rng))
    method = f"{arguments.layout} the road, drawn from {sum(map(len, pool.values()))} stacks, a baseline of {len(day)}"
    report("local alerts in 30 days of unchanged ground", len(false), "alerts", at_most=0, method=method)
    detection_table(site, pool, rng)


if __name__ == "__main__":
    main()
