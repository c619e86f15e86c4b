"""The gyroscope's bias, learnt whenever the IMU is at rest."""

import math

import numpy as np

from wbd_node.model.spatial import Array

WINDOW = 0.8  # s; shorter than the offsets' still second, so that it is known first
MAX_BIAS = math.radians(10)  # rad/s; real iCubs read up to 3.7 deg/s at rest
MAX_JOINT_MOTION = 0.004  # rad; an encoder's flicker
MAX_RATE_SD = math.radians(2)  # rad/s; a real gyroscope's noise is 0.7 deg/s
MAX_GRAVITY_CHANGE = 0.06  # m/s² between the window's halves: a tilting of 1 deg/s
WEIGHT = 0.3  # of each window after the first


class GyroscopeBias:
    """A slow, steady turn about the vertical cannot be told from a bias.

    Attributes:
        value: rad/s, in the IMU's frame; zero until it is learnt.
    """

    def __init__(self, joints: list[int]) -> None:
        """`joints` are those between the root and the IMU."""
        self._joints = np.array(joints, dtype=np.intp)
        self._began = -math.inf
        self._pose: Array = np.zeros(len(joints))
        self._readings: list[list[float]] = []
        self._is_learnt = False
        self.value: Array = np.zeros(3)

    def observe(self, now: float, reading: list[float], positions: Array) -> bool:
        """Take a new reading: angular velocity, then proper acceleration.

        Returns:
            Whether it ends a window, so that `value` may have changed.
        """
        self._readings.append(reading)
        if abs(now - self._began) < WINDOW:
            return False
        pose = positions[self._joints]
        if np.abs(pose - self._pose).max(initial=0.0) < MAX_JOINT_MOTION:
            self._learn(np.array(self._readings))
        self._began = now
        self._pose = pose
        self._readings = []
        return True

    def _learn(self, readings: Array) -> None:
        if len(readings) < 10:
            return
        rates = readings[:, :3]
        first, second = np.array_split(readings[:, 3:], 2)
        gravity_change = np.linalg.norm(first.mean(axis=0) - second.mean(axis=0))
        is_steady = rates.std(axis=0).max() < MAX_RATE_SD
        mean = rates.mean(axis=0)
        is_small = np.linalg.norm(mean) < MAX_BIAS
        if is_steady and is_small and gravity_change < MAX_GRAVITY_CHANGE:
            weight = WEIGHT if self._is_learnt else 1.0
            self.value = self.value + weight * (mean - self.value)
            self._is_learnt = True
