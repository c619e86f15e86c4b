"""Reduces a robot's shapes to the patches of its `Surface`; it is a program too.

CAD meshes have inner faces, holes and normals that point either way. So nothing is
taken from their topology: the outside is what can be seen from around the robot.
"""

import math
import os
import pickle
import sys
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wbd_node.errors import WbdError
from wbd_node.model.pose import Pose
from wbd_node.model.ratings import joint_ratings
from wbd_node.model.robot import Robot
from wbd_node.model.shapes import axes_around, link_shapes
from wbd_node.model.spatial import Array
from wbd_node.model.surface import LinkSurface, Surface

SPACING = 0.008  # m between patches
MAX_PATCHES_ACROSS = 50  # the largest link; a big robot gets bigger patches
SAMPLES_PER_PATCH = 7  # enough that a view seldom leaks through a wall
MAX_SAMPLES = 200_000  # per link
VIEWS = 24
MIN_FACING = 0.3  # cosine; a patch seen at a flatter angle hides behind its neighbours
POSTURES = (0.2, 0.5, 0.8)  # shares of each joint's range, in which the robot is viewed
OPEN = 0.5  # share of its views from which a patch counts as wholly within reach
BURIED = 0.1  # and below which it is left out
NICENESS = 10


def surface_of(robot: Robot) -> Surface:
    """Reduce a robot's shapes to patches. It reads their files, and takes a second."""
    shapes = link_shapes(robot)
    largest = max(
        float(np.ptp(triangles.reshape(-1, 3), axis=0).max())
        for triangles in shapes.triangles.values()
    )
    spacing = max(SPACING, largest / MAX_PATCHES_ACROSS)
    alone = {
        link: _outside_of(triangles, spacing)
        for link, triangles in shapes.triangles.items()
    }
    simplified = {
        robot.link_names[link]: why for link, why in shapes.simplified.items()
    }
    return Surface(_within_reach(robot, alone, spacing), spacing, simplified)


def _outside_of(triangles: Array, spacing: float) -> LinkSurface:
    """The patches of one link, as if there were no other."""
    points, normals, area = _scatter(triangles, spacing)
    seen = _seen_from(points, spacing)
    facing = _views()[:, :, 2] @ normals.T
    front = (seen & (facing > MIN_FACING)).sum(axis=0)
    back = (seen & (facing < -MIN_FACING)).sum(axis=0)
    normals[back > front] *= -1
    is_outside = np.maximum(front, back) > BURIED * VIEWS
    return _merge(points[is_outside], normals[is_outside], area, spacing)


def _scatter(triangles: Array, spacing: float) -> tuple[Array, Array, float]:
    """Evenly spread points, their normals (either way), and the area of each, m²."""
    origins = triangles[:, 0]
    edges = triangles[:, 1:] - origins[:, None]
    normals = np.cross(edges[:, 0], edges[:, 1])
    areas = np.linalg.norm(normals, axis=1) / 2
    total = float(areas.sum())
    count = min(math.ceil(SAMPLES_PER_PATCH * total / spacing**2), MAX_SAMPLES)
    area = total / max(count, 1)
    chosen = np.searchsorted(np.cumsum(areas), (np.arange(count) + 0.5) * area)

    # Seeded, so that the same model always gives the same estimates.
    shares = np.random.default_rng(0).random((count, 2))
    is_beyond = shares.sum(axis=1) > 1
    shares[is_beyond] = 1 - shares[is_beyond]
    points = origins[chosen] + np.einsum("ne,nea->na", shares, edges[chosen])
    return points, normals[chosen] / (2 * areas[chosen, None]), area


@cache
def _views() -> Array:
    """(VIEWS, 3, 3) rotations whose z axes spread evenly, on a Fibonacci spiral."""
    steps = np.arange(VIEWS) + 0.5
    z = 1 - 2 * steps / VIEWS
    turn = math.pi * (1 + math.sqrt(5)) * steps
    radius = np.sqrt(1 - z**2)
    directions = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), z])
    return np.array([axes_around(direction) for direction in directions])


def _seen_from(points: Array, pixel: float) -> NDArray[np.bool_]:
    """(VIEWS, n): whether each point is in front in each view's depth buffer."""
    seen = np.zeros((VIEWS, len(points)), dtype=bool)
    for index, view in enumerate(_views() if len(points) else ()):
        x, y, height = view.T @ points.T / pixel
        columns = (x - x.min()).astype(int)
        rows = (y - y.min()).astype(int)
        pixels = rows * (columns.max() + 1) + columns
        highest = np.full(pixels.max() + 1, -math.inf)
        np.maximum.at(highest, pixels, height)
        seen[index] = height > highest[pixels] - 1.0
    return seen


def _merge(points: Array, normals: Array, area: float, spacing: float) -> LinkSurface:
    """One patch for the points in each cube that face the same way."""
    axis = np.abs(normals).argmax(axis=1)
    side = 2 * axis + (normals[np.arange(len(axis)), axis] > 0)
    cubes = np.floor(points / spacing).astype(np.int64)
    keys = cubes @ np.array([1 << 43, 1 << 23, 1 << 3]) + side
    _, patch, counts = np.unique(keys, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), 6))
    np.add.at(sums, patch, np.hstack([points, normals]))
    return LinkSurface(
        points=sums[:, :3] / counts[:, None],
        normals=sums[:, 3:] / np.linalg.norm(sums[:, 3:], axis=1, keepdims=True),
        areas=area * counts,
    )


def _within_reach(
    robot: Robot, alone: dict[int, LinkSurface], spacing: float
) -> dict[int, LinkSurface]:
    """Weigh each patch by how much of it the other links leave in view."""
    ranges = np.array([(joint.lower, joint.upper) for joint in joint_ratings(robot)])
    ranges[~np.isfinite(ranges)] = 0.0
    in_view = np.mean(
        [
            _share_in_view(alone, robot.link_poses(ranges @ (1 - s, s)), spacing)
            for s in POSTURES
        ],
        axis=0,
    )
    ends = np.cumsum([len(own.areas) for own in alone.values()])
    links = {}
    for (link, own), share in zip(alone.items(), np.split(in_view, ends), strict=False):
        kept = share > BURIED
        if kept.any():
            areas = own.areas * np.minimum(share / OPEN, 1.0)
            links[link] = LinkSurface(own.points[kept], own.normals[kept], areas[kept])
    return links


def _share_in_view(
    alone: dict[int, LinkSurface], poses: list[Pose], spacing: float
) -> Array:
    """For each patch of each link, the share of the views that face it which see it."""
    points = np.vstack([poses[i].to_parent(own.points) for i, own in alone.items()])
    normals = np.vstack([own.normals @ poses[i].rotation.T for i, own in alone.items()])
    is_facing = _views()[:, :, 2] @ normals.T > MIN_FACING
    seen = _seen_from(points, 1.5 * spacing) & is_facing
    return np.asarray(seen.sum(axis=0) / is_facing.sum(axis=0))


def _serve(urdf: Path) -> None:
    os.nice(NICENESS)
    try:
        robot = Robot(str(urdf))
    except WbdError as error:
        sys.exit(str(error))
    pickle.dump((robot.link_names, surface_of(robot)), sys.stdout.buffer)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
