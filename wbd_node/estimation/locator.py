"""Place the contacts that no skin feels, by their subgraphs' net wrenches.

A located contact is a full wrench, like the assumed one that it displaces. So it
changes only the torques of the joints between those two.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from wbd_node.contacts.following import MIN_SIGMAS, Follower, Load
from wbd_node.contacts.graph import Subgraph
from wbd_node.estimation.alarm import ALARM_DISTANCE, distance
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.support_tracker import SupportTracker
from wbd_node.estimation.uncertainty.uncertainty import Uncertainty
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.model.surface import Surface
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.table import ChannelTable

FADE = 0.08  # s in which the torques pass from one link to another
MAX_STEP = 0.1  # s; a longer gap between two cycles counts as this


class Locator:
    """One `Follower` for each subgraph whose only contact is an assumed one.

    Attributes:
        surface: Where the robot can be touched.
        is_on: If not, the located contacts end.
    """

    def __init__(
        self,
        robot: Robot,
        surface: Surface,
        health: ChannelTable,
        supports: SupportTracker,
        ids: Iterator[int],
    ) -> None:
        self.surface = surface
        self.is_on = False
        self._is_busy = False
        self._robot = robot
        self._health = health
        self._supports = supports
        self._ids = ids
        self._followers: dict[int, Follower] = {}  # by their subgraph's index
        # The same by its links and assumed contact, which outlast a new graph.
        self._known: dict[object, Follower] = {}
        # Those of a foot or a trunk that is a support for now; a new one is costly.
        self._spare: dict[object, Follower] = {}
        # The torques, Nm, that each recent move would have made jump, with its age, s.
        self._jumps: list[tuple[Array, float]] = []
        # The last graph given to `place`, None once a contact changes; and the result.
        self._given: list[Subgraph] | None = None
        self._placed: list[Subgraph] = []

    @property
    def is_active(self) -> bool:
        """Whether it is on, or has yet to hand its contacts back."""
        return self.is_on or self._is_busy

    def plan(self, untouched: list[Subgraph], misnamed: frozenset[str]) -> None:
        """Take a new graph. A located contact goes on, also if its subgraph changed.

        Args:
            untouched: The graph with no touch.
            misnamed: The joints whose angles are unknown on a board that works.
        """
        known: dict[object, Follower] = {}
        self._followers = {}
        for index, subgraph in enumerate(untouched):
            if not self._can_locate_in(subgraph, misnamed):
                continue
            assumed = subgraph.contacts[0]
            key = (subgraph.region.links, assumed.link, assumed.point)
            follower = self._known.get(key) or self._new_follower(subgraph, key)
            follower.fall_back_on(assumed)
            known[key] = follower
            self._followers[index] = follower
        self._spare |= {k: own for k, own in self._known.items() if k not in known}
        self._known = known
        self._given = None

    def place(self, graph: list[Subgraph]) -> list[Subgraph]:
        """The graph with the located contacts, in the subgraphs that no skin feels.

        It is the same list until something changes, so the solver keeps its plan.
        """
        if graph is not self._given:
            self._given = graph
            self._placed = graph
            for index, follower in self._followers.items():
                subgraph = graph[index]
                if follower.contact is not follower.assumed and not _is_felt(subgraph):
                    self._placed = list(self._placed)
                    self._placed[index] = Subgraph(subgraph.region, (follower.contact,))
        return self._placed

    def review(self, estimate: Estimate, last: Estimate) -> bool:
        """Take a cycle that was solved with the contacts of the `last` one.

        Returns:
            Whether it must be solved again. A new point on the same link changes no
            torque, and waits for the next cycle.
        """
        step = min(max(estimate.time - last.time, 0.0), MAX_STEP)
        self._jumps = [(jump, age + step) for jump, age in self._jumps if age < FADE]
        must_solve = False
        wrenches = estimate.link_wrenches
        for index, follower in self._followers.items():
            before = follower.contact
            is_due = follower.is_due(wrenches[before.link], step)
            if not is_due and before is follower.assumed:
                continue
            is_felt = _is_felt(estimate.graph[index])
            if is_felt or not self._may_locate(estimate, index):
                follower.reset()
            elif is_due:
                self._show_load(follower, estimate, last, index)
            after = follower.contact
            if after is before:
                continue
            self._given = None
            must_solve |= (after.link, after.source) != (before.link, before.source)
            link = after.link
            if is_felt and before.source == "located":
                # The skin takes the push over, and that may move it too.
                link = _most_loaded_link(estimate, index)
            if link != before.link:
                self._note_move(last, before.link, link, estimate.net_newtons(index))
        self._is_busy = self.is_on or bool(self._jumps)
        return must_solve

    def smooth(self, torques: Array) -> None:
        """Spread each move's jump over `FADE`, in place."""
        for jump, age in self._jumps:
            torques -= jump * max(1 - age / FADE, 0.0)

    def _show_load(
        self, follower: Follower, estimate: Estimate, last: Estimate, index: int
    ) -> None:
        """Let a follower look at this cycle's load."""
        wrench = estimate.net_wrench(index)
        beyond = self._supports.beyond_support(estimate, index, wrench[:3])
        if not beyond.any():
            follower.reset()  # a floor or a rope acts where the assumed contact is
            return
        # The last cycle's uncertainty is often worked out while the node is idle.
        is_alike = last.situation.cut is estimate.situation.cut
        uncertainty = (last if is_alike else estimate).uncertainty
        clearness = partial(
            self._clearness, estimate, uncertainty, index, wrench[:3], beyond
        )
        load = Load(
            wrench=wrench,
            covariance=uncertainty.net_covariance(index),
            clearness=clearness,
            poses=estimate.poses,
            down=estimate.gravity / STANDARD_GRAVITY,
        )
        follower.look(load)

    def _clearness(
        self,
        estimate: Estimate,
        uncertainty: Uncertainty,
        index: int,
        force: Array,
        beyond: Array,
    ) -> float:
        """How far a subgraph's force stands out; 1 is enough for a contact to begin.

        A phantom on a robot that walks would misplace tens of newtons. And on a leg
        that bears it, the force is the small difference of two large loads, which
        cables disturb. So there a push must be as clear as a collision.

        `force` and its part `beyond` any support's are (3,), N in the root's frame.
        """
        supports = self._supports
        if not estimate.situation.is_on_feet:
            return distance(force, uncertainty.alarm_covariance(index)) / MIN_SIGMAS
        legs = supports.gauge.legs
        bears = any(index in legs[foot] for foot in legs if estimate.stance[foot.name])
        test = supports.alarm_level.test(estimate, index)
        as_collision = test.sigmas(beyond) / ALARM_DISTANCE
        if bears or supports.is_stepping(estimate.time):
            return as_collision
        as_touch = distance(beyond, uncertainty.alarm_covariance(index)) / MIN_SIGMAS
        return max(as_collision, as_touch)

    def _may_locate(self, estimate: Estimate, index: int) -> bool:
        """An offset that is in doubt can look like any push. So can a limb's own
        weight, once the encoders between it and the root have failed.
        """
        region = estimate.graph[index].region
        sensors = [self._health.sensors[sensor] for sensor in region.sensors]
        is_trusted = not any(sensor.is_unverified for sensor in sensors)
        is_observed = region.top in estimate.situation.observed_links
        return self.is_on and is_trusted and is_observed

    def _new_follower(self, subgraph: Subgraph, key: object) -> Follower:
        """A sensor that fails or returns changes the subgraph, and not the push."""
        region = subgraph.region
        assumed = subgraph.contacts[0]
        follower = self._spare.pop(key, None) or Follower(
            self._robot, self.surface, region, assumed, self._ids
        )
        follower.reset()
        for earlier in self._known.values():
            contact = earlier.contact
            if contact.source == "located" and contact.link in region.links:
                follower.take_over(earlier)
        return follower

    def _can_locate_in(self, subgraph: Subgraph, misnamed: frozenset[str]) -> bool:
        """It needs a sensor, a surface, and the angles of all its joints."""
        robot = self._robot
        region = subgraph.region
        if [contact.source for contact in subgraph.contacts] != ["assumed"]:
            return False
        if not region.sensors or self.surface.links.keys().isdisjoint(region.links):
            return False
        joints = [
            j for j, link in enumerate(robot.link_of_joint) if link in region.links
        ]
        boards = [p for p in self._health.parts_with(joints) if p.name in robot.boards]
        is_named = misnamed.isdisjoint(robot.joint_names[joint] for joint in joints)
        return is_named and all(board.usable for board in boards)

    def _note_move(
        self, last: Estimate, before: int, after: int, newtons: float
    ) -> None:
        """Keep what a move between two links would have done to the last torques.

        What the wrench has changed by since then is real, and is not held back. So a
        force that has fallen to `newtons` counts only by what is left of it.
        """
        if not last.ready:
            return
        wrench = last.link_wrenches[before]
        if newtons < (earlier := math.hypot(*wrench[:3])):
            wrench = wrench * (newtons / earlier)
        in_root = Pose.from_row(last.poses[before]).wrench_matrix() @ wrench
        moved = np.zeros_like(last.link_wrenches)
        moved[before] = -wrench
        new_pose = Pose.from_row(last.poses[after])
        moved[after] = new_pose.wrench_from_parent(in_root)
        jump = last.situation.dynamics.torques_against(last.signals, moved).copy()
        self._jumps.append((jump, 0.0))


def _is_felt(subgraph: Subgraph) -> bool:
    return any(contact.source == "skin" for contact in subgraph.contacts)


def _most_loaded_link(estimate: Estimate, index: int) -> int:
    links = [contact.link for contact in estimate.graph[index].contacts]
    forces = np.linalg.norm(estimate.link_wrenches[links, :3], axis=1)
    return links[int(forces.argmax())]
