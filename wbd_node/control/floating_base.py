"""The robot's equations of motion from iDynTree, in a world that sits on the stance
foot.
"""

from dataclasses import dataclass

import idyntree.swig as idyn
import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.model.native import pose_of
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, skew
from wbd_node.sensing.conditioning import STANDARD_GRAVITY


@dataclass(frozen=True)
class FrameMotion:
    """In the world's axes.

    The frame's acceleration is `jacobian @ accelerations + bias`.
    """

    rotation: Array
    position: Array
    jacobian: Array
    bias: Array


class FloatingBase:
    """After `update`: `mass_matrix @ a + bias = torques + Jᵀ f`, with the base's six
    coordinates first.
    """

    def __init__(self, robot: Robot, stance: str) -> None:
        self._robot, self._stance, self._size = (
            robot,
            robot.frame(stance).name,
            6 + len(robot.joint_names),
        )
        self._kindyn = idyn.KinDynComputations()
        self._kindyn.loadRobotModel(robot.model)
        self._bias = idyn.FreeFloatingGeneralizedTorques(robot.model)
        self.mass = robot.mass

    def update(self, estimate: Estimate) -> None:
        """The base's pose and speed are those that keep the stance frame still at the
        origin.
        """
        rotation, position = estimate.pose(self._stance)
        base = idyn.Transform(
            idyn.Rotation(*rotation.T.ravel()), idyn.Position(*(-position @ rotation))
        )
        self._set_state(base, estimate, np.zeros(6))
        stance = self.frame(self._stance).jacobian
        twist = -np.linalg.solve(
            stance[:, :6], stance[:, 6:] @ estimate.joint_velocities
        )
        self._set_state(base, estimate, twist)

        kindyn, matrix = self._kindyn, idyn.MatrixDynSize(self._size, self._size)
        kindyn.getFreeFloatingMassMatrix(matrix)
        kindyn.generalizedBiasForces(self._bias)
        momentum = kindyn.getCentroidalTotalMomentum()
        centre = kindyn.getCenterOfMassPosition()
        self.mass_matrix: Array = np.array(matrix.toNumPy())
        self.bias: Array = np.concatenate(
            [self._bias.baseWrench().toNumPy(), self._bias.jointTorques().toNumPy()]
        )
        self.momentum: Array = np.array(momentum.toNumPy())
        self.centre_of_mass: Array = np.array(centre.toNumPy())

    def frame(self, name: str, point: Array | None = None) -> FrameMotion:
        """A frame, or a point that is fixed in it."""
        matrix = idyn.MatrixDynSize(6, self._size)
        self._kindyn.getFrameFreeFloatingJacobian(name, matrix)
        bias = self._kindyn.getFrameBiasAcc(name)
        rotation, position = pose_of(self._kindyn.getWorldTransform(name))
        shift = np.eye(6)
        if point is not None:
            shift[:3, 3:], position = (
                -skew(rotation @ point),
                position + rotation @ point,
            )
        return FrameMotion(
            rotation, position, shift @ matrix.toNumPy(), shift @ bias.toNumPy()
        )

    def _set_state(self, base: object, estimate: Estimate, twist: Array) -> None:
        joints = [
            idyn.VectorDynSize.FromPython(v)
            for v in (estimate.joint_positions, estimate.joint_velocities)
        ]
        gravity = idyn.Vector3.FromPython([0.0, 0.0, -STANDARD_GRAVITY])
        self._kindyn.setRobotState(
            base, joints[0], idyn.Twist.FromPython(twist), joints[1], gravity
        )
