"""One result of the preflight."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """An `error` would give wrong torques, and fails the check."""

    level: Literal["ok", "warning", "error"]
    text: str
    remedy: str = ""
