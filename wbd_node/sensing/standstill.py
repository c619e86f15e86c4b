"""Joints at rest repeat themselves, but moving ones cannot all stop dead."""

import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

SUDDEN_STOP = 0.005  # rad in the last step, over all joints: more than their flicker
MIN_TRAVEL = 0.005  # rad, for a joint to count as moving: over three encoder steps
FAST_WINDOW = 3  # steps
SLOW_WINDOW = 10  # steps
KEPT_SPEED = 0.8  # share of the window before; a joint that is stopping keeps 0.35
SLOW_FREEZE = 0.15  # s of repeats after which a slow motion should have shown


def distances(first: Sequence[float], second: Sequence[float]) -> list[float]:
    """Per joint, the radians between two readings."""
    return [abs(a - b) for a, b in zip(first, second, strict=True)]


class Stop:
    """A run of equal readings. Most end before anyone needs to know how they began.

    Attributes:
        since: When the readings last changed, in seconds.
        readings: Those that led up to it, in radians; the last is the one that repeats.
        was_fast: Whether it began in the middle of a fast motion.
    """

    def __init__(self, since: float, readings: list[list[float]]) -> None:
        self.since = since
        self.readings = readings
        self.was_fast = self._was_fast()

    @cached_property
    def was_moving(self) -> bool:
        """Whether any joint was moving at all."""
        recent = self.readings[-SLOW_WINDOW - 1 :]
        travel = max(distances(recent[0], recent[-1]))
        return len(recent) > FAST_WINDOW and travel > MIN_TRAVEL

    @cached_property
    def was_steady(self) -> bool:
        """Whether it began in a slow motion that was not slowing down."""
        if len(self.readings) <= 2 * SLOW_WINDOW or not self.was_moving:
            return False
        early, late = np.diff(self.readings[::SLOW_WINDOW], axis=0)
        is_moving = (np.abs(early) > MIN_TRAVEL) & (late * early > 0)
        keeps_on = np.abs(late) >= np.maximum(KEPT_SPEED * np.abs(early), MIN_TRAVEL)
        return bool(np.count_nonzero(is_moving & keeps_on) >= 2)

    def _was_fast(self) -> bool:
        recent = self.readings[-FAST_WINDOW - 1 :]
        for earlier, later in pairwise(recent):
            if sum(distances(earlier, later)) <= SUDDEN_STOP:
                return False
        travels = distances(recent[0], recent[-1])
        return sum(travel > MIN_TRAVEL for travel in travels) >= 2 and self.was_moving


class Standstill:
    """Follows one board's readings.

    Attributes:
        last: The newest reading, in radians.
        stop: The run of equal readings that it belongs to, if it is a repeat.
    """

    def __init__(self) -> None:
        self._readings: deque[list[float]] = deque(maxlen=2 * SLOW_WINDOW + 1)
        self._changed_at = -math.inf
        self.last: list[float] | None = None
        self.stop: Stop | None = None

    def restart(self) -> None:
        """Forget the motion so far."""
        self._readings.clear()
        self.last = None
        self.stop = None

    def follow(self, reading: list[float], now: float) -> None:
        """Take a reading at our time `now`."""
        if reading != self.last:
            self._changed_at = now
            self.stop = None
        elif self.stop is None:
            self.stop = Stop(self._changed_at, list(self._readings))
        self._readings.append(reading)
        self.last = reading
