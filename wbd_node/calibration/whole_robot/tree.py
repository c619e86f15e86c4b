"""Newton-Euler for many samples at once, outward from a link that is still.

All vectors are in that link's frame, here called the world, and all moments are about
its origin. So each link's wrench stands alone, and a change to one joint needs only the
links beyond it to be worked out again.

This is the one place where motions and wrenches do not come from iDynTree. A fit needs
thousands of samples under each guess of the model, and iDynTree does one sample a call.
`uncertainty.posture` cannot be merged with it, since it has no such recursion: it takes
iDynTree's poses and wrenches for one cycle, on any support, and differentiates them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import idyntree.swig as idyn
import numpy as np

from wbd_node.calibration.mass_moments import Inertias
from wbd_node.model.native import pose_of
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, skew

_NEXT = [1, 2, 0]
_PREVIOUS = [2, 0, 1]


def cross(a: Array, b: Array) -> Array:
    """Along the last axis; `np.cross` takes twice as long on arrays of this size."""
    return a[..., _NEXT] * b[..., _PREVIOUS] - a[..., _PREVIOUS] * b[..., _NEXT]


def rotate(rotation: Array, vectors: Array) -> Array:
    """Apply (samples, 3, 3) rotations to (samples, 3) vectors."""
    return np.asarray(np.einsum("nij,nj->ni", rotation, vectors))


def unrotate(rotation: Array, vectors: Array) -> Array:
    """The inverse of `rotate`."""
    return np.asarray(np.einsum("nji,nj->ni", rotation, vectors))


@dataclass(frozen=True)
class LinkMotion:
    """One link over the samples: (samples, 3) each, and (samples, 3, 3) for `rotation`.

    `velocity` and `acceleration` are spatial, at the world's origin. The acceleration
    is proper: it includes gravity.
    """

    rotation: Array
    position: Array
    velocity: Array
    angular_velocity: Array
    acceleration: Array
    angular_acceleration: Array

    @classmethod
    def at_rest(cls, up: Array, samples: int) -> "LinkMotion":
        """The world itself, in which an accelerometer reads `up`, m/s²."""
        zeros = np.zeros((samples, 3))
        rotation = np.tile(np.eye(3), (samples, 1, 1))
        return cls(rotation, zeros, zeros, zeros, zeros + up, zeros)

    def point(self, point_in_link: Array) -> Array:
        """Where a point of the link is, m."""
        return self.position + self.rotation @ point_in_link

    def acceleration_at(self, point: Array) -> Array:
        """The proper acceleration of the link's point that is at `point`, m/s²."""
        speed = self.velocity + cross(self.angular_velocity, point)
        tangential = cross(self.angular_acceleration, point)
        return self.acceleration + tangential + cross(self.angular_velocity, speed)

    def wrench(self, inertias: Inertias, link: int) -> Array:
        """(samples, 6): what the link needs in order to move so.

        With c its centre of mass and I its inertia there, that is the force m c̈ and
        the moment c ∧ m c̈ + I ω̇ + ω ∧ I ω.
        """
        centre = self.point(inertias.centres[link])
        force = inertias.masses[link] * self.acceleration_at(centre)
        inertia = inertias.about_centres[link]
        spin = unrotate(self.rotation, self.angular_velocity)
        spin_rate = unrotate(self.rotation, self.angular_acceleration)
        euler = spin_rate @ inertia + cross(spin, spin @ inertia)
        moment = cross(centre, force) + rotate(self.rotation, euler)
        return np.hstack([force, moment])

    def wrench_per_shift(self, inertias: Inertias, link: int, wrench: Array) -> Array:
        """(samples, 3, 6): how `wrench` changes with the link's centre of mass.

        It is per metre along each of the link's axes.
        """
        axes = self.rotation.transpose(0, 2, 1)
        spin = self.angular_velocity[:, None]
        tangential = cross(self.angular_acceleration[:, None], axes)
        centripetal = cross(spin, cross(spin, axes))
        force = inertias.masses[link] * (tangential + centripetal)
        centre = self.point(inertias.centres[link])[:, None]
        moment = cross(axes, wrench[:, None, :3]) + cross(centre, force)
        return np.concatenate([force, moment], axis=2)


@dataclass(frozen=True)
class _Step:
    """From a link's neighbour on the world's side to the link.

    Attributes:
        parent: That neighbour.
        joint: The joint between them; None if it is a fixed one.
        rotation: (3, 3), of the link in its parent, with the joint at zero.
        position: (3,), likewise, m.
        slide: (3,), the velocity of its origin per unit of joint speed, in its frame.
        turn: (3,), its angular velocity, likewise.
    """

    parent: int
    joint: int | None
    rotation: Array
    position: Array
    slide: Array
    turn: Array

    def follow(self, parent: LinkMotion, joints: Array) -> LinkMotion:
        """The link's motion, from its parent's and the `joints` of `Tree.follow`."""
        rotation: Array = parent.rotation @ self.rotation
        position: Array = parent.point(self.position)
        if self.joint is None:
            return replace(parent, rotation=rotation, position=position)

        angle, speed, acceleration = joints[:3, :, self.joint, None]
        # The joint's axis as a twist in the world, which its own motion leaves alone.
        turn = rotation @ self.turn
        slide = rotation @ self.slide + cross(position, turn)
        if self.turn.any():
            rotation, position = self._turned(rotation, position, angle)
        else:
            position = position + angle * slide

        # That axis is carried along by the parent.
        turn_rate = cross(parent.angular_velocity, turn)
        slide_rate = cross(parent.angular_velocity, slide)
        slide_rate += cross(parent.velocity, turn)
        return LinkMotion(
            rotation,
            position,
            parent.velocity + speed * slide,
            parent.angular_velocity + speed * turn,
            parent.acceleration + acceleration * slide + speed * slide_rate,
            parent.angular_acceleration + acceleration * turn + speed * turn_rate,
        )

    def _turned(
        self, rotation: Array, position: Array, angle: Array
    ) -> tuple[Array, Array]:
        """The link's pose once a revolute joint has turned, by Rodrigues' formula."""
        pivot_in_link = np.cross(self.turn, self.slide)  # a point of the axis
        pivot = position + rotation @ pivot_in_link
        across = skew(self.turn)
        sine_term = np.sin(angle)[:, :, None] * across
        cosine_term = (1 - np.cos(angle))[:, :, None] * (across @ across)
        turned = rotation + rotation @ (sine_term + cosine_term)
        return turned, pivot - turned @ pivot_in_link


class Tree:
    """A robot's links, as they hang from one of them.

    Attributes:
        base: That one, which is the world.
        links: All of them, each after the one that it hangs from.
        moves: (joints, links), whether a joint lies between the base and a link.
    """

    def __init__(self, robot: Robot, base: int) -> None:
        traversal = idyn.Traversal()
        robot.model.computeFullTreeTraversal(traversal, base)
        self.base = base
        self.links = [base]
        self.moves = np.zeros((len(robot.joint_names), len(robot.link_names)), bool)
        self._steps: dict[int, _Step] = {}
        for index in range(1, traversal.getNrOfVisitedLinks()):
            link = traversal.getLink(index).getIndex()
            parent = traversal.getParentLink(index).getIndex()
            step = _step_of(traversal.getParentJoint(index), parent, link)
            self.links.append(link)
            self._steps[link] = step
            self.moves[:, link] = self.moves[:, parent]
            if step.joint is not None:
                self.moves[step.joint, link] = True

    def moved_by(self, joints: Sequence[int]) -> list[int]:
        """The links that any of these joints moves, in the order of `links`."""
        is_moved = np.asarray(self.moves[list(joints)].any(axis=0))
        return [link for link in self.links if is_moved[link]]

    def follow(
        self, known: dict[int, LinkMotion], joints: Array, links: Iterable[int]
    ) -> dict[int, LinkMotion]:
        """`known`, with the motion of `links` worked out afresh.

        `joints` is (3 or more, samples, joints): angles, speeds and accelerations.
        """
        motions = dict(known)
        for link in links:
            step = self._steps[link]
            motions[link] = step.follow(motions[step.parent], joints)
        return motions


def _step_of(joint: Any, parent: int, link: int) -> _Step:
    rotation, position = pose_of(joint.getRestTransform(parent, link))
    if not joint.getNrOfDOFs():
        return _Step(parent, None, rotation, position, np.zeros(3), np.zeros(3))
    subspace = joint.getMotionSubspaceVector(0, link, parent)
    twist = np.array([subspace.getVal(axis) for axis in range(6)])
    index = joint.getDOFsOffset()
    return _Step(parent, index, rotation, position, twist[:3], twist[3:])
