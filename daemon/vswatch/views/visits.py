"""A site with no source is only visited. What is said of it is what its last visit showed."""

from typing import NamedTuple

from vswatch.config.settings import SiteSettings
from vswatch.store.history import SiteStatus
from vswatch.times import to_datetime
from vswatch.views.coverage import caught_sentence, unwatched_sentences
from vswatch.views.findings import quiet_headline
from vswatch.views.wording import moment, span


class LastVisit(NamedTuple):
    """`is_clear` if it compared all the ground for long enough to raise an alert, and none is open."""

    headline: str
    sentences: tuple[str, ...]
    is_clear: bool


def last_visit(site: SiteSettings, status: SiteStatus) -> LastVisit:
    coverage, needed = status.coverage, site.alerts.persistence
    if status.learnt_share < 1:
        outcome, found = "the baseline is not complete", [unfinished_baseline(site, status)]
    elif status.stack.learnt_share is not None or (0 < status.compared_lately < needed):
        outcome = "not yet compared"
        found = [
            f"No alert could be raised, as that takes {needed} stacks that are compared with the baseline."
        ]
    elif coverage is None:
        outcome, found = "not compared", ["Its last stacks were not compared with today's baseline."]
    elif coverage.is_whole:
        outcome = quiet_headline(status).lower()
        found = [*["It found no lasting change."] * (not status.open_alerts), *caught_sentence(coverage)]
    else:
        outcome = "only partly watched"
        found = [*unwatched_sentences(coverage, status.setup, status.road_reason), *caught_sentence(coverage)]
    ended_ns = status.stack.end_ns
    return LastVisit(
        f"Last seen {to_datetime(ended_ns):%Y-%m-%d}" + f": {outcome}" * (not status.open_alerts),
        (f"The last visit ended {moment(ended_ns)}, and nothing is known of the ground after that.", *found),
        outcome.startswith("no change") and not status.open_alerts,
    )


def unfinished_baseline(site: SiteSettings, status: SiteStatus) -> str:
    return (
        f"The baseline is {status.learnt_share:.0%} learnt, as it is to last {span(site.baseline)}, and a cavity that "
        "opens before it is complete is learnt as normal. If this was the whole first visit, set baseline to a little "
        "less than the visit lasted, and replay it again."
    )
