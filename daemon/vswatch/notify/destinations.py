"""Where notices go. Each is sent by a process of its own, which can be ended however its server behaves."""

import asyncio
import json
import logging
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from vswatch.config.model import Secret
from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError
from vswatch.notify.notices import Notice

SEND_TIMEOUT_S = 90


@dataclass(frozen=True)
class Destination:
    """It is named after the place of its secret, so that the notices that wait for it follow a corrected URL."""

    name: str
    url: str = field(repr=False)


def read_destinations(site: SiteSettings) -> tuple[Destination, ...]:
    return tuple(_destination(site, secret) for secret in site.notify)


def _destination(site: SiteSettings, secret: Secret) -> Destination:
    from apprise import Apprise

    # Apprise would log parts of a URL that it cannot read.
    logging.getLogger("apprise").disabled = True
    url = secret.reveal().strip()
    if url.split() != [url] or Apprise.instantiate(url) is None:
        raise InputError(
            f"site {site.name}, notify: {secret.name} does not hold one URL that Apprise knows; "
            "write it as in mailtos://user:password@example.org?to=crew@example.org, or jsons://example.org/hook"
        )
    return Destination(secret.name, url)


async def send(destination: Destination, notice: Notice, folder: Path, *, insist: bool = False) -> str | None:
    """Returns why the notice was not delivered, if it was not. To `insist` tries once more, without its picture."""
    request = {"url": destination.url, "notice": asdict(notice), "folder": str(folder), "insist": insist}
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "vswatch.notify.sending"),
        stdin=pipe,
        stdout=pipe,
        stderr=asyncio.subprocess.DEVNULL,
    )
    try:
        async with asyncio.timeout(SEND_TIMEOUT_S):
            said, _ = await process.communicate(json.dumps(request).encode())
    except TimeoutError:
        return f"it did not answer within {SEND_TIMEOUT_S} s"
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    if process.returncode == 0:
        return None
    return said.decode(errors="replace").strip() or f"the sender ended with status {process.returncode}"
