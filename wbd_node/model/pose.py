"""Where one frame is in another."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wbd_node.model.spatial import Array, rotate_wrench, wrench_about, wrench_transform


class Pose(NamedTuple):
    """The pose of a frame in its parent. It unpacks as `rotation, position`.

    Attributes:
        rotation: (3, 3); its columns are the frame's axes, in the parent's.
        position: (3,), m; the frame's origin in the parent.
    """

    rotation: Array
    position: Array

    @classmethod
    def from_row(cls, row: Array) -> "Pose":
        """A view of one row of `Estimate.poses`: position, then row-major rotation."""
        return cls(row[3:].reshape(3, 3), row[:3])

    @classmethod
    def from_matrix(cls, matrix: Array) -> "Pose":
        """A view of a (4, 4) homogeneous transform."""
        return cls(matrix[:3, :3], matrix[:3, 3])

    def matrix(self) -> Array:
        """The (4, 4) homogeneous transform."""
        matrix = np.eye(4)
        matrix[:3, :3] = self.rotation
        matrix[:3, 3] = self.position
        return matrix

    def then(self, child: "Pose") -> "Pose":
        """The pose in our parent of a frame whose pose in this frame is `child`."""
        rotation = self.rotation
        return Pose(
            rotation.dot(child.rotation), rotation.dot(child.position) + self.position
        )

    def inverse(self) -> "Pose":
        """The parent's pose in this frame."""
        return Pose(self.rotation.T, -self.position @ self.rotation)

    def to_parent(self, points: ArrayLike) -> Array:
        """Points of this frame, (..., 3) in m, in the parent."""
        return np.asarray(np.asarray(points) @ self.rotation.T + self.position)

    def from_parent(self, points: ArrayLike) -> Array:
        """Points of the parent, (..., 3) in m, in this frame."""
        return np.asarray((np.asarray(points) - self.position) @ self.rotation)

    def wrench_matrix(self) -> Array:
        """The (6, 6) matrix that takes a wrench from this frame to the parent."""
        return wrench_transform(self.rotation, self.position)

    def wrench_from_parent(self, wrench: Array) -> Array:
        """A wrench in the parent, (6,), about this frame's origin and in its axes."""
        return rotate_wrench(self.rotation.T, wrench_about(wrench, self.position))


def rotations_of(rows: Array) -> Array:
    """The (n, 3, 3) rotations of (n, 12) poses, such as `Estimate.poses`."""
    return rows[:, 3:].reshape(-1, 3, 3)


def positions_of(rows: Array) -> Array:
    """The (n, 3) positions, m, of (n, 12) poses, such as `Estimate.poses`."""
    return rows[:, :3]
