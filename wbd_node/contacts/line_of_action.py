"""Where on the body a pure force can be acting.

A force f at p has the moment m = p x f. So a wrench (f, m) with no twist, f.m = 0, acts
somewhere on the line through f x m / |f|² along f. A push acts where that line enters
the surface.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wbd_node.model.pose import Pose, positions_of, rotations_of
from wbd_node.model.spatial import Array, skew, unexplained_moment
from wbd_node.model.surface import Surface

REACH = 3.0  # standard deviations from the line, beyond which no patch counts
TWIST_SIGMAS = 3.5
MAX_FRICTION_TWIST = 0.01  # Nm per N that a pushing fingertip or palm adds
GAP = 0.025  # m along the line, between two places on one link
# Something that pushes must get there: a place just behind another is less likely.
SHADOW_LENGTH = 0.15  # m
SHADOW = 0.5  # the share of its weight that it loses


@dataclass(frozen=True, slots=True)
class Line:
    """A wrench's line of action, in the root's frame.

    Attributes:
        point: (3,), m; the one nearest the body.
        direction: (3,); that of the force, of length 1.
        sd: m; how far the line may be off at `point`, in each direction across it.
        is_pure_force: Whether its twist is small enough for a push.
    """

    point: Array
    direction: Array
    sd: float
    is_pure_force: bool

    def nearness(self, point: Array) -> float:
        """How well it fits a point in the root's frame: 1 on it, and 0 far away."""
        distance = math.hypot(*skew(self.direction) @ (point - self.point))
        return math.exp(-((distance / self.sd) ** 2) / 2)


@dataclass(slots=True)
class Place:
    """One spot where a line enters a link.

    Attributes:
        point: (3,), m, in the link's frame.
        point_in_root: The same in the root's frame.
        variance: m²; the mean squared distance of the spot's patches from `point`.
        weight: 1 for a line that surely enters there, along the normal.
    """

    link: int
    point: Array
    point_in_root: Array
    variance: float
    weight: float

    def scatter_about(self, other: "Place") -> float:
        """The mean squared distance of its patches from another place, m²."""
        return self.variance + math.dist(self.point_in_root, other.point_in_root) ** 2


@dataclass(frozen=True, slots=True)
class Crossings:
    """What a line meets.

    Attributes:
        places: Where it enters, in the force's direction.
        passes: By link, the probability that it goes through that link at all.
    """

    places: list[Place]
    passes: dict[int, float]


class Hull:
    """The surface of some links. `poses` is always `Estimate.poses`.

    Attributes:
        links: Those that have a surface.
        blur: m; no place is known better than this, since patches have a size.
    """

    def __init__(self, surface: Surface, links: Iterable[int]) -> None:
        self.links = [link for link in links if link in surface.links]
        self._patches = [surface.links[link] for link in self.links]
        self.blur = surface.spacing / 2
        # A sphere around each link spares most of them a closer look.
        self._centres = np.array([own.centre for own in self._patches])
        self._radii = np.array([own.radius for own in self._patches])

    def trace(
        self, wrench: Array, covariance: Array, poses: Array
    ) -> tuple[Line, Crossings]:
        """Follow a wrench's line of action through the links.

        Args:
            wrench: (6,), in the root's frame; its force is not zero.
            covariance: (6, 6), of that wrench.
            poses: (links, 12).
        """
        force = wrench[:3]
        size = math.hypot(*force)
        direction = force / size
        on_line = skew(direction) @ wrench[3:] / size

        own = poses[self.links]
        turned = (rotations_of(own) @ self._centres[:, :, None])[:, :, 0]
        offsets = turned + positions_of(own) - on_line
        depths = offsets @ direction
        across = offsets - depths[:, None] * direction
        gaps = np.sqrt(np.square(across).sum(axis=1)) - self._radii
        nearest = on_line + depths[gaps.argmin()] * direction
        line = self._line(wrench, covariance, nearest, direction)

        crossings = Crossings([], {})
        if line.is_pure_force:
            for index in np.flatnonzero(gaps < REACH * line.sd).tolist():
                self._cross(index, Pose.from_row(own[index]), line, crossings)
            _cast_shadows(crossings.places, direction)
        return line, crossings

    def _line(
        self, wrench: Array, covariance: Array, point: Array, direction: Array
    ) -> Line:
        """An error e in the moment about `point` shifts the line there by e / |f|."""
        size = math.hypot(*wrench[:3])
        to_moment = np.hstack([-skew(point), np.eye(3)])
        moment_covariance = to_moment @ covariance @ to_moment.T
        twist_variance = float(direction @ moment_covariance @ direction)
        variance_across = (float(moment_covariance.trace()) - twist_variance) / 2
        sd = math.sqrt(variance_across / size**2 + self.blur**2)
        twist = unexplained_moment(wrench)
        allowed = TWIST_SIGMAS * math.sqrt(twist_variance) + MAX_FRICTION_TWIST * size
        return Line(point, direction, sd, is_pure_force=twist < allowed)

    def _cross(self, index: int, pose: Pose, line: Line, found: Crossings) -> None:
        """Add what the line meets on one link.

        A patch of area a, at the distance d, whose normal is at the angle t to the
        push, weighs a cos³t exp(-d² / 2 sd²) / (2 pi sd²): friction keeps most pushes
        near the normal.
        """
        patches = self._patches[index]
        direction = line.direction @ pose.rotation
        foot = pose.from_parent(line.point)
        foot -= (foot @ direction) * direction
        depths = patches.points @ direction
        squares = patches.squares - patches.points @ (2 * foot) - depths**2
        near = np.flatnonzero(squares < (REACH * line.sd) ** 2 - foot @ foot)
        if not near.size:
            return

        near = near[depths[near].argsort()]
        spread = 2 * line.sd**2
        density = np.exp(-(squares[near] + foot @ foot) / spread) / (math.pi * spread)
        cosines = -(patches.normals[near] @ direction)
        through = density * patches.areas[near] * np.abs(cosines)
        link = self.links[index]
        found.passes[link] = min(float(through.sum()) / 2, 1.0)

        is_entry = cosines > 0
        entries = near[is_entry]
        weights = (through * cosines**2)[is_entry]
        for spot in _runs(depths[entries]):
            points = patches.points[entries[spot]]
            weight = float(weights[spot].sum())
            point = weights[spot] @ points / weight
            variance = float(weights[spot] @ np.square(points - point).sum(axis=1))
            place = Place(link, point, pose.to_parent(point), variance / weight, weight)
            found.places.append(place)


def _runs(depths: Array) -> list[slice]:
    """Split sorted depths at their gaps."""
    if not depths.size:
        return []
    cuts = (np.flatnonzero(depths[1:] - depths[:-1] > GAP) + 1).tolist()
    return list(map(slice, [0, *cuts], [*cuts, len(depths)]))


def _cast_shadows(places: list[Place], direction: Array) -> None:
    depths = [float(place.point_in_root @ direction) for place in places]
    weights = [place.weight for place in places]
    for place, depth in zip(places, depths, strict=True):
        in_front = sum(
            weight
            for weight, other in zip(weights, depths, strict=True)
            if GAP < depth - other < SHADOW_LENGTH
        )
        place.weight *= 1 - SHADOW * min(in_front, 1.0)
