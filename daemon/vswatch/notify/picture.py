"""The picture that goes with a notice."""

from contextlib import suppress
from pathlib import Path

from surfwave.errors import NotMeasurableError
from vswatch.plots.monitoring import change_figure
from vswatch.plots.road import road_figure
from vswatch.plots.saving import save_figure
from vswatch.store.history import evidence_stacks, read_status
from vswatch.store.images import view_road
from vswatch.store.reader import EARLIEST_NS, Results


def draw_ground(folder: Path, to_ns: int, key: str | None, path: Path) -> None:
    """Draw what shows this alert, or else the street, as it stood at `to_ns`. With no result, nothing is written."""
    with Results(folder) as results, results.snapshot():
        status = read_status(results, to_ns)
        if status is None:
            return None
        row = next((row for row in status.open_alerts if row.alert.key == key), None)
        if row is None or row.alert.seen_by == "imaging":
            just_raised = evidence_stacks(results, row) if row and row.alert.raised_ns == to_ns else []
            with suppress(NotMeasurableError):
                view = view_road(results, just_raised[0].start_ns if just_raised else EARLIEST_NS, to_ns)
                return save_figure(road_figure(view.map, view.layout, view.alerts, view.works), path)
    if status.change:
        alerts = [row.located for row in status.open_alerts]
        save_figure(
            change_figure(status.change.value, status.setup.layout, alerts, status.current_works), path
        )
    return None
