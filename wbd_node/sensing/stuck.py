"""Six-axis sensors that keep sending but no longer measure: frozen, or with one gauge
at its limit.
"""

from collections import deque
from itertools import chain

import numpy as np

from wbd_node.model.spatial import Array

HISTORY = 32
MIN_REPEATS = 5
MIN_JOINT_TRAVEL = 0.01  # rad; several encoder steps
# white noise reverses direction two times in three, smooth motion hardly ever
MIN_REVERSALS = 0.3
SILENT_DIRECTION = 0.05
ALL_ZERO = [0.0] * 6  # what a board sends after a reset
_SECOND_DIFFERENCE = np.diff(np.eye(HISTORY), n=2, axis=0)


class StuckDetector:
    """Watches one sensor.

    A real one is never exactly constant; a noise-free simulator at rest is.
    """

    def __init__(self, joints: list[int]) -> None:
        """`joints` are those whose motion must change the reading."""
        # of readings that differ from the one before
        self.history: deque[list[float]] = deque(maxlen=HISTORY)
        self.repeating_since: float | None = None
        self.saturated = False
        self._joints = joints
        self._pose: Array = np.zeros(0)
        self._repeats = 0
        self._frozen = False

    def judge(
        self,
        reading: list[float],
        previous_time: float,
        now: float,
        pose: Array,
        patience: float,
    ) -> str | None:
        """`all zero`, `frozen`, `saturated`, or None for a sound reading."""
        if reading == ALL_ZERO and self.is_noisy():
            return "all zero"
        if not self.history or reading != self.history[-1]:
            self.history.append(reading)
            self.repeating_since = None
            return "saturated" if self.saturated else None
        if self.repeating_since is None:
            self.repeating_since, self._repeats = previous_time, 0
            self._pose, self._frozen = pose[self._joints], self.is_noisy()
        self._repeats += 1
        if self._repeats < MIN_REPEATS or now - self.repeating_since < patience:
            return "saturated" if self.saturated else None
        if not self._frozen and self._joints:
            self._frozen = bool(
                np.abs(pose[self._joints] - self._pose).max() > MIN_JOINT_TRAVEL
            )
        return "frozen" if self._frozen else None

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
        """A clipped gauge silences the noise in one direction, which the calibration
        matrix spreads over all axes.
        """
        if len(self.history) < HISTORY or self.repeating_since is not None:
            return
        jitter = _SECOND_DIFFERENCE.dot(
            np.fromiter(chain(*self.history), float).reshape(-1, 6) - self.history[0]
        )
        covariance = jitter.T @ jitter
        scale = np.sqrt(covariance.diagonal())
        scale[scale == 0] = 1.0
        power = np.linalg.eigvalsh(covariance / np.outer(scale, scale))
        silent = (
            power[0] < SILENT_DIRECTION**2 * power[1]
            and power[1] > SILENT_DIRECTION**2 * power[-1]
        )
        self.saturated = bool(silent) and all(self.history[-1]) and self.is_noisy()
