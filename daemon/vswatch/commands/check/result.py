"""One line of what `vswatch check` prints."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class CheckResult:
    level: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str
