"""What a rehearsal showed, in words and as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from surfwave.rehearsal.catches import Catch, CavityTrial
from surfwave.workflows.rehearsal import Rehearsal
from vswatch.config.settings import SiteSettings
from vswatch.times import SECOND, format_time
from vswatch.views.documents import Json, number
from vswatch.views.wording import span

Method = Literal["watch", "scan"]
METHODS: tuple[Method, ...] = ("watch", "scan")


@dataclass(frozen=True, eq=False)
class Rehearsed:
    site: SiteSettings
    rehearsal: Rehearsal
    trials: Sequence[CavityTrial]
    warnings: Sequence[str]

    @property
    def span_ns(self) -> tuple[int, int]:
        return self.rehearsal.stacks[0].start_ns, self.rehearsal.stacks[-1].end_ns

    @property
    def depths_m(self) -> list[float]:
        return sorted({each.cavity.depth_m for each in self.trials})

    def smallest_m(self, method: Method, depth_m: float) -> float | None:
        """The least width that was caught at every place at this depth, as were all greater ones."""
        tried = [each for each in self.trials if each.cavity.depth_m == depth_m]
        missed_m = max(
            (each.cavity.diameter_m for each in tried if not getattr(each, method).caught), default=0
        )
        return min(
            (each.cavity.diameter_m for each in tried if each.cavity.diameter_m > missed_m), default=None
        )


def trial_sentence(trial: CavityTrial) -> str:
    cavity = trial.cavity
    return (
        f"A cavity {cavity.diameter_m:g} m wide and {cavity.depth_m:g} m down, at x {cavity.x_m:.1f} m, "
        f"y {cavity.y_m:.1f} m: {_clause('watch', trial.watch)}; {_clause('scan', trial.scan)}."
    )


def _clause(method: Method, catch: Catch) -> str:
    if not (catch.caught and (report := catch.report)):
        return f"the {method} {'was not tried' if catch.caught is None else 'missed it'} ({catch.reason})"
    after = f" after {span(report.after_ns)}" if report.after_ns else ""
    return (
        f"the {method} caught it{after}, at x {report.x_m:.1f} m, y {report.y_m:.1f} m, "
        f"{report.depth_m[0]:.1f} to {report.depth_m[1]:.1f} m deep"
    )


def rehearsed_json(rehearsed: Rehearsed) -> Json:
    """One trial's fields stand at the top. Several are listed, and `caught` then says whether all were."""
    trials = [_trial_json(each) for each in rehearsed.trials]
    smallest = [
        {"depth_m": depth_m} | {f"{each}_width_m": rehearsed.smallest_m(each, depth_m) for each in METHODS}
        for depth_m in rehearsed.depths_m
    ]
    several: Json = {
        "caught": all(each.caught for each in rehearsed.trials),
        "smallest": smallest,
        "trials": trials,
    }
    start, end = map(format_time, rehearsed.span_ns)
    return (trials[0] if len(trials) == 1 else several) | {
        "site": rehearsed.site.name,
        "records": {"start": start, "end": end, "stacks": len(rehearsed.rehearsal.stacks)},
        "warnings": list(rehearsed.warnings),
    }


def _trial_json(trial: CavityTrial) -> Json:
    cavity, after_ns = trial.cavity, trial.watch.report and trial.watch.report.after_ns
    return {
        "caught": trial.caught,
        "cavity": {
            "x_m": cavity.x_m,
            "y_m": cavity.y_m,
            "depth_m": cavity.depth_m,
            "width_m": cavity.diameter_m,
        },
        "watch": _catch_json(trial.watch) | {"after_s": after_ns // SECOND if after_ns else None},
        "scan": _catch_json(trial.scan),
    }


def _catch_json(catch: Catch) -> Json:
    report = catch.report
    return {
        "caught": catch.caught,
        "reason": catch.reason,
        "score": None if catch.score is None else round(catch.score, 1),
        "x_m": number(report.x_m) if report else None,
        "y_m": number(report.y_m) if report else None,
        "off_m": None if catch.off_m is None else round(catch.off_m, 1),
        "depth_m": report.depth_m if report else None,
    }
