"""Identify the inertial parameters from a recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wbd_node.calibration.dataset import RATE, Dataset
from wbd_node.calibration.inertial import Identified, InertialFit
from wbd_node.calibration.plots import Residuals
from wbd_node.calibration.regressor import SensorRegressor
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.prediction import Predictor
from wbd_node.model.spatial import Array
from wbd_node.sensing.correction import FtCorrection

RANDOM_STATES = 80


@dataclass
class Identification:
    """`result` is from all the data.

    `residuals` are those of a fit that did not see the held-out stretch.
    """

    result: Identified
    base_parameters: int
    residuals: list[Residuals]


def identify(data: Dataset, correction: FtCorrection) -> Identification:
    situation = data.situation
    robot, reference = situation.dynamics.robot, situation.reference
    regressor, fit = (
        SensorRegressor(robot),
        InertialFit(robot.inertial_parameters(), len(robot.sensors), 1 / RATE),
    )
    readings = np.array(
        [
            correction.without_offset(raw, t)
            for raw, t in zip(data.raw, data.celsius, strict=True)
        ]
    )
    held_out = data.held_out()

    def learn(samples: NDArray[np.bool_]) -> None:
        for index in np.flatnonzero(samples & data.good.any(axis=1)):
            fit.add(
                regressor.at(data.signals[index], reference, data.beyond),
                readings[index],
                np.flatnonzero(data.good[index]),
            )

    def residual(parameters: Array) -> Array:
        predictor = Predictor(Dynamics(robot, parameters), situation.predictor.supports)
        errors: Array = readings - [
            predictor.predict(row, reference).ft for row in data.signals
        ]
        training = (data.good & ~held_out[:, None])[:, :, None]
        errors -= (errors * training).sum(axis=0) / np.maximum(training.sum(axis=0), 1)
        return errors

    learn(~held_out)
    before, after = residual(fit.cad), residual(fit.solve().parameters)
    learn(held_out)
    residuals = [
        Residuals(
            name,
            data.times[good],
            held_out[good],
            before[good, sensor],
            after[good, sensor],
        )
        for sensor, (name, good) in enumerate(
            zip(robot.sensor_names, data.good.T, strict=True)
        )
        if good.any()
    ]
    return Identification(
        fit.solve(), _base_parameter_count(data, regressor, fit), residuals
    )


def _base_parameter_count(
    data: Dataset, regressor: SensorRegressor, fit: InertialFit
) -> int:
    """The dimension of the paper's identifiable subspace: the rank of these sensors'
    regressor over random states.
    """
    states = np.random.default_rng(0).normal(
        size=(RANDOM_STATES, data.signals.shape[1])
    )
    rows = [
        regressor.at(state, data.situation.reference, data.beyond)[
            data.good.any(axis=0)
        ]
        for state in states
    ]
    stacked = fit.in_coordinates(np.reshape(rows, (-1, fit.cad.size)))
    return int(np.linalg.matrix_rank(stacked, tol=1e-7 * np.abs(stacked).max()))
