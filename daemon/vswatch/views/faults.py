"""The geophones' faults in words: which group has each, and what to do."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from surfwave.geometry.layout import Layout
from surfwave.quality.states import Geophones
from vswatch.station.geophones import short_names

_MOST_RUNS = 8
# Clocks that are within this of each other are named together, and more sets than the second as one.
_SAME_CLOCK_S, _MOST_CLOCKS = 1e-3, 3
# What one geophone does, what several do, and what to do.
_FAULTS = {
    "dead": ("gives no signal", "give no signal", "check power and cables."),
    "clipped": ("is clipped", "are clipped", "lower the gain."),
    "noisy": ("is too noisy", "are too noisy", "check cables and planting."),
    "incoherent": (
        "hears something else than its neighbours",
        "hear something else than their neighbours",
        "check planting, coordinates and clocks, and the ground there.",
    ),
    "reversed": (
        "has the opposite polarity",
        "have the opposite polarity",
        "swap the wires, or give a polarity of -1 in the station table.",
    ),
    "response": (
        "responds as another kind of instrument, or a loose one",
        "respond as another kind of instrument, or as loose ones",
        "check the planting, or give natural_hz and damping in the station table.",
    ),
    "unexplained": (
        "differs from its neighbours in a way that has no name",
        "differ from their neighbours in a way that has no name",
        "inspect the instrument, its planting and the ground around it.",
    ),
    "misplaced": (
        "is not where the station table says",
        "are not where the station table says",
        "survey the place again.",
    ),
}


def fault_sentences(channels: Sequence[str], layout: Layout, geophones: Geophones) -> Iterator[str]:
    """A sentence or two for each kind of fault."""
    names, state = _Names(channels, layout), np.array(geophones.state)
    rows = np.arange(len(state))
    moved = (rows != (rows if geophones.channel is None else geophones.channel)) & (state == "misplaced")
    if geophones.channel is not None and moved.any():
        yield _disorder(names, rows[moved].tolist(), geophones.channel.tolist())
    for fault, (one, several, advice) in _FAULTS.items():
        for done, treated in (("Corrected", geophones.gain != 0), ("Left out", geophones.gain == 0)):
            if own := rows[(state == fault) & ~moved & treated].tolist():
                yield f"{names.of(own)} {several if len(own) > 1 else one}. {done}; {advice}"
    if own := rows[state == "clock"].tolist():
        yield f"{_clocks(names, own, geophones.late_s.tolist())}. Corrected; check the time source."
    if own := rows[state == "ambiguous"].tolist():
        yield _ambiguity(names, own, layout)


def drift_sentences(geophones: Geophones | None) -> Iterator[str]:
    """Clocks that all wander are no fault to mend, but they cost some accuracy."""
    if geophones and geophones.drift_s is not None:
        yield f"The clocks differ by about {_seconds(float(geophones.drift_s.std()))}, and are solved from the traffic."


class _Names:
    """Station codes where those are distinct, with neighbours along a line as "G12 to G17"."""

    def __init__(self, channels: Sequence[str], layout: Layout) -> None:
        self.short = short_names(channels)
        lines = layout.lines or [np.array([row]) for row in range(len(channels))]
        self.lines: list[list[int]] = [
            line[np.argsort(layout.position_m[line], kind="stable")].tolist() for line in lines
        ]

    def runs(self, rows: Sequence[int]) -> list[list[int]]:
        chosen = set(rows)
        return [
            list(run) for line in self.lines for inside, run in groupby(line, chosen.__contains__) if inside
        ]

    def of(self, rows: Sequence[int]) -> str:
        parts = [
            part for run in self.runs(rows) for part in ([run] if len(run) > 2 else [[row] for row in run])
        ]
        words = [" to ".join(dict.fromkeys((self.short[part[0]], self.short[part[-1]]))) for part in parts]
        if len(words) > _MOST_RUNS:
            words[_MOST_RUNS:] = [f"{sum(map(len, parts[_MOST_RUNS:]))} more"]
        return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def _disorder(names: _Names, rows: Sequence[int], channel: Sequence[int]) -> str:
    advice = "Corrected; put the leads right, or the ids in the station table."
    for line in names.lines:
        if set(rows) <= set(line):
            run = line[min(map(line.index, rows)) : max(map(line.index, rows)) + 1]
            if len(run) > 2 and [channel[row] for row in run] == run[::-1]:
                return (
                    f"{names.of(run)} are in reverse order, as if their cable were laid end for end. {advice}"
                )
    return f"{names.of(rows)} {'have changed places' if len(rows) == 2 else 'are out of order'}. {advice}"


def _clocks(names: _Names, rows: Sequence[int], late_s: Sequence[float]) -> str:
    """A clock that is ahead stamps the waves late."""
    sets: list[list[int]] = []
    for row in sorted(rows, key=late_s.__getitem__):
        if sets and late_s[row] - late_s[sets[-1][0]] < min(_SAME_CLOCK_S, abs(late_s[row]) / 5):
            sets[-1].append(row)
        else:
            sets.append([row])
    if len(sets) > _MOST_CLOCKS:
        return f"The clocks of {names.of(rows)} are off by up to {_seconds(max(abs(late_s[row]) for row in rows))}"
    return "; ".join(
        f"{names.of(own)} run{'s' * (len(own) == 1)} {_seconds(abs(late_s[own[0]]))} "
        + ("ahead" if late_s[own[0]] > 0 else "behind")
        for own in sets
    )


def _seconds(time_s: float) -> str:
    return f"{time_s:.3f} s" if time_s >= 0.1 else f"{1000 * time_s:.1f} ms"


def _ambiguity(names: _Names, rows: Sequence[int], layout: Layout) -> str:
    others = np.setdiff1d(np.arange(len(layout.xy_m)), rows)
    own, other = np.unravel_index(
        layout.distance_m[np.ix_(np.array(rows), others)].argmin(), (len(rows), len(others))
    )
    border = sorted((rows[int(own)], int(others[other])), key=layout.position_m.__getitem__)
    return (
        f"The waves change in a step between {names.short[border[0]]} and {names.short[border[1]]}. "
        f"The instruments of {names.of(rows)} cannot be told from a narrow change of the ground there; inspect both."
    )
