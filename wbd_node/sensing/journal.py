"""What the user should know about a run: faults with their times, and what
was assumed.
"""

import logging
from collections import Counter, deque
from dataclasses import dataclass

MAX_FAULTS = 10_000
MAX_NOTES = 200
# a fault that returns within this time is kept, but not logged again
QUIET_SECONDS = 1.0

log = logging.getLogger("wbd_node")


@dataclass
class Fault:
    """One source's fault, from `start` to `end` in s; open while that is None."""

    source: str
    kind: str
    start: float
    end: float | None = None
    channel: str = ""  # the joint or axis concerned, where it is a single one


class Journal:
    """Logs each change once.

    Bounded, so that a flapping sensor fills neither memory nor the log.
    """

    def __init__(self) -> None:
        self.faults: deque[Fault] = deque(maxlen=MAX_FAULTS)
        self.open_faults: dict[str, Fault] = {}
        self.notes: Counter[str] = Counter()
        self._last_end: dict[tuple[str, str], float] = {}
        self._logged: set[str] = set()

    def note(self, text: str) -> None:
        """Count a remark, and log it the first time."""
        if text not in self.notes:
            if len(self.notes) >= MAX_NOTES:
                return
            log.info("%s", text)
        self.notes[text] += 1

    def begin(self, source: str, kind: str, time: float, channel: str = "") -> None:
        """Open a fault, of one joint or axis if `channel` names it."""
        current = self.open_faults.get(source)
        if current is not None and current.kind == kind:
            return
        if current is not None:
            time = current.end = max(time, current.start)
            self._last_end[source, current.kind] = time
        self.open_faults[source] = Fault(source, kind, time, channel=channel)
        self.faults.append(self.open_faults[source])
        if time - self._last_end.get((source, kind), -float("inf")) > QUIET_SECONDS:
            self._logged.add(source)
            log.warning("%s: %s%s", source, kind, channel and f" ({channel})")

    def end(self, source: str, time: float) -> None:
        """Close a source's open fault, if it has one."""
        fault = self.open_faults.pop(source, None)
        if fault is None:
            return
        fault.end = self._last_end[source, fault.kind] = time
        if source in self._logged:
            self._logged.remove(source)
            log.info("%s: recovered after %.2f s", source, time - fault.start)
