"""Inertial parameters from the F/T sensors alone (Traversaro et al. 2015).

Each link's parameters are written as a change of its pseudo-inertia, relative to its
own size. In those coordinates "close to CAD" means the same for a finger and for the
chest, and a link is physically possible exactly when one 4x4 matrix is positive
definite.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array, skew

PRIOR_SPREAD = 0.3  # relative error to be expected of a CAD model
# N and Nm; far above the noise, since errors of successive samples are alike
SENSOR_ERROR = np.repeat([1.0, 0.05], 3)
# a direction is identified when the data know it at least as well as the CAD does
MIN_GAIN_OVER_PRIOR = 1.0
NOISE_PER_SAMPLE = 5e-3  # what sensor noise alone can add to a direction's information
SMOOTHING_SECONDS = 0.2
MIN_EIGENVALUE = 1e-3
# kg and m; the smallest size that a link is measured against
_MIN_MASS, _MIN_RADIUS = 0.05, 0.02

_ROWS, _COLUMNS = np.triu_indices(4)
_SYMMETRIC = np.zeros((10, 4, 4))  # an orthonormal basis of symmetric matrices
_SYMMETRIC[range(10), _ROWS, _COLUMNS] = _SYMMETRIC[range(10), _COLUMNS, _ROWS] = (
    np.where(_ROWS == _COLUMNS, 1, 0.5**0.5)
)
_INERTIA_ENTRIES = np.triu_indices(3)


def inertia_matrices(parameters: Array) -> Array:
    """Each link's 3x3 inertia about its origin."""
    return parameters[..., [4, 5, 6, 5, 7, 8, 6, 8, 9]].reshape(
        *parameters.shape[:-1], 3, 3
    )


def inertia_about_centre(parameters: Array) -> Array:
    """One link's 3x3 inertia about its centre of mass, from its ten parameters."""
    mass = parameters[0]
    first_moment = skew(parameters[1:4])
    parallel_axes = first_moment @ first_moment / mass if mass > 0 else 0.0
    return np.asarray(inertia_matrices(parameters) + parallel_axes)


def pseudo_inertias(parameters: Array) -> Array:
    """The second moments of each link's mass, in homogeneous coordinates."""
    inertia = inertia_matrices(parameters)
    pseudo = np.zeros((len(parameters), 4, 4))
    pseudo[:, :3, :3] = (
        np.trace(inertia, axis1=1, axis2=2)[:, None, None] / 2 * np.eye(3) - inertia
    )
    pseudo[:, :3, 3] = pseudo[:, 3, :3] = parameters[:, 1:4]
    pseudo[:, 3, 3] = parameters[:, 0]
    return pseudo


def _parameters_of(pseudo: Array) -> Array:
    second = pseudo[..., :3, :3]
    inertia = np.trace(second, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) - second
    return np.concatenate(
        [
            pseudo[..., 3, 3:],
            pseudo[..., :3, 3],
            inertia[..., _INERTIA_ENTRIES[0], _INERTIA_ENTRIES[1]],
        ],
        axis=-1,
    )


@dataclass(frozen=True)
class Identified:
    """`offsets` has one row per sensor, NaN for a sensor with no data; `changed` marks
    the links that were fitted.
    """

    parameters: Array
    offsets: Array
    rank: int
    changed: NDArray[np.bool_]


class InertialFit:
    """Recursive least squares in information form: samples are added one at a time, in
    constant memory.
    """

    def __init__(self, cad: Array, sensor_count: int, period: float) -> None:
        self.cad = cad
        self._smoothing = 1 - math.exp(-period / SMOOTHING_SECONDS)
        self._low_pass = np.zeros((2, sensor_count, 6, cad.size + 1))
        pseudo = pseudo_inertias(cad)
        mass = np.maximum(cad[:, 0], _MIN_MASS)
        values, vectors = np.linalg.eigh(pseudo)
        size = (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
        size += mass[:, None, None] * np.diag([_MIN_RADIUS**2] * 3 + [0.0])
        size[:, 3, 3] += mass - cad[:, 0]
        root = np.linalg.cholesky(size)
        # basis[link, k] is the change of that link's ten parameters for a unit of its
        # k-th coordinate.
        self._basis = PRIOR_SPREAD * _parameters_of(
            root[:, None] @ _SYMMETRIC @ root.transpose(0, 2, 1)[:, None]
        )
        whitening = np.linalg.inv(root)
        self._relative_cad = whitening @ pseudo @ whitening.transpose(0, 2, 1)
        count = cad.size
        self.information, self._evidence = np.zeros((count, count)), np.zeros(count)
        self._mean_rows, self._mean_errors = (
            np.zeros((sensor_count, 6, count)),
            np.zeros((sensor_count, 6)),
        )
        self.samples = np.zeros(sensor_count, dtype=int)

    def add(
        self, regressors: Array, readings: Array, sensors: NDArray[np.intp]
    ) -> None:
        """Take one sample of some sensors.

        Measuring from their running means eliminates their offsets.
        """
        errors = (
            readings[sensors] - regressors[sensors] @ self.cad.ravel()
        ) / SENSOR_ERROR
        rows = self.in_coordinates(regressors[sensors]) / SENSOR_ERROR[:, None]
        # Noise in the accelerations would pass for motion that the sensor does not
        # feel, and shrink every mass.
        # The same low-pass on both sides of the equation removes it and leaves the
        # equation exact.
        both = np.concatenate([rows, errors[:, :, None]], axis=2)
        share = np.maximum(self._smoothing, 1 / (1 + self.samples[sensors]))[
            :, None, None
        ]
        for stage in self._low_pass:
            both = stage[sensors] = stage[sensors] + share * (both - stage[sensors])
        rows, errors = both[:, :, :-1], both[:, :, -1]
        self.samples[sensors] += 1
        counts = self.samples[sensors, None]
        rows, errors = (
            rows - self._mean_rows[sensors],
            errors - self._mean_errors[sensors],
        )
        self._mean_rows[sensors] += rows / counts[:, None]
        self._mean_errors[sensors] += errors / counts
        weights = np.sqrt((counts - 1) / counts)
        rows = (rows * weights[:, None]).reshape(-1, self.cad.size)
        self.information += rows.T @ rows
        self._evidence += rows.T @ (errors * weights).ravel()

    def in_coordinates(self, regressors: Array) -> Array:
        by_link = regressors.reshape(-1, len(self.cad), 10).transpose(1, 0, 2)
        return (
            (by_link @ self._basis.transpose(0, 2, 1))
            .transpose(1, 0, 2)
            .reshape(regressors.shape)
        )

    def solve(self, *, physical: bool = True) -> Identified:
        """Fit within the identified subspace.

        All that lies outside it stays as in the CAD model.
        """
        strengths, directions = np.linalg.eigh(self.information)
        identified = strengths >= max(
            MIN_GAIN_OVER_PRIOR, NOISE_PER_SAMPLE * self.samples.max(initial=0)
        )
        strengths, directions = strengths[identified], directions[:, identified]
        evidence = directions.T @ self._evidence
        change = directions @ (evidence / (strengths + 1))
        changed = (
            np.abs(directions).reshape(len(self.cad), -1).max(axis=1, initial=0.0)
            > 1e-6
        )
        if physical:
            change = self._make_physical(
                change, changed, strengths, directions, evidence
            )
        change = change.reshape(-1, 10) * changed[:, None]
        offsets = (self._mean_errors - self._mean_rows @ change.ravel()) * SENSOR_ERROR
        offsets[self.samples == 0] = np.nan
        return Identified(
            self.cad + np.einsum("lk,lkp->lp", change, self._basis),
            offsets,
            len(strengths),
            changed,
        )

    def _make_physical(
        self,
        change: Array,
        changed: NDArray[np.bool_],
        strengths: Array,
        directions: Array,
        evidence: Array,
    ) -> Array:
        """The same least squares with every fitted link kept possible, by alternating
        directions (ADMM).
        """
        possible, pull, stiffness = (
            self._nearest_possible(change, changed),
            np.zeros_like(change),
            30.0,
        )
        for _ in range(3000):
            if np.abs(possible - change).max() < 1e-5:
                break
            wanted = stiffness * (possible - pull)
            seen = directions.T @ wanted
            change = (wanted - directions @ seen) / (1 + stiffness) + directions @ (
                (seen + evidence) / (strengths + 1 + stiffness)
            )
            possible = self._nearest_possible(change + pull, changed)
            pull += change - possible
        return possible

    def _nearest_possible(self, change: Array, changed: NDArray[np.bool_]) -> Array:
        relative = self._relative_cad + PRIOR_SPREAD * np.tensordot(
            change.reshape(-1, 10), _SYMMETRIC, axes=1
        )
        values, vectors = np.linalg.eigh(relative)
        lift = (
            vectors * np.maximum(MIN_EIGENVALUE - values, 0)[:, None]
        ) @ vectors.transpose(0, 2, 1)
        correction = (
            np.tensordot(lift, _SYMMETRIC, axes=([1, 2], [1, 2]))
            * changed[:, None]
            / PRIOR_SPREAD
        )
        return np.asarray(change + correction.ravel())
