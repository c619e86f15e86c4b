"""Joints at rest repeat themselves, but moving ones cannot all stop dead."""

import math
from collections import deque

import numpy as np

SUDDEN_STOP = 0.005  # rad in the last step, over all joints: more than their flicker
MIN_TRAVEL = 0.005  # rad, for a joint to count as moving: over three encoder steps
FAST_WINDOW = 3  # steps
SLOW_WINDOW = 10  # steps
KEPT_SPEED = 0.8  # share of the window before; a joint that is stopping keeps 0.35
SLOW_FREEZE = 0.15  # s of repeats after which a slow motion should have shown


class Standstill:
    """Follows one board's readings, and how each run of equal ones began.

    Attributes:
        since: When the readings last changed, in seconds.
        was_fast: Whether the present run began in the middle of a fast motion.
        was_steady: Whether it began in a slow motion that was not slowing down.
        was_moving: Whether any joint was moving at all.
    """

    def __init__(self) -> None:
        self._readings: deque[list[float]] = deque(maxlen=2 * SLOW_WINDOW + 1)
        self._is_repeating = False
        self.since = -math.inf
        self.was_fast = False
        self.was_steady = False
        self.was_moving = False

    @property
    def last(self) -> list[float] | None:
        """The newest reading, in radians."""
        return self._readings[-1] if self._readings else None

    def restart(self) -> None:
        """Forget the motion so far."""
        self._readings.clear()

    def follow(self, reading: list[float], now: float) -> bool:
        """Take a reading, and say whether it repeats the one before."""
        is_repeat = reading == self.last
        if not is_repeat:
            self.since = now
            self.was_fast = self.was_steady = self.was_moving = False
        elif not self._is_repeating:
            self._judge_stop()
        self._is_repeating = is_repeat
        self._readings.append(reading)
        return is_repeat

    def _judge_stop(self) -> None:
        readings = self._readings
        if len(readings) <= FAST_WINDOW:
            return
        earlier = readings[-min(SLOW_WINDOW + 1, len(readings))]
        travel = [abs(a - b) for a, b in zip(readings[-1], earlier, strict=True)]
        self.was_moving = max(travel) > MIN_TRAVEL
        if not self.was_moving:
            return

        past = np.array(readings)
        recent = past[-FAST_WINDOW - 1 :]
        steps = np.abs(np.diff(recent, axis=0)).sum(axis=1)
        moving = np.count_nonzero(np.abs(recent[-1] - recent[0]) > MIN_TRAVEL)
        self.was_fast = bool(steps.min() > SUDDEN_STOP and moving >= 2)
        if len(past) == readings.maxlen:
            late = past[-1] - past[SLOW_WINDOW]
            early = past[SLOW_WINDOW] - past[0]
            is_moving = (np.abs(early) > MIN_TRAVEL) & (late * early > 0)
            keeps_on = np.abs(late) >= np.maximum(
                KEPT_SPEED * np.abs(early), MIN_TRAVEL
            )
            self.was_steady = np.count_nonzero(is_moving & keeps_on) >= 2
