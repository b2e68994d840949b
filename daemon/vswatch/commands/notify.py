"""A test notice to each destination, past the outbox."""

import time
from collections.abc import AsyncIterator

from vswatch.config.settings import Config
from vswatch.errors import InputError
from vswatch.notify.destinations import read_destinations, send
from vswatch.notify.notices import trial_notice


async def send_trials(config: Config) -> AsyncIterator[tuple[bool, str]]:
    """For each site and recipient, whether its notice was delivered, and a line that says so."""
    routes = [(site, destination) for site in config.sites for destination in read_destinations(site)]
    if not routes:
        raise InputError(
            "no site has anyone to tell; add notify: [{env: NAME}], and put an Apprise URL there"
        )
    for site, destination in routes:
        notice = trial_notice(config, site, time.time_ns())
        for recipient in destination.recipients:
            failure = await send(destination, recipient, notice, config.folder(site.name), insist=True)
            outcome = f"failed: {failure.cause}" if failure else "sent"
            yield not failure, f"{site.name}: {destination.name}{destination.which(recipient)}: {outcome}"
