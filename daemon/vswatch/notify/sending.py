"""The process that sends one notice. It reads its request as JSON, and prints the cause if it fails."""

import json
import logging
import re
import signal
import sys
import tempfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from urllib.parse import unquote, urlsplit

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType
from apprise.plugins.custom_json import NotifyJSON

from surfwave.errors import NotMeasurableError
from vswatch.notify.destinations import SEND_TIMEOUT_S
from vswatch.notify.notices import Notice
from vswatch.plots.monitoring import change_figure
from vswatch.plots.road import road_figure
from vswatch.plots.saving import save_figure
from vswatch.store.history import evidence_stacks, read_status
from vswatch.store.images import view_road
from vswatch.store.reader import EARLIEST_NS, Results

_TYPES = {
    "raised": NotifyType.WARNING,
    "growing": NotifyType.WARNING,
    "found": NotifyType.WARNING,
    "ended": NotifyType.INFO,
    "blind": NotifyType.FAILURE,
    "down": NotifyType.FAILURE,
    "back": NotifyType.SUCCESS,
    "test": NotifyType.INFO,
}
_WEBHOOK_FIELDS = ("id", "site", "event", "time", "link", "alert", "findings")
_LONGEST_CAUSE = 200


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def deliver(url: str, notice: Notice, folder: Path, *, insist: bool) -> bool:
    service = Apprise.instantiate(url, AppriseAsset(app_id="vswatch", app_desc="vswatch", async_mode=False))
    assert service is not None
    if isinstance(service, NotifyJSON):
        service.payload_extras["notice"] = {name: asdict(notice)[name] for name in _WEBHOOK_FIELDS}
    sender = Apprise(service)

    def attempt(picture: Path | None) -> bool:
        attach = picture and str(picture)
        return bool(
            sender.notify(notice.body, notice.title, _TYPES[notice.event], NotifyFormat.TEXT, attach=attach)
        )

    with tempfile.TemporaryDirectory(prefix="vswatch-notice-") as scratch:
        picture = _drawn(notice, folder, Path(scratch, "ground.png")) if service.attachment_support else None
        return attempt(picture) or (insist and picture is not None and attempt(None))


def _drawn(notice: Notice, folder: Path, path: Path) -> Path | None:
    if notice.picture_ns is not None:
        # Whatever is wrong with the store, the words must go out.
        with suppress(Exception):
            draw_ground(folder, notice.picture_ns, notice.alert["key"] if notice.alert else None, path)
    return path if path.exists() else None


def without_secrets(text: str, url: str) -> str:
    """Services keep their tokens in every part of a URL but a host name with dots."""
    public = {part.lower() for part in (urlsplit(url).scheme, urlsplit(url).hostname or "") if "." in part}
    parts = {
        each for part in re.split(r"[/:@?&=,]", url.partition("://")[2]) for each in (part, unquote(part))
    }
    for part in sorted(parts, key=len, reverse=True):
        if len(part) > 3 and part.lower() not in public:
            text = re.sub(re.escape(part), "***", text, flags=re.IGNORECASE)
    return text


def main() -> None:
    # The daemon may have been killed, and then nobody else ends this process.
    signal.alarm(SEND_TIMEOUT_S + 10)
    request, warnings = json.load(sys.stdin), _Warnings()
    logging.getLogger("apprise").addHandler(warnings)
    url = request["url"]
    if not deliver(url, Notice(**request["notice"]), Path(request["folder"]), insist=request["insist"]):
        cause = without_secrets(next(iter(warnings.messages), "it refused the notice"), url)
        print(" ".join(cause.split()).rstrip(".")[:_LONGEST_CAUSE])
        sys.exit(1)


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
                return save_figure(road_figure(view.map, view.layout, view.alerts), path)
    if status.change:
        alerts = [row.located for row in status.open_alerts]
        save_figure(change_figure(status.change.value, status.setup.layout, alerts), path)
    return None


if __name__ == "__main__":
    main()
