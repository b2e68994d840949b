"""A daemon that images 100 streets, fed in real time for one whole stack and the wait for its results.

Every street has 48 geophones on two kerbs, at 250 samples/s. They are fed as in `city.py`: the same records to
all, half by SeedLink and half by MQTT, after a baseline of six stacks. The stack closes on the hour, when a
profile is due too. All streets have a new cavity and send notices. Every twentieth raises its alert in this stack,
since it asks for only two. After the close, the workers are killed once and starved of memory once.

It takes about 18 minutes; `--sites 4 --stack 120` is a short trial.
"""

import argparse
import asyncio
import tempfile
from functools import partial
from pathlib import Path

from city import HISTORY_STACKS, Trial, report_results, report_scrapes, run_trial
from measure import report
from rig import (
    STACK_S,
    alert_notices,
    has_image,
    kill_workers,
    notify,
    starve_workers,
    webhook,
    write_distinct_stacks,
)

from vswatch.simulator.scenario import Cavity, Conditions, Scenario, Timeline, roadside_layout

ALERTING_EVERY = 20
# The stream runs on for this share of a stack: 360 s, so that a result that misses its 180 s is still timed.
OVERRUN_STACKS = 0.6
# As in deploy/prometheus/prometheus.yml.
SCRAPE_EVERY_S = 30.0


def write_history(folder, trial):
    first_s = trial.lead_s - HISTORY_STACKS * trial.stack_s
    return write_distinct_stacks(folder, trial.scenario, first_s, trial.lead_s)


def street(stack_s):
    """The stream is the scenario's start, stamped anew. It has the cavity, as has the last stack of the history."""
    hollow = Conditions(cavity=Cavity(17, 4))
    return Scenario(
        roadside_layout("kerbs"),
        Timeline({0: hollow, 2 * stack_s: Conditions(), 86_400 - 2 * stack_s: hollow}),
    )


async def fail_workers(stack_s, station):
    await asyncio.sleep(stack_s)
    for fault in (kill_workers, starve_workers):
        await asyncio.sleep(stack_s / 30)
        fault(station)


def summarise(hook, run):
    trial, watched, name = run.trial, run.watched, f"{run.trial.sites} streets"
    report_results(name, run)
    folders = [run.station.folder / "data" / site["name"] for site in run.station.top["sites"]]
    imaged = sum(has_image(folder, trial.first_ns) for folder in folders)
    report(f"{name}: live stack imaged", imaged, "sites", at_least=trial.sites)
    alerting, failed = (
        len(range(0, trial.sites, ALERTING_EVERY)),
        run.station.metric("vswatch_job_failures_total"),
    )
    report(
        f"{name}: alerts sent",
        len(alert_notices(hook, "raised")),
        "notices",
        at_least=alerting,
        at_most=alerting,
    )
    report(f"{name}: jobs that failed, and ran again", failed, "", at_least=1)
    cores = watched.used_cores(trial.length_s - trial.stack_s, trial.length_s)
    method = f"over a whole cycle of {trial.stack_s} s, with one close"
    method += f"; {watched.used_cores(trial.overrun_s, trial.seconds):.2f} cores before the close"
    report(f"{name}: CPU", cores, "cores", at_most=1, method=method)
    report(f"{name}: memory", watched.peak_memory_mb, "MB", at_most=4000, method="peak, with workers")
    report_scrapes(name, watched)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--stack", type=int, default=STACK_S, choices=(120, 300, STACK_S), help="in seconds")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, webhook() as hook:
        told = {"notify": notify(Path(scratch), hook)}
        trial = Trial(
            street(arguments.stack),
            arguments.sites,
            seconds=arguments.stack,
            write_history=write_history,
            stack_s=arguments.stack,
            overrun_s=round(OVERRUN_STACKS * arguments.stack),
            scrape_every_s=SCRAPE_EVERY_S,
            settings=lambda number: (
                told | ({} if number % ALERTING_EVERY else {"alerts": {"persistence": 2}})
            ),
            disturb=partial(fail_workers, arguments.stack),
        )
        run_trial(trial, partial(summarise, hook))
