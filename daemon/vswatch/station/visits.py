"""A site with no source is only visited: its stacks come in runs, each from one planting of the nodes."""

import math
from collections.abc import Sequence
from itertools import combinations

from vswatch.config.settings import SiteSettings
from vswatch.config.sharing import SAME_PLACE_M
from vswatch.errors import InputError
from vswatch.store.reader import EARLIEST_NS, Results
from vswatch.store.rows import BaselineRow, StackRow
from vswatch.store.setup import Plan
from vswatch.store.visits import LONGEST_PAUSE_NS, RELAID_PAUSE_NS, read_visits, stacks_around
from vswatch.store.writer import ResultsWriter, Told
from vswatch.times import format_time


def is_replanted(site: SiteSettings, results: Results, baseline: BaselineRow, row: StackRow) -> bool:
    """Whether a stack is of a later planting than its baseline: of another visit, or of nodes in another order."""
    if baseline.first_ns is None:
        return False
    if not site.sources and len(read_visits(results, baseline.first_ns, row.end_ns)) > 1:
        return True
    then = results.adoption_at(baseline.first_ns)
    if then is None or then[1] == row.setup_id:
        return False
    return results.setup(row.setup_id).is_relaid(results.setup(then[1]))


def adopt_for_old_visit(results: ResultsWriter, start_ns: int) -> list[Told]:
    """Records that begin here, apart from all stored ones and before the newest, are of today's station table.

    Late files of a visit that is stored keep that visit's table.
    """
    today, then = results.adoption_at(), results.adoption_at(start_ns)
    earlier, later = stacks_around(results, start_ns)
    if not (today and then and later) or later.start_ns - start_ns <= RELAID_PAUSE_NS:
        return []
    from_ns, to_ns = earlier.end_ns if earlier else EARLIEST_NS, later.start_ns
    goes_on = start_ns - from_ns <= RELAID_PAUSE_NS
    setup_id = earlier.setup_id if earlier and goes_on else today[1]
    setup, old = results.setup(setup_id), results.setup(then[1])
    apart = min(start_ns - from_ns, to_ns - start_ns) > LONGEST_PAUSE_NS
    if setup.stack_ns != old.stack_ns or not (setup.is_relaid(old) or (apart and setup.differences(old))):
        return []
    added = f"the visit of {format_time(start_ns)} is added with the present table"
    told: list[Told] = [] if goes_on else [("table", added)]
    results.adopt_between(setup_id, from_ns, to_ns - RELAID_PAUSE_NS // old.stack_ns * old.stack_ns, told)
    return told


def with_visits_kept(site: SiteSettings, results: ResultsWriter, now_ns: int) -> SiteSettings:
    """The settings, with each limit of retention made longer by the time between visits, which ages nothing."""
    if site.sources:
        return site
    visits = [each for each in read_visits(results) if each.start_ns < now_ns]
    ends_ns = [*(each.start_ns for each in visits[1:]), now_ns]
    ages_ns = {name: getattr(site.retention, name) for name in ("raw", "stacks", "history")}
    for visit, end_ns in reversed(list(zip(visits, ends_ns, strict=False))):
        if (pause_ns := end_ns - visit.end_ns) > LONGEST_PAUSE_NS:
            ages_ns = {name: age + pause_ns * (now_ns - end_ns < age) for name, age in ages_ns.items()}
    return site.model_copy(update={"retention": site.retention.model_copy(update=ages_ns)})


def refuse_shared_nodes(plans: Sequence[Plan]) -> None:
    """One box of nodes serves many streets, so their ids do not say which street a recording is of."""
    for pair in combinations(plans, 2):
        one, other = (dict(zip(each.setup.channels, each.setup.layout.xy_m, strict=True)) for each in pair)
        elsewhere = pair[0].settings.georeference != pair[1].settings.georeference
        for channel in sorted(one.keys() & other.keys()):
            if math.dist(one[channel], other[channel]) > SAME_PLACE_M or (
                elsewhere and all(each.settings.georeference for each in pair)
            ):
                raise InputError(
                    f"sites {pair[0].name} and {pair[1].name} both list {channel}, in different places; "
                    "say with --site which street these recordings are of"
                )
