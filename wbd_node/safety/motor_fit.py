"""The linear relations between joints and their motors, for all groups at once.

A group's *pose* is its joints' angles and then its motors', rad, each padded with zeros
to `WIDTH`. Each half is fitted to the other by least squares. With d the pose less the
mean of the learnt ones, and their covariance split into the blocks within a half, W,
and those across the halves, X:

    errors = (I - X W⁻¹) d        distance² = dᵀ W⁻¹ d, for each half
"""

import math

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array

WIDTH = 3  # joints in the largest group
JOINTS, MOTORS = range(2)  # the halves
RESOLUTION = math.radians(0.25)  # a spread of poses below this teaches nothing

_IDENTITY = np.eye(2 * WIDTH)
_WITHIN = np.kron(np.eye(2), np.ones((WIDTH, WIDTH)))
_ACROSS = 1.0 - _WITHIN
_LEAST_COVARIANCE = RESOLUTION**2 * _IDENTITY


class MotorFits:
    """Poses are (groups, 2 WIDTH), and torques (groups, WIDTH) in Nm.

    Attributes:
        counts: (groups,), how many poses each has learnt.
    """

    def __init__(self, groups: int) -> None:
        self.counts = np.zeros(groups)
        # Of the poses with their torques.
        self._means = np.zeros((groups, 3 * WIDTH))
        self._covariances = np.zeros((groups, 3 * WIDTH, 3 * WIDTH))
        self._centres = self._means[:, : 2 * WIDTH]
        self._precisions = np.zeros((groups, 2 * WIDTH, 2 * WIDTH))
        self._to_errors = np.zeros((groups, 2 * WIDTH, 2 * WIDTH))

    def learn(self, groups: NDArray[np.intp], poses: Array, torques: Array) -> None:
        """Add the present pose of these groups to their fits."""
        self.counts[groups] += 1
        weights = 1.0 / self.counts[groups, None]
        steps = (np.concatenate([poses, torques], axis=1) - self._means)[groups]
        self._means[groups] += weights * steps
        spreads = (weights * steps)[:, :, None] * steps[:, None, :]
        covariances = (1.0 - weights[:, :, None]) * (
            self._covariances[groups] + spreads
        )
        self._covariances[groups] = covariances

        of_poses = covariances[:, : 2 * WIDTH, : 2 * WIDTH]
        precisions = np.linalg.inv(of_poses * _WITHIN + _LEAST_COVARIANCE)
        self._precisions[groups] = precisions
        self._to_errors[groups] = _IDENTITY - (of_poses * _ACROSS) @ precisions

    def forget(self, groups: NDArray[np.intp]) -> None:
        """These groups have no errors until they have learnt again."""
        self.counts[groups] = 0
        self._means[groups] = 0.0
        self._to_errors[groups] = 0.0

    def errors(self, poses: Array) -> Array:
        """(groups, 2, WIDTH), rad: each angle's from what the other half says."""
        errors = self._to_errors @ (poses - self._centres)[:, :, None]
        return np.abs(errors.reshape(-1, 2, WIDTH))

    def distances(self, poses: Array) -> Array:
        """(groups, 2): each half's from the learnt poses, in standard deviations."""
        steps = (poses - self._centres)[:, :, None]
        squares = steps * (self._precisions @ steps)
        return np.asarray(np.sqrt(np.abs(squares.reshape(-1, 2, WIDTH).sum(axis=2))))

    def unusual_loads(self, torques: Array, distances: Array) -> Array:
        """(groups, 2, WIDTH), Nm: what may bend a spring, unknown to each half's fit.

        A spring is bent by the present load, and a fit by the loads in its poses.
        """
        present = np.abs(torques - self._means[:, 2 * WIDTH :])
        variances = self._covariances.diagonal(axis1=1, axis2=2)[:, 2 * WIDTH :]
        learnt = distances[:, :, None] * np.sqrt(variances)[:, None]
        return np.asarray(present[:, None] + learnt)
