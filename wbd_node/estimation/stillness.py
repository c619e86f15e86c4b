"""A window of samples in which the robot stood still, to take F/T offsets from."""

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sensing.gyroscope_bias import MAX_BIAS

MAX_ACCELERATION_SD = 0.3  # m/s²
MAX_GRAVITY_CHANGE = 0.25  # m/s² between the window's halves: 3 deg/s, in a second
MAX_FORCE_SD = 2.5  # N
MIN_GOOD_SHARE = 0.6  # of a sensor's samples
REASON_MEMORY = 10.0  # s, over which the time that a reason held fades


class Hindrance(Enum):
    """The kinds of thing that spoil a still window."""

    JOINT_MOTION = auto()
    BODY_MOTION = auto()
    CHANGING_LOAD = auto()
    TOUCH = auto()
    SENSOR = auto()


@dataclass(frozen=True)
class Reason:
    """Why a window was given up, with the words for the user."""

    kind: Hindrance
    text: str

    @property
    def is_motion(self) -> bool:
        """Whether it waits for the robot to come to rest, and not for a sensor."""
        return self.kind not in (Hindrance.TOUCH, Hindrance.SENSOR)


@dataclass(frozen=True)
class SensorMean:
    """One sensor over a window.

    Attributes:
        wrench: The mean of its good readings.
        rejected: How many readings were bad.
        reason: Why the mean is of no use, if it is not.
    """

    wrench: Array
    rejected: int
    reason: Reason | None = None


class StillWindow:
    """Collects samples, and starts again whenever something spoils them."""

    def __init__(self, joint_names: tuple[str, ...], max_joint_motion: float) -> None:
        self._joint_names = joint_names
        self._max_joint_motion = max_joint_motion
        self._seconds_lost: dict[Reason, float] = {}
        self._restarted_at: float | None = None
        self._now = 0.0
        self._times: list[float] = []
        self._positions: list[Array] = []
        self._inertial: list[Array] = []
        self._ft: list[Array] = []
        self._good: list[list[bool]] = []

    def __len__(self) -> int:
        return len(self._times)

    @property
    def duration(self) -> float:
        """The seconds of stillness collected so far."""
        return self._times[-1] - self._times[0] if self._times else 0.0

    @property
    def reason(self) -> Reason | None:
        """What has spoilt the most time lately; all moving joints count together."""
        by_kind: Counter[Hindrance] = Counter()
        for reason, seconds in self._seconds_lost.items():
            by_kind[reason.kind] += round(1e3 * seconds)
        return max(
            self._seconds_lost,
            key=lambda reason: (by_kind[reason.kind], self._seconds_lost[reason]),
            default=None,
        )

    def restart(self, reason: Reason) -> None:
        """Drop the samples, and charge their time to this reason."""
        lost = 0.0 if self._restarted_at is None else self._now - self._restarted_at
        lost = max(lost, 0.0)
        fading = math.exp(-lost / REASON_MEMORY)
        self._seconds_lost = {
            earlier: fading * seconds
            for earlier, seconds in self._seconds_lost.items()
            if fading * seconds > 1e-3
        }
        self._seconds_lost[reason] = self._seconds_lost.get(reason, 0.0) + lost
        self._restarted_at = None if self._restarted_at is None else self._now
        for column in (self._times, self._positions, self._inertial, self._ft):
            column.clear()
        self._good.clear()

    def add(
        self,
        time: float,
        positions: Array,
        inertial: Array,
        ft: Array,
        good: list[bool],
    ) -> None:
        """Take a sample.

        Args:
            time: Seconds.
            positions: The joints' angles.
            inertial: The proper acceleration, then the angular velocity.
            ft: The corrected readings with their offsets, one row per sensor.
            good: Per sensor, whether its reading may be used.
        """
        self._now = time
        if self._restarted_at is None:
            self._restarted_at = time
        if self._times:
            motion = np.abs(positions - self._positions[0])
            if motion.max() > self._max_joint_motion:
                joint = self._joint_names[motion.argmax()]
                self.restart(Reason(Hindrance.JOINT_MOTION, f"{joint} is moving"))
        self._times.append(time)
        self._positions.append(positions)
        self._inertial.append(inertial[:6])
        self._ft.append(ft.copy())
        self._good.append(good)

    def mean_motion(self) -> tuple[Array, Array] | None:
        """Mean joint positions and proper acceleration; None if the body moved.

        The gyroscope's mean may be its bias, so a slow tilting is told by gravity.
        """
        inertial = np.array(self._inertial)
        accelerations = inertial[:, :3]
        half = (len(inertial) + 1) // 2
        change = accelerations[:half].mean(axis=0) - accelerations[-half:].mean(axis=0)
        is_turning = np.linalg.norm(inertial[:, 3:].mean(axis=0)) > MAX_BIAS
        is_tilting = np.linalg.norm(change) > MAX_GRAVITY_CHANGE
        is_shaking = accelerations.std(axis=0).max() > MAX_ACCELERATION_SD
        if is_turning or is_tilting or is_shaking:
            text = "the IMU shows that the robot is moving"
            self.restart(Reason(Hindrance.BODY_MOTION, text))
            return None
        return np.mean(self._positions, axis=0), accelerations.mean(axis=0)

    def mean_ft(self, sensor: int, name: str) -> SensorMean:
        """The mean reading of the sensor with this index and name."""
        good = np.array(self._good)[:, sensor]
        readings = np.array(self._ft)[good, sensor]
        rejected = len(good) - len(readings)
        if len(readings) < MIN_GOOD_SHARE * len(good):
            reason = Reason(Hindrance.SENSOR, f"{name} has too few good samples")
            return SensorMean(np.zeros(6), rejected, reason)
        if readings[:, :3].std(axis=0).max() > MAX_FORCE_SD:
            reason = Reason(Hindrance.CHANGING_LOAD, f"{name} feels a changing load")
            return SensorMean(np.zeros(6), rejected, reason)
        return SensorMean(readings.mean(axis=0), rejected)
