"""A window of samples in which the robot stood still, from which F/T offsets can be
taken.
"""

import math

import numpy as np

from wbd_node.model.spatial import Array

MAX_TURN_RATE = math.radians(3)  # rad/s, the gyroscope's mean
MAX_ACCELERATION_SD = 0.3  # m/s²
MAX_FORCE_SD = 2.5  # N
MIN_GOOD_SHARE = 0.6  # of a sensor's samples
IS_MOVING, CHANGING_LOAD = "is moving", "feels a changing load"


class StillWindow:
    """Collects samples, and starts again whenever a joint moves.

    `reason` says why it last did.
    """

    def __init__(self, joint_names: tuple[str, ...], max_joint_motion: float) -> None:
        self._joint_names, self._max_joint_motion = joint_names, max_joint_motion
        self.reason = ""
        self._times: list[float] = []
        self._positions: list[Array] = []
        self._inertial: list[Array] = []
        self._ft: list[Array] = []
        self._good: list[list[bool]] = []

    def __len__(self) -> int:
        return len(self._times)

    @property
    def duration(self) -> float:
        return self._times[-1] - self._times[0] if self._times else 0.0

    def restart(self, reason: str) -> None:
        self.reason = reason
        for column in (
            self._times,
            self._positions,
            self._inertial,
            self._ft,
            self._good,
        ):
            column.clear()

    def add(
        self,
        time: float,
        positions: Array,
        inertial: Array,
        ft: Array,
        good: list[bool],
    ) -> None:
        """`inertial` starts with the proper acceleration and the angular velocity."""
        if self._times:
            motion = np.abs(positions - self._positions[0])
            if motion.max() > self._max_joint_motion:
                self.restart(f"{self._joint_names[motion.argmax()]} {IS_MOVING}")
        self._times.append(time)
        self._positions.append(positions)
        self._inertial.append(inertial[:6])
        self._ft.append(ft.copy())
        self._good.append(good)

    def mean_motion(self) -> tuple[Array, Array] | None:
        """Mean joint positions and proper acceleration; None, and a restart, if the
        body itself moved.
        """
        inertial = np.array(self._inertial)
        turning = np.linalg.norm(inertial[:, 3:].mean(axis=0)) > MAX_TURN_RATE
        if turning or inertial[:, :3].std(axis=0).max() > MAX_ACCELERATION_SD:
            self.restart(f"the IMU shows that the robot {IS_MOVING}")
            return None
        return np.mean(self._positions, axis=0), inertial[:, :3].mean(axis=0)

    def mean_ft(self) -> list[tuple[Array | str, int]]:
        """Per sensor: its mean reading or why there is none, and how many of its
        samples were rejected.
        """
        ft, good = np.array(self._ft), np.array(self._good)
        results: list[tuple[Array | str, int]] = []
        for sensor in range(ft.shape[1]):
            readings = ft[good[:, sensor], sensor]
            rejected = len(ft) - len(readings)
            if len(readings) < MIN_GOOD_SHARE * len(ft):
                results.append(("has too few good samples", rejected))
            elif readings[:, :3].std(axis=0).max() > MAX_FORCE_SD:
                results.append((CHANGING_LOAD, rejected))
            else:
                results.append((readings.mean(axis=0), rejected))
        return results
