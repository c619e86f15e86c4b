"""Place the contacts that no skin feels, by their subgraphs' net wrenches.

A located contact is a full wrench, like the assumed one that it displaces. So it
changes only the torques of the joints between those two.
"""

from collections.abc import Iterator

import numpy as np

from wbd_node.contacts.contact import Contact
from wbd_node.contacts.following import Follower, Load
from wbd_node.contacts.graph import Subgraph
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offsets import OffsetCalibrator
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.model.surface import Surface
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.health import HealthMonitor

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
        health: HealthMonitor,
        offsets: OffsetCalibrator,
        ids: Iterator[int],
    ) -> None:
        self.surface = surface
        self.is_on = False
        self._is_busy = False
        self._robot = robot
        self._health = health
        self._offsets = offsets
        self._ids = ids
        self._followers: dict[int, Follower] = {}
        self._known: dict[object, Follower] = {}
        # The torques, Nm, that each recent move would have made jump, with its age, s.
        self._jumps: list[tuple[Array, float]] = []

    @property
    def is_active(self) -> bool:
        """Whether it is on, or has yet to hand its contacts back."""
        return self.is_on or self._is_busy

    def plan(self, untouched: list[Subgraph], misnamed: frozenset[str]) -> None:
        """Take a new graph. A contact goes on if its own subgraph is as it was.

        Args:
            untouched: The graph with no touch.
            misnamed: The joints whose angles are unknown on a board that works.
        """
        known: dict[object, Follower] = {}
        self._followers = {}
        for index, subgraph in enumerate(untouched):
            if not self._can_locate_in(subgraph, misnamed):
                continue
            region = subgraph.region
            assumed = subgraph.contacts[0]
            key = (region.links, assumed.link, assumed.point)
            follower = self._known.get(key) or Follower(
                self._robot, self.surface, region, assumed, self._ids
            )
            follower.fall_back_on(assumed)
            known[key] = follower
            self._followers[index] = follower
        self._known = known

    def place(self, graph: list[Subgraph]) -> list[Subgraph]:
        """The graph with the located contacts, in the subgraphs that no skin feels."""
        placed = graph
        for index, follower in self._followers.items() if self._is_busy else ():
            subgraph = graph[index]
            if follower.contact is not follower.assumed and not _is_felt(subgraph):
                placed = list(placed)
                placed[index] = Subgraph(subgraph.region, (follower.contact,))
        return placed

    def review(self, estimate: Estimate, last: Estimate) -> bool:
        """Take a cycle that was solved with the contacts of the `last` one.

        Returns:
            Whether it must be solved again. A new point on the same link changes no
            torque, and waits for the next cycle.
        """
        step = min(max(estimate.time - last.time, 0.0), MAX_STEP)
        self._jumps = [(jump, age + step) for jump, age in self._jumps if age < FADE]
        must_solve = False
        for index, follower in self._followers.items():
            before = follower.contact
            is_felt = _is_felt(estimate.graph[index])
            if is_felt or not self._may_locate(estimate, index):
                follower.reset()
            else:
                _follow(follower, estimate, last, index, step)
            after = follower.contact
            must_solve |= (after.link, after.source) != (before.link, before.source)
            if after.link != before.link and not is_felt:
                self._note_move(last, before, after)
        self._is_busy = self.is_on or bool(self._jumps)
        return must_solve

    def smooth(self, torques: Array) -> None:
        """Spread each move's jump over `FADE`, in place."""
        for jump, age in self._jumps:
            torques -= jump * max(1 - age / FADE, 0.0)

    def _may_locate(self, estimate: Estimate, index: int) -> bool:
        """An offset that is in doubt can look like any push."""
        sensors = estimate.graph[index].region.sensors
        is_trusted = self._offsets.trust.doubts.keys().isdisjoint(sensors)
        return self.is_on and estimate.ready and is_trusted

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

    def _note_move(self, last: Estimate, before: Contact, after: Contact) -> None:
        """Keep the change that this move would have made in the last cycle's torques.

        What the wrench has changed by since then is real, and is not held back.
        """
        if not last.ready:
            return
        wrench = last.link_wrenches[before.link]
        in_root = Pose.from_row(last.poses[before.link]).wrench_matrix() @ wrench
        moved = np.zeros_like(last.link_wrenches)
        moved[before.link] = -wrench
        new_pose = Pose.from_row(last.poses[after.link])
        moved[after.link] = new_pose.wrench_from_parent(in_root)
        jump = last.situation.dynamics.torques_against(last.signals, moved).copy()
        self._jumps.append((jump, 0.0))


def _is_felt(subgraph: Subgraph) -> bool:
    return any(contact.source == "skin" for contact in subgraph.contacts)


def _follow(
    follower: Follower, estimate: Estimate, last: Estimate, index: int, step: float
) -> None:
    """Give a follower this cycle's load, unless a glance at it is enough."""
    link = estimate.graph[index].contacts[0].link
    if follower.glance(estimate.link_wrenches[link], step):
        return
    # The last cycle's uncertainty has often been worked out while the node was idle.
    is_alike = last.situation.cut is estimate.situation.cut
    uncertainty = (last if is_alike else estimate).uncertainty
    load = Load(
        wrench=estimate.net_wrench(index),
        covariance=uncertainty.net_covariance(index),
        alarm_covariance=uncertainty.alarm_covariance(index),
        poses=estimate.poses,
        down=estimate.gravity / STANDARD_GRAVITY,
    )
    follower.update(load)
