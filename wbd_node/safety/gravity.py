"""Do the IMU and the encoders put gravity where it should be at the support?

If not, the IMU has another mount or other units, or the neck or torso has not homed.
"""

import math

import numpy as np

from wbd_node.contacts.feet import sole_links
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.situation import Situation
from wbd_node.model import icub
from wbd_node.model.imu import mount_frames
from wbd_node.model.robot import ROOT, Frame, Robot
from wbd_node.model.spatial import Array, Point
from wbd_node.safety import limits
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.sensing.conditioning import GRAVITY_TIME_CONSTANT, STANDARD_GRAVITY
from wbd_node.sensing.source import MAX_STEP
from wbd_node.settings import Settings

WRONG_MOUNT = math.radians(120)  # the two mounts are half a turn apart
RIGHT_MOUNT = math.radians(45)


class GravityCheck:
    """Once confirmed, the robot may tilt as long as its F/T sensors feel that too.

    An `up` is minus gravity in the support's frame, m/s².

    Attributes:
        is_confirmed: Whether gravity has been found where it should be.
        fitting_mount: Another IMU mount, if that would put the support upright.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._soles = sole_links(robot)
        self._situation: Situation | None = None
        self._support = ROOT
        self._tilt = 0.0
        self._limit = 0.0
        self._max_tilt = 0.0
        self._up: Array = np.zeros(3)
        self._agreed_up: Array = self._up  # where the F/T sensors last had it too
        self._latest_up: Array = self._up  # when all was last well
        self._wrong_since = math.inf
        self._position: Array = np.zeros(3)  # the IMU's, in the root's frame
        self._drift: Array = np.zeros(3)  # the low-pass of its velocity there
        self.restart()

    def restart(self) -> None:
        """Begin as at a start."""
        self.is_confirmed = False
        self.fitting_mount: str | None = None
        self._level: Array | None = None  # `up` on a level support
        self._measured_at = -math.inf

    @property
    def lean(self) -> Array:
        """The direction of `up` minus that of a level support; zero until measured."""
        if self._level is None:
            return np.zeros(3)
        return _unit(self._up) - _unit(self._level)

    def measure(
        self, estimate: Estimate, imu: Frame, up_in_imu: Point, settings: Settings
    ) -> None:
        """Take a cycle, with what the accelerometer would read at rest."""
        if estimate.situation is not self._situation:
            self._situation = estimate.situation
            self._plan(estimate.situation, settings)
        imu_link = estimate.link_pose(imu.link)
        position = imu_link.rotation.dot(imu.position) + imu_link.position
        own_motion = self._own_motion(estimate.time, position)

        def ups_from(mount: Frame) -> list[Array]:
            up_in_link = mount.rotation.dot(up_in_imu)
            up_in_root = estimate.rotation_of(mount.link).dot(up_in_link) - own_motion
            return [
                up_in_root.dot(estimate.rotation_of(frame.link)).dot(frame.rotation)
                for frame in self._supports
            ]

        ups = ups_from(imu)
        self._up = ups[0]
        self._level = self._levels[0]
        self._tilt = min(map(_angle, ups, self._levels))
        support = self._support_names[0]
        if support != self._support:
            # Both soles stand on one floor, so a walk does not start the test anew.
            if not {support, self._support} <= {*icub.SOLES}:
                self._agreed_up = self._latest_up = ups[0]
            self._support = support

        self.fitting_mount = None
        if self._tilt > WRONG_MOUNT:
            for name, mount in mount_frames(self._robot, imu).items():
                if min(map(_angle, ups_from(mount), self._levels)) < RIGHT_MOUNT:
                    self.fitting_mount = name

    def confirm(self) -> None:
        """Gravity is as it was last measured."""
        self.is_confirmed = True
        self._agreed_up = self._latest_up = self._up
        self._wrong_since = math.inf

    def test(self, estimate: Estimate, source: str) -> Obstacle | None:
        """Why a source on the way from the IMU to the support cannot be believed."""
        if obstacle := self.wrong_size():
            return obstacle
        if not self.is_confirmed:
            return self._tilted() if self._tilt > self._limit else None
        moved = min(self._tilt, _angle(self._up, self._latest_up))
        if moved <= self._max_tilt / 2 or self._votes(estimate, self._latest_up) > 0:
            return None
        return Obstacle(Why.GRAVITY_MOVED, source)

    def watch(self, estimate: Estimate) -> Obstacle | None:
        """A frozen neck, or a drifting IMU, shows as a tilt that no limb feels."""
        obstacle = self.wrong_size()
        if obstacle is None and _angle(self._up, self._agreed_up) > self._max_tilt:
            votes = self._votes(estimate, self._agreed_up)
            if votes > 0:
                self._agreed_up = self._up
            obstacle = self._tilted() if votes < 0 else None
        if obstacle is None:
            self._latest_up = self._up
            self._wrong_since = math.inf
            return None
        self._wrong_since = min(self._wrong_since, estimate.time)
        if estimate.time - self._wrong_since < limits.GRAVITY_PATIENCE:
            return None
        self._latest_up = self._agreed_up
        return obstacle

    def wrong_size(self) -> Obstacle | None:
        """An obstacle, unless the IMU reads about 9.81 m/s²."""
        size = math.hypot(*self._up.tolist())
        if abs(size / STANDARD_GRAVITY - 1) <= limits.GRAVITY_SIZE:
            return None
        return Obstacle(Why.GRAVITY_SIZE, detail=f"{size:.2g}")

    def _own_motion(self, time: float, position: Array) -> Array:
        """What neck and torso have added to the filtered gravity, m/s² in the root.

        The filter is a low-pass of the acceleration, which is the velocity's high-pass
        over the time constant. `position` is the IMU's in the root's frame, m.
        """
        step = time - self._measured_at
        if 0.0 < step < MAX_STEP:
            velocity = (position - self._position) / step
            pull = step / GRAVITY_TIME_CONSTANT
            self._drift = self._drift + pull * (velocity - self._drift)
        else:
            velocity = self._drift = np.zeros(3)
        self._measured_at = time
        self._position = position
        return (velocity - self._drift) / GRAVITY_TIME_CONSTANT

    def _tilted(self) -> Obstacle:
        if self.fitting_mount is not None:
            return Obstacle(Why.OTHER_MOUNT, detail=self.fitting_mount)
        return Obstacle(Why.TILTED, self._support, f"{math.degrees(self._tilt):.0f}")

    def _level_up(self, frame: Frame, settings: Settings) -> Array:
        """The direction against gravity in a frame that is level."""
        # Some URDFs give a level sole another axis than z for its normal.
        level = self._robot.zero_pose(frame)[2, :3]
        return -np.array(settings.gravity) if level[2] > 0.5 else level

    def _plan(self, situation: Situation, settings: Settings) -> None:
        """Choose the frames of which one should be upright, and how nearly."""
        level = {self._robot.root, *self._soles}
        level.update(plane.frame.link for plane in situation.planes)
        names = [c.frame for c in situation.predictor.supports if c.link in level]
        self._limit = self._max_tilt = settings.safety.max_tilt
        # With no offsets to take, a simulator's user need not name the true support.
        if not names or settings.is_simulator:
            self._limit = max(self._max_tilt, limits.UPSIDE_DOWN)
        self._support_names = names or [ROOT]
        self._supports = [self._robot.frame(name) for name in self._support_names]
        self._levels = [self._level_up(frame, settings) for frame in self._supports]

    def _votes(self, estimate: Estimate, earlier_up: Array) -> int:
        """1 if the F/T sensors feel the IMU's gravity, -1 if the earlier, or 0."""
        situation = estimate.situation
        support = self._robot.frame(self._support)
        residuals = []
        for candidate in (self._up, earlier_up):
            signals = estimate.signals.copy()
            signals[situation.dynamics.layout.inertial] = (*candidate, *[0.0] * 6)
            predicted = situation.predictor.predict(signals, support).ft
            residuals.append(np.linalg.norm((estimate.ft - predicted)[:, :3], axis=1))
        for_imu = np.count_nonzero(residuals[0] < limits.MOSTLY_GONE * residuals[1])
        against = np.count_nonzero(residuals[1] < limits.MOSTLY_GONE * residuals[0])
        if for_imu >= 2 and not against:
            return 1
        return -1 if against >= 2 and not for_imu else 0


def _unit(vector: Array) -> Array:
    return vector / max(math.hypot(*vector.tolist()), 1e-9)


def _angle(first: Array, second: Array) -> float:
    a, b, c = first.tolist()
    x, y, z = second.tolist()
    lengths = math.hypot(a, b, c) * math.hypot(x, y, z)
    cosine = (a * x + b * y + c * z) / lengths if lengths else -1.0
    return math.acos(min(1.0, max(-1.0, cosine)))
