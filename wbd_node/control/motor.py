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
    """Motor speeds are `matrix` times joint speeds.

    Torques map by its transpose, which conserves power.
    """

    def __init__(self, matrix: Array) -> None:
        if (
            matrix.ndim != 2
            or len(matrix) != matrix.shape[1]
            or np.linalg.matrix_rank(matrix) < len(matrix)
        ):
            raise InputError("a coupling matrix must be square and invertible")
        self.matrix, self._inverse = matrix, np.linalg.inv(matrix)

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
        return joint_motion @ self.matrix.T

    def motor_torques(self, joint_torques: Array) -> Array:
        return joint_torques @ self._inverse


@dataclass(frozen=True)
class MotorModel:
    """One column per motor.

    Row 0 of `kv` and `kc` is for positive speeds, row 1 for negative ones.

    `inertia` maps joint accelerations to the volts that the rotors take. The paper
    leaves it out, but without it a fit blames friction, and a light limb does not
    accelerate as planned.
    """

    kt: Array
    kv: Array
    kc: Array
    inertia: Array

    def friction_volts(self, speeds: Array, sharpness: float) -> Array:
        forward = speeds > 0
        volts: Array = np.where(forward, *self.kv) * speeds + np.where(
            forward, *self.kc
        ) * np.tanh(sharpness * speeds)
        return volts


def identify_motors(
    *, volts: Array, positions: Array, torques: Array, period: float, coupling: Coupling
) -> MotorModel:
    """Least squares on evenly spaced rows of motor voltages, joint positions and
    estimated joint torques.
    """
    speeds, accelerations = (
        coupling.motor_motion(smooth(positions, period, 1)),
        smooth(positions, period, 2),
    )
    loads, volts = (
        coupling.motor_torques(smooth(torques, period)),
        smooth(volts, period),
    )
    # Smoothing blurs the step of friction at a reversal, so stay half a window away
    # from each.
    forward, backward = (
        minimum_filter1d(s * speeds > MIN_SPEED, window_length(period), axis=0)
        for s in (1, -1)
    )
    count = len(coupling.matrix)
    fits, inertia = np.zeros((count, 5)), np.zeros((count, count))
    for motor in range(count):
        ahead, back, speed = forward[:, motor], backward[:, motor], speeds[:, motor]
        if min(ahead.sum(), back.sum()) < MIN_SAMPLES_EACH_WAY:
            raise InputError(
                f"motor {motor} must turn steadily in both directions to be identified"
            )
        geared = np.flatnonzero(
            np.abs(coupling.motor_torques(np.eye(count))[:, motor]) > 1e-9
        )
        terms = [
            loads[:, motor],
            speed * ahead,
            speed * back,
            1.0 * ahead,
            -1.0 * back,
            *accelerations[:, geared].T,
        ]
        solution = np.linalg.lstsq(
            np.transpose(terms)[ahead | back], volts[ahead | back, motor], rcond=None
        )[0]
        fits[motor], inertia[motor, geared] = solution[:5], solution[5:]
    return MotorModel(fits[:, 0], fits[:, 1:3].T, fits[:, 3:].T, inertia)
