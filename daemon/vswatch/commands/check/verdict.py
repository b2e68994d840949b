"""One line of what `vswatch check` prints."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Verdict:
    level: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str
