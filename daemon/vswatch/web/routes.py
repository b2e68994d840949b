"""The routes under a site's address: what answers each, and the parameters that it takes."""

from collections.abc import Callable
from functools import partial

from vswatch.views.documents import Json
from vswatch.web import actions, queries, raw_queries
from vswatch.web.queries import Query

Routes = dict[str, tuple[Callable[[Query], Json | str], tuple[str, ...]]]

RESULTS: Routes = {
    "/stacks": (queries.stacks, ("from", "to", "limit", "order")),
    "/stacks/{start}": (queries.stack, ()),
    "/stacks/{start}/gather": (queries.gather, ("source", "sum")),
    "/road": (queries.road, ("from", "to")),
    "/road/sensitivity": (queries.road_sensitivity, ()),
    "/history": (queries.history, ("from", "to", "steps")),
    "/alerts": (queries.alerts, ("from", "to", "limit", "offset")),
    "/alerts/{key}": (queries.alert, ()),
    "/works": (queries.works, ()),
    "/geojson": (queries.geojson, ()),
}
# These decode samples or steer spectra, and may take a second.
EVIDENCE: Routes = {
    "/traces": (raw_queries.traces, ("to", "seconds", "columns", "limit", "offset")),
    "/geophones/{id:[^/]+}": (raw_queries.geophone, ("to", "seconds", "columns")),
    "/geophones/{id:[^/]+}/noise": (raw_queries.noise, ("from", "to", "steps")),
    "/stacks/{start}/dispersion-image": (raw_queries.dispersion_image, ()),
}
# These give HTML, to be saved.
REPORTS: Routes = {
    "/report": (queries.period_report, ("from", "to")),
    "/scan/report": (queries.scan_report, ()),
    "/alerts/{key}/report": (queries.alert_report, ()),
}
# These are posted, with a comment.
ACTIONS: dict[str, Callable[[Query, str], Json]] = {
    "/alerts/{key}/acknowledge": actions.acknowledge,
    "/alerts/{key}/close": actions.close,
    "/findings/{key}/name": partial(actions.note_finding, "named"),
    "/findings/{key}/dismiss": partial(actions.note_finding, "dismissed"),
    "/baselines": actions.start_baseline,
    "/works": actions.declare_works,
    "/works/{key}/extend": partial(actions.change_works, "extended"),
    "/works/{key}/end": partial(actions.change_works, "ended"),
    "/works/{key}/cancel": partial(actions.change_works, "cancelled"),
}
# What an action's body holds besides the comment.
FIELDS = {"/works": ("x_m", "y_m", "radius_m", "from", "to"), "/works/{key}/extend": ("to",)}
