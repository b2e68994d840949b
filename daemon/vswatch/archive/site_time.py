"""A site's one trusted time, which retention, the store and the page all go by.

Data time leaps forward after an outage, and also when every clock goes wrong. The two look alike, so stacks go on
being made, but nothing ages by a leap until it is confirmed. The computer's clock may be wrong too: it is only
asked whether a leap has landed in the future.
"""

import sqlite3
from dataclasses import astuple, dataclass, replace

from vswatch.times import DAY, HOUR, MINUTE

# A smaller step forward is outlived.
LEAP_NS = 10 * MINUTE
# A leap is confirmed by this much data after it, unless it has landed further ahead of the computer than this.
CONFIRMING_NS = 2 * HOUR
PLAUSIBLY_AHEAD_NS = DAY


@dataclass(frozen=True)
class SiteTime:
    """`highest_ns` is the furthest that the site has come. A leap that is not yet confirmed began at
    `leap_from_ns`, when the archive's volume a channel was `leap_volume_ns`. `returns` counts how often time has
    come back from a false future.
    """

    highest_ns: int | None
    leap_from_ns: int | None
    leap_volume_ns: int
    returns: int

    def may_be_false(self, computer_ns: int) -> bool:
        """Whether time has leapt into the computer's future."""
        return self.leap_from_ns is not None and (self.highest_ns or 0) > computer_ns + MINUTE

    def trusted_ns(self, site_ns: int, volume_ns: int) -> int:
        """The time that ages are counted back from. After a leap it runs on from where the leap began."""
        if self.leap_from_ns is None:
            return site_ns
        return min(site_ns, self.leap_from_ns + max(volume_ns - self.leap_volume_ns, 0))

    def following(self, site_ns: int, gained_ns: int, volume_ns: int, computer_ns: int) -> "SiteTime":
        """After a batch with `gained_ns` of data a channel has brought most channels to `site_ns`."""
        highest_ns, from_ns = self.highest_ns, self.leap_from_ns
        if highest_ns is None:
            return replace(self, highest_ns=site_ns)
        doubted_from_ns = from_ns if self.may_be_false(computer_ns) else None
        if doubted_from_ns is not None and site_ns < highest_ns - LEAP_NS / 2:
            return SiteTime(max(site_ns, doubted_from_ns), None, 0, self.returns + 1)
        if site_ns <= computer_ns + MINUTE and highest_ns > computer_ns + PLAUSIBLY_AHEAD_NS:
            return SiteTime(site_ns, None, 0, self.returns + 1)  # The clocks were wrong from the start.
        if site_ns > highest_ns + gained_ns + LEAP_NS:
            if doubted_from_ns is not None:
                return replace(self, highest_ns=site_ns)
            return SiteTime(site_ns, highest_ns, volume_ns - gained_ns, self.returns)
        highest_ns = max(highest_ns, site_ns)
        lasting = volume_ns - self.leap_volume_ns >= CONFIRMING_NS
        confirmed = lasting and highest_ns <= computer_ns + PLAUSIBLY_AHEAD_NS
        return replace(self, highest_ns=highest_ns, leap_from_ns=None if confirmed else from_ns)


def load_site_time(index: sqlite3.Connection) -> SiteTime:
    return SiteTime(*index.execute("SELECT * FROM site_time").fetchone())


def save_site_time(index: sqlite3.Connection, site_time: SiteTime) -> None:
    index.execute(
        "UPDATE site_time SET highest_ns = ?, leap_from_ns = ?, leap_volume_ns = ?, returns = ?",
        astuple(site_time),
    )
