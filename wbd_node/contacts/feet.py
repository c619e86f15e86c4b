"""A robot's feet, and the forces that a floor or a rope can exert."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wbd_node.model import icub
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array

FLOOR_FRICTION = 1.0  # no floor grips better than rubber does
MAX_SOLE_TILT = math.radians(30)  # a heel strike on a ramp
MAX_REACH = 0.25  # m from a sole's origin to where a floor can press it
ROPE_SLOPE = math.tan(math.radians(20))  # from the vertical
# The same as it is measured: hips with no calibration can turn it by 25 degrees.
LIFTING_ANGLE = math.radians(45)
SAME_HEIGHT = 0.015  # m; a leg's play and its encoders' zeros make about this much
# How two feet share the weight cannot be known from the pose. These are standard
# deviations per N of weight: of a sole's force, and of its moment in m. A real iCub
# stood 0.08 off the guess.
SHARING_SD = (0.05, 0.006)
HALVES_SD = 0.15  # the same for the force between the halves of a split foot


@dataclass(frozen=True, eq=False)
class Foot:
    """One foot. That of an iCub3 or an ergoCub is split: each half has its own sensor.

    Attributes:
        sole: The frame by which the foot is known.
        parts: A frame on each link that meets the floor, beginning with `sole`.
        normal: (3,), in the sole's link: up, when the foot stands on level ground.
    """

    sole: Frame
    parts: tuple[Frame, ...]
    normal: Array

    @property
    def name(self) -> str:
        """The sole's."""
        return self.sole.name

    @property
    def links(self) -> list[int]:
        """Those of `parts`."""
        return [part.link for part in self.parts]


def feet_of(robot: Robot) -> tuple[Foot, ...]:
    """One for each of `l_sole` and `r_sole` that the model has."""
    feet = []
    for name in filter(robot.has_frame, icub.SOLES):
        sole = robot.frame(name)
        halves = [name.replace("sole", f"foot_{end}") for end in ("front", "rear")]
        frames = map(robot.frame, filter(robot.has_frame, halves))
        piece = robot.piece_of_link[sole.link]
        others = [half for half in frames if robot.piece_of_link[half.link] != piece]
        # Some URDFs give a level sole another axis than z for its normal.
        up_in_sole = robot.zero_pose(sole)[2, :3]
        feet.append(Foot(sole, (sole, *others), sole.rotation @ up_in_sole))
    return tuple(feet)


def with_other_halves(frames: Iterable[str], feet: Iterable[Foot]) -> list[str]:
    """These frames, each once. A sole among them stands for the whole of its foot."""
    parts = {foot.name: [part.name for part in foot.parts] for foot in feet}
    return list(dict.fromkeys(p for name in frames for p in parts.get(name, [name])))


def is_lifting(force: Array, gravity: Array) -> bool:
    """Whether a measured force on the trunk, (3,), may be that of a rope."""
    lengths = math.hypot(*force.tolist()) * math.hypot(*gravity.tolist())
    return -float(force @ gravity) > lengths * math.cos(LIFTING_ANGLE)


def beyond_rope(force: Array, gravity: Array) -> Array:
    """The part of a force, (3,), that no rope from above could exert."""
    return beyond_cone(force, -gravity / np.linalg.norm(gravity), ROPE_SLOPE)


def sole_links(robot: Robot) -> list[int]:
    """The links that carry the soles, as far as the model has any."""
    return [robot.frame(sole).link for sole in icub.SOLES if robot.has_frame(sole)]


def beyond_cone(force: Array, axis: Array, slope: float) -> Array:
    """What is left of a force, (3,), once a cone has taken all that it can.

    The cone holds the forces that push along the unit vector `axis`, with at most
    `slope` times as much across it.
    """
    along = float(force @ axis)
    sideways = force - along * axis
    across = math.hypot(*sideways.tolist())
    if across <= slope * along:
        return np.zeros(3)
    if slope * across <= -along:
        return force
    edge = axis + slope * sideways / across
    return np.asarray(force - edge * float(force @ edge) / (1 + slope**2))
