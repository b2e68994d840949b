"""What every view of several sites shares: which is most urgent, and that one's failure costs no other."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError

log = logging.getLogger(__name__)

# The states of a ground and of a station. The first is the one that most needs a person.
URGENCY = (
    *("local-alert", "unreadable", "down", "finding", "site-alert", "stale", "blind", "partial", "degraded"),
    *("works", "no-data", "visited", "unknown", "learning", "quiet", "ok"),
)


@contextmanager
def apart(site: SiteSettings, left_out: dict[str, str]) -> Iterator[None]:
    """A failure of the block ends only the block, and its reason is put in `left_out` under the site's name."""
    try:
        yield
    except InputError as error:
        left_out[site.name] = str(error)
    except Exception as error:  # Damage shows as any error.
        log.error("%s: results cannot be read: %s", site.name, error)
        left_out[site.name] = (
            "its results cannot be read; the log has the cause, and vswatch repair mends damage"
        )
