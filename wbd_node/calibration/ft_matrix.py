"""In-situ F/T calibration: the matrix, offset and temperature term that make a sensor
agree with the model.

The model is never exact, and least squares would gladly hide its errors by turning a
gain down to nothing. So the fit is pulled towards the factory values at least as hard
as it takes to keep every gain within bounds, and is kept only if it wins on data that
it has not seen.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wbd_node.calibration.dataset import Dataset
from wbd_node.calibration.plots import Residuals
from wbd_node.model.spatial import Array
from wbd_node.sensing.correction import PLAUSIBLE_CELSIUS, SensorCalibration

# moments compare with forces through the sensor's own size
AS_FORCES = np.repeat([1.0, 1 / 0.05], 3)
MIN_EXCITATION = 0.7  # N; a direction that varied less is left alone
MIN_WARMING = 0.5  # °C, standard deviation
GAIN_BOUNDS = (0.6, 1.65)
RIDGES = 0.2 * 1.07 ** np.arange(110)  # N
MIN_IMPROVEMENT = 0.05
AXES = ("Fx", "Fy", "Fz", "Tx", "Ty", "Tz")


@dataclass
class SensorFit:
    """`calibration` is from all the data; `residuals` are those of a fit that did not
    see the held-out stretch.
    """

    calibration: SensorCalibration
    kept: bool
    residuals: Residuals
    unexcited: list[str]

    @property
    def force_gains(self) -> Array:
        return np.linalg.svd(
            np.array(self.calibration.matrix)[:3, :3], compute_uv=False
        )


def fit_sensors(data: Dataset) -> list[SensorFit]:
    predicted, names = data.predicted_ft(), data.situation.dynamics.robot.sensor_names
    return [
        _fit_sensor(
            name,
            data.times[good],
            data.raw[good, i],
            data.celsius[good, i],
            predicted[good, i],
            data.held_out(i)[good],
        )
        for i, (name, good) in enumerate(zip(names, data.good.T, strict=True))
        if good.any()
    ]


def _fit_sensor(
    name: str,
    times: Array,
    raw: Array,
    celsius: Array,
    predicted: Array,
    held_out: NDArray[np.bool_],
) -> SensorFit:
    logged = bool(
        ((celsius > PLAUSIBLE_CELSIUS[0]) & (celsius < PLAUSIBLE_CELSIUS[1])).all()
    )
    warmed = logged and celsius.std() >= MIN_WARMING
    celsius = celsius if logged else np.zeros_like(celsius)
    training = (
        ~held_out
        if (~held_out).sum() > 1 and held_out.any()
        else np.ones_like(held_out)
    )

    def residual(calibration: SensorCalibration) -> Array:
        drift = np.outer(
            celsius - calibration.reference_temperature,
            calibration.temperature_gain or np.zeros(6),
        )
        return np.asarray(
            raw @ np.transpose(calibration.matrix)
            + drift
            - np.array(calibration.offset)
            - predicted
        )

    # From simplest to richest; each must beat the best before it on the held-out
    # stretch.
    candidates = [
        (False, False),
        *([(False, True)] * bool(warmed)),
        (True, bool(warmed)),
    ]
    residuals = [
        residual(_solve(raw[training], celsius[training], predicted[training], *terms))
        for terms in candidates
    ]
    errors = [np.linalg.norm((r * AS_FORCES)[held_out]) for r in residuals]
    best = 0
    for index, error in enumerate(errors):
        best = index if error < (1 - MIN_IMPROVEMENT) * errors[best] else best
    calibration = _solve(raw, celsius, predicted, *candidates[best])
    unexcited = [_describe(direction) for direction in _directions(raw)[1].T]
    return SensorFit(
        calibration,
        best > 0,
        Residuals(name, times, held_out, residuals[0], residuals[best or -1]),
        unexcited,
    )


def _directions(raw: Array) -> tuple[Array, Array]:
    """The excited directions and the others, as columns."""
    variances, directions = np.linalg.eigh(np.cov((raw * AS_FORCES).T))
    excited = variances >= MIN_EXCITATION**2
    return directions[:, excited], directions[:, ~excited]


def _solve(
    raw: Array,
    celsius: Array,
    predicted: Array,
    with_matrix: bool,
    with_temperature: bool,
) -> SensorCalibration:
    excited = _directions(raw)[0] if with_matrix else np.zeros((6, 0))
    inputs = np.column_stack(
        [
            (raw - raw.mean(axis=0)) * AS_FORCES @ excited,
            (celsius - celsius.mean()) * with_temperature,
        ]
    )
    error = predicted - raw
    moments, fit = (
        inputs.T @ inputs / len(raw),
        inputs.T @ (error - error.mean(axis=0)) / len(raw),
    )
    for ridge in RIDGES:
        penalty = np.append(np.full(excited.shape[1], ridge**2), 1e-3)
        terms = np.linalg.solve(moments + np.diag(penalty), fit)
        matrix = np.eye(6) + (excited @ terms[:-1]).T * AS_FORCES
        gains = np.linalg.svd(
            np.array([matrix[:3, :3], matrix[3:, 3:]]), compute_uv=False
        )
        if GAIN_BOUNDS[0] <= gains.min() and gains.max() <= GAIN_BOUNDS[1]:
            break
    else:
        matrix = np.eye(6)
    return SensorCalibration.model_validate(
        {
            "matrix": matrix.round(9).tolist(),
            "offset": (matrix @ raw.mean(axis=0) - predicted.mean(axis=0))
            .round(6)
            .tolist(),
            "temperature_gain": terms[-1].round(7).tolist()
            if with_temperature
            else None,
            "reference_temperature": round(float(celsius.mean()), 5)
            if with_temperature
            else 0.0,
        }
    )


def _describe(direction: Array) -> str:
    direction = direction * np.sign(direction[np.abs(direction).argmax()])
    return " ".join(
        f"{share:+.2f} {axis}"
        for share, axis in zip(direction, AXES, strict=True)
        if abs(share) >= 0.2
    )
