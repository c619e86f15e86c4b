"""The result of one cycle.

Torques are ready; all else is worked out when first asked for.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from wbd_node.contacts.graph import Subgraph
from wbd_node.contacts.sharing import Sharing
from wbd_node.contacts.stability import Stability, global_centre_of_pressure
from wbd_node.estimation.reports import ContactWrench, SubgraphReport
from wbd_node.estimation.situation import Situation
from wbd_node.estimation.solver import Solution
from wbd_node.estimation.uncertainty.uncertainty import Uncertainty
from wbd_node.model.pose import Pose, positions_of, rotations_of
from wbd_node.model.robot import ROOT
from wbd_node.model.spatial import Array, Point, rotate_wrench, skew, wrench_about
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

__all__ = ["ContactWrench", "Estimate", "Situation", "SubgraphReport"]

INSTANT = 1e-6  # s, for a finite difference


class Estimate:
    """Torques and contacts at one moment.

    Read it in the thread that calls `Estimator.step`: the two share their iDynTree
    objects. A wrench is force then moment, N and Nm, exerted on the robot.

    Attributes:
        time: The sample's time, s.
        stamp: The sensors' own time for the newest reading used, s.
        torques: (joints,), Nm, ordered as `joint_names`; NaN where there is none.
        quality: (joints,), a `Quality` each.
        graph: The subgraphs, with the contacts that were solved for.
        signals: The corrected inputs, as `SignalLayout` arranges them.
    """

    # The estimator adds it, since it follows from the rest.
    uncertainty: Uncertainty
    # (sensors, 6): a correction of the situation's offsets that is fading in.
    offset_shift: Array | None = None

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
        self.time = time
        self.stamp = stamp
        self.torques = solution.torques
        self.quality = situation.quality
        self.situation = situation
        self.graph = graph
        self.signals = signals
        self._up = up
        self._solution = solution

    @property
    def ready(self) -> bool:
        """False until the first F/T offsets are known; there are no torques and no
        contacts before that.
        """
        return self.situation.ready

    @property
    def stance(self) -> Mapping[str, bool]:
        """For `root_link` and each sole, whether it bears the robot."""
        return self.situation.stance

    @cached_property
    def torque_sd(self) -> Array:
        """(joints,), Nm: each torque's standard deviation; NaN where there is none."""
        if not self.ready:
            return np.full(len(self.torques), math.nan)
        deviations = self.uncertainty.torque_sd(self.link_wrenches)
        deviations[self.situation.invalid_joints] = math.nan
        return deviations

    @property
    def joint_names(self) -> tuple[str, ...]:
        """The order of every array that has a number for each joint."""
        return self.situation.dynamics.robot.joint_names

    @property
    def joint_positions(self) -> Array:
        """(joints,), rad."""
        return self.signals[self.situation.dynamics.layout.positions]

    @property
    def joint_velocities(self) -> Array:
        """(joints,), rad/s."""
        return self.signals[self.situation.dynamics.layout.velocities]

    @property
    def joint_accelerations(self) -> Array:
        """(joints,), rad/s²."""
        return self.signals[self.situation.dynamics.layout.accelerations]

    @cached_property
    def ft(self) -> Array:
        """(sensors, 6): the corrected readings, each in its sensor's frame; NaN for a
        sensor that is not in use.
        """
        readings = self.signals[self.situation.dynamics.layout.ft].reshape(-1, 6)
        return np.where(self.situation.working[:, None], readings, np.nan)

    @property
    def ft_with_offset(self) -> Array:
        """(sensors, 6): the readings before their offsets are taken off."""
        readings = self.signals[self.situation.dynamics.layout.ft].reshape(-1, 6)
        if self.offset_shift is not None:
            return readings + self.offset_shift + self.situation.offsets
        return readings + self.situation.offsets

    @cached_property
    def predicted_ft(self) -> Array:
        """(sensors, 6): what the model says that the sensors read, were the supports
        and known wrenches the only contacts.
        """
        situation = self.situation
        return situation.predictor.predict(self.signals, situation.reference).ft

    @cached_property
    def contacts(self) -> list[ContactWrench]:
        """Every contact, subgraph by subgraph."""
        subgraphs = range(len(self.graph))
        return [contact for index in subgraphs for contact in self.contacts_of(index)]

    def contacts_of(self, subgraph: int) -> list[ContactWrench]:
        """The contacts of one subgraph, by its index in `graph`."""
        if not self.ready:
            return []
        contacts = self.graph[subgraph].contacts
        wrenches = self.contact_wrenches(subgraph)
        names = self.situation.dynamics.robot.link_names
        first_row = sum(len(earlier.contacts) for earlier in self.graph[:subgraph])
        return [
            ContactWrench(
                id=contact.id,
                link=names[contact.link],
                point=np.array(contact.point),
                wrench=wrench_about(wrenches[index], contact.point),
                kind=contact.kind,
                source=contact.source,
                event=contact.event,
                point_sd=contact.point_sd,
                ambiguous=contact.ambiguous,
                _uncertainty=self.uncertainty,
                _row=first_row + index,
            )
            for index, contact in enumerate(contacts)
        ]

    def contact_wrenches(self, subgraph: int) -> Array:
        """(contacts, 6): those of one subgraph, each in its link's own frame."""
        if subgraph in self._solution.shared:
            _, shares = self._solution.shared[subgraph]
            return shares[1:]  # the first is no contact's
        link = self.graph[subgraph].contacts[0].link
        return self._solution.anchored[link : link + 1]

    @cached_property
    def subgraphs(self) -> list[SubgraphReport]:
        """Each subgraph of `graph` by its names, with how its balance went."""
        return [self._report(index) for index in range(len(self.graph))]

    @cached_property
    def link_wrenches(self) -> Array:
        """(links, 6): the net contact wrench on each link, in its own frame."""
        wrenches = self._solution.anchored.copy()
        for index, (_, shares) in self._solution.shared.items():
            subgraph = self.graph[index]
            wrenches[list(subgraph.region.links)] = 0.0
            for contact, share in zip(subgraph.contacts, shares[1:], strict=True):
                wrenches[contact.link] += share
        return wrenches

    @cached_property
    def poses(self) -> Array:
        """(links, 12): position, m, and row-major rotation in the root's frame."""
        return self.situation.dynamics.poses(self.signals).copy()

    def link_pose(self, link: int) -> Pose:
        """A link's pose in the root's frame, by its index."""
        return Pose.from_row(self.poses[link])

    def rotation_of(self, link: int) -> Array:
        """(3, 3): the rotation of `link_pose` alone."""
        return self.poses[link, 3:].reshape(3, 3)

    def pose(self, frame: str) -> Pose:
        """A frame's rotation and position in the root's frame."""
        found = self.situation.dynamics.robot.frame(frame)
        return self.link_pose(found.link).then(Pose(found.rotation, found.position))

    def wrench_on(
        self, link: str, *, origin: str | None = None, axes: str | None = None
    ) -> Array:
        """(6,): the net contact wrench on a link (or a frame's link), about one frame's
        origin and in another's axes.
        """
        index = self.situation.dynamics.robot.frame(link).link
        wrench = self.link_wrenches[index]
        return self.express(index, wrench, origin=origin or link, axes=axes or link)

    def net_wrench(self, subgraph: int) -> Array:
        """(6,): all that the world applies to a subgraph, in the root's frame."""
        link, wrench = self._net_on_link(subgraph)
        pose = self.link_pose(link)
        return wrench_about(rotate_wrench(pose.rotation, wrench), -pose.position)

    def net_force(self, subgraph: int) -> Array:
        """(3,), N: the force of `net_wrench` alone."""
        link, wrench = self._net_on_link(subgraph)
        return np.asarray(self.rotation_of(link).dot(wrench[:3]))

    def net_newtons(self, subgraph: int) -> float:
        """The size of the force of `net_wrench`, N, which needs no kinematics."""
        _, wrench = self._net_on_link(subgraph)
        return math.hypot(*wrench.tolist()[:3])

    def express(self, link: int, wrench: Array, *, origin: str, axes: str) -> Array:
        """Move a wrench from a link's own frame to the origin of one frame and the axes
        of another.
        """
        pose = self.link_pose(link)
        in_root_axes = rotate_wrench(pose.rotation, wrench)
        moved = wrench_about(in_root_axes, self.pose(origin).position - pose.position)
        return rotate_wrench(self.pose(axes).rotation.T, moved)

    @cached_property
    def gravity(self) -> Array:
        """(3,), m/s²: the acceleration of gravity in the root's frame."""
        reference = self.situation.reference
        up = self.rotation_of(reference.link).dot(
            reference.to_link(self._up, is_point=False)
        )
        return np.asarray(up * (-STANDARD_GRAVITY / max(math.hypot(*self._up), 1e-9)))

    def gravity_torques(self, base: str = ROOT) -> Array:
        """(joints,), Nm: what would hold this pose at rest, with the robot supported
        at the frame `base`.
        """
        dynamics = self.situation.dynamics
        at_rest = dynamics.layout.at_rest(self.joint_positions, -self.gravity)
        held = dynamics.unknowns_at([dynamics.robot.frame(base).link])
        torques, _, _ = dynamics.predict(at_rest, dynamics.robot.frame(ROOT), held)
        return torques.copy()

    def centre_of_mass(
        self, links: list[int] | slice = slice(None)
    ) -> tuple[Array, float]:
        """Position, m in the root's frame, and mass, kg, of some links or of all."""
        parameters = self.situation.dynamics.inertial_parameters
        return _centre_of_mass(parameters[links], self.poses[links])

    def centre_of_mass_velocity(self) -> Array:
        """(3,), m/s: how fast the joints move the centre of mass in the root."""
        dynamics = self.situation.dynamics
        now, _ = self.centre_of_mass()
        angles = self.joint_positions + INSTANT * self.joint_velocities
        poses = dynamics.poses(dynamics.layout.at_rest(angles, np.zeros(3)))
        later, _ = _centre_of_mass(dynamics.inertial_parameters, poses)
        return (later - now) / INSTANT

    @cached_property
    def stability(self) -> list[Stability]:
        """Centre of pressure, foot rotation indicator and margins of each planar
        contact.
        """
        dynamics = self.situation.dynamics
        reference = self.situation.reference
        needed = dynamics.inertial_wrenches(self.signals, reference).copy()
        results = []
        for plane in self.situation.planes:
            link = plane.frame.link
            name = plane.frame.name
            in_link = needed[link] + self._weight_of(link)
            momentum_rate = self.express(link, in_link, origin=name, axes=name)
            results.append(plane.assess(self.wrench_on(name), momentum_rate))
        return results

    @cached_property
    def global_cop(self) -> Array | None:
        """(3,), m: the centre of pressure of all loaded planar contacts, in the root's
        frame; None unless they are coplanar.
        """
        loaded = [plane.frame for plane in self.stability if plane.cop is not None]
        return global_centre_of_pressure(
            [(*self.pose(frame), self.wrench_on(frame)) for frame in loaded]
        )

    def _net_on_link(self, subgraph: int) -> tuple[int, Array]:
        """A link of the subgraph, and the net wrench in that link's frame."""
        if subgraph in self._solution.shared:
            net, _ = self._solution.shared[subgraph]
            return self.graph[subgraph].region.top, net
        link = self.graph[subgraph].contacts[0].link
        return link, self._solution.anchored[link]

    def _weight_of(self, link: int) -> Array:
        """Gravity's wrench on a link, in its own frame."""
        gravity = self.gravity @ self.link_pose(link).rotation
        parameters = self.situation.dynamics.inertial_parameters[link]
        mass = parameters[0]
        first_moment = parameters[1:4]
        return np.concatenate([mass * gravity, skew(first_moment) @ gravity])

    def _report(self, index: int) -> SubgraphReport:
        robot = self.situation.dynamics.robot
        subgraph = self.graph[index]
        region = subgraph.region
        rank = 6
        residual: Array = np.zeros(6)
        if index in self._solution.shared:
            net, shares = self._solution.shared[index]
            rank = Sharing(region.top, subgraph.contacts, 1.0).rank(self.poses)
            residual = net + shares[0]  # which is the unexplained wrench less `net`
        return SubgraphReport(
            links=tuple(robot.link_names[link] for link in region.links),
            sensors=tuple(robot.sensor_names[sensor] for sensor in region.sensors),
            contacts=tuple(self.contacts_of(index)),
            unknowns=subgraph.unknowns,
            rank=rank,
            residual=residual,
        )


def _centre_of_mass(parameters: Array, poses: Array) -> tuple[Array, float]:
    masses = parameters[:, 0]
    mass = float(masses.sum())
    of_origins = masses @ positions_of(poses)
    in_links = np.einsum("lij,lj->i", rotations_of(poses), parameters[:, 1:4])
    return (of_origins + in_links) / max(mass, 1e-12), mass
