"""A stack against the baseline, from the detector's last state to the ledger's entries. Only workers import this."""

from collections.abc import Mapping
from dataclasses import replace

from surfwave.imaging.image import RoadImage
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.carrying import carried_state
from surfwave.monitoring.detector import first_state, relearnt_rows
from surfwave.monitoring.state import WatchState
from surfwave.monitoring.watching import watch
from vswatch.alerts.ledger import Ledger
from vswatch.config.settings import SiteSettings
from vswatch.store.outcomes import BaselineComparison
from vswatch.store.products import IMAGE
from vswatch.store.reader import Results
from vswatch.store.rows import BaselineRow, StackRow


def compare_with_baseline(
    results: Results,
    row: StackRow,
    stack: Stack | None,
    entry: BaselineRow,
    baseline: Baseline,
    site: SiteSettings,
    weather: Mapping[str, float],
    image: RoadImage | None,
) -> BaselineComparison:
    """A stack that is analysed again after its records have expired has no new `image`, and keeps the one it had."""
    road, stored = baseline.road, None if image else results.get(IMAGE, row.start_ns)
    if (
        road
        and stored
        and stored.baseline_ns == road.last_ns
        and stored.percent.shape == road.std_percent.shape
    ):
        image = stored
    ledger = Ledger(results, row, entry, baseline)
    state = ledger.before(state_before(results, row, entry, baseline))
    watched = watch(state, baseline, stack, row.end_ns, weather, site.alerts.for_detector(), image)
    reason = None if watched.change else row.reason or "too little of this stack resembles the baseline"
    shown = image if image and (watched.change or image.weight.any()) else None
    compared = ledger.after(watched, BaselineComparison(reason, change=watched.change, image=shown))
    if watched.coverage is None or (after := compared.state) is None:
        return compared
    around = {each.key: relearnt_rows(after, baseline.all_cells, each.key)[1][:-1] for each in after.alerts}
    return replace(compared, coverage=replace(watched.coverage, around_alerts=around))


def state_before(results: Results, row: StackRow, entry: BaselineRow, baseline: Baseline) -> WatchState:
    """Every edition of a baseline, and every return to it, goes on from what the detector last knew."""
    found = results.watch_state(entry, row.start_ns)
    if found is None:
        return first_state(baseline.all_cells)
    earlier_id, state = found
    if earlier_id == entry.id:
        return state
    (earlier,) = (each for each in results.baselines() if each.id == earlier_id)
    match = results.setup(entry.setup_id).match(results.setup(earlier.setup_id))
    return carried_state(state, results.baseline(earlier_id), baseline, match)
