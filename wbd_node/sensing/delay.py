"""How late a source's messages are, whatever its clock's offset from ours."""

import math

CLOCK_DRIFT = 1e-3  # s per s; twice what NTP slews a clock by


class Delay:
    """The quickest message so far gives the clocks' offset; the others are late."""

    def __init__(self) -> None:
        self._offset = math.inf
        self._now = 0.0

    def measure(self, stamp: float, now: float) -> float:
        """Take a message with the source's `stamp`, read at our time `now`.

        Returns:
            By how many seconds it is late.
        """
        lag = now - stamp
        offset = self._offset + CLOCK_DRIFT * abs(now - self._now)
        self._offset = lag if lag < offset else offset
        self._now = now
        return lag - self._offset

    def of(self, stamp: float, now: float) -> float:
        """By how many seconds a message with this stamp is late."""
        return now - stamp - self._offset

    def restart(self) -> None:
        """The source's clock was set: the next message counts as on time."""
        self._offset = math.inf
