"""Whether a cavity is caught wherever the coverage claims it would be. It needs VSWATCH_SHARED, and is simulation.

On the random streets of `towns.py`, a random stretch of both kerbs dies. The anomalies' scattered waves are then
scaled by volume, until one cavity is as small as the coverage says would be caught at its place and depth.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
from cavities import any_traffic
from measure import report
from towns import STREETS, WAIT_STACKS, Street, block, learnt

CLAIMING_STACKS, QUIET_STACKS = 3, 18


def watched(chain, records, dead):
    taken = [chain.take(block(each, number, dead)).watched for number, each in enumerate(records)]
    return taken[-1].coverage, [alert for each in taken for alert in each.alerts if alert.kind == "local"]


def trials(street, count, rng):
    """Yields for each claim whether it was kept, or None where there was no claim."""
    new_chain = learnt(street)
    traffic = [any_traffic(rng) for _ in range(WAIT_STACKS)]
    before, after = (
        [street.record(ground, **each)[1] for each in traffic] for ground in (street.base, street.changed)
    )
    chain = new_chain()
    layout = chain.layout
    usual = [*before, *(street.record(street.base)[1] for _ in range(QUIET_STACKS - len(before)))]
    whole = [chain.take(block(each, number)).watched.coverage.is_whole for number, each in enumerate(usual)]
    report(
        f"{street.name}: stacks with all the ground watched",
        100 * np.mean(whole),
        "%",
        method=f"of {len(whole)}",
    )
    for x_m, y_m, depth_m, length_m, width_m, *_ in street.anomalies.tolist():
        for number in range(count if length_m == width_m else 0):
            half_m = rng.uniform(2, 10) * bool(number)
            middle_m = layout.position_of(np.array([x_m, y_m])) + rng.uniform(-24, 24)
            dead = np.abs(layout.position_m - middle_m) < half_m
            road = watched(new_chain(), before[:CLAIMING_STACKS], dead)[0].sensitivity.road
            pixel = np.linalg.norm(road.grid.xy_m - (x_m, y_m), axis=1).argmin()
            claimed_m = np.interp(depth_m, road.depth_m, road.diameter_m[pixel])
            if np.isnan(claimed_m):
                yield None
                continue
            share = np.float32((claimed_m / width_m) ** 3)
            records = (each + share * (changed - each) for each, changed in zip(before, after, strict=True))
            alerts = watched(new_chain(), records, dead)[1]
            caught = any(np.hypot(each.x_m - x_m, each.y_m - y_m) <= 4 for each in alerts)
            if not caught:
                print(
                    f"{street.name}: missed {claimed_m:.1f} m at ({x_m}, {y_m}), with {dead.sum()} dead",
                    file=sys.stderr,
                )
            yield caught


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--streets", type=int, nargs="*", default=range(len(STREETS)))
    parser.add_argument(
        "--trials", type=int, default=5, help="for each cavity; in the first, no geophone is dead"
    )
    arguments = parser.parse_args()
    if not os.environ.get("VSWATCH_SHARED"):
        print("skipped: needs the reference data; set VSWATCH_SHARED", file=sys.stderr)
        return
    sys.path.append(str(Path(os.environ["VSWATCH_SHARED"], "referee")))
    rng = np.random.default_rng(arguments.seed)
    kept = [
        each for n in arguments.streets for each in trials(Street(n, arguments.seed), arguments.trials, rng)
    ]
    claims = [each for each in kept if each is not None]
    method = (
        f"{sum(claims)} of {len(claims)}; {len(kept) - len(claims)} more lay in ground that was not claimed"
    )
    report("cavities as small as claimed that were caught", 100 * np.mean(claims), "%", method=method)


if __name__ == "__main__":
    main()
