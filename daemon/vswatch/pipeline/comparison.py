"""A stack against the baseline: learning it first, then watching for change. Only workers import this."""

from collections.abc import Mapping

from surfwave.errors import NotMeasurableError
from surfwave.imaging.image import RoadImage
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.carrying import carried_state
from surfwave.monitoring.detector import first_state
from surfwave.monitoring.state import WatchState
from surfwave.monitoring.watching import watch
from vswatch.alerts.ledger import Ledger, under_open_alerts
from vswatch.baselines.editions import Quota
from vswatch.baselines.learning import learn_from_stored
from vswatch.config.settings import SiteSettings
from vswatch.store.outcomes import BaselineComparison
from vswatch.store.reader import Results
from vswatch.store.rows import BaselineRow, StackRow

LEARNING = "the baseline is being learnt"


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
    ledger = Ledger(results, row, entry, baseline)
    state = ledger.before(_state_before(results, row, entry, baseline))
    watched = watch(state, baseline, stack, row.end_ns, weather, site.alerts.for_detector(), image)
    reason = None if watched.change else row.reason or "too little of this stack resembles the baseline"
    return ledger.after(
        watched, BaselineComparison(reason, change=watched.change, image=image if watched.change else None)
    )


def keep_learning(
    results: Results, row: StackRow, stack: Stack | None, entry: BaselineRow, site: SiteSettings
) -> BaselineComparison:
    """One more stack towards the baseline. One that is finished is not learnt again, whatever data come late."""
    rows, quota = results.with_spectra(row.setup_id, entry.since_ns, row.end_ns), Quota.of(site, row)
    share = quota.share(rows[0].start_ns, row.end_ns, len(rows)) if rows else 0.0
    if entry.period_ns:
        return BaselineComparison(LEARNING, share if row.learnt_share is None else row.learnt_share)
    if share < 1 or stack is None:
        return BaselineComparison(LEARNING, share)
    # A person who starts a baseline means the ground as it is, alerts and all.
    left_out = under_open_alerts(results, results.setup(row.setup_id).layout) & (entry.cause == "relearnt")
    try:
        learnt = learn_from_stored(results, rows[-quota.full :], row.setup_id, site, stack, left_out)
    except NotMeasurableError as error:
        return BaselineComparison(f"the baseline cannot be completed yet: {error}", share)
    return BaselineComparison(LEARNING, share, learnt)


def _state_before(results: Results, row: StackRow, entry: BaselineRow, baseline: Baseline) -> WatchState:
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
