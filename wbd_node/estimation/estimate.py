"""The result of one cycle.

Torques are ready; all else is worked out when first asked for.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.contact import Source
from wbd_node.contacts.graph import Cut, Quality, Subgraph
from wbd_node.contacts.sharing import Sharing
from wbd_node.contacts.stability import Plane, Stability, global_centre_of_pressure
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.prediction import Predictor
from wbd_node.estimation.solver import Solution
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import (
    Array,
    Point,
    rotate_wrench,
    skew,
    wrench_about,
    wrench_transforms,
)
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.sample import SkinEvent
from wbd_node.settings.schema import ContactKind


@dataclass(slots=True)
class ContactWrench:
    """A solved contact.

    `point` and `wrench` are in the link's frame, with the moment about the point.
    """

    id: int
    link: str
    point: Array
    wrench: Array
    kind: ContactKind
    source: Source
    event: SkinEvent | None = None


@dataclass(frozen=True)
class SubgraphReport:
    """`residual` is the wrench that the contacts leave unexplained, in the frame of
    `links[0]`.
    """

    links: tuple[str, ...]
    sensors: tuple[str, ...]
    contacts: tuple[ContactWrench, ...]
    unknowns: int
    rank: int
    residual: Array


@dataclass(frozen=True, eq=False)
class Situation:
    """What holds for many cycles in a row."""

    dynamics: Dynamics
    predictor: Predictor
    planes: list[Plane]
    reference: Frame  # the IMU, or a frame taken to be still
    imu: Frame | None  # where the kinematics should come from, whether or not they do
    cut: Cut
    quality: NDArray[np.int8]
    working: NDArray[np.bool_]  # per F/T sensor
    offsets: Array
    ready: bool
    offsets_revision: int
    misnamed_joints: frozenset[str]  # whose angles are unknown, on a board that works
    faulted_joints: frozenset[str]
    imu_side: tuple[int, ...] = ()  # joints that the IMU serves beside a still frame

    @cached_property
    def invalid_joints(self) -> NDArray[np.intp]:
        """The indices of the joints that have no estimate."""
        return np.flatnonzero(self.quality == Quality.INVALID)

    @cached_property
    def observed_links(self) -> frozenset[int]:
        """All but those whose contact wrench would be a guess: in a limb whose sensor
        or encoders are lost.
        """
        robot, regions = self.dynamics.robot, self.cut.region_of_link
        return frozenset(
            link
            for link, piece in enumerate(robot.piece_of_link)
            if self.ready
            and (regions[link] > 0 or piece == 0 or not self.working.size)
            and self.quality[robot.joints_moving(link)].all()
        )


class Estimate:
    """Read it in the thread that calls `Estimator.step`: the two share their iDynTree
    objects.

    Attributes:
        time: The sample's time.
        stamp: The sensors' own time for the newest reading used.
        torques: Nm, ordered as `joint_names`; NaN where the quality is INVALID.
        quality: A `Quality` per joint.
    """

    def __init__(
        self,
        time: float,
        stamp: float,
        situation: Situation,
        graph: list[Subgraph],
        signals: Array,
        up: Point,
        solution: Solution,
    ) -> None:
        self.time, self.stamp, self.torques, self.quality = (
            time,
            stamp,
            solution.torques,
            situation.quality,
        )
        self.situation, self.graph, self.signals, self._up, self._solution = (
            situation,
            graph,
            signals,
            up,
            solution,
        )

    @property
    def ready(self) -> bool:
        """False until the first F/T offsets are known; there are no torques and no
        contacts before that.
        """
        return self.situation.ready

    @property
    def joint_names(self) -> tuple[str, ...]:
        return self.situation.dynamics.robot.joint_names

    @property
    def joint_positions(self) -> Array:
        return self.signals[self.situation.dynamics.layout.positions]

    @property
    def joint_velocities(self) -> Array:
        return self.signals[self.situation.dynamics.layout.velocities]

    @property
    def joint_accelerations(self) -> Array:
        return self.signals[self.situation.dynamics.layout.accelerations]

    @cached_property
    def ft(self) -> Array:
        """The corrected readings, one row per sensor; NaN for a sensor that is not in
        use.
        """
        readings = self.signals[self.situation.dynamics.layout.ft].reshape(-1, 6)
        return np.where(self.situation.working[:, None], readings, np.nan)

    @property
    def ft_with_offset(self) -> Array:
        """The readings before their offsets are taken off, which is what a fit of
        offsets needs.
        """
        return (
            self.signals[self.situation.dynamics.layout.ft].reshape(-1, 6)
            + self.situation.offsets
        )

    @cached_property
    def predicted_ft(self) -> Array:
        """What the model says that the sensors read, were the supports and known
        wrenches the only contacts.
        """
        return self.situation.predictor.predict(
            self.signals, self.situation.reference
        ).ft

    @cached_property
    def contacts(self) -> list[ContactWrench]:
        return [
            contact
            for index in range(len(self.graph))
            for contact in self._contacts_of(index)
        ]

    @cached_property
    def subgraphs(self) -> list[SubgraphReport]:
        robot, shared = self.situation.dynamics.robot, self._solution.shared
        return [
            SubgraphReport(
                links=tuple(robot.link_names[link] for link in subgraph.region.links),
                sensors=tuple(
                    robot.sensor_names[sensor] for sensor in subgraph.region.sensors
                ),
                contacts=tuple(self._contacts_of(index)),
                unknowns=subgraph.unknowns,
                rank=Sharing(subgraph.region.top, subgraph.contacts, 1.0).rank(
                    self.poses
                )
                if index in shared
                else 6,
                residual=shared[index][0] + shared[index][1][0]
                if index in shared
                else np.zeros(6),
            )
            for index, subgraph in enumerate(self.graph)
        ]

    @cached_property
    def link_wrenches(self) -> Array:
        """The net contact wrench on each link, in its own frame."""
        wrenches = self._solution.anchored.copy()
        for index, (_, shares) in self._solution.shared.items():
            wrenches[list(self.graph[index].region.links)] = 0.0
            for contact, share in zip(
                self.graph[index].contacts, shares[1:], strict=True
            ):
                wrenches[contact.link] += share
        return wrenches

    @cached_property
    def poses(self) -> Array:
        """Each link's position and row-major rotation in the root's frame."""
        return self.situation.dynamics.poses(self.signals).copy()

    def pose(self, frame: str) -> tuple[Array, Array]:
        """A frame's rotation and position in the root's frame."""
        found = self.situation.dynamics.robot.frame(frame)
        link = self.poses[found.link]
        rotation = link[3:].reshape(3, 3)
        return rotation @ found.rotation, link[:3] + rotation @ found.position

    def wrench_on(
        self, link: str, *, origin: str | None = None, axes: str | None = None
    ) -> Array:
        """The net contact wrench on a link (or a frame's link), about one frame's
        origin and in another's axes.
        """
        index = self.situation.dynamics.robot.frame(link).link
        return self.express(
            index, self.link_wrenches[index], origin=origin or link, axes=axes or link
        )

    def net_wrench(self, subgraph: int) -> Array:
        """All that the world applies to a subgraph, in the root's frame."""
        shared = self._solution.shared.get(subgraph)
        if shared is None:
            link = self.graph[subgraph].contacts[0].link
            wrench = self._solution.anchored[link]
        else:
            link = self.graph[subgraph].region.top
            wrench = shared[0]
        return np.asarray(wrench_transforms(self.poses[link : link + 1])[0] @ wrench)

    def express(self, link: int, wrench: Array, *, origin: str, axes: str) -> Array:
        """Move a wrench from a link's own frame to the origin of one frame and the axes
        of another.
        """
        pose = self.poses[link]
        in_root_axes = rotate_wrench(pose[3:].reshape(3, 3), wrench)
        return rotate_wrench(
            self.pose(axes)[0].T,
            wrench_about(in_root_axes, self.pose(origin)[1] - pose[:3]),
        )

    @cached_property
    def gravity(self) -> Array:
        """The acceleration of gravity in the root's frame."""
        up = self.pose(self.situation.reference.name)[0] @ self._up
        return -STANDARD_GRAVITY * up / max(float(np.linalg.norm(up)), 1e-9)

    def gravity_torques(self, base: str = "root_link") -> Array:
        """The torques that would hold this pose at rest, with the robot supported at
        `base`.
        """
        dynamics = self.situation.dynamics
        at_rest = dynamics.layout.at_rest(self.joint_positions, -self.gravity)
        held = dynamics.unknowns_at([dynamics.robot.frame(base).link])
        return dynamics.predict(at_rest, dynamics.robot.frame("root_link"), held)[
            0
        ].copy()

    def centre_of_mass(
        self, links: list[int] | slice = slice(None)
    ) -> tuple[Array, float]:
        """Position in the root's frame, and mass, of some links or of the
        whole robot.
        """
        return _centre_of_mass(
            self.situation.dynamics.inertial_parameters[links], self.poses[links]
        )

    def centre_of_mass_velocity(self) -> Array:
        """How fast the joints move the centre of mass in the root's frame."""
        dynamics, instant = self.situation.dynamics, 1e-6
        now = self.centre_of_mass()[0]
        later = dynamics.layout.at_rest(
            self.joint_positions + instant * self.joint_velocities, np.zeros(3)
        )
        return (
            _centre_of_mass(dynamics.inertial_parameters, dynamics.poses(later))[0]
            - now
        ) / instant

    @cached_property
    def stability(self) -> list[Stability]:
        """Centre of pressure, foot rotation indicator and margins of each planar
        contact.
        """
        dynamics = self.situation.dynamics
        inertial = dynamics.inertial_wrenches(
            self.signals, self.situation.reference
        ).copy()
        results = []
        for plane in self.situation.planes:
            link, name = plane.frame.link, plane.frame.name
            gravity, parameters = (
                self.gravity @ self.poses[link, 3:].reshape(3, 3),
                dynamics.inertial_parameters[link],
            )
            weight = np.concatenate(
                [parameters[0] * gravity, skew(parameters[1:4]) @ gravity]
            )
            momentum_rate = self.express(
                link, inertial[link] + weight, origin=name, axes=name
            )
            results.append(plane.assess(self.wrench_on(name), momentum_rate))
        return results

    @cached_property
    def global_cop(self) -> Array | None:
        """The centre of pressure of all loaded planar contacts, in the root's frame;
        None unless they are coplanar.
        """
        loaded = [
            contact.frame for contact in self.stability if contact.cop is not None
        ]
        return global_centre_of_pressure(
            [(*self.pose(frame), self.wrench_on(frame)) for frame in loaded]
        )

    def _contacts_of(self, index: int) -> list[ContactWrench]:
        if not self.ready:
            return []
        contacts, shared = self.graph[index].contacts, self._solution.shared.get(index)
        wrenches = (
            [self._solution.anchored[contacts[0].link]]
            if shared is None
            else shared[1][1:]
        )
        names = self.situation.dynamics.robot.link_names
        return [
            ContactWrench(
                c.id,
                names[c.link],
                np.array(c.point),
                wrench_about(wrench, c.point),
                c.kind,
                c.source,
                c.event,
            )
            for c, wrench in zip(contacts, wrenches, strict=True)
        ]


def _centre_of_mass(parameters: Array, poses: Array) -> tuple[Array, float]:
    rotations, mass = poses[:, 3:].reshape(-1, 3, 3), float(parameters[:, 0].sum())
    moment = parameters[:, 0] @ poses[:, :3] + np.einsum(
        "lij,lj->i", rotations, parameters[:, 1:4]
    )
    return moment / max(mass, 1e-12), mass
