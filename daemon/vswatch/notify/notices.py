"""What a notice says."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal
from urllib.parse import quote

from vswatch.alerts.news import AlertEvent, WorksEnd
from vswatch.config.model import split_address
from vswatch.config.settings import Config, SiteSettings
from vswatch.store.rows import AlertRow
from vswatch.times import SECOND, format_time
from vswatch.views import documents
from vswatch.views.condition import FINDING_HEADLINE, TOLD_FINDINGS, Condition, Verdict, alert_verdict
from vswatch.views.documents import Json
from vswatch.views.findings import NEXT_STEP, Finding, finding_json
from vswatch.views.wording import describe_alert, describe_works, moment

StationEvent = Literal["blind", "down", "back"]
NoticeEvent = Literal[AlertEvent, StationEvent, "found", "works-ended", "test"]

_ENDINGS = {
    "recovered": "The ground is back to normal",
    "closed": "A person has closed it",
    "superseded": "A new baseline has come into use. The ground has not recovered",
    "replaced": "The ground has taken a further step, which is a new alert",
    "withdrawn": "It is withdrawn",
}
_AFTER_WORKS = (
    "Backfill differs from the ground that it replaces, but so does a void. Have the spot checked, and close the alert "
    "once the reinstatement is accepted."
)
_NO_PREDICTION = "vswatch reports change; it does not predict collapse."


@dataclass(frozen=True)
class Notice:
    """Its picture is of the stacks that start before `picture_ns`.

    `id` is the same each time that it is sent, and for an alert, a finding or works also if the notice is made again.
    """

    id: str
    site: str
    event: NoticeEvent
    time: str
    title: str
    body: str
    link: str
    alert: Json | None = None
    picture_ns: int | None = None
    findings: list[Json] | None = None
    works: Json | None = None

    @property
    def subject(self) -> str:
        """A later notice on the same subject makes this one old news."""
        return str(self.alert["key"]) if self.alert else self.id if self.findings or self.works else "station"


def alert_notice(config: Config, condition: Condition, row: AlertRow, event: AlertEvent) -> Notice:
    site, alert = condition.site, row.alert
    verdict, document = alert_verdict([row]), documents.alert(row, reference=site.georeference)
    link = f"{_page(config, site)}/alerts/{quote(alert.key, safe='')}"
    told = [f"Alert {alert.key}, raised {moment(alert.raised_ns)}.", *verdict.sentences]
    if event == "ended":
        reason = f": {row.end_reason.rstrip('.')}" if row.end_reason else ""
        ending = f"It ended {moment(row.ended_ns or 0)}. {_ENDINGS[row.ended or 'recovered']}{reason}."
        title, told = f"Alert {row.ended}", [told[0], ending, f"As last measured: {verdict.sentences[0]}"]
    else:
        title = "The change in the ground is growing" if event == "growing" else verdict.headline
        if row.works and row.beyond_ns is not None and row.works.is_current:
            title = "A change in the ground reaches beyond the roadworks"
        told += [verdict.next_step or "", _NO_PREDICTION]
    links = [f"Open the alert: {link}", *(f"Map: {url}" for url in [document["map_url"]] if url)]
    newest_ns = condition.status.stack.end_ns if condition.status else alert.raised_ns
    picture_ns = {"raised": row.beyond_ns or alert.raised_ns, "growing": newest_ns, "ended": None}[event]
    notice = _notice(site, event, condition.now_ns, title, [*told, *links], link, document, picture_ns)
    return replace(notice, id=f"{site.name}-{alert.key}-{event}-{picture_ns or alert.raised_ns}")


def works_notice(config: Config, condition: Condition, end: WorksEnd, findings: Sequence[Finding]) -> Notice:
    """`findings` are the unexplained ones within the works."""
    site, works, link = condition.site, end.works, _page(config, condition.site)
    told = [
        f"Alert {row.alert.key}, raised {moment(row.alert.raised_ns)}, is still open. "
        + describe_alert(row.alert, row.place)
        for row in end.still_open
    ]
    told += [f"Nothing known explains {each.key}. {each.sentence}" for each in findings]
    title = "Roadworks have ended" + ", and the ground there needs a look" * bool(told)
    told = told or ["No alert is open there, unless other works hold it."]
    told.append(f"{works.key}: {describe_works(works)}")
    if condition.watch.state != "quiet":
        told.append(_in_one_line(condition.watch))
    if end.passed:
        endings = ", ".join(f"{row.alert.key} ({row.ended})" for row in end.passed)
        told.append(f"Raised within the works, and since ended: {endings}.")
    if end.still_open:
        told += [_AFTER_WORKS, _NO_PREDICTION]
    told += ["From now on, this ground calls people out as any other does.", f"Open the site: {link}"]
    picture_ns = condition.status.stack.end_ns if condition.status else None
    alerts = [documents.alert(row, site.georeference) for row in end.still_open]
    return replace(
        _notice(site, "works-ended", condition.now_ns, title, told, link, picture_ns=picture_ns),
        id=f"{site.name}-{works.key}-ended-{works.to_ns}",
        findings=[finding_json(each, site.georeference) for each in findings] or None,
        works=documents.works(works, site.georeference) | {"alerts": alerts},
    )


def findings_notice(config: Config, condition: Condition, findings: Sequence[Finding]) -> Notice:
    site, link = condition.site, _page(config, condition.site)
    listed = [finding_json(each, site.georeference) for each in findings]
    told = [
        "A scan has found something that nothing known explains. This is not an alert: it may be years old.",
        *(
            f"{each['key']}: {each['sentence']}" + f" Map: {each['map_url']}" * bool(each["map_url"])
            for each in listed[:TOLD_FINDINGS]
        ),
        *[f"The site's page lists {len(listed) - TOLD_FINDINGS} more."] * (len(listed) > TOLD_FINDINGS),
        NEXT_STEP,
        f"Open the site: {link}",
    ]
    notice = _notice(site, "found", condition.now_ns, FINDING_HEADLINE, told, link)
    return replace(notice, id=f"{site.name}-{listed[0]['key']}-found-{len(listed)}", findings=listed)


def station_notice(config: Config, condition: Condition, event: StationEvent) -> Notice:
    link = _page(config, condition.site)
    if event == "back":
        title, told = "Working again", [_in_one_line(condition.station), _in_one_line(condition.ground)]
    else:
        verdict = condition.station if condition.station.state == "down" else condition.watch
        title, told = verdict.headline, [" ".join(verdict.sentences), verdict.next_step or ""]
    return _notice(condition.site, event, condition.now_ns, title, [*told, f"Open the site: {link}"], link)


def trial_notice(config: Config, site: SiteSettings, now_ns: int) -> Notice:
    link = _page(config, site)
    told = ["This is a test. It says nothing about the ground.", f"See whether this link opens: {link}"]
    return _notice(site, "test", now_ns, "Test notice", told, link, picture_ns=now_ns)


def _notice(
    site: SiteSettings,
    event: NoticeEvent,
    now_ns: int,
    title: str,
    paragraphs: list[str],
    link: str,
    alert: Json | None = None,
    picture_ns: int | None = None,
) -> Notice:
    return Notice(
        id=f"station-{event}-{now_ns}",
        site=site.name,
        event=event,
        time=format_time(now_ns // SECOND * SECOND),
        title=f"{site.name}: {title}",
        body="\n\n".join(paragraphs),
        link=link,
        alert=alert,
        picture_ns=picture_ns,
    )


def _in_one_line(verdict: Verdict) -> str:
    return " ".join([f"{verdict.headline}.", *verdict.sentences])


def _page(config: Config, site: SiteSettings) -> str:
    host, port = split_address(config.listen)
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    base = config.public_url or f"http://{f'[{host}]' if ':' in host else host}:{port}/"
    return f"{base}#/sites/{quote(site.name, safe='')}"
