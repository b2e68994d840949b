"""Keeping a connection up, and telling the operator when it is not."""

import asyncio
import logging
import os
import random
import ssl
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import NoReturn

from vswatch.delivery import Link
from vswatch.errors import VswatchError

FIRST_WAIT_S = 0.1
LONGEST_WAIT_S = 30.0
# A connection that lasted this long was no part of a series of failures.
STEADY_S = 60.0

log = logging.getLogger(__name__)


class LinkError(VswatchError):
    """A connection could not be made, or broke. It is no OSError, so that a disk's is never taken for it."""


def printable(text: str | bytes, most: int = 120) -> str:
    """A peer's words, made safe for a log or a terminal."""
    words = text if isinstance(text, str) else text.decode(errors="replace")
    return "".join(letter if letter.isprintable() else "?" for letter in words.strip()[:most])


def explain(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); check host and tls.ca_file"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check that the port speaks TLS, and the client certificate"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused; check host and port, and that the server runs"
    if isinstance(error, TimeoutError):
        return "no answer in time; check the network, the port, and whether it speaks TLS"
    if isinstance(error, ConnectionError) and error.errno:
        return f"the connection broke ({os.strerror(error.errno)})"
    return f"the connection failed ({printable(str(error)) or type(error).__name__})"


class Reconnector:
    """Runs one session after another, with exponential back-off while they achieve nothing."""

    def __init__(self, label: str, link: Link) -> None:
        self._label, self._link = label, link
        self._wait_s = FIRST_WAIT_S

    def connected(self, cautions: Sequence[str] = ()) -> None:
        log.info("%s: connected", self._label)
        for caution in cautions:
            if caution not in self._link.cautions:
                log.warning("%s: %s", self._label, caution)
        self._link.connected, self._link.problem, self._link.cautions = True, None, tuple(cautions)

    def lost(self, what: str) -> None:
        """Data are gone for good."""
        log.error("%s: %s", self._label, what)
        self._link.losses += 1
        self._link.last_loss, self._link.last_loss_unix_s = what, time.time()

    def progressed(self) -> None:
        self._wait_s = FIRST_WAIT_S

    async def keep(self, session: Callable[[], Awaitable[None]]) -> NoReturn:
        while True:
            began = time.monotonic()
            try:
                await session()
            except LinkError as error:
                if str(error) != self._link.problem:
                    log.warning("%s: %s; trying again", self._label, error)
                self._link.problem = str(error)
            finally:
                self._link.connected = False
            if time.monotonic() - began > STEADY_S:
                self.progressed()
            # The jitter keeps a city's sites from all returning at once.
            await asyncio.sleep(self._wait_s * random.uniform(0.5, 1))
            self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)
            self._link.reconnects += 1
