"""What an estimate says of the loads on the root and the soles."""

import math
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from wbd_node.contacts.feet import (
    FLOOR_FRICTION,
    MAX_REACH,
    MAX_SOLE_TILT,
    SAME_HEIGHT,
    Foot,
    beyond_cone,
)
from wbd_node.contacts.graph import Subgraph
from wbd_node.contacts.stance import (
    ROOT_TRIGGER,
    SOLE_BESIDE_ANOTHER,
    Loads,
    SoleLoad,
    Stance,
)
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.spatial import Array, wrench_about
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

# Share of a sole's load by which the hip's sensor may disagree. Real ones do by a
# quarter.
MAX_DISAGREEMENT = 0.5
FREE = SoleLoad(0.0, False)


@dataclass(frozen=True)
class SoleWrench:
    """All that acts on a foot's subgraphs, in the root's axes.

    Attributes:
        force: (3,), N.
        moment: (3,), Nm, about the sole's origin.
        normal: (3,), the sole's, of length 1.
        is_level: Whether the sole faces down, as on a floor or a ramp.
    """

    force: Array
    moment: Array
    normal: Array
    is_level: bool

    @classmethod
    def of(cls, estimate: Estimate, foot: Foot, in_root: Array) -> "SoleWrench":
        """From a wrench on the foot, (6,), in the root's frame."""
        pose = estimate.link_pose(foot.sole.link)
        wrench = wrench_about(in_root, pose.to_parent(foot.sole.position))
        normal = pose.rotation @ foot.normal
        upright = -float(normal @ estimate.gravity) / STANDARD_GRAVITY
        return cls(wrench[:3], wrench[3:], normal, upright > math.cos(MAX_SOLE_TILT))

    @property
    def beyond_floor(self) -> Array:
        """(3,), N: the part of the force that no floor could exert."""
        reach = MAX_REACH * math.hypot(*self.force.tolist())
        if not self.is_level or math.hypot(*self.moment.tolist()) > reach:
            return self.force
        return beyond_cone(self.force, self.normal, FLOOR_FRICTION)


class LoadGauge:
    """Measures the loads in the estimates of one situation.

    A support's load is known if nothing else that may bear the robot is in its
    subgraph: that takes a working sensor in its leg.

    Attributes:
        soles: By each foot whose load is known, the subgraphs that hold it.
        legs: By the same feet, the subgraphs between those and the root's.
        has_blind_foot: Whether no working sensor parts a foot from the root.
        knows_root: Whether the root's load is known.
        hanging: The loads of every cycle in which the robot only hangs.
    """

    def __init__(self, estimate: Estimate) -> None:
        situation = estimate.situation
        feet = situation.feet
        robot = situation.dynamics.robot
        region_of = situation.cut.region_of_link
        self.situation = situation
        self._feet = feet
        self._weight = robot.mass * STANDARD_GRAVITY

        followed = {robot.root, *(link for foot in feet for link in foot.links)}
        self._is_held_otherwise = any(
            support.link not in followed for support in situation.predictor.supports
        )
        taken = {
            index
            for index, subgraph in enumerate(estimate.graph)
            if _has_declared_unknown(subgraph, followed)
        }
        self.soles: dict[Foot, list[int]] = {}
        self.legs: dict[Foot, list[int]] = {}
        with_feet: set[int] = set()
        for foot in feet:
            own = {region_of[link] for link in foot.links}
            with_feet |= own
            is_observed = situation.observed_links.issuperset(foot.links)
            if is_observed and own.isdisjoint({0, *taken}):
                above = {region_of[link] for link in robot.path_to_root(foot.sole.link)}
                self.soles[foot] = sorted(own)
                self.legs[foot] = sorted(above - own - taken - {0})
        self.has_blind_foot = 0 in with_feet
        self.knows_root = situation.ready and not (0 in taken or self.has_blind_foot)
        self.hanging = Loads(None, {foot.name: FREE for foot in self.soles})

    def loads(self, estimate: Estimate, stance: Stance) -> Loads:
        """The kinematics are worked out only for a load that could matter."""
        soles = {}
        is_pressed = stance.has_floor
        is_light = False
        for foot in self.soles:
            load = soles[foot.name] = self._sole_load(estimate, foot, stance)
            is_pressed = is_pressed or load is not FREE
            is_light = is_light or load.is_light
        if not (is_pressed or self._is_held_otherwise):
            return self.hanging
        return Loads(
            root=self._root_load(estimate),
            soles=soles,
            are_level=is_light and self.are_level(estimate),
            is_held_otherwise=self._is_held_otherwise,
        )

    def sole_wrench(self, estimate: Estimate, foot: Foot) -> SoleWrench:
        """That of one of `soles`."""
        in_root = sum(map(estimate.net_wrench, self.soles[foot]), np.zeros(6))
        return SoleWrench.of(estimate, foot, in_root)

    def _sole_load(self, estimate: Estimate, foot: Foot, stance: Stance) -> SoleLoad:
        subgraphs = self.soles[foot]
        newtons = sum(map(estimate.net_newtons, subgraphs))
        if newtons < SOLE_BESIDE_ANOTHER.end * self._weight:
            return FREE
        force = reduce(add, map(estimate.net_force, subgraphs)) / self._weight
        share = float(force.dot(estimate.rotation_of(foot.sole.link)).dot(foot.normal))
        is_like_a_floor = foot.name in stance.bearing or self._is_like_a_floor(
            estimate, foot, newtons, has_floor=stance.has_floor
        )
        x, y, z = force.tolist()
        return SoleLoad(share, is_like_a_floor, (x, y, z))

    def _is_like_a_floor(
        self, estimate: Estimate, foot: Foot, newtons: float, *, has_floor: bool
    ) -> bool:
        # A load that the hip does not feel is the foot sensor's error. With a floor
        # known, that is not asked, since a strike shakes the leg as hard.
        disagreement = sum(map(estimate.net_newtons, self.legs[foot]))
        is_real = has_floor or disagreement < MAX_DISAGREEMENT * newtons
        return is_real and not self.sole_wrench(estimate, foot).beyond_floor.any()

    def _root_load(self, estimate: Estimate) -> float | None:
        if not self.knows_root:
            return None
        if estimate.net_newtons(0) < ROOT_TRIGGER.end * self._weight:
            return 0.0
        downwards = (
            float(estimate.net_force(0).dot(estimate.gravity)) / STANDARD_GRAVITY
        )
        return -downwards / self._weight

    def are_level(self, estimate: Estimate) -> bool:
        """Whether one sole is in the other's plane, as it is while it rolls."""
        if len(self._feet) != 2:
            return False
        poses = [estimate.link_pose(foot.sole.link) for foot in self._feet]
        pairs = list(zip(self._feet, poses, strict=True))
        first, second = (pose.to_parent(foot.sole.position) for foot, pose in pairs)
        heights = [
            abs(float((second - first) @ pose.rotation @ foot.normal))
            for foot, pose in pairs
        ]
        return min(heights) < SAME_HEIGHT


def _has_declared_unknown(subgraph: Subgraph, followed: set[int]) -> bool:
    """Whether the user has put a contact there that takes up any load."""
    return any(
        (contact.source == "user" and contact.kind != "known")
        or (contact.source == "support" and contact.link not in followed)
        for contact in subgraph.contacts
    )
