"""The process that sends one notice to one recipient. It reads its request as JSON, and prints its failure, or null."""

import json
import logging
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from apprise import NotifyBase, NotifyFormat, NotifyType, OverflowMode
from apprise.conversion import convert_between
from apprise.plugins.custom_json import NotifyJSON

from vswatch.notify.answers import overheard
from vswatch.notify.destinations import Undelivered
from vswatch.notify.notices import Notice
from vswatch.notify.recipients import services_of
from vswatch.notify.shortening import cut, key_and_link, shortened

_TYPES = {
    "raised": NotifyType.WARNING,
    "growing": NotifyType.WARNING,
    "found": NotifyType.WARNING,
    "works-ended": NotifyType.WARNING,
    "ended": NotifyType.INFO,
    "blind": NotifyType.FAILURE,
    "down": NotifyType.FAILURE,
    "back": NotifyType.SUCCESS,
    "test": NotifyType.INFO,
}
_WEBHOOK_FIELDS = ("id", "site", "event", "time", "link", "alert", "findings", "works")
_LONGEST_CAUSE = 200
# For a server that takes less than Apprise knows of. Nearly every chat service takes this much.
_MODEST_LENGTH = 1000
# What Apprise puts around a title that it moves into the body, at most.
_TITLE_MARKUP = len("<b></b><br />\r\n")


@dataclass(frozen=True)
class _Message:
    """One way to send a notice. `fields` are for a JSON webhook."""

    title: str
    body: str
    fields: dict[str, object] | None
    picture: Path | None = None


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def deliver(url: str, recipient: str, notice: Notice, folder: Path, *, insist: bool) -> Undelivered | None:
    """Offer ever smaller messages while the server refuses them. To `insist` does so after an unknown fault too."""
    service, failure = services_of(url)[recipient], None
    taken = _remember_parts(service)
    with ExitStack() as scratch:
        picture = _drawn(notice, folder, scratch) if service.attachment_support else None
        for message in _messages(service, notice, picture):
            if not (failure := _offer(service, message, _TYPES[notice.event])):
                return None
            # Some services take the words first, and those must not come again for the sake of the picture.
            words_may_be_there = message.picture and taken
            if not (
                failure.fault == "notice" or (insist and failure.fault == "unknown") or words_may_be_there
            ):
                break
    assert failure is not None
    words = "".join(
        sign if sign.isprintable() else " " for sign in without_secrets(failure.cause, url)
    ).split()
    return replace(failure, cause=" ".join(words).rstrip(".")[:_LONGEST_CAUSE])


def _remember_parts(service: NotifyBase) -> set[str]:
    """Have it skip the parts of a message that it has delivered, which it otherwise does only in its own retries."""
    taken = set[str]()
    # The pieces of a split message would all have the same parts.
    if service.overflow_mode != OverflowMode.SPLIT:
        vars(service).update(
            is_delivered=lambda key, per_message=False: repr(key) in taken,
            mark_delivered=lambda key, per_message=False: taken.add(repr(key)),
        )
        service.overflow_mode = OverflowMode.UPSTREAM
    return taken


def _messages(service: NotifyBase, notice: Notice, picture: Path | None) -> Iterator[_Message]:
    """From the fullest that the service is known to take, down to the title, the key and the link."""
    if service.title_maxlen > 0:
        notice = replace(notice, title=cut(notice.title, service.title_maxlen))
    fields = keys_only = None
    if isinstance(service, NotifyJSON):
        fields = {name: getattr(notice, name) for name in _WEBHOOK_FIELDS}
        keys_only = fields | {
            "alert": notice.alert and {"key": notice.alert["key"]},
            "findings": notice.findings and [{"key": each["key"]} for each in notice.findings],
            "works": notice.works
            and {
                "key": notice.works["key"],
                "alerts": [{"key": each["key"]} for each in notice.works["alerts"]],
            },
        }
    most = sys.maxsize if service.overflow_mode == OverflowMode.SPLIT else service.body_maxlen

    def within(length: int, told: Notice) -> tuple[str, str]:
        return shortened(told, lambda title, body: _fits(service, title, body, min(length, most)))

    offered = []
    for message in (
        _Message(*within(most, notice), fields, picture),
        _Message(*within(most, notice), fields),
        _Message(*within(_MODEST_LENGTH, notice), fields),
        _Message(*within(most, replace(notice, body=key_and_link(notice))), keys_only),
    ):
        if message not in offered:
            offered.append(message)
            yield message


def _fits(service: NotifyBase, title: str, body: str, length: int) -> bool:
    """As it leaves: escaped for the service's markup, and with the title where that counts."""
    markup = service.resolve_format(NotifyFormat.TEXT)
    in_body = service.title_maxlen <= 0 and bool(title)
    counted = in_body or service.overflow_amalgamate_title
    text = convert_between(NotifyFormat.TEXT, markup, title * counted + body)  # type: ignore[no-untyped-call]
    if 0 < service.body_max_line_count < in_body + len(body.splitlines()):
        return False
    # Some count bytes, and no text has more characters than bytes.
    return len(service.dialect_convert(text, markup).encode()) + _TITLE_MARKUP * counted <= length


def _offer(service: NotifyBase, message: _Message, kind: NotifyType) -> Undelivered | None:
    if isinstance(service, NotifyJSON):
        service.payload_extras["notice"] = message.fields
    attach, warnings = message.picture and str(message.picture), _Warnings()
    logging.getLogger("apprise").addHandler(warnings)
    try:
        with overheard() as failures:
            if service.notify(
                message.body, message.title, kind, attach=attach, body_format=NotifyFormat.TEXT
            ):
                return None
    except Exception as error:  # Any of two hundred plugins may meet an answer that it does not expect.
        warnings.messages.append(f"Apprise failed on it ({type(error).__name__})")
    finally:
        logging.getLogger("apprise").removeHandler(warnings)
    return failures[-1] if failures else Undelivered(next(iter(warnings.messages), "it failed"), "unknown")


def _drawn(notice: Notice, folder: Path, scratch: ExitStack) -> Path | None:
    if notice.picture_ns is not None:
        # Whatever is wrong with the store or the disk, the words must go out.
        with suppress(Exception):
            path = Path(
                scratch.enter_context(tempfile.TemporaryDirectory(prefix="vswatch-notice-")), "ground.png"
            )
            # It takes longer to load than most notices take to send.
            from vswatch.notify.picture import draw_ground

            draw_ground(folder, notice.picture_ns, notice.alert["key"] if notice.alert else None, path)
            return path if path.exists() else None
    return None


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


def _end_with_the_daemon() -> None:
    """Its end of the pipe closes if it is killed. A sender that lived on might deliver after its successor."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    request = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_the_daemon, daemon=True).start()
    notice, folder = Notice(**request["notice"]), Path(request["folder"])
    failure = deliver(request["url"], request["recipient"], notice, folder, insist=request["insist"])
    print(json.dumps(failure and asdict(failure)), flush=True)


if __name__ == "__main__":
    main()
