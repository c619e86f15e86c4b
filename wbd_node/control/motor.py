"""The motor model, V = kt τ + kv θ' + kc sign(θ'), and its identification (Nori et al.
2015, 3.3.2 and 3.3.3).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from wbd_node.calibration.derivatives import smooth, window_length
from wbd_node.errors import InputError
from wbd_node.model import icub
from wbd_node.model.spatial import Array

MIN_SPEED = 0.04  # rad/s; below it friction is neither static nor sliding
MIN_SAMPLES_EACH_WAY = 20


class Coupling:
    """Motor speeds are `matrix`, (motors, joints), times joint speeds.

    Joint torques are its transpose times motor torques, which conserves power.
    """

    def __init__(self, matrix: Array) -> None:
        is_square = matrix.ndim == 2 and len(matrix) == matrix.shape[1]
        if not is_square or np.linalg.matrix_rank(matrix) < len(matrix):
            raise InputError("a coupling matrix must be square and invertible")
        self.matrix = matrix
        self._inverse = np.linalg.inv(matrix)

    @classmethod
    def of_icub(cls, joints: Sequence[str]) -> "Coupling":
        """The differential torso, if all three of its joints are there; every other
        joint has its own motor.
        """
        matrix = np.eye(len(joints))
        if set(icub.PARTS["torso"]) <= set(joints):
            torso = [list(joints).index(name) for name in icub.PARTS["torso"]]
            matrix[np.ix_(torso, torso)] = icub.TORSO_COUPLING
        return cls(matrix)

    def motor_motion(self, joint_motion: Array) -> Array:
        """The motors' angles, speeds or accelerations, from (..., joints) of them."""
        return joint_motion @ self.matrix.T

    def motor_torques(self, joint_torques: Array) -> Array:
        """The motors' torques, Nm, from (..., joints) of the joints'."""
        return joint_torques @ self._inverse

    def joints_of(self, motor: int) -> list[int]:
        """The joints that turn when only this motor does."""
        ratios = self._inverse[:, motor]
        return [joint for joint, ratio in enumerate(ratios) if abs(ratio) > 1e-9]


@dataclass(frozen=True)
class MotorModel:
    """The volts that each motor takes for its load, its friction and its rotor.

    Attributes:
        kt: (motors,), V/Nm.
        kv: Viscous friction, (2, motors), V s/rad: forward, then backward.
        kc: Coulomb friction, (2, motors), V: forward, then backward.
        inertia: From joint accelerations to volts, (motors, joints), V s²/rad. The
            paper leaves it out, but without it a fit blames friction, and a light limb
            does not accelerate as planned.
    """

    kt: Array
    kv: Array
    kc: Array
    inertia: Array

    def friction_volts(self, speeds: Array, sharpness: float) -> Array:
        """kv θ' + kc tanh(sharpness θ'), V, for motor speeds, (motors,), in rad/s."""
        forward = speeds > 0
        viscous = np.where(forward, *self.kv) * speeds
        coulomb = np.where(forward, *self.kc) * np.tanh(sharpness * speeds)
        volts: Array = viscous + coulomb
        return volts


def identify_motors(
    *, volts: Array, positions: Array, torques: Array, period: float, coupling: Coupling
) -> MotorModel:
    """Fit each motor's model by least squares.

    Args:
        volts: (samples, motors), V.
        positions: (samples, joints), rad.
        torques: The estimated ones, (samples, joints), Nm.
        period: The time between samples, s.
        coupling: From these joints to these motors.

    Raises:
        InputError: If a motor does not turn both ways.
    """
    speeds = coupling.motor_motion(smooth(positions, period, 1))
    accelerations = smooth(positions, period, 2)
    loads = coupling.motor_torques(smooth(torques, period))
    volts = smooth(volts, period)

    count = len(coupling.matrix)
    model = MotorModel(
        kt=np.zeros(count),
        kv=np.zeros((2, count)),
        kc=np.zeros((2, count)),
        inertia=np.zeros((count, count)),
    )
    for motor in range(count):
        speed = speeds[:, motor]
        forward = _turns_steadily(speed, period)
        backward = _turns_steadily(-speed, period)
        if min(forward.sum(), backward.sum()) < MIN_SAMPLES_EACH_WAY:
            raise InputError(
                f"motor {motor} must turn steadily in both directions to be identified"
            )
        joints = coupling.joints_of(motor)
        viscous = [speed * forward, speed * backward]
        coulomb = [1.0 * forward, -1.0 * backward]
        rotor = accelerations[:, joints]
        regressor = np.column_stack([loads[:, motor], *viscous, *coulomb, rotor])
        rows = (forward + backward) > 0
        fit = np.linalg.lstsq(regressor[rows], volts[rows, motor], rcond=None)[0]
        model.kt[motor] = fit[0]
        model.kv[:, motor] = fit[1:3]
        model.kc[:, motor] = fit[3:5]
        model.inertia[motor, joints] = fit[5:]
    return model


def _turns_steadily(speed: Array, period: float) -> Array:
    """Whether each sample's speed is positive for a whole smoothing window around it.

    Smoothing blurs the step of friction at a reversal, so those samples are left out.
    """
    steady: Array = minimum_filter1d(speed > MIN_SPEED, window_length(period))
    return steady
