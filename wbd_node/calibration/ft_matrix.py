"""In-situ F/T calibration: what makes each sensor agree with the model.

It finds the matrix C, the offset o and the temperature term k of

    wrench = C · reading + k · (temperature - reference temperature) - o.

The model is never exact, and least squares would gladly hide its errors by turning a
gain down to nothing. So C is pulled towards the factory's, the identity, at least as
hard as it takes to keep every gain within bounds. It is kept only if it wins on data
that it has not seen.
"""

from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

import numpy as np

from wbd_node.calibration.dataset import Dataset
from wbd_node.calibration.plots import Residuals
from wbd_node.calibration.reading import Mask, is_plausible_temperature
from wbd_node.estimation.uncertainty.priors import AS_FORCES, AXES
from wbd_node.model.spatial import Array
from wbd_node.sensing.correction import SensorCalibration

MIN_EXCITATION = 0.7  # N, standard deviation; a direction with less is left alone
MIN_WARMING = 0.5  # °C, standard deviation
GAIN_BOUNDS = (0.6, 1.65)
RIDGES = 0.2 * 1.07 ** np.arange(110)  # N; the pulls that are tried, weakest first
THERMAL_PENALTY = 1e-3  # °C²; it only keeps the equations solvable
MIN_IMPROVEMENT = 0.05  # the share of the held-out error that a fit must remove
MIN_NAMED_SHARE = 0.2  # of an axis in a direction, for its description


class _Terms(Flag):
    """What is fitted beside the offset."""

    NONE = 0
    TEMPERATURE = auto()
    MATRIX = auto()


@dataclass
class SensorFit:
    """One sensor's result.

    Attributes:
        calibration: From all the data.
        kept: Whether it has more than an offset, because that won on held-out data.
        residuals: With an offset alone, and with a fit that did not see the held-out
            stretch: the winner, or else the richest one.
        unexcited: The directions that varied too little, as in `+0.98 Tz -0.20 Fx`.
    """

    calibration: SensorCalibration
    kept: bool
    residuals: Residuals
    unexcited: list[str]

    @property
    def force_gains(self) -> Array:
        """(3,), the singular values of the matrix's force block."""
        of_forces, _ = block_gains(np.array(self.calibration.matrix))
        return np.asarray(of_forces)


@dataclass(frozen=True)
class _Series:
    """One sensor's samples.

    Attributes:
        raw: (samples, 6), its readings.
        celsius: (samples,); zeros if its temperature is not logged.
        predicted: (samples, 6), what the model says that it should read.
    """

    raw: Array
    celsius: Array
    predicted: Array

    def only(self, samples: Mask) -> "_Series":
        return _Series(
            self.raw[samples], self.celsius[samples], self.predicted[samples]
        )

    def errors_with(self, calibration: SensorCalibration) -> Array:
        """(samples, 6), calibrated minus predicted."""
        warming = self.celsius - calibration.reference_temperature
        drift = np.outer(warming, calibration.temperature_gain or np.zeros(6))
        scaled = self.raw @ np.transpose(calibration.matrix)
        calibrated = scaled + drift - np.array(calibration.offset)
        return np.asarray(calibrated - self.predicted)


def fit_sensors(data: Dataset) -> list[SensorFit]:
    """Calibrate each sensor that has good samples, on its own."""
    predicted = data.predicted_ft()
    fits = []
    for sensor, name in enumerate(data.robot.sensor_names):
        good = data.good[:, sensor]
        if not good.any():
            continue
        celsius = data.celsius[good, sensor]
        if not is_plausible_temperature(celsius).all():
            celsius = np.zeros_like(celsius)
        series = _Series(data.raw[good, sensor], celsius, predicted[good, sensor])
        held_out = data.held_out(sensor)[good]
        fits.append(_fit_sensor(name, data.times[good], series, held_out))
    return fits


def block_gains(matrix: Array) -> Array:
    """(2, 3): the singular values of a 6x6 matrix's force block and moment block."""
    blocks = np.array([matrix[:3, :3], matrix[3:, 3:]])
    return np.linalg.svd(blocks, compute_uv=False)


def _fit_sensor(name: str, times: Array, series: _Series, held_out: Mask) -> SensorFit:
    candidates = [_Terms.NONE, _Terms.MATRIX]
    if series.celsius.std() >= MIN_WARMING:
        both = _Terms.TEMPERATURE | _Terms.MATRIX
        candidates = [_Terms.NONE, _Terms.TEMPERATURE, both]
    training = series.only(~held_out) if (~held_out).sum() > 1 else series
    errors = {
        terms: series.errors_with(_solve(training, terms)) for terms in candidates
    }

    winner = _winner(errors, held_out)
    is_kept = winner is not _Terms.NONE
    shown = winner if is_kept else candidates[-1]
    _, unexcited = _directions(series.raw)
    return SensorFit(
        calibration=_solve(series, winner),
        kept=is_kept,
        residuals=Residuals(name, times, held_out, errors[_Terms.NONE], errors[shown]),
        unexcited=[_describe(direction) for direction in unexcited.T],
    )


def _winner(errors: dict[_Terms, Array], held_out: Mask) -> _Terms:
    """From simplest to richest, each must clearly beat the best before it."""
    sizes = {
        terms: np.linalg.norm(own[held_out] * AS_FORCES)
        for terms, own in errors.items()
    }
    best = _Terms.NONE
    for terms, size in sizes.items():
        if size < (1 - MIN_IMPROVEMENT) * sizes[best]:
            best = terms
    return best


def _directions(raw: Array) -> tuple[Array, Array]:
    """The readings' excited principal directions, and the others, as columns."""
    variances, directions = np.linalg.eigh(np.cov((raw * AS_FORCES).T))
    is_excited = variances >= MIN_EXCITATION**2
    return directions[:, is_excited], directions[:, ~is_excited]


def _solve(series: _Series, terms: _Terms) -> SensorCalibration:
    """Fit these terms, and the offset that makes the mean error zero."""
    matrix, temperature_gain = _regress(series, terms)
    offset = matrix @ series.raw.mean(axis=0) - series.predicted.mean(axis=0)
    fields: dict[str, Any] = {
        "matrix": matrix.round(9).tolist(),
        "offset": offset.round(6).tolist(),
        "temperature_gain": None,
        "reference_temperature": 0.0,
    }
    if _Terms.TEMPERATURE in terms:
        fields["temperature_gain"] = temperature_gain.round(7).tolist()
        fields["reference_temperature"] = round(float(series.celsius.mean()), 5)
    return SensorCalibration.model_validate(fields)


def _regress(series: _Series, terms: _Terms) -> tuple[Array, Array]:
    """C, (6, 6), and k, (6,), by the weakest ridge that keeps the gains within bounds.

    The sensor's error is regressed on its excited directions and on its temperature.
    With the means taken out of all three, the offset drops out.
    """
    raw = series.raw
    excited = _directions(raw)[0] if _Terms.MATRIX in terms else np.zeros((6, 0))
    loads = (raw - raw.mean(axis=0)) * AS_FORCES @ excited
    warming = (series.celsius - series.celsius.mean()) * (_Terms.TEMPERATURE in terms)
    inputs = np.column_stack([loads, warming])
    errors = series.predicted - raw
    covariance = inputs.T @ inputs / len(raw)
    cross_covariance = inputs.T @ (errors - errors.mean(axis=0)) / len(raw)

    for ridge in RIDGES:
        penalties = np.append(np.full(excited.shape[1], ridge**2), THERMAL_PENALTY)
        slopes = np.linalg.solve(covariance + np.diag(penalties), cross_covariance)
        matrix = np.eye(6) + (excited @ slopes[:-1]).T * AS_FORCES
        gains = block_gains(matrix)
        if GAIN_BOUNDS[0] <= gains.min() and gains.max() <= GAIN_BOUNDS[1]:
            return matrix, slopes[-1]
    return np.eye(6), slopes[-1]


def _describe(direction: Array) -> str:
    largest = direction[np.abs(direction).argmax()]
    shares = direction * np.sign(largest)
    return " ".join(
        f"{share:+.2f} {axis}"
        for share, axis in zip(shares, AXES, strict=True)
        if abs(share) >= MIN_NAMED_SHARE
    )
