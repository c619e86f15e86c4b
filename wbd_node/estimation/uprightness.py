"""Do the IMU and the encoders put gravity where it should be at the support?

If not, the IMU has another mount or other units, or the neck or torso has not homed.
"""

import logging
import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from wbd_node.estimation.estimate import Estimate, Situation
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


@dataclass(frozen=True)
class _Footing:
    """What should be upright in one situation.

    Attributes:
        supports: The frames of which one should be.
        level_ups: For each, the direction against gravity in it when it is.
        limit: How nearly, in radians.
        legs: The boards between the root and the first support.
    """

    situation: Situation
    supports: list[str]
    level_ups: list[Array]
    limit: float
    legs: list[Source]

    def tilt(self, ups: list[Array]) -> float:
        """The least angle, in radians, by which a support is off upright."""
        return min(map(_angle, ups, self.level_ups))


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
        self._necks: dict[int, list[Source]] = {}  # by the IMU's link
        self._footing: _Footing | None = None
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
        if imu.link not in self._necks:
            self._necks[imu.link] = self._boards_moving(imu)
        return [self._health.imu, *self._necks[imu.link]]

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

        if self._footing is None or self._footing.situation is not estimate.situation:
            self._footing = self._footing_of(estimate, settings)
        footing = self._footing
        has_lost_a_leg = any(leg.state is State.FAILED for leg in footing.legs)
        if self.is_confirmed or not has_lost_a_leg:
            up = self._measure(estimate, imu, up_in_imu, footing)
            self._judge(estimate, up, footing.limit, settings.safety.max_tilt)

    def _measure(
        self, estimate: Estimate, imu: Frame, up_in_imu: Point, footing: _Footing
    ) -> Array:
        """Bring the attributes up to date, and return the `up` in the support."""
        rotations = [estimate.pose(frame)[0] for frame in footing.supports]

        def ups_from(mount: Frame) -> list[Array]:
            up_in_root = estimate.pose(mount.name)[0].dot(up_in_imu)
            return [up_in_root.dot(rotation) for rotation in rotations]

        ups = ups_from(imu)
        self.tilt = footing.tilt(ups)
        self.fitting_mount = None
        if self.tilt > WRONG_MOUNT:
            for name, mount in mount_frames(self._robot, imu).items():
                if footing.tilt(ups_from(mount)) < RIGHT_MOUNT:
                    self.fitting_mount = name
        self.gravity_size = math.hypot(*up_in_imu)
        if footing.supports[0] != self.support:
            self.support = footing.supports[0]
            self._confirmed_up = self._latest_up = ups[0]
        return ups[0]

    def _judge(
        self, estimate: Estimate, up: Array, limit: float, max_tilt: float
    ) -> None:
        """Confirm gravity within `limit`, or go on watching it within `max_tilt`."""
        tilt = self.tilt or 0.0
        is_vouched_for = self._is_vouched_for
        self._is_vouched_for = False
        if is_vouched_for or not self.is_confirmed:
            if self.has_right_size and (is_vouched_for or tilt <= limit):
                self._confirm(up)
        elif self.doubted:
            self._recheck(estimate, up, tilt, max_tilt / 2)
        else:
            self._watch(estimate, up, max_tilt)

    def _boards_moving(self, frame: Frame) -> list[Source]:
        return self._health.parts_with(self._robot.joints_moving(frame.link))

    def _footing_of(self, estimate: Estimate, settings: Settings) -> _Footing:
        supports, limit = self._level_supports(estimate, settings)
        frames = [self._robot.frame(name) for name in supports]
        upright = -np.array(settings.gravity)
        # Some URDFs give a level sole another axis than z for its normal.
        levels = [self._robot.zero_pose(frame)[2, :3] for frame in frames]
        level_ups = [upright if level[2] > 0.5 else level for level in levels]
        legs = self._boards_moving(frames[0])
        return _Footing(estimate.situation, supports, level_ups, limit, legs)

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
    lengths = math.hypot(*first.tolist()) * math.hypot(*second.tolist())
    cosine = float(first.dot(second)) / lengths if lengths else -1.0
    return math.acos(min(1.0, max(-1.0, cosine)))
