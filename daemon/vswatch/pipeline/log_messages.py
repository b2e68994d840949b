"""What the log says about a site's results."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from vswatch.station.geophones import last_states, named
from vswatch.store.outcomes import Analysis, Inversion
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow, StackRow
from vswatch.store.writer import Told
from vswatch.times import format_time
from vswatch.views.faults import fault_sentences
from vswatch.views.wording import describe_row

Line = tuple[int, str]
_LEVELS = {"loss": logging.ERROR, "time": logging.WARNING}
log = logging.getLogger(__name__)


def tell(site_name: str, lines: list[Line]) -> None:
    for level, text in lines:
        log.log(level, "%s: %s", site_name, text)


def tell_events(site_name: str, told: Sequence[Told]) -> None:
    tell(site_name, [(_LEVELS.get(kind, logging.INFO), text) for kind, text in told])


def unlisted(ids: Sequence[str], table: Path) -> str:
    return f"records of {named(ids)} are not stored, as they are not in {table}; list them if they are this site's"


def analysed(results: Results, row: StackRow, analysis: Analysis) -> list[Line]:
    """Call it before the analysis is stored: only what is news against the store is said."""
    lines = [(logging.INFO, _stack(row, analysis)), *_geophones(results, row, analysis)]
    if learnt := analysis.comparison.learnt:
        lines.append(
            (logging.INFO, f"the baseline is complete, from {learnt.stacks} stacks; watching for change")
        )
        if learnt.sensitivity.road is None and (reason := learnt.sensitivity.road_reason):
            lines.append((logging.WARNING, f"the road is not imaged: {reason}"))
    return lines


def alerts_entered(results: Results, analysis: Analysis) -> list[Line]:
    """Call it after the analysis is stored, since the store knows where an alert lies among the geophones."""
    entered = (*analysis.comparison.raised, *analysis.comparison.ended)
    stored = {row.alert.key: row for row in results.alerts()} if entered else {}
    return [_alert(row if row.ended else stored.get(row.alert.key, row)) for row in entered]


def inverted(row: StackRow, inversion: Inversion | None) -> list[Line]:
    if inversion is None:
        return []
    if (profile := inversion.profile) is None:
        return [(logging.WARNING, f"no profile at {format_time(row.end_ns)}: {inversion.reason}")]
    averages = "".join(f", Vs to {mean.depth_m:g} m {mean.vs_mps:.0f} m/s" for mean in profile.averages)
    text = f"sees to {profile.resolved_depth_m:.0f} m{averages}, misfit {profile.misfit_percent:.1f}%"
    return [(logging.INFO, " ".join((f"profile at {format_time(row.end_ns)}: {text}.", *profile.notes)))]


def _stack(row: StackRow, analysis: Analysis) -> str:
    head = f"stack to {format_time(row.end_ns)}" + (" (again)" if row.rolling_ns is not None else "")
    if row.state != "ok":
        return f"{head}: {row.state}: {analysis.curve_reason}"
    curve, comparison = analysis.curve, analysis.comparison
    parts = [
        f"{row.seconds_used:.0f} s usable",
        f"curve {curve.frequency_hz[0]:.0f}-{curve.frequency_hz[-1]:.0f} Hz"
        if curve
        else f"no curve ({analysis.curve_reason})",
        f"dv/v {comparison.change.dvv_percent:+.1f}%" if comparison.change else str(comparison.reason),
    ]
    share = "" if comparison.learnt_share is None else f" ({comparison.learnt_share:.0%})"
    return f"{head}: {', '.join(parts)}{share}"


def _geophones(results: Results, row: StackRow, analysis: Analysis) -> Iterator[Line]:
    if analysis.geophones is None:
        return
    channels, last = results.setup(row.setup_id).channels, last_states(results, row)
    before = last.state if last else ("ok",) * len(channels)
    turned: dict[str, list[str]] = {}
    for channel, old, new in zip(channels, before, analysis.geophones.state, strict=True):
        if new not in (old, "unknown") and (old, new) != ("unknown", "ok"):
            turned.setdefault(new, []).append(channel)
    for state, names in turned.items():
        yield logging.INFO if state == "ok" else logging.WARNING, f"state {state} for {', '.join(names)}"
    if turned.keys() - {"ok"}:
        for sentence in fault_sentences(channels, results.setup(row.setup_id).layout, analysis.geophones):
            yield logging.WARNING, sentence


def _alert(row: AlertRow) -> Line:
    alert = row.alert
    if row.ended:
        why = alert.replaced_by or row.end_reason
        return logging.INFO, f"alert {alert.key} has ended as {row.ended}" + (f" ({why})" if why else "")
    return logging.WARNING, f"ALERT {alert.key}: {describe_row(row)}"
