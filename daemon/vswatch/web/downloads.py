"""Reports to download, as `vswatch report` writes them. The first loads matplotlib, and each takes seconds."""

from vswatch.web.actions import stored_key
from vswatch.web.queries import Query


def period_report(query: Query) -> str:
    from vswatch.reports import monitoring

    return monitoring.period_report(query.site.name, query.folder, *query.range_ns(), query.site.georeference)


def alert_report(query: Query) -> str:
    from vswatch.reports import monitoring

    return monitoring.alert_report(query.site.name, query.folder, stored_key(query), query.site.georeference)
