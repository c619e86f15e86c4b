"""A six-axis sensor's noise, which is the evidence that it measures at all."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

HISTORY = 32  # readings
NOISE_WINDOW = 16  # readings
SATURATION_EVERY = 50  # readings
MIN_REVERSALS = 7  # of 13; white noise reverses three times in four, motion seldom
SILENT_DIRECTION = 0.05  # of the noise in the next quietest direction
FALSE_ALARM = 1e-10  # the chance, per reading, that a sound axis is called stuck
MIN_REPEATS = 5
UNKNOWN_REPEAT_CHANCE = 0.47  # for an axis that never changed: 30 repeats
CHANCE_MEMORY = 0.995  # per reading


class Noise:
    """What one sensor's noise shows.

    Attributes:
        is_present: Whether it has ever been noisy. A real sensor stays so; what a
            simulator leaves in the last digits does not count.
        is_saturated: Whether the noise has vanished in one direction.
    """

    def __init__(self, floors: Sequence[float], witnesses: slice) -> None:
        """Watch a sensor.

        Args:
            floors: Per axis, less than the noise of any real sensor.
            witnesses: The three axes whose noise tells a real sensor.
        """
        self._floors = floors
        self._witnesses = witnesses
        self._history: deque[Sequence[float]] = deque(maxlen=HISTORY)
        self._count = 0
        self._repeats = [0] * 6
        self._changed_at = [math.inf] * 6
        self._last_steps = [0.0] * 6
        self._finest_steps = [math.inf] * 6
        self._repeat_shares = [0.0] * 6
        self.is_present = False
        self.is_saturated = False

    def add(self, reading: Sequence[float], now: float) -> None:
        """Take a reading that differs from the one before it."""
        if self._history:
            self._count_repeats(reading, self._history[-1], now)
        else:
            self._changed_at = [now] * 6
        self._history.append(reading)
        self._count += 1
        if self._count % 4 == 0:
            self.look()
        if self.is_present and self._count % SATURATION_EVERY == 0:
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

    def stuck_axis(self) -> tuple[int, float] | None:
        """An axis that has been constant for too long to be chance, and since when."""
        if self.is_present and max(self._repeats) >= MIN_REPEATS:
            for axis, repeats in enumerate(self._repeats):
                if repeats >= MIN_REPEATS and repeats >= self._repeats_allowed(axis):
                    return axis, self._changed_at[axis]
        return None

    def _count_repeats(
        self, reading: Sequence[float], previous: Sequence[float], now: float
    ) -> None:
        for axis, (new, old) in enumerate(zip(reading, previous, strict=True)):
            if new == old:
                self._repeats[axis] += 1
                continue
            # Only runs that ended count, or a stuck axis would excuse itself.
            repeats = min(self._repeats[axis], HISTORY)
            others = (1 - CHANCE_MEMORY * self._repeat_shares[axis]) * (
                CHANCE_MEMORY**repeats
            )
            self._repeat_shares[axis] = 1 - others
            self._repeats[axis] = 0
            self._changed_at[axis] = now
            self._last_steps[axis] = step = abs(new - old)
            if step < self._finest_steps[axis]:
                self._finest_steps[axis] = step

    def _repeats_allowed(self, axis: int) -> float:
        """An axis with coarse steps repeats itself by chance, and a fine one hardly."""
        floor = self._floors[axis]
        finest = self._finest_steps[axis]
        if self._history[-1][axis] == 0.0 and self._last_steps[axis] > 100 * floor:
            return MIN_REPEATS  # it fell to exactly zero
        chance = min(finest / (10 * floor), UNKNOWN_REPEAT_CHANCE)
        chance = max(chance, 1.2 * self._repeat_shares[axis], 1e-3)
        return math.log(FALSE_ALARM) / math.log(min(chance, 0.99))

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
        power = np.linalg.eigvalsh(covariance / np.outer(scale, scale))
        one_is_silent = power[0] < SILENT_DIRECTION**2 * power[1]
        others_are_not = power[1] > SILENT_DIRECTION**2 * power[-1]
        return bool(one_is_silent and others_are_not)
