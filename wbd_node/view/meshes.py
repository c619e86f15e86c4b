"""Each link's shape, as a mesh that a laptop draws smoothly."""

import logging

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.robot import Robot
from wbd_node.model.shapes import link_shapes
from wbd_node.model.spatial import Array

CELL = 0.006  # m
LEAST_CELLS = 30  # across a small link

Mesh = tuple[Array, NDArray[np.intp]]  # vertices (n, 3) in m, and faces (m, 3)

log = logging.getLogger("wbd_node")


def link_meshes(robot: Robot) -> dict[int, Mesh]:
    """By link index, in the link's frame: the shapes on which contacts are located."""
    shapes = link_shapes(robot)
    for link, reason in shapes.simplified.items():
        log.info("%s is drawn as a simple shape: %s", robot.link_names[link], reason)
    return {link: _coarsened(corners) for link, corners in shapes.triangles.items()}


def _coarsened(triangles: Array) -> Mesh:
    """Merge the corners in each small cell into their mean."""
    corners = triangles.reshape(-1, 3)
    size = float(np.linalg.norm(np.ptp(corners, axis=0)))
    cells = (corners - corners.min(axis=0)) // min(CELL, size / LEAST_CELLS)
    indices = cells.astype(np.intp)
    numbers = np.ravel_multi_index(tuple(indices.T), indices.max(axis=0) + 1)
    _, cell_of, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(cell_of, axis) for axis in corners.T])
    faces = cell_of.reshape(-1, 3)
    has_area = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    return sums / counts[:, None], faces[has_area]
