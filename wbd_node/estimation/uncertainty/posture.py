"""One estimate's mechanics in the root's frame, and how errors of the model act on it.

Twists are velocity then angular velocity, and wrenches are force then moment. All are
about the root's origin and in its axes, so that they add without transforms.

The poses and wrenches are those that iDynTree has found for this cycle; only their
derivatives are worked out here. `calibration.whole_robot.tree` says why a fit differs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty.operating_point import OperatingPoint
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.pose import positions_of, rotations_of
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array, skew, wrench_transforms

_SKEWS = np.array([skew(axis).ravel() for axis in np.eye(3)])
_SWAPPED = np.array([3, 4, 5, 0, 1, 2])


def skews(vectors: Array) -> Array:
    """The cross-product matrices, (n, 3, 3), of (n, 3) vectors."""
    return np.asarray(vectors @ _SKEWS).reshape(-1, 3, 3)


def turning(wrenches: Array) -> Array:
    """(n, 6, 6): the change of each of (n, 6) wrenches, per twist that carries it.

    For a twist (v, ω) and a wrench (f, m), that is (ω x f, v x f + ω x m).
    """
    forces = skews(wrenches[:, :3])
    matrices = np.zeros((len(wrenches), 6, 6))
    matrices[:, :3, 3:] = -forces
    matrices[:, 3:, :3] = -forces
    matrices[:, 3:, 3:] = -skews(wrenches[:, 3:])
    return matrices


class Skeleton:
    """What of a robot's tree never changes.

    Attributes:
        beyond: (links, links), 1 where the second link is the first or hangs from it.
        moves: (joints, links), 1 where a joint lies between the root and a link.
        twists: (joints, 6), per rad/s, each in the frame of its joint's child link.
        joint_links, sensor_links: The child link of each joint, and of each sensor.
        readings_to_links: (sensors, 6, 6), from a reading to a wrench on that link.
    """

    def __init__(self, robot: Robot) -> None:
        links = len(robot.link_names)
        self.beyond = np.zeros((links, links))
        for link in range(links):
            self.beyond[robot.path_to_root(link), link] = 1.0
        self.joint_links = np.array(robot.link_of_joint, dtype=np.intp)
        self.moves = self.beyond[self.joint_links]

        self.twists = np.zeros((len(robot.joint_names), 6))
        for joint, link in enumerate(robot.link_of_joint):
            native = robot.traversal.getParentJointFromLinkIndex(link)
            twist = native.getMotionSubspaceVector(0, link, robot.parent_link[link])
            self.twists[joint] = [twist.getVal(axis) for axis in range(6)]

        sensors = robot.sensors
        self.sensor_links = np.array([s.child_link for s in sensors], dtype=np.intp)
        matrices = [sensor.reading_to_child for sensor in sensors]
        self.readings_to_links = np.array(matrices).reshape(-1, 6, 6)


@dataclass(frozen=True)
class Outputs:
    """Numbers that are each one component of a wrench: `direction · wrench`.

    Attributes:
        directions: (outputs, 6); for a joint's torque, its twist.
        wrenches: (outputs, 6), N and Nm.
        links: (outputs,), the link with which each direction turns.
        per_link: (outputs, links, 6), each one's change per wrench that a link needs.
    """

    directions: Array
    wrenches: Array
    links: NDArray[np.intp]
    per_link: Array


class Posture:
    """The robot in one cycle.

    Attributes:
        to_root: (links, 6, 6), from a wrench in a link's frame.
        from_readings: (sensors, 6, 6), from a reading to the wrench on its child link.
        twists: (joints, 6), per rad/s.
        needed: (links, 6), the wrench that each link needs for its motion and weight.
        centres: (links, 3), of mass, m.
        loads: (sensors, 6), the readings; zero for a sensor that is not in use.
    """

    def __init__(self, skeleton: Skeleton, estimate: OperatingPoint) -> None:
        dynamics = estimate.situation.dynamics
        self.skeleton = skeleton
        self._estimate = estimate
        self._rotations = rotations_of(estimate.poses)
        self.to_root = wrench_transforms(estimate.poses)
        to_children = skeleton.readings_to_links
        self.from_readings = self.to_root[skeleton.sensor_links] @ to_children
        self.loads = loads_of(estimate)

        # With its halves swapped, a twist transforms like a wrench.
        swapped = skeleton.twists[:, _SWAPPED]
        moved = each_times(self.to_root[skeleton.joint_links], swapped)
        self.twists = moved[:, _SWAPPED]

        reference = estimate.situation.reference
        in_links = dynamics.inertial_wrenches(estimate.signals, reference)
        self.needed = each_times(self.to_root, in_links)

        parameters = dynamics.inertial_parameters
        self._masses = parameters[:, 0]
        centres = parameters[:, 1:4] / self._masses.clip(min=1e-12)[:, None]
        turned = each_times(self._rotations, centres)
        self.centres = positions_of(estimate.poses) + turned
        self._inertias = self._spatial_inertias(parameters)

    @cached_property
    def levers(self) -> Array:
        """(links, joints), m: from a joint's axis to each centre of mass beyond it."""
        moved = self._centre_jacobian.reshape(len(self.centres), 3, -1)
        return np.asarray(np.linalg.norm(moved, axis=1))

    def per_acceleration(self, outputs: Outputs) -> tuple[Array, Array]:
        """The outputs' change with the root's spatial acceleration, (outputs, 6), and
        with the joints' accelerations while the root's is kept, (outputs, joints).
        """
        per_link = outputs.per_link.reshape(len(outputs.links), -1)
        inertias = self._inertias.reshape(-1, 6)
        moved = np.repeat(self.skeleton.moves.T, 6, axis=0)
        per_joint = moved * (inertias @ self.twists.T)
        return per_link @ inertias, per_link @ per_joint

    def per_tilt(self, outputs: Outputs) -> Array:
        """(outputs, 3): their change per rad that the vertical turns in the root."""
        return np.asarray(self._per_gravity(outputs) @ skew(self._estimate.gravity))

    def jacobian(
        self, outputs: Outputs, errors: ErrorModel, vertical: Frame, is_imu: bool
    ) -> Array:
        """(outputs, parameters), for the links, the encoders and the IMU.

        Args:
            outputs: What to differentiate, with the F/T wrenches kept as they are.
            errors: It gives the parameters' order.
            vertical: The frame in which gravity is known.
            is_imu: Whether it is measured there, or only assumed.
        """
        count = len(outputs.links)
        columns = errors.columns
        jacobian = np.zeros((count, errors.size))
        per_link = outputs.per_link
        jacobian[:, columns[Kind.MASS]] = np.einsum("olw,lw->ol", per_link, self.needed)

        # A centre of mass that moves by d adds the moment d x f. Links come first here.
        per_moment = per_link[:, :, 3:].transpose(1, 0, 2)
        per_shift = per_moment @ -skews(self.needed[:, :3])
        in_links = (per_shift @ self._rotations).transpose(1, 0, 2)
        jacobian[:, columns[Kind.CENTRE]] = in_links.reshape(count, -1)

        # A joint's error moves masses, turns the outputs' directions, and turns gravity
        # if it lies between the root and the frame that knows the vertical.
        moves = self.skeleton.moves
        per_gravity = self._per_gravity(outputs)
        per_tilt = per_gravity @ skew(self._estimate.gravity)
        per_shift = per_shift.transpose(1, 0, 2).reshape(count, -1)
        by_masses = per_shift @ self._centre_jacobian
        per_twist = (outputs.directions[:, None] @ turning(outputs.wrenches))[:, 0]
        by_directions = -(per_twist @ self.twists.T) * moves[:, outputs.links].T
        by_gravity = (per_tilt @ self.twists[:, 3:].T) * moves[:, vertical.link]
        jacobian[:, columns[Kind.ENCODER_ZERO]] = by_masses + by_directions + by_gravity

        if is_imu:
            rotation = self._estimate.pose(vertical.name)[0]
            jacobian[:, columns[Kind.IMU_MOUNTING]] = per_tilt @ rotation
            per_bias = -per_gravity @ rotation
            jacobian[:, columns[Kind.ACCELEROMETER_BIAS]] = per_bias
        return jacobian

    def _per_gravity(self, outputs: Outputs) -> Array:
        """(outputs, 3): their change per m/s² of proper acceleration of every link."""
        per_link = outputs.per_link.reshape(len(outputs.links), -1)
        return np.asarray(per_link @ self._inertias.reshape(-1, 6)[:, :3])

    @cached_property
    def _centre_jacobian(self) -> Array:
        """(3 links, joints): how far each centre of mass moves, in m per rad."""
        velocities = self.twists[:, :3].T - skews(self.centres) @ self.twists[:, 3:].T
        moved = velocities * self.skeleton.moves.T[:, None]
        return np.asarray(moved.reshape(3 * len(self.centres), -1))

    def _spatial_inertias(self, parameters: Array) -> Array:
        """(links, 6, 6): from a spatial acceleration to the wrench that it takes."""
        first_moments = skews(parameters[:, 1:4])
        own = np.zeros((len(parameters), 6, 6))
        own[:, :3, :3] = self._masses[:, None, None] * np.eye(3)
        own[:, :3, 3:] = -first_moments
        own[:, 3:, :3] = first_moments
        own[:, 3:, 3:] = parameters[:, [[4, 5, 6], [5, 7, 8], [6, 8, 9]]]
        return np.asarray(self.to_root @ own @ self.to_root.transpose(0, 2, 1))


def loads_of(estimate: OperatingPoint) -> Array:
    """(sensors, 6): each reading in its own frame; zero if it is not in use."""
    return np.where(np.isfinite(estimate.ft), estimate.ft, 0.0)


def each_times(matrices: Array, vectors: Array) -> Array:
    """(n, a): each of (n, a, b) matrices times its own of (n, b) vectors."""
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])
