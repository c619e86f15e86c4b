"""Gravity compensation: the loop finds the torques; the boards' threads send them."""

import math
from collections.abc import Mapping

from wbd_node.contacts.graph import Quality
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.robot import ROOT, Robot
from wbd_node.settings.schema import GravityCompensation
from wbd_node.transport.board import Board

PERIOD = 0.02  # s


class GravityCompensator:
    """Sets the impedance offsets of the chosen joints to their gravity torques.

    Attributes:
        joints: Per part, the chosen joints' names, each with its index in the model.
    """

    def __init__(self, robot: Robot, settings: GravityCompensation) -> None:
        self._base = robot.frame(settings.base or ROOT).name
        names = robot.joint_names if settings.joints is None else settings.joints
        chosen = {robot.joint_index(name) for name in names}
        self.joints = {
            part: {
                robot.joint_names[joint]: joint
                for joint in range(span.start, span.stop)
                if joint in chosen
            }
            for part, span in robot.parts.items()
        }
        self._updated_at = -math.inf

    def update(self, estimate: Estimate, boards: Mapping[str, Board]) -> None:
        """Give each part's board its offsets, Nm, at most once in `PERIOD`."""
        if estimate.time - self._updated_at < 0.9 * PERIOD:
            return
        self._updated_at = estimate.time
        torques = estimate.gravity_torques(self._base).tolist()
        for part, joints in self.joints.items():
            offsets = {
                name: torques[joint]
                for name, joint in joints.items()
                if estimate.quality[joint] != Quality.INVALID
            }
            if offsets and part in boards:
                boards[part].compensate(offsets)
