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
    """A frame's pose, and how it moves, in the world's axes.

    Its acceleration, linear then angular, is `jacobian @ accelerations + bias`.

    Attributes:
        rotation: From the frame to the world, (3, 3).
        position: Its origin, (3,), m.
        jacobian: (6, 6 + joints), with the base's six coordinates first.
        bias: The acceleration that the speeds alone cause, (6,), m/s² and rad/s².
    """

    rotation: Array
    position: Array
    jacobian: Array
    bias: Array


class FloatingBase:
    """The terms of `mass_matrix @ a + bias = torques + Jᵀ f`, as of the last `update`.

    The base's six coordinates come first, and have no torque.

    Args:
        robot: The model.
        stance: The frame that is still, and is the world's frame, with z up.

    Attributes:
        mass: The whole robot's, kg.
        mass_matrix: (6 + joints, 6 + joints).
        bias: Gravity's and the speeds' generalised forces, (6 + joints,), N and Nm.
        momentum: Linear then angular, about the centre of mass, (6,), Ns and Nms.
        centre_of_mass: (3,), m.
    """

    mass_matrix: Array
    bias: Array
    momentum: Array
    centre_of_mass: Array

    def __init__(self, robot: Robot, stance: str) -> None:
        self._stance = robot.frame(stance).name
        self._size = 6 + len(robot.joint_names)
        self._kindyn = idyn.KinDynComputations()
        self._kindyn.loadRobotModel(robot.model)
        self._bias = idyn.FreeFloatingGeneralizedTorques(robot.model)
        self.mass = robot.mass

    def update(self, estimate: Estimate) -> None:
        """Take the joints' state from an estimate.

        The base gets the pose and the twist that keep the stance still at the origin.
        """
        rotation_stance_to_root, stance_in_root = estimate.pose(self._stance)
        base_pose = idyn.Transform(
            idyn.Rotation(*rotation_stance_to_root.T.ravel()),
            idyn.Position(*(-stance_in_root @ rotation_stance_to_root)),
        )
        # The Jacobian needs only the pose, and then gives the twist.
        self._set_state(base_pose, np.zeros(6), estimate)
        jacobian = self.frame(self._stance).jacobian
        twist_from_joints = jacobian[:, 6:] @ estimate.joint_velocities
        base_twist = -np.linalg.solve(jacobian[:, :6], twist_from_joints)
        self._set_state(base_pose, base_twist, estimate)
        self._read_dynamics()

    def frame(self, name: str, point: Array | None = None) -> FrameMotion:
        """The motion of a frame, or of a point, (3,), m, that is fixed in it.

        A point's bias leaves out its centripetal acceleration about the frame's origin.
        """
        jacobian = idyn.MatrixDynSize(6, self._size)
        self._kindyn.getFrameFreeFloatingJacobian(name, jacobian)
        bias = self._kindyn.getFrameBiasAcc(name)
        rotation, position = pose_of(self._kindyn.getWorldTransform(name))
        origin_to_point = np.eye(6)
        if point is not None:
            lever = rotation @ point
            origin_to_point[:3, 3:] = -skew(lever)
            position = position + lever
        return FrameMotion(
            rotation=rotation,
            position=position,
            jacobian=origin_to_point @ jacobian.toNumPy(),
            bias=origin_to_point @ bias.toNumPy(),
        )

    def _set_state(
        self, base_pose: object, base_twist: Array, estimate: Estimate
    ) -> None:
        self._kindyn.setRobotState(
            base_pose,
            idyn.VectorDynSize.FromPython(estimate.joint_positions),
            idyn.Twist.FromPython(base_twist),
            idyn.VectorDynSize.FromPython(estimate.joint_velocities),
            idyn.Vector3.FromPython([0.0, 0.0, -STANDARD_GRAVITY]),
        )

    def _read_dynamics(self) -> None:
        # `toNumPy` points into its object, so each is kept in a variable and copied.
        mass_matrix = idyn.MatrixDynSize(self._size, self._size)
        self._kindyn.getFreeFloatingMassMatrix(mass_matrix)
        self.mass_matrix = np.array(mass_matrix.toNumPy())

        self._kindyn.generalizedBiasForces(self._bias)
        on_base = self._bias.baseWrench()
        on_joints = self._bias.jointTorques()
        self.bias = np.concatenate([on_base.toNumPy(), on_joints.toNumPy()])

        momentum = self._kindyn.getCentroidalTotalMomentum()
        self.momentum = np.array(momentum.toNumPy())
        centre_of_mass = self._kindyn.getCenterOfMassPosition()
        self.centre_of_mass = np.array(centre_of_mass.toNumPy())
