"""One source's last readings, which the checks look back on."""

import math
from collections import deque
from itertools import islice

import numpy as np

from wbd_node.model.spatial import Array

READINGS = 600  # that are kept: enough for every check, at 1 kHz


class RecentReadings:
    """Exact repeats are left out, so a frozen source keeps what led up to that.

    Attributes:
        readings: The oldest first.
        stamps: Their times on the source's own clock, s.
        last: The newest reading; empty if there is none.
        changed_at: When that first came, s on the samples' clock.
        count: How many different readings have come.
    """

    def __init__(self) -> None:
        self.readings: deque[list[float]] = deque(maxlen=READINGS)
        self.stamps: deque[float] = deque(maxlen=READINGS)
        self.last: list[float] = []
        self.changed_at = -math.inf
        self.count = 0

    def add(self, reading: list[float], stamp: float, now: float) -> None:
        """Take a reading that differs from the last."""
        self.readings.append(reading)
        self.stamps.append(stamp)
        self.last = reading
        self.changed_at = now
        self.count += 1

    def clear(self) -> None:
        """The next reading is held against nothing."""
        self.readings.clear()
        self.stamps.clear()
        self.last = []
        self.count = 0

    def newest(self, count: int, stride: int = 1) -> Array:
        """The last `count` of every `stride`th reading, one a row, the oldest first."""
        backwards = islice(reversed(self.readings), 0, count * stride, stride)
        return np.array(list(backwards)[::-1])

    def since(self, stamp: float) -> tuple[Array, Array]:
        """The stamps and readings from the one that held at `stamp` on."""
        count = 0
        for own in reversed(self.stamps):
            count += 1
            if own <= stamp:
                break
        stamps = list(islice(reversed(self.stamps), count))[::-1]
        return np.array(stamps), self.newest(count)
