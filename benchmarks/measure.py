"""Timing and reporting for every benchmark."""

import time


def cpu_seconds(work, laps=5):
    """The least CPU time of `work` over some laps, after one lap that warms caches and compiles."""
    work()
    return min(_mean_s(work) for _ in range(laps))


def speed_ratios(own, peer, own_laps, rounds=9):
    """The peer's CPU time over our mean, in each round. They take turns, so that both meet the same load."""
    own()
    peer()
    return [_mean_s(peer) / _mean_s(own, own_laps) for _ in range(rounds)]


def _mean_s(work, laps=1):
    began = time.process_time()
    for _ in range(laps):
        work()
    return (time.process_time() - began) / laps


def report(name, value, unit, *, at_least=None, at_most=None, method=""):
    """Print one figure, with its target and how it was measured."""
    short = (at_least is not None and not value >= at_least) or (at_most is not None and not value <= at_most)
    limits = [f"{sign} {limit:g}" for sign, limit in ((">=", at_least), ("<=", at_most)) if limit is not None]
    verdict = "SHORT" if short else "ok" if limits else ""
    target = f" ({', '.join(limits)})" if limits else ""
    print(f"{verdict:5} {name}: {value:.4g} {unit}{target}" + (f"; {method}" if method else ""), flush=True)
