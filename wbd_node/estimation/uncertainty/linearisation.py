"""The slowly changing part of the uncertainty, which serves many cycles."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wbd_node.estimation.uncertainty import priors
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty.matrix_errors import MatrixErrors
from wbd_node.estimation.uncertainty.misplacement import Misplacement, unseen_torques
from wbd_node.estimation.uncertainty.offset_errors import OffsetBasis, per_matrix
from wbd_node.estimation.uncertainty.operating_point import OperatingPoint
from wbd_node.estimation.uncertainty.posture import (
    Posture,
    Skeleton,
    each_times,
    turning,
)
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.estimation.uncertainty.propagation import Propagation
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array, skew

# The sensors' noise, as logs of real iCubs have it.
FT_NOISE = np.array([0.1, 0.1, 0.2, 0.008, 0.008, 0.004])  # N and Nm
ACCELEROMETER_NOISE = 0.01  # m/s²
ENCODER_ROUNDING = math.tau / 4096 / math.sqrt(12)  # rad, in steps of 12 bits a turn
# rad/s² that an encoder's steps and a gyroscope's noise hide, even at rest
HIDDEN_JOINT_ACCELERATION = 0.05
HIDDEN_BODY_ACCELERATION = 0.05
# s; a filtered derivative is wrong by as much as it changes in this time
DERIVATIVE_LAG = 0.02
ONSET_ACCELERATION = 0.5  # rad/s² that a joint may reach before its encoder shows it


@dataclass(frozen=True, eq=False)
class Conditions:
    """What the uncertainty depends on, beside the estimate.

    Attributes:
        vertical: The frame in which gravity is known.
        is_imu: Whether it is measured there, or only assumed.
        unread: (joints,), those whose angles no encoder gives.
        lost_sensors: (sensors,), those that the robot has and the estimate is without.
        offsets: By sensor, how it got its offset.
        celsius: (sensors,), NaN where unknown.
    """

    vertical: Frame
    is_imu: bool
    unread: NDArray[np.bool_]
    lost_sensors: NDArray[np.bool_]
    offsets: Mapping[int, OffsetBasis]
    celsius: Array


class Linearisation:
    """The errors of the outputs of `Propagation`, about one estimate.

    Attributes:
        torques, net_wrenches, forces: Where those three kinds of output are.
        variances: (outputs,), of all that does not depend on the motion.
        parameter_variances: (outputs,), the part that a perfect fit would remove.
        net_covariances: (subgraphs, 6, 6), the same for the net wrenches, each as if
            nothing touched its subgraph.
        onset_covariances: (subgraphs, 3, 3), of the force of a sudden start.
        alarm_covariances: (subgraphs, 3, 3), that plus the net force's own.
        matrix_errors: What the loads add as they change from here.
    """

    def __init__(
        self,
        skeleton: Skeleton,
        errors: ErrorModel,
        estimate: OperatingPoint,
        conditions: Conditions,
    ) -> None:
        posture = Posture(skeleton, estimate)
        propagation = Propagation(posture, estimate)
        self.torques = propagation.torques
        self.net_wrenches = propagation.net_wrenches
        self.forces = propagation.forces
        self._misplacement = Misplacement(posture, estimate)

        per_signal = _per_motion_signal(posture, propagation, estimate)
        self._lagging, self._per_rate = _per_rate(per_signal, errors, estimate)
        self._per_reading = _per_reading(posture, propagation)
        self._per_variance = np.square(self._per_reading).T
        jacobian = _jacobian(posture, propagation, errors, estimate, conditions)
        self.matrix_errors = self._matrix_errors(
            posture, errors, estimate, conditions, jacobian, per_signal
        )
        self._leave_pushes_out(jacobian, errors)
        of_model = _model_effects(
            posture,
            propagation,
            errors,
            estimate,
            conditions,
            jacobian,
            self._per_reading,
        )
        effects = np.hstack(
            [
                *of_model,
                _motion_noise(per_signal, estimate),
                propagation.contact_effects(),
            ]
        )
        self.variances: Array = np.einsum("op,op->o", effects, effects)
        self.parameter_variances: Array = np.einsum(
            "op,op->o", of_model[0], of_model[0]
        )
        unseen = unseen_torques(posture, estimate, conditions.lost_sensors)
        self.variances[self.torques] += unseen**2
        nets = effects[self.net_wrenches].reshape(len(estimate.graph), 6, -1)
        self.net_covariances: Array = nets @ nets.transpose(0, 2, 1)

        accelerations = estimate.situation.dynamics.layout.accelerations
        onset = ONSET_ACCELERATION * per_signal[accelerations, self.net_wrenches].T
        forces = onset.reshape(len(estimate.graph), 6, len(posture.twists))[:, :3]
        self.onset_covariances: Array = forces @ forces.transpose(0, 2, 1)
        of_forces = self.net_covariances[:, :3, :3]
        self.alarm_covariances: Array = of_forces + self.onset_covariances

    def net_wrench(self, subgraph: int) -> slice:
        """Where a subgraph's net wrench is among the outputs."""
        start = self.net_wrenches.start + 6 * subgraph
        return slice(start, start + 6)

    def lag_errors(self, rates: Array) -> Array:
        """(2 n, outputs): what the filters' lag and the IMU's delay would do at each of
        (n, signals) rates of change, per s. EᵀE is the mean of their covariances.
        """
        errors: Array = rates.take(self._lagging, axis=1).dot(self._per_rate)
        errors /= math.sqrt(len(rates))
        return errors.reshape(2 * len(rates), -1)

    # The next three take one cycle, or many along a first axis.

    def variances_at(self, signals: Array, lag_errors: Array) -> Array:
        """(outputs,): `variances`, with what the motion and the changed loads add."""
        variances: Array = self.matrix_errors.growth(signals).dot(self._per_variance)
        variances += np.einsum("...no,...no->...o", lag_errors, lag_errors)
        variances += self.variances
        return variances

    def torque_sd(self, variances: Array, link_wrenches: Array) -> Array:
        """(joints,), Nm, from `variances_at` and the (links, 6) contact wrenches."""
        torques = variances[..., self.torques]
        forces = variances[..., self.forces]
        misplaced = self._misplacement.variances(link_wrenches, torques, forces)
        return np.asarray(np.sqrt(torques + misplaced))

    def force_sd(self, variances: Array) -> Array:
        """(contacts, 3), N in each link's axes, from `variances_at`."""
        deviations: Array = np.sqrt(variances[..., self.forces])
        return deviations.reshape(*variances.shape[:-1], -1, 3)

    def _matrix_errors(
        self,
        posture: Posture,
        errors: ErrorModel,
        estimate: OperatingPoint,
        conditions: Conditions,
        jacobian: Array,
        per_motion: Array,
    ) -> MatrixErrors:
        layout = estimate.situation.dynamics.layout
        nets = self.net_wrenches
        per_signal = per_motion[:, nets].T.copy()
        angles = errors.columns[Kind.ENCODER_ZERO]
        per_signal[:, layout.positions] = jacobian[nets, angles]
        per_signal[:, layout.ft] = self._per_reading[nets]
        per_signal = per_signal.reshape(len(estimate.graph), 6, layout.size)
        per_reading = per_signal[:, :, layout.ft]
        offsets = conditions.offsets
        return MatrixErrors(posture, errors, estimate, offsets, per_reading, per_signal)

    def _leave_pushes_out(self, jacobian: Array, errors: ErrorModel) -> None:
        """In the net wrenches' rows, undo the matrices' errors of their own pushes."""
        pushes = self.matrix_errors.pushes
        subgraphs, readings = pushes.shape
        # The axes: subgraph, its wrench, sensor, and the row and column of its matrix.
        per_reading = self._per_reading[self.net_wrenches]
        by_rows = per_reading.reshape(subgraphs, 6, readings // 6, 6, 1)
        by_cells = by_rows * pushes.reshape(subgraphs, 1, readings // 6, 1, 6)
        cells = errors.columns[Kind.FT_MATRIX]
        jacobian[self.net_wrenches, cells] += by_cells.reshape(6 * subgraphs, -1)


def _per_reading(posture: Posture, propagation: Propagation) -> Array:
    by_sensor = propagation.per_sensor.transpose(1, 0, 2) @ posture.from_readings
    count = len(propagation.outputs.links)
    return np.asarray(by_sensor.transpose(1, 0, 2).reshape(count, 6 * len(by_sensor)))


def _jacobian(
    posture: Posture,
    propagation: Propagation,
    errors: ErrorModel,
    estimate: OperatingPoint,
    conditions: Conditions,
) -> Array:
    """(outputs, parameters), with the F/T readings taken to be right."""
    outputs = propagation.outputs
    jacobian = posture.jacobian(outputs, errors, conditions.vertical, conditions.is_imu)

    # A joint's error also turns the sensors that it carries, and their wrenches.
    skeleton = posture.skeleton
    in_root = each_times(posture.from_readings, posture.loads)
    turned = turning(in_root) @ posture.twists.T
    turned *= skeleton.moves[:, skeleton.sensor_links].T[:, None]
    angles = errors.columns[Kind.ENCODER_ZERO]
    jacobian[:, angles] += np.tensordot(propagation.per_sensor, turned, axes=2)
    return jacobian


def _model_effects(
    posture: Posture,
    propagation: Propagation,
    errors: ErrorModel,
    estimate: OperatingPoint,
    conditions: Conditions,
    jacobian: Array,
    per_reading: Array,
) -> list[Array]:
    """(outputs, n) each: what one standard deviation of each independent error of the
    model and the F/T sensors does. The readings' errors are added to `jacobian`.
    """
    outputs = propagation.outputs
    angles = errors.columns[Kind.ENCODER_ZERO]
    readings = _ReadingErrors(errors, posture.loads, estimate.time, conditions)
    of_readings = per_reading @ readings.per_parameter
    # The encoders are rounded now, and were rounded otherwise for the offsets.
    per_rounding = np.hstack([jacobian[:, angles], of_readings[:, angles]])
    jacobian += of_readings
    per_tilt = posture.per_tilt(outputs) * (not conditions.is_imu)
    per_tilt += per_reading @ readings.per_tilt
    return [
        errors.effects(jacobian),
        ENCODER_ROUNDING * per_rounding,
        priors.TILT * per_tilt,
        priors.UNREAD_ANGLE * jacobian[:, angles][:, conditions.unread],
        *(per_reading @ squeeze for squeeze in readings.squeezes.values()),
        per_reading * np.sqrt(readings.own_variances),
    ]


class _ReadingErrors:
    """True load minus corrected reading, a row for each axis of each F/T sensor."""

    def __init__(
        self, errors: ErrorModel, loads: Array, now: float, conditions: Conditions
    ) -> None:
        self.per_parameter = np.zeros((loads.size, errors.size))
        self.per_tilt = np.zeros((loads.size, 3))
        self.squeezes: dict[tuple[int, int], Array] = {}
        self.own_variances = np.tile(FT_NOISE**2, len(loads))
        # What a fit could not explain is there now, and was otherwise for the offsets.
        self.own_variances += 2 * np.square(errors.unexplained).ravel()
        warming = np.zeros(loads.size)
        for sensor, basis in conditions.offsets.items():
            rows = slice(6 * sensor, 6 * sensor + 6)
            per_parameter, per_tilt = basis.jacobians
            self.per_parameter[rows] = per_parameter[sensor]
            self.per_tilt[rows] = per_tilt[sensor]
            for links, squeeze in basis.squeezes.items():
                effects = self.squeezes.setdefault(links, np.zeros((loads.size, 6)))
                effects[rows] = squeeze[sensor]
            degrees = conditions.celsius[sensor] - basis.celsius[sensor]
            is_known = math.isfinite(degrees)
            warming[rows] = degrees if is_known else 0.0
            self.own_variances[rows] += basis.own_variance(sensor, now, is_known)
        self.per_parameter[:, errors.columns[Kind.FT_MATRIX]] -= per_matrix(loads)
        self.per_parameter[:, errors.columns[Kind.THERMAL_DRIFT]] = -np.diag(warming)


def _per_motion_signal(
    posture: Posture, propagation: Propagation, estimate: OperatingPoint
) -> Array:
    """(signals, outputs): their change with the accelerations; other rows are zero."""
    layout = estimate.situation.dynamics.layout
    reference = estimate.situation.reference
    per_root, per_joint = posture.per_acceleration(propagation.outputs)
    per_signal = np.zeros((layout.size, len(per_root)))

    # It is the reference's motion that is given, so a joint on the way moves the root.
    on_the_way = posture.skeleton.moves[:, reference.link]
    per_joint = per_joint - (per_root @ posture.twists.T) * on_the_way
    per_signal[layout.accelerations] = per_joint.T
    rotation, position = estimate.pose(reference.name)
    per_linear = per_root[:, :3]
    per_angular = per_root[:, 3:] + per_linear @ skew(position)
    per_signal[layout.proper_acceleration] = (per_linear @ rotation).T
    per_signal[layout.angular_acceleration] = (per_angular @ rotation).T
    return per_signal


def _per_rate(
    per_signal: Array, errors: ErrorModel, estimate: OperatingPoint
) -> tuple[NDArray[np.intp], Array]:
    """A signal that is late by h is wrong by h times its rate of change.

    Returns:
        The n signals that can be late, and (n, 2 outputs): the errors per rate from the
        filters' lag, and then from the IMU's delay.
    """
    layout = estimate.situation.dynamics.layout
    lags = np.zeros((layout.size, 2))
    lags[layout.accelerations, 0] = DERIVATIVE_LAG
    lags[layout.angular_acceleration, 0] = DERIVATIVE_LAG
    lags[layout.inertial, 1] = errors.imu_lag
    lagging = np.flatnonzero(lags.any(axis=1))
    per_rate = lags[lagging, :, None] * per_signal[lagging, None]
    return lagging, per_rate.reshape(len(lagging), -1)


def _motion_noise(per_signal: Array, estimate: OperatingPoint) -> Array:
    """(outputs, n): the errors of the accelerations that remain at rest."""
    layout = estimate.situation.dynamics.layout
    effects = (
        HIDDEN_JOINT_ACCELERATION * per_signal[layout.accelerations],
        ACCELEROMETER_NOISE * per_signal[layout.proper_acceleration],
        HIDDEN_BODY_ACCELERATION * per_signal[layout.angular_acceleration],
    )
    return np.vstack(effects).T
