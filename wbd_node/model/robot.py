"""A robot as the estimator sees it: a tree of links, cut into pieces at its F/T
sensors.
"""

import xml.etree.ElementTree as ET
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import idyntree.swig as idyn
import numpy as np
from numpy.typing import NDArray

from wbd_node.errors import InputError, unknown
from wbd_node.model.description import canonical_sensor_name, describe
from wbd_node.model.frames import zero_poses
from wbd_node.model.native import pose_buffer, pose_of, vector_view
from wbd_node.model.pose import Pose
from wbd_node.model.spatial import Array, Point
from wbd_node.model.table import ICUB
from wbd_node.model.urdf import load_model

IMU = "imu"
ROOT = "root_link"


@dataclass(frozen=True, eq=False)
class Frame:
    """A named frame and its pose in the link that carries it."""

    name: str
    index: int
    link: int
    rotation: Array
    position: Array

    @property
    def pose(self) -> Pose:
        """Its pose in its link."""
        return Pose(self.rotation, self.position)

    @cached_property
    def wrench_to_link(self) -> Array:
        """The (6, 6) matrix that takes a wrench from this frame to its link's."""
        return self.pose.wrench_matrix()

    @cached_property
    def _numbers(self) -> list[float]:
        return [*self.rotation.ravel().tolist(), *self.position.tolist()]

    def to_link(self, vector: Sequence[float], *, is_point: bool) -> Point:
        """A point or a direction in the link's frame.

        For three numbers, plain floats beat NumPy severalfold.
        """
        x, y, z = vector
        a, b, c, d, e, f, g, h, i, px, py, pz = self._numbers
        u = a * x + b * y + c * z
        v = d * x + e * y + f * z
        w = g * x + h * y + i * z
        return (u + px, v + py, w + pz) if is_point else (u, v, w)


@dataclass(frozen=True, eq=False)
class FtSensor:
    """A six-axis sensor between `parent_link` and `child_link`, the one further from
    the root.
    """

    name: str
    parent_link: int
    child_link: int
    # takes a reading to the wrench that acts on the child link, in that link's frame
    reading_to_child: Array


class Robot:
    """Names and structure of a model.

    Piece 0 holds the root; piece i + 1 lies beyond sensor i.

    Attributes:
        model, traversal: iDynTree's.
        links_from_root: Every link's index, parents first.
        parent_link: By link; -1 for the root.
        link_of_joint: By joint, the link that it moves.
        piece_tops: By piece, its link that is nearest the root.
        parts: By control board, its slice of `joint_names`.
        sources: The names of the parts, the IMU and the F/T sensors.
    """

    def __init__(
        self,
        model: str,
        parts: Mapping[str, Sequence[str]] | None = None,
        *,
        amend: Callable[[ET.Element], None] | None = None,
    ) -> None:
        """Load a model.

        Args:
            model: A robot's name, or a URDF file.
            parts: Each board's joints in its order, if not the body's usual ones.
            amend: May change the URDF document before it is loaded.
        """
        self.description = describe(model)
        self.path = self.description.choice.path
        self.document = self.description.document
        if amend is not None:
            amend(self.document)
        wanted_parts = self.description.body.boards if parts is None else parts
        self.board_axes = wanted_parts
        self._has_usual_parts = parts is None
        self.model = load_model(
            self.document,
            self.path,
            [name for part in wanted_parts.values() for name in part],
        )
        self.link_names: tuple[str, ...] = tuple(
            map(self.model.getLinkName, range(self.model.getNrOfLinks()))
        )
        self.root: int = self.model.getDefaultBaseLink()
        self._frames: dict[str, Frame] = {}
        self._read_tree()
        self.sensors = self._read_sensors()
        self.sensor_names = tuple(sensor.name for sensor in self.sensors)
        self.piece_tops = (self.root, *(sensor.child_link for sensor in self.sensors))
        self.piece_of_link = self.group_links(self.piece_tops)
        if parts is not None:
            self._check_parts(parts)
        self.parts = self._slice_parts(wanted_parts)
        self.sources = (*self.parts, IMU, *self.sensor_names)

    def _read_tree(self) -> None:
        self.traversal = idyn.Traversal()
        self.model.computeFullTreeTraversal(self.traversal)
        self.links_from_root = [self.root]
        self.parent_link = [-1] * len(self.link_names)
        movable = {}
        for step in range(1, self.traversal.getNrOfVisitedLinks()):
            link = self.traversal.getLink(step).getIndex()
            joint = self.traversal.getParentJoint(step)
            self.links_from_root.append(link)
            self.parent_link[link] = self.traversal.getParentLink(step).getIndex()
            if joint.getNrOfDOFs():
                movable[joint.getDOFsOffset()] = (
                    self.model.getJointName(joint.getIndex()),
                    link,
                )
        self.joint_names: tuple[str, ...] = tuple(
            movable[dof][0] for dof in sorted(movable)
        )
        self.link_of_joint: tuple[int, ...] = tuple(
            movable[dof][1] for dof in sorted(movable)
        )

    def _read_sensors(self) -> tuple[FtSensor, ...]:
        sensors = []
        listed = self.model.sensors()
        for index in range(listed.getNrOfSensors(idyn.SIX_AXIS_FORCE_TORQUE)):
            sensor = listed.getSixAxisForceTorqueSensor(index)
            first = sensor.getFirstLinkIndex()
            second = sensor.getSecondLinkIndex()
            child = second if self.parent_link[second] == first else first
            parent = self.parent_link[child]
            matrix = idyn.Matrix6x6()
            sensor.getWrenchAppliedOnLinkMatrix(child, matrix)
            sensors.append(
                FtSensor(sensor.getName(), parent, child, np.array(matrix.toNumPy()))
            )
        if len({sensor.child_link for sensor in sensors}) < len(sensors):
            raise InputError(f"{self.path}: two F/T sensors are on the same joint")
        return tuple(sensors)

    def _check_parts(self, parts: Mapping[str, Sequence[str]]) -> None:
        listed = [self.joint_index(name) for part in parts.values() for name in part]
        if len(set(listed)) < len(listed):
            raise InputError("parts: a joint is listed twice")
        if clash := parts.keys() & {IMU, *self.sensor_names}:
            raise InputError(f"parts: {clash.pop()!r} is the name of a sensor")

    def _slice_parts(self, parts: Mapping[str, Sequence[str]]) -> dict[str, slice]:
        slices = {}
        start = 0
        for name, joints in parts.items():
            if count := sum(joint in self.joint_names for joint in joints):
                slices[name] = slice(start, start + count)
                start += count
        if start < len(self.joint_names):
            name = "rest_of_body" if "body" in slices else "body"
            slices[name] = slice(start, len(self.joint_names))
        return slices

    @property
    def boards(self) -> list[str]:
        """The parts that a control board reports: all but a known body's fingers."""
        has_fingers = self.description.kind != ICUB and self._has_usual_parts
        known = self.description.body.boards
        return [part for part in self.parts if part in known or not has_fingers]

    @property
    def mass(self) -> float:
        """Of the whole robot, kg."""
        return float(self.model.getTotalMass())

    def has_frame(self, name: str) -> bool:
        """Whether the model has a link or a frame of this name."""
        return name.isprintable() and bool(self.model.isFrameNameUsed(name))

    def frame(self, name: str) -> Frame:
        """A link or frame by name.

        `root_link` is the root of any robot, whatever its URDF calls it.
        """
        if name not in self._frames:
            if self.has_frame(name):
                index = self.model.getFrameIndex(name)
            elif name == ROOT:
                index = self.root
            else:
                names = map(self.model.getFrameName, range(self.model.getNrOfFrames()))
                raise unknown(
                    "frame",
                    name,
                    sorted(names, key=lambda name: "_skin_" in name or "_mtb_" in name),
                )
            pose = pose_of(self.model.getFrameTransform(index))
            self._frames[name] = Frame(
                self.model.getFrameName(index),
                index,
                self.model.getFrameLink(index),
                *pose,
            )
        return self._frames[name]

    def zero_pose(self, frame: Frame) -> Array:
        """A frame's 4x4 pose in the root's frame, with all joints at zero."""
        link_in_root = self._zero_poses[self.link_names[frame.link]]
        return np.asarray(link_in_root @ frame.pose.matrix())

    def link_poses(self, joint_positions: Array) -> list[Pose]:
        """Each link's pose in the root's frame, for positions in rad or m."""
        joints = idyn.JointPosDoubleArray(self.model)
        vector_view(joints)[:] = joint_positions
        buffer, rows = pose_buffer(self.model)
        base = idyn.Transform.Identity()
        idyn.ForwardPositionKinematics(self.model, self.traversal, base, joints, buffer)
        return [Pose.from_row(row) for row in rows.copy()]

    @cached_property
    def _zero_poses(self) -> dict[str, Array]:
        return zero_poses(self.document)

    def first_frame(self, names: Iterable[str]) -> Frame | None:
        """The first of these frames that the model has."""
        return next((self.frame(name) for name in names if self.has_frame(name)), None)

    def joint_index(self, name: str) -> int:
        """A joint's place in `joint_names`. An unknown name raises InputError."""
        if name not in self.joint_names:
            raise unknown("joint", name, self.joint_names)
        return self.joint_names.index(name)

    def find_sensor(self, name: str) -> int | None:
        """An F/T sensor's index, under either of its names; None if there is none."""
        wanted = canonical_sensor_name(name)
        names = [canonical_sensor_name(own) for own in self.sensor_names]
        return names.index(wanted) if wanted in names else None

    def sensor_index(self, name: str) -> int:
        """As `find_sensor`, but an unknown name raises InputError."""
        index = self.find_sensor(name)
        if index is None:
            raise unknown("F/T sensor", name, self.sensor_names)
        return index

    def six_axis_source(self, name: str) -> str:
        """The source name of `imu`, or of an F/T sensor under either of its names."""
        sensor = self.find_sensor(name)
        if sensor is None and name != IMU:
            raise unknown("sensor", name, [*self.sensor_names, IMU])
        return IMU if sensor is None else self.sensor_names[sensor]

    def path_to_root(self, link: int) -> list[int]:
        """The link, its parent, and so on up to the root."""
        path = [link]
        while path[-1] != self.root:
            path.append(self.parent_link[path[-1]])
        return path

    def group_links(self, tops: Sequence[int]) -> list[int]:
        """By link, the index in `tops` of the nearest link on its way to the root.

        The root is the first of `tops`.
        """
        groups = [0] * len(self.link_names)
        for link in self.links_from_root[1:]:
            inherited = groups[self.parent_link[link]]
            groups[link] = tops.index(link) if link in tops else inherited
        return groups

    def links_beyond(self, top: int) -> list[int]:
        """The link and all that it carries, parents first."""
        inside = {top: None}
        for link in self.links_from_root:
            if self.parent_link[link] in inside:
                inside[link] = None
        return list(inside)

    def joints_moving(self, link: int) -> list[int]:
        """The joints between the root and a link."""
        joints: list[int] = np.flatnonzero(self.is_moved_by[link]).tolist()
        return joints

    @cached_property
    def is_moved_by(self) -> NDArray[np.bool_]:
        """(links, joints): whether a joint is between the root and a link."""
        paths = map(self.path_to_root, range(len(self.link_names)))
        return np.array([np.isin(self.link_of_joint, path) for path in paths])

    def sensor_carries(self, sensor: int, links: Iterable[int]) -> bool:
        """Whether any of these links lies beyond a sensor."""
        top = self.sensors[sensor].child_link
        return any(top in self.path_to_root(link) for link in links)

    @cached_property
    def limb_of_sensor(self) -> tuple[int, ...]:
        """For each sensor, the one nearest the root that carries it; often itself."""
        indices = range(len(self.sensors))
        depths = [len(self.path_to_root(sensor.child_link)) for sensor in self.sensors]
        return tuple(
            min(
                (i for i in indices if self.sensor_carries(i, [sensor.child_link])),
                key=depths.__getitem__,
            )
            for sensor in self.sensors
        )

    def joints_felt_by(self, sensor: int) -> list[int]:
        """The joints that move a sensor, or that move what it carries."""
        top = self.sensors[sensor].child_link
        related = {*self.path_to_root(top), *self.links_beyond(top)}
        return [
            joint for joint, child in enumerate(self.link_of_joint) if child in related
        ]

    def inertial_parameters(self) -> Array:
        """Per link: mass, mass times centre of mass, and inertia about the origin (xx
        xy xz yy yz zz).
        """
        parameters = idyn.VectorDynSize(10 * len(self.link_names))
        self.model.getInertialParameters(parameters)
        return np.array(parameters.toNumPy()).reshape(-1, 10)

    def centre_of_mass(self, link: int) -> Point:
        """In the link's frame, m; its origin if it has no mass."""
        mass, x, y, z = self.inertial_parameters()[link, :4].tolist()
        return (x / mass, y / mass, z / mass) if mass > 0 else (0.0, 0.0, 0.0)
