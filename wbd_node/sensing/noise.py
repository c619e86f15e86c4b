"""A six-axis sensor's noise, which is the evidence that it measures at all."""

from collections import deque
from collections.abc import Sequence

import numpy as np

HISTORY = 32  # readings
NOISE_WINDOW = 16  # readings
LOOK_EVERY = 4  # readings
SATURATION_EVERY = 50  # readings
MIN_REVERSALS = 7  # of 13; white noise reverses three times in four, motion seldom
SILENT_DIRECTION = 0.05  # of the noise in the next quietest direction


class Noise:
    """What one sensor's noise shows.

    Attributes:
        is_present: Whether it has ever been noisy. A real sensor stays so; what a
            simulator leaves in the last digits does not count.
        is_saturated: Whether the noise has vanished in one direction.
    """

    def __init__(
        self, floors: Sequence[float], witnesses: slice, *, can_clip: bool
    ) -> None:
        """Watch a sensor.

        Args:
            floors: Per axis, less than the noise of any real sensor.
            witnesses: The three axes whose noise tells a real sensor.
            can_clip: Whether it mixes its axes from gauges that can saturate.
        """
        self._can_clip = can_clip
        self._floors = floors
        self._witnesses = witnesses
        self._history: deque[Sequence[float]] = deque(maxlen=HISTORY)
        self._count = 0
        self.is_present = False
        self.is_saturated = False

    def add(self, reading: Sequence[float]) -> None:
        """Take a reading that differs from the one before it."""
        self._history.append(reading)
        self._count += 1
        if not self.is_present and self._count % LOOK_EVERY == 0:
            self.look()
        if self._count % SATURATION_EVERY == 0 and self.is_present and self._can_clip:
            self.is_saturated = self._has_silent_direction()

    def look(self) -> None:
        """Bring `is_present` up to date."""
        self.is_present = self.is_present or self._looks_noisy()

    def stopped_dead(self) -> bool:
        """Whether the readings were in unsteady motion up to the last one.

        Under a shaking load, the noise cannot be seen. But no such load ends from
        one reading to the next, as a simulator's straight ramp does.
        """
        if len(self._history) < 6:
            return False
        recent = np.array(self._history)[-6:, self._witnesses]
        floors = np.array(self._floors[self._witnesses])
        is_unsteady = (np.abs(np.diff(recent, n=2, axis=0)) > floors).mean() > 0.8
        is_moving = (np.abs(recent[-1] - recent[-2]) > 50 * floors).any()
        return bool(is_unsteady and is_moving)

    def _looks_noisy(self) -> bool:
        if len(self._history) < NOISE_WINDOW:
            return False
        recent = np.array(self._history)[-NOISE_WINDOW:, self._witnesses]
        # Second differences leave out smooth motion.
        jitter = np.diff(recent, n=2, axis=0)
        jitter[np.abs(jitter) < self._floors[self._witnesses]] = 0.0
        reversals = (jitter[1:] * jitter[:-1] < 0).sum(axis=0)
        return bool(np.count_nonzero(reversals >= MIN_REVERSALS) >= 2)

    def _has_silent_direction(self) -> bool:
        """A clipped gauge silences one direction, which mixes all six axes."""
        jitter = np.diff(self._history, n=2, axis=0)
        covariance = jitter.T @ jitter
        scale = np.sqrt(covariance.diagonal())
        if not scale.all():
            return False  # a stuck axis, which has its own test
        power = np.linalg.eigvalsh(covariance / (scale[:, None] * scale))
        one_is_silent = power[0] < SILENT_DIRECTION**2 * power[1]
        others_are_not = power[1] > SILENT_DIRECTION**2 * power[-1]
        return bool(one_is_silent and others_are_not)
