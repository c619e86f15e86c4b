"""Where the kinematics start: at the IMU, or at a frame that is taken to be still."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Point
from wbd_node.sensing.alignment import MAX_AGE
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source, State
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings

# One moment of a swinging head would leave gravity degrees off.
GRAVITY_MEMORY = 3.0  # s
GRAVITY_SAMPLES = 20
SETTLING = 0.3  # s that the gyroscope's derivative needs after a pause


@dataclass(frozen=True, eq=False)
class Reference:
    """The frame whose motion is known.

    Attributes:
        frame: The IMU's frame, or one that is taken to be still.
        up: For a still frame, its proper acceleration in m/s²; None for the IMU.
        imu_side: Joints that the IMU can still serve, although the encoders between
            it and the root have failed.
    """

    frame: Frame
    up: Point | None = None
    imu_side: tuple[int, ...] = ()


class ReferenceChooser:
    """The fixed frame, else the IMU, else the support under the gravity seen there."""

    def __init__(self, robot: Robot, health: ChannelTable) -> None:
        self._robot = robot
        self._health = health
        self._memory: deque[Estimate] = deque(maxlen=GRAVITY_SAMPLES)
        self._remembered_at = -math.inf
        self._held_at = -math.inf

    def imu_is_pausing(self, now: float) -> bool:
        """Whether the IMU is out, or was so lately. Call once a cycle.

        Its values are carried forward over a repeated or lost reading or two. Held for
        longer, they would show a turning neck as a jolt of the whole body.
        """
        imu = self._health.imu
        is_held = not imu.accepted and imu.heard - imu.good_at > MAX_AGE
        if is_held or not imu.usable or imu.problem == Problem.STALE:
            self._held_at = now
        return bool(self._memory) and abs(now - self._held_at) < SETTLING

    def choose(
        self,
        settings: Settings,
        imu: Frame | None,
        support: str,
        doubted: Collection[Source],
        is_pausing: bool,
    ) -> Reference:
        """The best reference there is.

        Args:
            settings: For the fixed frame and the gravity in it.
            imu: The IMU's frame, if the kinematics should come from there.
            support: The frame to take as still if they cannot.
            doubted: Sources that send good readings, but are not believed yet.
            is_pausing: What `imu_is_pausing` said.
        """
        still = self._robot.frame(settings.fixed_frame or support)
        imu_side: tuple[int, ...] = ()
        source = self._health.imu
        if imu is not None and source.usable and source not in doubted:
            lost = self._lost_joints(imu, doubted)
            # A pausing IMU is still better than a support whose pose is not known.
            if not lost and (not is_pausing or self._lost_joints(still, doubted)):
                return Reference(imu)
            if lost and not is_pausing:
                imu_side = self._joints_beyond(lost)
        return Reference(still, self._up_in(still, settings), imu_side)

    def remember(self, estimate: Estimate) -> None:
        """Keep an estimate now and then, for the gravity that its IMU saw."""
        age = abs(estimate.time - self._remembered_at)
        is_due = age >= GRAVITY_MEMORY / GRAVITY_SAMPLES
        on_imu = estimate.situation.reference is estimate.situation.imu
        imu = self._health.imu
        if is_due and on_imu and imu.accepted and not imu.is_unverified:
            self._memory.append(estimate)
            self._remembered_at = estimate.time

    def forget_since(self, time: float) -> None:
        """What the IMU seemed to show from then on was wrong."""
        while self._memory and self._memory[-1].time >= time:
            self._memory.pop()

    def _lost_joints(self, frame: Frame, doubted: Collection[Source]) -> set[int]:
        """Those between the root and a frame whose angles are not known."""
        return {
            joint
            for joint in self._robot.joints_moving(frame.link)
            for part in self._health.parts_with([joint])
            if part.state is State.FAILED or part in doubted
        }

    def _joints_beyond(self, lost: set[int]) -> tuple[int, ...]:
        """The joints that lie beyond all the `lost` ones, on the IMU's side of them."""
        robot = self._robot
        return tuple(
            joint
            for joint, link in enumerate(robot.link_of_joint)
            if joint not in lost and lost.issubset(robot.joints_moving(link))
        )

    def _up_in(self, frame: Frame, settings: Settings) -> Point:
        """Minus gravity, m/s², in a still frame: as the IMU last saw it, if it did."""
        gravity = np.array(settings.gravity)
        if self._memory and not settings.fixed_frame:
            # A foot was tilted while it swung.
            stood = [past for past in self._memory if past.stance.get(frame.name)]
            seen = [
                past.gravity @ past.pose(frame.name).rotation
                for past in stood or self._memory
            ]
            gravity = np.sum(seen, axis=0)
            gravity *= STANDARD_GRAVITY / max(float(np.linalg.norm(gravity)), 1e-9)
        x, y, z = (-gravity).tolist()
        return x, y, z
