"""A notice's text in less room. Its alert's key and its link are the last to stay, and always do."""

from collections.abc import Callable, Iterator

from vswatch.notify.notices import Notice

# Each of vswatch's own sentences has made its point by then.
SHORTEST_PARAGRAPH = 200
_CUT = "..."


def shortened(notice: Notice, fits: Callable[[str, str], bool]) -> tuple[str, str]:
    """The fullest title and body that fit, or else the link alone, which holds the key."""
    return next((each for each in _ever_shorter(notice) if fits(*each)), ("", notice.link))


def key_and_link(notice: Notice) -> str:
    alerts = [notice.alert] if notice.alert else notice.works["alerts"] if notice.works else []
    return f"Alert {', '.join(each['key'] for each in alerts)}: {notice.link}" if alerts else notice.link


def cut(text: str, length: int) -> str:
    """Half of an address would lead somewhere else, so none is left at the end."""
    if len(text) <= length:
        return text
    kept = text[: max(length - len(_CUT), 0)]
    before, _, last_word = kept.rpartition(" ")
    return (before if "://" in last_word else kept) + _CUT


def _ever_shorter(notice: Notice) -> Iterator[tuple[str, str]]:
    """The longest paragraphs are cut first, so that a long comment does not push out the place and the size."""
    yield notice.title, notice.body
    ending = key_and_link(notice)
    paragraphs = [each for each in notice.body.split("\n\n") if not each.endswith(notice.link)]
    length = max(map(len, paragraphs), default=0)
    while length > SHORTEST_PARAGRAPH:
        length = max(length * 9 // 10, SHORTEST_PARAGRAPH)
        paragraphs = [cut(each, length) for each in paragraphs]
        yield notice.title, "\n\n".join([*paragraphs, ending])
    for count in range(len(paragraphs), -1, -1):
        yield notice.title, "\n\n".join([*paragraphs[:count], ending])
    yield notice.title, notice.link
    yield notice.event.capitalize(), notice.link
