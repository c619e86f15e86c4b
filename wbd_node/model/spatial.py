"""Wrench algebra. A wrench is force then moment; a pose is 12 numbers, position then row-major rotation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]


def skew(vector: ArrayLike) -> Array:
    """The matrix that takes the cross product with `vector`."""
    x, y, z = np.asarray(vector, dtype=float).tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def wrench_transform(rotation: Array, position: ArrayLike) -> Array:
    """The 6x6 matrix that takes a wrench from a frame to the frame in which that one has this pose."""
    transform = np.zeros((6, 6))
    transform[:3, :3] = transform[3:, 3:] = rotation
    transform[3:, :3] = skew(position) @ rotation
    return transform


def wrench_about(wrench: Array, point: ArrayLike) -> Array:
    """A wrench given about the origin, about `point` instead, in the same axes."""
    x, y, z = np.asarray(point, dtype=float).tolist()
    fx, fy, fz, mx, my, mz = wrench.tolist()
    return np.array([fx, fy, fz, mx - y * fz + z * fy, my - z * fx + x * fz, mz - x * fy + y * fx])


def rotate_wrench(rotation: Array, wrench: Array) -> Array:
    return (wrench.reshape(2, 3) @ rotation.T).reshape(6)


def _pose_to_transform_map() -> tuple[Array, Array]:
    # A wrench transform is linear in the rotation and in the products position x rotation.
    units = np.eye(9).reshape(9, 3, 3)
    rotation_only = np.array([wrench_transform(unit, np.zeros(3)).ravel() for unit in units])
    moment_arm = [[wrench_transform(unit, axis).ravel() for unit in units] - rotation_only for axis in np.eye(3)]
    return rotation_only, np.reshape(moment_arm, (27, 36))


_FROM_ROTATION, _FROM_PRODUCTS = _pose_to_transform_map()


def wrench_transforms(poses: Array, origin: Array) -> Array:
    """`wrench_transform` for many poses at once, to a frame at `origin` with the poses' common axes."""
    rotations = poses[:, 3:]
    products = (poses[:, :3] - origin)[:, :, None] * rotations[:, None, :]
    transforms: Array = rotations.dot(_FROM_ROTATION) + products.reshape(-1, 27).dot(_FROM_PRODUCTS)
    return transforms.reshape(-1, 6, 6)
