"""Baselines from stored stacks, and their road from raw records. Only workers and commands import this."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from surfwave.arrays import Flags
from surfwave.errors import NotMeasurableError
from surfwave.interferometry.stack import Stack
from surfwave.lazy import LazySequence
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.carrying import carried_baseline
from surfwave.monitoring.joining import joined_baseline
from surfwave.monitoring.sensitivity import sensitivity
from surfwave.waveforms.block import Waveforms
from surfwave.workflows.stages import add_road, measure_baseline, screen_block
from vswatch.alerts.ledger import under_open_alerts
from vswatch.archive.block import read_block
from vswatch.baselines.editions import Quota, Revision, lost
from vswatch.baselines.records import Recorded, RoadRecords
from vswatch.config.settings import SiteSettings
from vswatch.errors import StoreError
from vswatch.store.outcomes import BaselineComparison, Learnt, NewBaseline
from vswatch.store.products import REMADE
from vswatch.store.reader import Results
from vswatch.store.rows import BaselineRow, StackRow
from vswatch.store.setup import Setup
from vswatch.store.visits import RELAID_PAUSE_NS

LEARNING = "the baseline is being learnt"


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


def learn_from_stored(
    results: Results,
    rows: Sequence[StackRow],
    setup_id: int,
    site: SiteSettings,
    last: Stack | None = None,
    left_out: Flags | None = None,
) -> Learnt:
    """`last` is the last row's corrected stack, where that is not stored yet. Some geophones may be `left_out`."""

    def read(number: int) -> Stack | None:
        return last if last and number == len(rows) - 1 else results.corrected(rows[number], setup_id)

    layout = results.setup(setup_id).layout
    stacks, ends_ns = _stored_stacks(read, len(rows), left_out), [row.end_ns for row in rows]
    baseline = measure_baseline(stacks, ends_ns, layout, site.ground.constraints())
    seen = sensitivity(baseline, site.alerts.for_detector())
    return Learnt(baseline, seen, rows[0].start_ns, rows[-1].end_ns, len(rows))


def with_road(learnt: Learnt, source: RoadRecords, site: SiteSettings) -> Learnt:
    """A finished baseline, with what imaging learns from these records, or the reason why they teach it nothing."""
    records = corrected_records(source.stacks, learnt.baseline.stack.band_hz[1])
    road = learnt.baseline.road
    later_visit = (
        not site.sources and road is not None and source.period_ns[0] - road.last_ns > RELAID_PAUSE_NS
    )
    baseline = add_road(learnt.baseline, records, source.period_ns, replanted=later_visit)
    return replace(learnt, baseline=baseline, sensitivity=sensitivity(baseline, site.alerts.for_detector()))


def corrected_records(stacks: Sequence[Recorded], top_hz: float) -> Sequence[Waveforms]:
    def read(number: int) -> Waveforms:
        recorded = stacks[number]
        return screen_block(read_block(recorded.records, top_hz), recorded.sensors).corrected(
            recorded.geophones
        )

    return LazySequence(read, len(stacks))


def revised(results: Results, revision: Revision, site: SiteSettings) -> NewBaseline:
    """Raises NotMeasurableError where geophones cannot join yet."""
    new, source = revision.new, revision.source
    if new.cause == "remade":
        try:
            baseline = _remade(results, source, results.setup(new.setup_id), site)
        except NotMeasurableError as error:
            return lost(new, source, f"its records give none with the new settings ({error})")
        new = replace(new, comment=f"baseline {source.id}, made again from its own records")
    elif new.cause == "imaged":
        baseline = results.baseline(source.id)
    elif revision.joining is not None:
        rows = revision.rows
        stacks = _stored_stacks(lambda number: results.corrected(rows[number], new.setup_id), len(rows))
        baseline = joined_baseline(results.baseline(source.id), stacks, revision.joining)
    else:
        # An edit that is undone gets back the pairs that it had cost. Of equals, the newest comes first.
        carried = (
            (_carried(results, each, results.setup(new.setup_id)), each)
            for each in (source, *revision.earlier)
        )
        baseline, source = max(
            carried, key=lambda each: int(np.count_nonzero(each[0].stack.weights.sum(axis=0)))
        )
        new = replace(new, comment=f"baseline {source.id}, carried over{new.comment}")
    return replace(new, learnt=edition_of(source, baseline, site))


def edition_of(source: BaselineRow, baseline: Baseline, site: SiteSettings) -> Learnt:
    assert source.period_ns
    seen = sensitivity(baseline, site.alerts.for_detector())
    return Learnt(baseline, seen, *source.period_ns, baseline.stack_count)


def _carried(results: Results, source: BaselineRow, setup: Setup) -> Baseline:
    match = setup.match(results.setup(source.setup_id))
    return carried_baseline(results.baseline(source.id), match, setup.layout, setup.pairs)


def _remade(results: Results, source: BaselineRow, setup: Setup, site: SiteSettings) -> Baseline:
    """The geophones that the source had left out, as those above an open alert, stay out."""
    starts_ns = results.starts_with(REMADE)
    earlier = setup.match(results.setup(source.setup_id)).earlier
    left_out = (earlier >= 0) & ~results.baseline(source.id).learnt_geophones[earlier]
    stacks = _stored_stacks(lambda number: results.get(REMADE, starts_ns[number]), len(starts_ns), left_out)
    ends_ns = [start_ns + setup.stack_ns for start_ns in starts_ns]
    return measure_baseline(stacks, ends_ns, setup.layout, site.ground.constraints())


def _stored_stacks(
    read: Callable[[int], Stack | None], length: int, left_out: Flags | None = None
) -> Sequence[Stack]:
    """Corrected stacks, read one at a time."""

    def item(number: int) -> Stack:
        stack = read(number)
        if stack is None:
            raise StoreError("a stack expired while the baseline was learnt from it; try again")
        if left_out is None or not left_out.any():
            return stack
        return stack.corrected(1.0 * ~left_out, np.zeros(len(left_out)))

    return LazySequence(item, length)
