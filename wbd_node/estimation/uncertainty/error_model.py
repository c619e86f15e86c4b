"""The covariance Σ of what is wrong with a robot's model and sensors."""

import math
from functools import cached_property
from pathlib import Path

import numpy as np

from wbd_node.errors import InputError
from wbd_node.estimation.uncertainty.priors import CALIBRATED_MATRIX, Kind, robot_priors
from wbd_node.estimation.uncertainty.stored_fit import (
    CALIBRATION,
    FIT,
    MODEL,
    StoredFit,
    digest,
    read_covariance,
    read_fit,
)
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.correction import SensorCalibration, read_calibration
from wbd_node.sensing.journal import Journal
from wbd_node.settings import Settings


class ErrorModel:
    """The priors of `self-calibrate`, or the covariance that it left.

    Each parameter is the truth minus what the node assumes.

    Attributes:
        columns: Where each kind of parameter is among them all.
        uncalibrated_mask: (sensors,), the F/T sensors that have no calibration.
        unexplained: (sensors, 6), N and Nm: each reading's error that a fit has left.
        is_fitted: Whether a fit's covariance is in use.
        imu_lag: By how much the IMU's signals may still be late once aligned, s.
    """

    def __init__(self, robot: Robot, settings: Settings, journal: Journal) -> None:
        """A fit that cannot be used costs a note, since the torques do not need it."""
        self.columns: dict[Kind, slice] = {}
        self._names: list[str] = []
        self._sensor_names = robot.sensor_names
        self._calibrated = calibrated_sensors(robot, settings)
        self.uncalibrated_mask = ~np.isin(robot.sensor_names, list(self._calibrated))
        groups = robot_priors(robot, self._calibrated)
        for group in groups:
            start = len(self._names)
            self._names += group.names
            self.columns[group.kind] = slice(start, len(self._names))
        self._spreads = np.concatenate([group.spreads.ravel() for group in groups])
        self._factor: Array | None = None

        fit = None
        if settings.fit is not None:
            try:
                fit = self._use_fit(settings.fit.expanduser(), robot, settings)
            except InputError as error:
                journal.note(
                    f"{error}; so the torques' uncertainty is that of a robot that is "
                    "not calibrated"
                )
        left = fit.unexplained if fit else {}
        sizes = [left.get(name, (0.0, 0.0)) for name in robot.sensor_names]
        self.unexplained: Array = np.repeat(np.reshape(sizes, (-1, 2)), 3, axis=1)
        self.is_fitted = self._factor is not None
        self.imu_lag = self._imu_lag(robot, settings, fit)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self._names)

    @cached_property
    def cell_variances(self) -> Array:
        """(6 sensors, 6 sensors): a row is what the square of one load adds to the
        variance of each reading, through the errors of the F/T matrices.
        """
        cells = np.square(self.spreads(Kind.FT_MATRIX)).reshape(-1, 6, 6)
        variances = np.zeros((6 * len(cells), 6 * len(cells)))
        for sensor, own in enumerate(cells):
            axes = slice(6 * sensor, 6 * sensor + 6)
            variances[axes, axes] = own.T
        return variances

    def is_calibrated(self, sensor: str) -> bool:
        """Whether an F/T sensor, by its name in the model, has a sound matrix."""
        return sensor in self._calibrated

    def gain_sd(self, sensor: str) -> Array:
        """(6, 6): an F/T sensor's error on each axis, per unit of load on each.

        It is in N and Nm, in the sensor's frame, and never under a calibrated one's.
        """
        cells = self.spreads(Kind.FT_MATRIX).reshape(-1, 6, 6)
        own: Array = cells[self._sensor_names.index(sensor)]
        return np.asarray(np.maximum(own, CALIBRATED_MATRIX))

    def spreads(self, kind: Kind) -> Array:
        """The standard deviations of one kind of parameter, flat, in SI units."""
        return self._spreads[self.columns[kind]]

    def effects(self, jacobian: Array) -> Array:
        """Z with Z Zᵀ = J Σ Jᵀ, for a Jacobian J of shape (outputs, parameters)."""
        if self._factor is None:
            return np.asarray(jacobian * self._spreads)
        # Single precision halves the time of the largest product that we make.
        return np.asarray(jacobian.astype(np.float32) @ self._factor, dtype=float)

    def _imu_lag(
        self, robot: Robot, settings: Settings, fit: StoredFit | None
    ) -> float:
        imu = len(robot.parts)  # among the sources
        name = self._names[self.columns[Kind.DELAY]][imu]
        declared = settings.sensors.delays.get(robot.sources[imu], 0.0)
        unknown = self.spreads(Kind.DELAY)[imu]
        overridden = 0.0
        if fit is not None and name in fit.parameters:
            overridden = fit.parameters[name][0] - declared
        # A forecast bridges a known delay, but not while the robot rings from a step.
        return math.hypot(unknown, overridden, declared)

    def _use_fit(self, path: Path, robot: Robot, settings: Settings) -> StoredFit:
        """Take the covariance of the fit at `path`, and return that fit."""
        fit = read_fit(path)
        if not fit.accepted:
            raise InputError(f"the fit in {path} was rejected")
        _require_in_use(fit, path, MODEL, robot.path)
        _require_in_use(fit, path, CALIBRATION, settings.calibration)
        stored = read_covariance(path, fit)

        # What the fit held fixed has no variance there, but is as unknown as before.
        ours = {name: index for index, name in enumerate(self._names)}
        pairs = [
            (ours[name], index)
            for index, (name, (_, _, prior)) in enumerate(fit.parameters.items())
            if prior > 0 and name in ours
        ]
        here = [own for own, _ in pairs]
        there = [other for _, other in pairs]
        covariance = np.diag(self._spreads**2)
        covariance[np.ix_(here, here)] = stored[np.ix_(there, there)]

        self._spreads = np.sqrt(covariance.diagonal())
        self._factor = _square_root(covariance).astype(np.float32)
        return fit


def calibrated_sensors(robot: Robot, settings: Settings) -> frozenset[str]:
    """The F/T sensors that the calibration in use gives a matrix known to be right.

    A simulator's need none, unless a calibration says which do.
    """
    if not settings.calibration:
        return frozenset(robot.sensor_names if settings.is_simulator else ())
    path = settings.calibration
    is_of_fit = path.name == CALIBRATION and path.expanduser().with_name(FIT).exists()

    def was_left_out(sensor: SensorCalibration) -> bool:
        """A fit's folder lists every sensor, and so the identity says nothing there."""
        is_identity = np.array_equal(sensor.matrix, np.eye(6))
        return is_of_fit and is_identity and sensor.calibrated is None

    return frozenset(
        robot.sensor_names[index]
        for index, sensor in read_calibration(path, robot).items()
        if sensor.is_calibrated and not was_left_out(sensor)
    )


def _require_in_use(fit: StoredFit, path: Path, name: str, used: Path | None) -> None:
    """The file in use must be the fit's own, or a copy of it."""
    own = path.with_name(name)
    if used is not None:
        used = used.expanduser()
        if used.resolve() == own.resolve():
            return
        if used.is_file() and digest(used.read_bytes()) == fit.files.get(name):
            return
    raise InputError(f"the fit in {path} is for {own}, which is not in use")


def _square_root(covariance: Array) -> Array:
    """L with L Lᵀ = covariance. Rounding may have left it a little indefinite."""
    scales = np.sqrt(covariance.diagonal())
    scales[scales == 0] = 1.0
    powers, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    return np.asarray(scales[:, None] * directions * np.sqrt(powers.clip(min=0.0)))
