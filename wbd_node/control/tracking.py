"""A torque-tracking task for the robot on its pole: a sine, on top of a soft, damped
spring that keeps the pose.
"""

import math

import numpy as np

from wbd_node.model.spatial import Array

TRACKED_JOINTS = (
    "l_shoulder_pitch",
    "l_shoulder_roll",
    "l_elbow",
    "r_hip_pitch",
    "r_hip_roll",
    "r_knee",
)
_AMPLITUDES = np.array([2.0, 2.0, 1.2, 5.0, 5.0, 3.0])  # Nm
_HZ = np.array([0.5, 0.7, 1.0, 0.4, 0.6, 0.8])
_STIFFNESS = np.array([8.0, 8.0, 4.0, 25.0, 25.0, 12.0])  # Nm/rad
_DAMPING = np.array([0.6, 0.6, 0.25, 2.0, 2.0, 0.8])  # Nm s/rad


class TrackingTask:
    """Starts from the torques and positions at which it takes over."""

    def __init__(self, time: float, positions: Array, torques: Array) -> None:
        self._began, self._positions, self._torques = time, positions, torques

    def desired(self, time: float, positions: Array, speeds: Array) -> Array:
        elapsed = time - self._began
        wave = min(elapsed, 1.0) * _AMPLITUDES * np.sin(2 * math.pi * _HZ * elapsed)
        return np.asarray(
            self._torques
            + _STIFFNESS * (self._positions - positions)
            - _DAMPING * speeds
            + wave
        )
