"""Six-axis sensors that keep sending but no longer measure: frozen, or with one gauge at its limit."""

from collections import deque

import numpy as np

from wbd_node.model.spatial import Array

HISTORY = 32
MIN_REPEATS = 5
MIN_JOINT_TRAVEL = 0.01  # rad; several encoder steps
MIN_REVERSALS = 0.3  # white noise reverses direction two times in three, smooth motion hardly ever
SILENT_DIRECTION = 0.05


class StuckDetector:
    """Watches one sensor. A real one is never exactly constant; a noise-free simulator at rest is."""

    __slots__ = ("_frozen", "_joints", "_pose", "_repeats", "history", "last", "repeating_since", "saturated")

    def __init__(self, joints: list[int]) -> None:
        self.history: deque[list[float]] = deque(maxlen=HISTORY)
        self.last: list[float] = []
        self.repeating_since: float | None = None
        self.saturated = False
        self._joints = joints
        self._pose: Array = np.zeros(0)
        self._repeats = 0
        self._frozen = False

    def changed(self, reading: list[float]) -> None:
        self.last = reading
        self.history.append(reading)
        self.repeating_since = None

    def repeated(self, previous_time: float, now: float, joint_positions: Array, patience: float) -> bool:
        """Take a reading equal to the last one, and say whether the sensor is frozen."""
        if self.repeating_since is None:
            self.repeating_since, self._repeats = previous_time, 0
            self._pose = joint_positions[self._joints]
            self._frozen = self.is_noisy()
        self._repeats += 1
        if self._repeats < MIN_REPEATS or now - self.repeating_since < patience:
            return False
        if not self._frozen and self._joints:
            self._frozen = bool(np.abs(joint_positions[self._joints] - self._pose).max() > MIN_JOINT_TRAVEL)
        return self._frozen

    def suspect(self) -> None:
        """Other evidence says that the present repetition is a fault."""
        self._frozen = True

    def is_noisy(self) -> bool:
        if len(self.history) < HISTORY // 4:
            return False
        steps = np.diff(self.history, axis=0)
        reversals = (steps[1:] * steps[:-1] < 0).mean(axis=0)
        return bool(np.count_nonzero(reversals >= MIN_REVERSALS) >= 3)

    def review_saturation(self) -> None:
        """A clipped gauge silences the noise in one direction, which the calibration matrix spreads over all axes."""
        if len(self.history) < HISTORY or self.repeating_since is not None:
            return
        jitter = np.diff(self.history, n=2, axis=0)
        covariance = jitter.T @ jitter
        scale = np.sqrt(covariance.diagonal())
        scale[scale == 0] = 1.0
        power = np.linalg.eigvalsh(covariance / np.outer(scale, scale))
        silent = power[0] < SILENT_DIRECTION**2 * power[1] and power[1] > SILENT_DIRECTION**2 * power[-1]
        self.saturated = bool(silent) and all(self.last) and self.is_noisy()
