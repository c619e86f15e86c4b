"""When each part was fed during a run, and why not."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from wbd_node.wire.snapshot import Snapshot

MAX_SILENCES = 200  # per part; the newest are kept


@dataclass
class _Silence:
    """A stretch without feedback, with the reason that began it."""

    start: float
    end: float
    reason: str
    remedy: str


class FeedingRecord:
    """Takes the snapshots of a run, and gives the summary's `feedback`."""

    def __init__(self, parts: Iterable[str]) -> None:
        self._silences: dict[str, deque[_Silence]] = {
            part: deque(maxlen=MAX_SILENCES) for part in parts
        }
        self._fed_cycles = dict.fromkeys(self._silences, 0)
        self._cycles = 0
        self._obstacles: dict[str, list[str]] = {}

    def add(self, snapshot: Snapshot) -> None:
        """Take the next cycle."""
        for part, silences in self._silences.items():
            if part not in snapshot.obstacles:
                self._fed_cycles[part] += 1
                continue
            reason, remedy = snapshot.obstacles[part]
            if part not in self._obstacles:
                silences.append(_Silence(snapshot.time, snapshot.time, reason, remedy))
            silence = silences[-1]
            silence.end = snapshot.time
            if not self._fed_cycles[part]:
                # At the start, what matters is what it waited for last.
                silence.reason = reason
                silence.remedy = remedy
        self._obstacles = snapshot.obstacles
        self._cycles += 1

    def summary(self, origin: float) -> dict[str, Any]:
        """Per part: its state at the end, and its silences in seconds from `origin`."""
        parts = {}
        for part, silences in self._silences.items():
            reason, remedy = self._obstacles.get(part, ("", ""))
            parts[part] = {
                "fed": part not in self._obstacles,
                "reason": reason,
                "remedy": remedy,
                "share": round(self._fed_cycles[part] / max(self._cycles, 1), 4),
                "silences": [
                    {
                        "start": round(silence.start - origin, 3),
                        "end": round(silence.end - origin, 3),
                        "reason": silence.reason,
                        "remedy": silence.remedy,
                    }
                    for silence in silences
                ],
            }
        return parts
