"""A site's roadworks, from the terminal."""

from datetime import datetime
from typing import TextIO

from vswatch.alerts import works
from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import InputError
from vswatch.formats.table import write_csv
from vswatch.station.plan import plan_site
from vswatch.store.reader import Results
from vswatch.store.works import Works, WorksAction
from vswatch.times import parse_time
from vswatch.views import documents
from vswatch.views.works import confirmation

_COLUMNS = ("key", "state", "x_m", "y_m", "radius_m", "from", "to", "comment")


def add_works(
    config: Config,
    site_name: str | None,
    at: str,
    radius_m: float,
    from_time: str,
    to_time: str,
    comment: str,
) -> str:
    site = config.site(site_name)
    try:
        x_m, y_m = map(float, at.split(","))
    except ValueError:
        raise InputError(
            f"--at {at[:80]} is not a place; give x and y in the station table's metres, as in --at 23.5,4"
        ) from None
    period_ns = _time_ns("--from", from_time), _time_ns("--to", to_time)
    plan = plan_site(config, site)
    declared = works.declare(plan.folder, plan.setup, (x_m, y_m), radius_m, period_ns, comment)
    return _confirmed(config, site, declared, from_time, to_time)


def change_works(
    config: Config, site_name: str | None, key: str, action: WorksAction, comment: str, *to_time: str
) -> str:
    site = config.site(site_name)
    to_ns = (_time_ns("--to", each) for each in to_time)
    return _confirmed(
        config, site, works.change(config.folder(site.name), key, action, comment, *to_ns), *to_time
    )


def write_works(out: TextIO, config: Config) -> None:
    rows = []
    for site in config.sites:
        with Results(config.folder(site.name)) as results, results.snapshot():
            alerts = results.alerts()
            for each in results.works():
                listed = documents.works(each, None)
                keys = [row.alert.key for row in alerts if row.works and row.works.key == each.key]
                rows.append([site.name, *(listed[name] for name in _COLUMNS), " ".join(keys)])
    write_csv(out, ["site", *_COLUMNS, "alerts"], rows)


def _time_ns(flag: str, text: str) -> int:
    try:
        return parse_time(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}, or with your own zone as 2026-03-02T14:30+09:00") from None


def _confirmed(config: Config, site: SiteSettings, declared: Works, *times: str) -> str:
    with Results(config.folder(site.name)) as results, results.snapshot():
        told = confirmation(site, results, declared)
    no_zone = any(datetime.fromisoformat(each.strip()).tzinfo is None for each in times)
    return told + " A time with no zone is taken as UTC." * no_zone
