"""Identify the inertial parameters from a recording, and test them on part of it."""

from dataclasses import dataclass

import numpy as np

from wbd_node.calibration.dataset import RATE, Dataset
from wbd_node.calibration.inertial import Identified, InertialFit
from wbd_node.calibration.plots import Residuals
from wbd_node.calibration.reading import Mask
from wbd_node.calibration.regressor import SensorRegressor
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.prediction import Predictor
from wbd_node.model.spatial import Array
from wbd_node.sensing.correction import FtCorrection

RANDOM_STATES = 80  # enough to show all that any motion could
RANK_TOLERANCE = 1e-7  # of the regressor's largest entry


@dataclass
class Identification:
    """What `identify` found.

    Attributes:
        result: The fit to all the data.
        base_parameters: How many combinations of the parameters these sensors could
            show, in any motion.
        residuals: For each sensor that was used, with the CAD model and with a fit that
            did not see the held-out stretch.
    """

    result: Identified
    base_parameters: int
    residuals: list[Residuals]


def identify(data: Dataset, correction: FtCorrection) -> Identification:
    """Fit the links' parameters, taking the F/T matrices of `correction` as true."""
    robot = data.robot
    regressor = SensorRegressor(robot)
    fit = InertialFit(robot.inertial_parameters(), len(robot.sensors), 1 / RATE)
    pairs = zip(data.raw, data.celsius, strict=True)
    readings = np.array([correction.before_offset(*pair) for pair in pairs])
    held_out = data.held_out()

    def learn(samples: Mask) -> None:
        for sample in np.flatnonzero(samples & data.good.any(axis=1)):
            regressors = _regressors(regressor, data, data.signals[sample])
            fit.add(regressors, readings[sample], np.flatnonzero(data.good[sample]))

    learn(~held_out)
    before = _errors(data, readings, fit.cad, held_out)
    after = _errors(data, readings, fit.solve().parameters, held_out)
    learn(held_out)

    residuals = [
        Residuals(
            name=robot.sensor_names[sensor],
            times=data.times[good],
            held_out=held_out[good],
            before=before[good, sensor],
            after=after[good, sensor],
        )
        for sensor, good in enumerate(data.good.T)
        if good.any()
    ]
    base_parameters = _base_parameter_count(data, regressor, fit)
    return Identification(fit.solve(), base_parameters, residuals)


def _regressors(regressor: SensorRegressor, data: Dataset, signals: Array) -> Array:
    return regressor.at(signals, data.situation.reference, data.free_sides)


def _errors(data: Dataset, readings: Array, parameters: Array, held_out: Mask) -> Array:
    """(samples, sensors, 6): measured minus predicted with these parameters.

    Each sensor's offset is taken out, as the mean of its errors in training.
    """
    supports = data.situation.predictor.supports
    predictor = Predictor(Dynamics(data.robot, parameters), supports)
    errors = readings - data.predicted_ft(predictor)
    in_training = (data.good & ~held_out[:, None])[:, :, None]
    counts = np.maximum(in_training.sum(axis=0), 1)
    offsets = (errors * in_training).sum(axis=0) / counts
    return np.asarray(errors - offsets)


def _base_parameter_count(
    data: Dataset, regressor: SensorRegressor, fit: InertialFit
) -> int:
    """The dimension of the paper's identifiable subspace.

    That is the rank of the used sensors' regressors, stacked over random states.
    """
    random = np.random.default_rng(0)
    states = random.normal(size=(RANDOM_STATES, data.signals.shape[1]))
    is_used = data.good.any(axis=0)
    rows = [_regressors(regressor, data, state)[is_used] for state in states]
    stacked = fit.in_coordinates(np.reshape(rows, (-1, fit.cad.size)))
    tolerance = RANK_TOLERANCE * np.abs(stacked).max()
    return int(np.linalg.matrix_rank(stacked, tol=tolerance))
