"""Where the kinematics start: at the IMU, or at a frame that is taken to be still."""

import math
from collections import deque

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array, Point
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.health import HealthMonitor
from wbd_node.sensing.source import State
from wbd_node.settings import Settings

# s; one moment of a swinging head would leave gravity degrees off
GRAVITY_MEMORY, GRAVITY_SAMPLES = 3.0, 20


class KinematicReference:
    """While the frame is a still one, `still_inertial` and `still_up` stand in for what
    the IMU would give.
    """

    def __init__(self, robot: Robot, health: HealthMonitor) -> None:
        self._robot, self._health = robot, health
        self.still_inertial: Array | None = None
        self.still_up: Point = (0.0, 0.0, 0.0)
        self.next_memory_at = -math.inf
        self._recent_on_imu: deque[Estimate] = deque(maxlen=GRAVITY_SAMPLES)

    def choose(self, settings: Settings, imu: Frame | None, support: str) -> Frame:
        """The fixed frame, else the IMU, else the support, under the gravity lately
        seen there.
        """
        if imu is not None and self._can_rely_on(imu):
            self.still_inertial = None
            return imu
        frame, gravity = (
            self._robot.frame(settings.fixed_frame or support),
            np.array(settings.gravity),
        )
        if not settings.fixed_frame and self._recent_on_imu:
            gravity = np.sum(
                [
                    seen.gravity @ seen.pose(frame.name)[0]
                    for seen in self._recent_on_imu
                ],
                axis=0,
            )
            gravity *= STANDARD_GRAVITY / max(float(np.linalg.norm(gravity)), 1e-9)
        self.still_inertial, self.still_up = (
            np.concatenate([-gravity, np.zeros(6)]),
            tuple((-gravity).tolist()),
        )
        return frame

    def remember(self, estimate: Estimate) -> None:
        """Keep an estimate that had a new IMU reading, for the gravity in it."""
        if self.still_inertial is None:
            self._recent_on_imu.append(estimate)
            self.next_memory_at = estimate.time + GRAVITY_MEMORY / GRAVITY_SAMPLES

    def _can_rely_on(self, imu: Frame) -> bool:
        # Read through a neck whose encoders have failed, the IMU would tilt gravity for
        # the whole body.
        neck = self._health.parts_with(self._robot.joints_moving(imu.link))
        return self._health.imu.usable and all(
            part.state is not State.FAILED for part in neck
        )
