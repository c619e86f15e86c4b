"""Wrench algebra.

A wrench is force then moment, N and Nm. `pose.Pose` is the type of one pose.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]
Point = tuple[float, float, float]


def skew(vector: ArrayLike) -> Array:
    """The matrix that takes the cross product with `vector`."""
    x, y, z = np.asarray(vector, dtype=float).tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def wrench_transform(rotation: Array, position: ArrayLike) -> Array:
    """The 6x6 matrix that takes a wrench from a frame to the frame in which that one
    has this pose.
    """
    transform = np.zeros((6, 6))
    transform[:3, :3] = transform[3:, 3:] = rotation
    transform[3:, :3] = skew(position) @ rotation
    return transform


def wrench_about(wrench: Array, point: Array | Point) -> Array:
    """A wrench given about the origin, about `point` instead, in the same axes."""
    x, y, z = point if isinstance(point, tuple) else point.tolist()
    fx, fy, fz, mx, my, mz = wrench.tolist()
    return np.array(
        [fx, fy, fz, mx - y * fz + z * fy, my - z * fx + x * fz, mz - x * fy + y * fx]
    )


def unexplained_moment(wrench: Array, point: Array | Point | None = None) -> float:
    """How far a wrench is from being one force, Nm.

    This is the measure in every test of that. Each has its own tolerance, since it
    depends on what is known of the wrench's errors.

    Args:
        wrench: (6,), about the origin.
        point: Where the force must act, m. Without it any point will do, which leaves
            only the twist: the moment about the force's own direction.
    """
    if point is not None:
        return math.hypot(*wrench_about(wrench, point).tolist()[3:])
    fx, fy, fz, mx, my, mz = wrench.tolist()
    return abs(float(fx * mx + fy * my + fz * mz)) / max(math.hypot(fx, fy, fz), 1e-9)


def rotate_wrench(rotation: Array, wrench: Array) -> Array:
    """A wrench in other axes, about the same point. `rotation` takes it there."""
    return np.asarray(wrench.reshape(2, 3).dot(rotation.T)).reshape(6)


def _products_to_transform() -> Array:
    """A wrench transform is linear in the products of a pose's numbers, as each row of
    R is the cross of the others.
    """
    table = np.zeros((12, 12, 6, 6))
    for row, column in np.ndindex(3, 3):
        (row1, row2), (column1, column2) = (
            ((index + 1) % 3, (index + 2) % 3) for index in (row, column)
        )
        for first, second, sign in ((column1, column2, 1.0), (column2, column1, -1.0)):
            table[
                3 + 3 * row1 + first,
                3 + 3 * row2 + second,
                [row, 3 + row],
                [column, 3 + column],
            ] = sign
        table[row1, 3 + 3 * row2 + column, 3 + row, column] = 1.0
        table[row2, 3 + 3 * row1 + column, 3 + row, column] = -1.0
    return table.reshape(144, 36)


_PRODUCTS_TO_TRANSFORM = _products_to_transform()


def wrench_transforms(poses: Array) -> Array:
    """`wrench_transform` for (n, 12) poses, in two array operations: (n, 6, 6)."""
    products = poses[:, :, None] @ poses[:, None, :]
    transforms: Array = products.reshape(-1, 144).dot(_PRODUCTS_TO_TRANSFORM)
    return transforms.reshape(-1, 6, 6)
