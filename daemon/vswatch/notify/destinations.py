"""Where notices go. Each is sent by a process of its own, which can be ended however its server behaves."""

import asyncio
import json
import logging
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from vswatch.config.model import Secret
from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError
from vswatch.notify.notices import Notice

SEND_TIMEOUT_S = 300


@dataclass(frozen=True)
class Undelivered:
    """`fault` is where the server lays it: with this notice, with its recipient, or with itself or the login."""

    cause: str
    fault: Literal["notice", "recipient", "destination", "unknown"] = "unknown"

    @property
    def refused(self) -> bool:
        """Whether waiting will not help."""
        return self.fault in ("notice", "recipient")


@dataclass(frozen=True)
class Destination:
    """It is named after the place of its secret, so that the notices that wait for it follow a corrected URL.

    `recipients` has a key for each address or channel of the URL.
    """

    name: str
    url: str = field(repr=False)
    recipients: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        from vswatch.notify.recipients import services_of

        object.__setattr__(self, "recipients", tuple(services_of(self.url)))

    def which(self, recipient: str) -> str:
        """Words to append that tell one of several recipients, and give away none of the URL."""
        if len(self.recipients) > 1 and recipient in self.recipients:
            return f" (recipient {self.recipients.index(recipient) + 1} of {len(self.recipients)})"
        return ""


def read_destinations(site: SiteSettings) -> tuple[Destination, ...]:
    return tuple(_destination(site, secret) for secret in site.notify)


def _destination(site: SiteSettings, secret: Secret) -> Destination:
    # Apprise would log parts of a URL that it cannot read.
    logging.getLogger("apprise").disabled = True
    url = secret.reveal().strip()
    if url.split() != [url] or not (destination := Destination(secret.name, url)).recipients:
        raise InputError(
            f"site {site.name}, notify: {secret.name} does not hold one URL that Apprise knows; "
            "write it as in mailtos://user:password@example.org?to=crew@example.org, or jsons://example.org/hook"
        )
    return destination


async def send(
    destination: Destination, recipient: str, notice: Notice, folder: Path, *, insist: bool = False
) -> Undelivered | None:
    """To `insist` also tries smaller messages after a failure whose fault is unknown."""
    request = {
        "url": destination.url,
        "recipient": recipient,
        "notice": asdict(notice),
        "folder": str(folder),
        "insist": insist,
    }
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "vswatch.notify.sending"),
        stdin=pipe,
        stdout=pipe,
        stderr=asyncio.subprocess.DEVNULL,
        # Ctrl-C is for the daemon, which lets a sender finish.
        start_new_session=True,
    )
    assert process.stdin and process.stdout
    try:
        async with asyncio.timeout(SEND_TIMEOUT_S):
            process.stdin.write(json.dumps(request).encode() + b"\n")
            if not (said := await process.stdout.readline()):
                return Undelivered(f"the sender ended with status {await process.wait()}")
    except TimeoutError:
        return Undelivered(f"it did not answer within {SEND_TIMEOUT_S} s", "destination")
    finally:
        process.stdin.close()
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    return Undelivered(**failure) if (failure := json.loads(said)) else None
