"""Timing and reporting for every benchmark."""

import time


def cpu_seconds(work, laps=5):
    """The least CPU time of `work` over some laps, after one lap that warms caches and compiles."""
    work()
    times = []
    for _ in range(laps):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def speed_ratios(own, peer, own_laps, rounds=9):
    """The peer's CPU time over our mean, in each round. They take turns, so that both meet the same load."""

    def mean_s(work, laps):
        began = time.process_time()
        for _ in range(laps):
            work()
        return (time.process_time() - began) / laps

    own()
    peer()
    return [mean_s(peer, 1) / mean_s(own, own_laps) for _ in range(rounds)]


def report(name, value, unit, *, at_least=None, at_most=None, method=""):
    """Print one figure, with its target and how it was measured."""
    short = (at_least is not None and not value >= at_least) or (at_most is not None and not value <= at_most)
    limits = [f"{sign} {limit:g}" for sign, limit in ((">=", at_least), ("<=", at_most)) if limit is not None]
    verdict = "SHORT" if short else "ok" if limits else ""
    target = f" ({', '.join(limits)})" if limits else ""
    print(f"{verdict:5} {name}: {value:.4g} {unit}{target}" + (f"; {method}" if method else ""), flush=True)
