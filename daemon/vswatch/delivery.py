"""The border between sources and the archive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

# How much a live source gathers for one commit, since each costs an fsync and wears a memory card.
BATCH_S = 0.5
BATCH_BYTES = 2 * 2**20


@dataclass(frozen=True)
class Reject:
    """A payload that its source could not turn into miniSEED."""

    payload: bytes
    reason: str


@dataclass(frozen=True)
class Delivery:
    """What a source hands over at once.

    Each payload should hold whole miniSEED records, of version 2 or 3; the archive checks them.
    `cursor` is the source's own note of where to resume, and is stored together with the payloads.
    """

    source: str
    payloads: Sequence[bytes]
    rejects: Sequence[Reject] = ()
    cursor: str | None = None


class Sink(Protocol):
    async def commit(self, delivery: Delivery) -> None:
        """Return once the delivery is on disk, however long that takes. Only then may it be acknowledged."""

    async def cursor(self, source: str) -> str | None:
        """The cursor last committed by this source."""

    async def stored_through(self) -> Mapping[str, int]:
        """For each channel that has any data, the time just after its newest plausible sample."""


@dataclass
class Link:
    """A source's connection, as /readyz and the metrics show it. `SourceHealth` explains the fields."""

    connected: bool = False
    reconnects: int = 0
    problem: str | None = None
    cautions: tuple[str, ...] = ()
    losses: int = 0
    last_loss: str | None = None
    last_loss_unix_s: float | None = None


class Source(Protocol):
    """`name` is the same after a restart, and holds no secret."""

    name: str
    link: Link

    async def run(self, sink: Sink) -> None:
        """Deliver until cancelled, reconnecting as needed. Only a finite source returns."""
