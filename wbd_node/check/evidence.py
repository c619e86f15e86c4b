"""How well a sound robot explains a take.

This is the whole-robot fit with all but the instruments' own matrices held. It is then
linear, and quick enough to try hundreds of explanations. Its cost is minus the
logarithm of a probability.
"""

from dataclasses import dataclass, replace

import numpy as np

from wbd_node.calibration.whole_robot.dataset import RATE, Batch, Take
from wbd_node.calibration.whole_robot.measurement import Measurement
from wbd_node.calibration.whole_robot.parameters import Parameters
from wbd_node.estimation.uncertainty.priors import AS_FORCES, FACTORY_MATRIX, Kind
from wbd_node.model.spatial import Array

MAX_SAMPLES = 100
INDEPENDENT_EVERY = 0.7  # s; errors that are nearer in time repeat each other
# What errors of the model leave of a sound sensor: this, and a share of its change.
FT_FLOOR = 0.15 / AS_FORCES  # N and Nm
IMU_FLOOR = np.repeat([0.02, 0.1], 3)  # rad/s and m/s²
MODEL_SHARE = 0.03
IMU_MATRIX = np.kron(np.eye(2), np.full((3, 3), 0.04))  # as from a mounting 2° askew
LOW_GAIN = 0.1  # the deviation of a gain under 1, which heavy links can mimic
ROUNDS = 4


@dataclass(frozen=True)
class Evidence:
    """Of one take.

    Attributes:
        expected, measured: (samples, instruments, 6), less their means; zero where an
            instrument is not usable.
        costs: (instruments,); near zero for one that a sound robot explains.
        unexplained: (instruments,), the share of each one's change that is left.
    """

    expected: Array
    measured: Array
    costs: Array
    unexplained: Array

    @property
    def cost(self) -> float:
        """Of all instruments."""
        return float(self.costs.sum())


class Judge:
    """Weighs a take, and the same take with mistakes mended, on the same samples."""

    def __init__(self, take: Take, parameters: Parameters) -> None:
        self._parameters = parameters
        usable = np.flatnonzero(take.usable.any(axis=1))
        self._samples = usable[:: 1 + (len(usable) - 1) // MAX_SAMPLES]
        self._usable = take.usable[self._samples, :, None]
        self._counts = np.maximum(self._usable.sum(axis=0), 1)  # (instruments, 1)
        self._independent = take.usable.sum(axis=0)[:, None] / RATE / INDEPENDENT_EVERY
        sensors = len(take.rig.robot.sensors)
        self._priors = np.array([IMU_MATRIX, *[FACTORY_MATRIX] * sensors])
        self._least = np.array([IMU_FLOOR, *[FT_FLOOR] * sensors])
        self.start_from(take)

    def start_from(self, take: Take) -> None:
        """Takes that differ little from this one are quick to weigh."""
        self._rig = take.rig
        batch = take.batch(self._samples, self._parameters.get(Kind.DELAY))
        self._untouched = self._measure(take, batch, trust=0.0)

    def weigh(self, take: Take) -> Evidence:
        """The evidence of a take that differs from the first only in its values."""
        batch = take.batch(self._samples, self._parameters.get(Kind.DELAY))
        expected = self._centred(self._expected(take, batch))
        measured = self._centred(batch.readings)
        change = self._sizes(expected)
        floors = np.hypot(self._least, MODEL_SHARE * change)
        errors, away = self._regress(expected, measured - expected, floors)

        variances = np.square(errors).sum(axis=0) / self._counts
        misfit = self._independent * np.log1p(variances / floors**2) / 2
        costs = misfit.sum(axis=1) + np.square(away).sum(axis=(1, 2)) / 2
        largest = np.maximum(change, self._sizes(measured)) + self._least
        return Evidence(
            expected, measured, costs, (self._sizes(errors) / largest).max(1)
        )

    def _expected(self, take: Take, batch: Batch) -> Array:
        """What the instruments should read, but for a constant."""
        untouched = self._untouched
        if take.rig is not self._rig:
            untouched = self._measure(take, batch, trust=0.0)
        expected = untouched.readings_with(batch.joints)
        if not take.rig.other_contacts:
            return expected
        # A second sole's load is found from the readings, which must have no offsets.
        batch = replace(
            batch, readings=expected + self._centred(batch.readings - expected)
        )
        return np.asarray(batch.readings - self._measure(take, batch, trust=1.0).errors)

    def _measure(self, take: Take, batch: Batch, trust: float) -> Measurement:
        """With no `trust` in the readings, any other contact bears nothing."""
        weights = trust * self._usable / self._least
        return Measurement(take.rig, batch, self._parameters, 0, weights)

    def _regress(
        self, loads: Array, errors: Array, floors: Array
    ) -> tuple[Array, Array]:
        """Fit each channel's row of its matrix, and its noise, in turns.

        Returns:
            The errors that are left, and the matrices in units of their priors.
        """
        products = np.einsum("nij,nik->ijk", loads, loads)[:, None]
        slopes = np.einsum("nic,nij->icj", errors, loads)
        priors = self._priors.copy()
        left = np.zeros_like(errors)
        for _ in range(ROUNDS):
            variances = np.square(left).sum(axis=0) / self._counts + floors**2
            weights = (self._independent / self._counts / variances)[:, :, None]
            scaled = products * priors[..., None] * priors[:, :, None]
            normal = weights[..., None] * scaled + np.eye(6)
            away = np.linalg.solve(normal, (weights * slopes * priors)[..., None])[
                ..., 0
            ]
            left = errors - np.einsum("icj,nij->nic", away * priors, loads)
            is_low = np.eye(6, dtype=bool) & (away < 0)
            priors = np.where(is_low, self._priors.clip(max=LOW_GAIN), self._priors)
        return left, away

    def _centred(self, values: Array) -> Array:
        values = values * self._usable
        return np.asarray((values - values.sum(axis=0) / self._counts) * self._usable)

    def _sizes(self, values: Array) -> Array:
        """(instruments, 6): for each channel, the RMS length of the vector it is in."""
        squares = np.square(values).sum(axis=0) / self._counts
        return np.repeat(np.sqrt(squares.reshape(-1, 2, 3).sum(axis=2)), 3, axis=1)
