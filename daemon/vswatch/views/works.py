"""What a person is told who has just declared or changed roadworks."""

from collections.abc import Iterator

from vswatch.config.settings import SiteSettings
from vswatch.store.history import read_status
from vswatch.store.reader import Results
from vswatch.store.works import Works
from vswatch.times import DAY
from vswatch.views.findings import findings_within, site_findings
from vswatch.views.wording import describe_works, span

# An alert's outline is 3 to 5 m wide on the simulated streets, and its centre up to 1.5 m off.
LEAST_USEFUL_RADIUS_M = 4.0
LONG_WORKS_NS = 180 * DAY


def confirmation(site: SiteSettings, results: Results, works: Works) -> str:
    done = f"Works {works.key} are {works.entries[-1].action}."
    return " ".join([done, describe_works(works), *_cautions(site, results, works)])


def _cautions(site: SiteSettings, results: Results, works: Works) -> Iterator[str]:
    if not works.is_current:
        return
    if works.radius_m < LEAST_USEFUL_RADIUS_M:
        yield "Waves blur a change to several metres, so an alert may reach beyond so small an area, and be told."
    if works.to_ns - works.from_ns > LONG_WORKS_NS:
        yield f"That is {span(works.to_ns - works.from_ns)} in which this ground calls nobody out."
    if (status := read_status(results)) is None:
        return
    if works.covers(status.setup.layout.xy_m).all():
        yield "The area holds every geophone, so only a change of the whole site is sure to be told."
    for row in status.open_alerts:
        if row.held and row.works and row.works.key == works.key:
            yield f"Alert {row.alert.key} was raised within them, and calls nobody out until they end."
        elif row.place and not row.held and works.covers(row.place.newest_xy_m):
            why = "reaches beyond their area" if row.works else "is not of their time"
            yield f"Alert {row.alert.key} is open there. It {why}, and so still calls people out."
    for each in findings_within(site_findings(site, status), works):
        yield f"Tell the crew of {each.key}, which nothing known explains: {each.sentence}"
