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
_RAMP_SECONDS = 1.0


class TrackingTask:
    """The torques to ask of `TRACKED_JOINTS`. Every array has one value for each.

    Args:
        time: When the task takes over, s.
        positions: The pose to keep, rad.
        torques: Those that hold that pose, Nm.
    """

    def __init__(self, time: float, positions: Array, torques: Array) -> None:
        self.began = time
        self._positions = positions
        self._torques = torques

    def desired(self, time: float, positions: Array, speeds: Array) -> Array:
        """The torques, Nm, for this time (s), angles (rad) and speeds (rad/s)."""
        elapsed = time - self.began
        ramp = min(elapsed / _RAMP_SECONDS, 1.0)
        wave = ramp * _AMPLITUDES * np.sin(2 * math.pi * _HZ * elapsed)
        spring = _STIFFNESS * (self._positions - positions)
        return np.asarray(self._torques + spring - _DAMPING * speeds + wave)
