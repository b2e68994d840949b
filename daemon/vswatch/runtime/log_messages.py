"""What the log says about a site's results."""

import logging
from collections.abc import Iterator

from surfwave.monitoring.findings import Alert
from vswatch.store.outcomes import Analysis, Inversion
from vswatch.store.products import GEOPHONES
from vswatch.store.reader import Results
from vswatch.store.rows import Setup, StackRow
from vswatch.times import format_time

Line = tuple[int, str]
log = logging.getLogger(__name__)


def tell(site_name: str, lines: list[Line]) -> None:
    for level, text in lines:
        log.log(level, "%s: %s", site_name, text)


def adopted(results: Results, setup: Setup) -> list[Line]:
    last = results.latest_stack()
    changed = setup.differences(results.setup(last.setup_id)) if last else []
    text = (
        f"{' and '.join(changed)} changed since the last stack, so its baseline no longer applies. It is kept, "
        "and there is no ground alert until these settings have a baseline of their own"
    )
    return [(logging.WARNING, text)] if changed else []


def analysed(results: Results, row: StackRow, analysis: Analysis) -> list[Line]:
    """Call it before the analysis is stored: only what is news against the store is said."""
    lines = [(logging.INFO, _stack(row, analysis)), *_geophones(results, row, analysis)]
    if learnt := analysis.comparison.learnt:
        lines.append(
            (logging.INFO, f"the baseline is complete, from {learnt.stacks} stacks; watching for change")
        )
    if analysis.comparison.alerts:
        known = {(old.alert.key, old.alert.cleared_ns) for old in results.alerts()}
        news = [
            new for new in analysis.comparison.alerts if (new.alert.key, new.alert.cleared_ns) not in known
        ]
        lines += [_alert(new.alert, new.superseded) for new in news]
    return lines


def inverted(row: StackRow, inversion: Inversion | None) -> list[Line]:
    if inversion is None:
        return []
    if (profile := inversion.profile) is None:
        return [(logging.WARNING, f"no profile at {format_time(row.end_ns)}: {inversion.reason}")]
    averages = "".join(f", Vs to {mean.depth_m:g} m {mean.vs_mps:.0f} m/s" for mean in profile.averages)
    text = f"sees to {profile.resolved_depth_m:.0f} m{averages}, misfit {profile.misfit_percent:.1f}%"
    return [(logging.INFO, f"profile at {format_time(row.end_ns)}: {text}")]


def _stack(row: StackRow, analysis: Analysis) -> str:
    head = f"stack to {format_time(row.end_ns)}" + (" (again)" if row.rolling_ns is not None else "")
    if row.state != "ok":
        return f"{head}: {row.state}: {row.reason}"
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
    channels, last = results.setup(row.setup_id).channels, results.latest(GEOPHONES, row.start_ns)
    before = last[1].state if last and last[0].setup_id == row.setup_id else ("ok",) * len(channels)
    turned: dict[str, list[str]] = {}
    for channel, old, new in zip(channels, before, analysis.geophones.state, strict=True):
        if old != new:
            turned.setdefault(new, []).append(channel)
    for state, names in turned.items():
        yield logging.INFO if state == "ok" else logging.WARNING, f"state {state} for {', '.join(names)}"


def _alert(alert: Alert, superseded: bool) -> Line:
    if alert.cleared_ns is not None:
        ending = f"is replaced by {alert.replaced_by}" if alert.replaced_by else "has cleared"
        return logging.INFO, f"alert {alert.key} {'is closed by a new baseline' if superseded else ending}"
    place = "over the whole array" if alert.position_m is None else f"at {alert.position_m:.0f} m"
    top_m, bottom_m = alert.depth_m
    size = f"Vs {alert.change_percent:+.0f}% {place}, {top_m:.1f} to {bottom_m:.1f} m deep"
    return logging.WARNING, f"ALERT {alert.key}: {size}"
