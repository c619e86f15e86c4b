"""Inertial parameters from the F/T sensors alone (Traversaro et al. 2015).

The fit works in *coordinates* x, ten for each link, that change its pseudo-inertia P in
proportion to its own size L Lᵀ:

    P = P_cad + PRIOR_SPREAD · L (Σ xₖ Sₖ) Lᵀ,

where the Sₖ are an orthonormal basis of the symmetric matrices. "Close to CAD" then
means the same for a finger and for the chest, and the fit minimises

    |A x - e|² + |x|²,    with every P positive definite,

for the regressor A in these coordinates, and the readings' errors e under the CAD
model. Both are in units of `SENSOR_ERROR`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wbd_node.calibration.mass_moments import (
    MASS,
    PER_LINK,
    parameters_of,
    pseudo_inertias,
)
from wbd_node.model.spatial import Array

PRIOR_SPREAD = 0.3  # relative error to be expected of a CAD model
# N and Nm; far above the noise, since errors of successive samples are alike.
SENSOR_ERROR = np.repeat([1.0, 0.05], 3)
# A direction is identified when the data know it at least as well as the CAD does.
MIN_GAIN_OVER_PRIOR = 1.0
NOISE_PER_SAMPLE = 5e-3  # what sensor noise alone can add to a direction's information
SMOOTHING_SECONDS = 0.2  # the time constant of each stage
SMOOTHING_STAGES = 2
MIN_EIGENVALUE = 1e-3  # of a fitted pseudo-inertia, relative to the link's size
MIN_SHARE = 1e-6  # in an identified direction, for a link to count as fitted

# The smallest size that a link is measured against.
_MIN_MASS = 0.05  # kg
_MIN_RADIUS = 0.02  # m

_ADMM_PENALTY = 30.0
_ADMM_TOLERANCE = 1e-5
_ADMM_MAX_ROUNDS = 3000


def _symmetric_basis() -> Array:
    """(10, 4, 4), the Sₖ."""
    basis = np.zeros((PER_LINK, 4, 4))
    for matrix, row, column in zip(basis, *np.triu_indices(4), strict=True):
        entry = 1.0 if row == column else 0.5**0.5
        matrix[row, column] = entry
        matrix[column, row] = entry
    return basis


_SYMMETRIC = _symmetric_basis()


@dataclass(frozen=True)
class Identified:
    """What a fit found.

    Attributes:
        parameters: (links, 10), as `mass_moments` describes them.
        offsets: (sensors, 6), N and Nm; NaN for a sensor with no data.
        rank: How many combinations of the parameters the data show.
        changed: (links,), which were fitted. The others are exactly as in CAD.
    """

    parameters: Array
    offsets: Array
    rank: int
    changed: NDArray[np.bool_]


class _Subspace(NamedTuple):
    """The identified part of the normal equations, in which they are diagonal.

    Attributes:
        directions: (10 links, rank), the eigenvectors of AᵀA.
        strengths: (rank,), their eigenvalues.
        evidence: (rank,), Aᵀe along them.
    """

    directions: Array
    strengths: Array
    evidence: Array


class InertialFit:
    """Recursive least squares in information form, so its memory does not grow.

    Args:
        cad: (links, 10), the parameters to start from.
        sensor_count: How many F/T sensors the robot has.
        period: The time between samples, s.

    Attributes:
        information: (10 links, 10 links), AᵀA so far.
        samples: (sensors,), how many each has given.
    """

    def __init__(self, cad: Array, sensor_count: int, period: float) -> None:
        self.cad = cad
        pseudo = pseudo_inertias(cad)
        roots = np.linalg.cholesky(_sizes(pseudo))
        whitening = np.linalg.inv(roots)
        self._relative_cad = whitening @ pseudo @ _transposed(whitening)
        # basis[link, k] is the change of that link's ten parameters for a unit of its
        # k-th coordinate.
        unit_changes = roots[:, None] @ _SYMMETRIC @ _transposed(roots)[:, None]
        self._basis = PRIOR_SPREAD * parameters_of(unit_changes)

        self.information = np.zeros((cad.size, cad.size))
        self._evidence = np.zeros(cad.size)
        self.samples = np.zeros(sensor_count, dtype=int)
        self._mean_rows = np.zeros((sensor_count, 6, cad.size))
        self._mean_errors = np.zeros((sensor_count, 6))
        self._smoothing = 1 - math.exp(-period / SMOOTHING_SECONDS)
        self._low_pass = np.zeros((SMOOTHING_STAGES, sensor_count, 6, cad.size + 1))

    def add(
        self, regressors: Array, readings: Array, sensors: NDArray[np.intp]
    ) -> None:
        """Take one sample.

        Args:
            regressors: (sensors, 6, 10 links), from `SensorRegressor.at`.
            readings: (sensors, 6), N and Nm. They may have constant offsets.
            sensors: The indices of those that are to be used.
        """
        predicted = regressors[sensors] @ self.cad.ravel()
        errors = (readings[sensors] - predicted) / SENSOR_ERROR
        rows = self.in_coordinates(regressors[sensors]) / SENSOR_ERROR[:, None]
        rows, errors = self._smoothed(rows, errors, sensors)
        self.samples[sensors] += 1
        rows, errors = self._centred(rows, errors, sensors)

        stacked = rows.reshape(-1, self.cad.size)
        self.information += stacked.T @ stacked
        self._evidence += stacked.T @ errors.ravel()

    def in_coordinates(self, regressors: Array) -> Array:
        """Regressors of the parameters, (..., 10 links), as ones of the coordinates."""
        by_link = regressors.reshape(-1, len(self.cad), PER_LINK).transpose(1, 0, 2)
        converted = by_link @ _transposed(self._basis)
        return converted.transpose(1, 0, 2).reshape(regressors.shape)

    def solve(self, *, physical: bool = True) -> Identified:
        """Fit within the identified subspace; all else stays as in the CAD model.

        Args:
            physical: Whether every fitted link must be possible, which takes longer.
        """
        subspace = self._identified_subspace()
        directions, strengths, evidence = subspace
        shares = np.abs(directions).reshape(len(self.cad), -1)
        changed = shares.max(axis=1, initial=0.0) > MIN_SHARE

        # The prior adds 1 to each strength.
        coordinates: Array = directions @ (evidence / (strengths + 1))
        if physical:
            coordinates = self._make_physical(coordinates, changed, subspace)
        by_link = coordinates.reshape(-1, PER_LINK) * changed[:, None]
        parameters = self.cad + np.einsum("lk,lkp->lp", by_link, self._basis)

        unexplained = self._mean_errors - self._mean_rows @ by_link.ravel()
        offsets = unexplained * SENSOR_ERROR
        offsets[self.samples == 0] = np.nan
        return Identified(parameters, offsets, len(strengths), changed)

    def _smoothed(
        self, rows: Array, errors: Array, sensors: NDArray[np.intp]
    ) -> tuple[Array, Array]:
        """Pass both sides of the equation through one low-pass, which keeps it exact.

        Noise in the accelerations would otherwise pass for motion that the sensor does
        not feel, and shrink every mass.
        """
        # A sensor's first samples are averaged, so the filter starts with no transient.
        shares = np.maximum(self._smoothing, 1 / (1 + self.samples[sensors]))
        both = np.concatenate([rows, errors[:, :, None]], axis=2)
        for stage in self._low_pass:
            both = stage[sensors] + shares[:, None, None] * (both - stage[sensors])
            stage[sensors] = both
        return both[:, :, :-1], both[:, :, -1]

    def _centred(
        self, rows: Array, errors: Array, sensors: NDArray[np.intp]
    ) -> tuple[Array, Array]:
        """Measure from the running means, which eliminates the sensors' offsets.

        With Welford's factor √((n - 1) / n), the sums of products come out as if the
        final means had been known from the start.
        """
        counts = self.samples[sensors, None]
        rows = rows - self._mean_rows[sensors]
        errors = errors - self._mean_errors[sensors]
        self._mean_rows[sensors] += rows / counts[:, None]
        self._mean_errors[sensors] += errors / counts
        factors = np.sqrt((counts - 1) / counts)
        return rows * factors[:, None], errors * factors

    def _identified_subspace(self) -> _Subspace:
        strengths, directions = np.linalg.eigh(self.information)
        of_noise = NOISE_PER_SAMPLE * self.samples.max(initial=0)
        is_identified = strengths >= max(MIN_GAIN_OVER_PRIOR, of_noise)
        directions = directions[:, is_identified]
        evidence = directions.T @ self._evidence
        return _Subspace(directions, strengths[is_identified], evidence)

    def _make_physical(
        self, best: Array, changed: NDArray[np.bool_], subspace: _Subspace
    ) -> Array:
        """The same least squares with every fitted link kept possible, by ADMM.

        It alternates between the `best` fit near a possible point, and the possible
        point nearest to that fit. The dual variable adds up the gaps between the two.
        """
        directions, strengths, evidence = subspace
        possible = self._nearest_possible(best, changed)
        dual = np.zeros_like(best)
        for _ in range(_ADMM_MAX_ROUNDS):
            if np.abs(possible - best).max() < _ADMM_TOLERANCE:
                break
            pull = _ADMM_PENALTY * (possible - dual)
            pull_inside = directions.T @ pull
            inside = (pull_inside + evidence) / (strengths + 1 + _ADMM_PENALTY)
            outside = (pull - directions @ pull_inside) / (1 + _ADMM_PENALTY)
            best = outside + directions @ inside
            possible = self._nearest_possible(best + dual, changed)
            dual += best - possible
        return possible

    def _nearest_possible(
        self, coordinates: Array, changed: NDArray[np.bool_]
    ) -> Array:
        """Raise the low eigenvalues of each fitted link to `MIN_EIGENVALUE`."""
        changes = np.tensordot(coordinates.reshape(-1, PER_LINK), _SYMMETRIC, axes=1)
        values, vectors = np.linalg.eigh(self._relative_cad + PRIOR_SPREAD * changes)
        lifts = _with_eigenvalues(vectors, np.maximum(MIN_EIGENVALUE - values, 0))
        in_basis = np.tensordot(lifts, _SYMMETRIC, axes=([1, 2], [1, 2]))
        corrections = in_basis * changed[:, None] / PRIOR_SPREAD
        return np.asarray(coordinates + corrections.ravel())


def _sizes(pseudo: Array) -> Array:
    """(links, 4, 4), the L Lᵀ: the pseudo-inertias, made positive definite.

    CAD models have links that are massless, mere points, or impossible.
    """
    values, vectors = np.linalg.eigh(pseudo)
    sizes = _with_eigenvalues(vectors, np.maximum(values, 0))
    cad_masses = parameters_of(pseudo)[:, MASS]
    masses = np.maximum(cad_masses, _MIN_MASS)
    sizes += masses[:, None, None] * np.diag([_MIN_RADIUS**2] * 3 + [0.0])
    sizes[:, 3, 3] += masses - cad_masses
    return sizes


def _with_eigenvalues(vectors: Array, values: Array) -> Array:
    """V diag(λ) Vᵀ for each link."""
    return np.asarray((vectors * values[:, None]) @ _transposed(vectors))


def _transposed(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)
