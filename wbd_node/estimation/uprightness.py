"""Do the IMU and the encoders put gravity where it should be at the support?

If not, the IMU has another mount or other units, or the neck or torso has not homed.
"""

import logging
import math
from enum import Enum, auto

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.model import icub
from wbd_node.model.imu import mount_frames
from wbd_node.model.robot import ROOT, Frame, Robot
from wbd_node.model.spatial import Array, Point
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.health import HealthMonitor
from wbd_node.sensing.source import Source, State
from wbd_node.settings import Settings

MAX_SIZE_ERROR = 0.1  # share of gravity
UPSIDE_DOWN = math.radians(135)  # the limit where no support is known to be level
WRONG_MOUNT = math.radians(120)  # the two mounts are half a turn apart
RIGHT_MOUNT = math.radians(45)
MUCH_CLOSER = 0.4  # a sensor sides with a gravity that leaves this share of the misfit
REVIEWS_TO_REVOKE = 3

log = logging.getLogger("wbd_node")


class Side(Enum):
    """What the F/T sensors say when the IMU shows that the support has tilted."""

    IMU = auto()
    STILL_SUPPORT = auto()
    NEITHER = auto()


class Uprightness:
    """Once confirmed, the robot may tilt as long as its F/T sensors feel that too.

    Attributes:
        is_confirmed: Whether gravity is known; with no IMU, it is taken on trust.
        was_confirmed: Whether it has been since the robot started.
        doubted: The IMU, neck or torso, back from a fault and not yet checked.
        tilt: Radians between gravity at the support and the `gravity` setting.
        gravity_size: m/s², as the IMU reads it.
        support: The frame whose tilt that is.
        was_misled: Whether the last review showed that an earlier tilt was not real.
        fitting_mount: Another IMU mount, if that would put the support upright.
    """

    def __init__(self, robot: Robot, health: HealthMonitor) -> None:
        self._robot = robot
        self._health = health
        self._has_imu = False
        self._confirmed_up: Array | None = None  # in `support`, as all `up`s here
        self._latest_up: Array = np.zeros(3)
        self._contradictions = 0
        self._is_vouched_for = False
        self.is_confirmed = False
        self.was_confirmed = False
        self.doubted: frozenset[Source] = frozenset()
        self.tilt: float | None = None
        self.gravity_size = STANDARD_GRAVITY
        self.support = ROOT
        self.fitting_mount: str | None = None
        self.was_misled = False
        self._confirmed_tilt = 0.0

    @property
    def has_right_size(self) -> bool:
        """Whether the IMU reads about 9.81 m/s²."""
        return abs(self.gravity_size / STANDARD_GRAVITY - 1) <= MAX_SIZE_ERROR

    def chain(self, imu: Frame | None) -> list[Source]:
        """The IMU and the boards between it and the root, if the IMU is in use."""
        if imu is None or self._health.imu.state is State.ABSENT:
            return []
        neck = self._health.parts_with(self._robot.joints_moving(imu.link))
        return [self._health.imu, *neck]

    def restart(self) -> None:
        """Begin as at a start."""
        self._confirmed_up = None
        self.is_confirmed = False
        self.was_confirmed = False
        self.doubted = frozenset()
        self.tilt = None
        self.fitting_mount = None

    def doubt(self, source: Source) -> None:
        """Do not believe a source of the chain until gravity is where it was."""
        if self.is_confirmed:
            self.doubted |= {source}

    def vouch(self) -> None:
        """A person says that the robot really is as the IMU shows it."""
        self._is_vouched_for = True

    def review(self, estimate: Estimate, up_in_imu: Point, settings: Settings) -> None:
        """Look at a cycle, with what the accelerometer would read at rest."""
        self.was_misled = False
        imu = estimate.situation.imu
        chain = self.chain(imu)
        if imu is None or not chain:
            self.restart()
            self.is_confirmed = self.was_confirmed = True
            self._has_imu = False
            return
        if not self._has_imu:
            self._has_imu = True
            self.restart()
        if any(source.state is State.FAILED for source in chain):
            return
        if not self._health.imu.is_vetted or self._health.imu.withheld:
            return

        up_in_root = estimate.pose(imu.name)[0] @ up_in_imu
        supports, limit = self._level_supports(estimate, settings)
        ups = [up_in_root @ estimate.pose(frame)[0] for frame in supports]
        self.tilt = self._tilt(estimate, up_in_root, supports, settings)
        self.fitting_mount = None
        if self.tilt > WRONG_MOUNT:
            for name, frame in mount_frames(self._robot, imu).items():
                turned = estimate.pose(frame.name)[0] @ up_in_imu
                if self._tilt(estimate, turned, supports, settings) < RIGHT_MOUNT:
                    self.fitting_mount = name
        self.gravity_size = math.hypot(*up_in_imu)
        if supports[0] != self.support:
            self.support = supports[0]
            self._confirmed_up = self._latest_up = ups[0]

        is_vouched_for = self._is_vouched_for
        self._is_vouched_for = False
        if is_vouched_for or not self.is_confirmed:
            if self.has_right_size and (is_vouched_for or self.tilt <= limit):
                self._confirm(ups[0])
        elif self.doubted:
            self._recheck(estimate, ups[0], self.tilt, settings.safety.max_tilt / 2)
        else:
            self._watch(estimate, ups[0], settings.safety.max_tilt)

    def _tilt(
        self,
        estimate: Estimate,
        up_in_root: Array,
        frames: list[str],
        settings: Settings,
    ) -> float:
        """The least angle, in radians, by which one of these frames is off upright."""
        upright = -np.array(settings.gravity)
        angles = []
        for frame in frames:
            up = up_in_root @ estimate.pose(frame)[0]
            # Some URDFs give a level sole another axis than z for its normal.
            level = self._robot.zero_pose(self._robot.frame(frame))[2, :3]
            angles.append(_angle(up, upright if level[2] > 0.5 else level))
        return min(angles)

    def _level_supports(
        self, estimate: Estimate, settings: Settings
    ) -> tuple[list[str], float]:
        """The frames of which one should be upright, and how nearly, in radians."""
        situation = estimate.situation
        robot = self._robot
        level = {robot.frame(sole).link for sole in filter(robot.has_frame, icub.SOLES)}
        level |= {robot.root, *(plane.frame.link for plane in situation.planes)}
        frames = [c.frame for c in situation.predictor.supports if c.link in level]
        # With no offsets to take, a simulator's user need not name the true support.
        if frames and settings.offsets.at_startup != "zero":
            return frames, settings.safety.max_tilt
        return frames or [ROOT], max(settings.safety.max_tilt, UPSIDE_DOWN)

    def _confirm(self, up: Array) -> None:
        self._confirmed_up = self._latest_up = up
        self._confirmed_tilt = self.tilt or 0.0
        self._contradictions = 0
        self.is_confirmed = self.was_confirmed = True
        self.doubted = frozenset()

    def _recheck(
        self, estimate: Estimate, up: Array, tilt: float, limit: float
    ) -> None:
        if not self.has_right_size:
            return
        is_as_before = min(tilt, _angle(up, self._latest_up)) <= limit
        if not is_as_before:
            if self._side(estimate, up, self._latest_up) is Side.IMU:
                self.doubted = frozenset()
            return
        self.doubted = frozenset()
        # Upright only now, by a turn that no limb felt: the neck or torso has homed.
        if self._confirmed_tilt > limit > 2 * tilt:
            self.was_misled = self._side(estimate, up, self._latest_up) is not Side.IMU
            self._confirm(up)

    def _watch(self, estimate: Estimate, up: Array, limit: float) -> None:
        """A frozen neck, or a drifting IMU, shows as a tilt that no limb feels."""
        self._latest_up = up
        side = Side.NEITHER
        if self._confirmed_up is not None and _angle(up, self._confirmed_up) > limit:
            side = self._side(estimate, up, self._confirmed_up)
        if side is Side.IMU:
            self._confirmed_up = up
        is_contradicted = side is Side.STILL_SUPPORT
        self._contradictions = self._contradictions + 1 if is_contradicted else 0
        if self._contradictions >= REVIEWS_TO_REVOKE:
            self.is_confirmed = False
            log.warning("the IMU shows a tilt that the F/T sensors do not feel")

    def _side(self, estimate: Estimate, up: Array, earlier_up: Array) -> Side:
        """Which of two gravities at the support explains the measured forces."""
        situation = estimate.situation
        support = self._robot.frame(self.support)
        misfits = []
        for candidate in (up, earlier_up):
            signals = estimate.signals.copy()
            signals[situation.dynamics.layout.inertial] = (*candidate, *[0.0] * 6)
            predicted = situation.predictor.predict(signals, support).ft
            misfits.append(np.linalg.norm((estimate.ft - predicted)[:, :3], axis=1))
        for_imu = np.count_nonzero(misfits[0] < MUCH_CLOSER * misfits[1])
        for_support = np.count_nonzero(misfits[1] < MUCH_CLOSER * misfits[0])
        if for_imu >= 2 and not for_support:
            return Side.IMU
        return Side.STILL_SUPPORT if for_support >= 2 and not for_imu else Side.NEITHER


def _angle(first: Array, second: Array) -> float:
    lengths = math.hypot(*first) * math.hypot(*second)
    cosine = float(first @ second) / lengths if lengths else -1.0
    return math.acos(min(1.0, max(-1.0, cosine)))
