"""The boards' own torque loop, which runs on the torques that an estimator sends."""

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array

GAIN = 4.0  # Nm of correction for each Nm of lasting error
LAG = 0.4  # s; slow enough for feedback that is a few cycles old
STIFFNESS_SHARE = 1 / 40  # of the position servo's
DAMPING_SHARE = 1 / 8


class FeedbackLoop:
    """Makes the feedback follow a reference torque, in Nm for each joint.

    The command is u = r + z, with LAG z' = GAIN (r - feedback) - z. The reference r is
    a spring and damper plus a constant, or else one that was set. Feedback that is off
    by e thus moves a joint by 0.8 e / `stiffness`.

    Attributes:
        feedback: The last torques received.
        references: Those set for joints in torque mode; NaN where none is.
        stiffness: The springs', Nm/rad.
    """

    def __init__(self, servo_stiffness: Array, servo_damping: Array) -> None:
        self.stiffness = STIFFNESS_SHARE * servo_stiffness
        self._damping = DAMPING_SHARE * servo_damping
        self.feedback = np.zeros_like(servo_stiffness)
        self.references = np.full_like(servo_stiffness, np.nan)
        self._correction = np.zeros_like(servo_stiffness)

    def torques(
        self,
        *,
        errors: Array,
        speed_errors: Array,
        constants: Array,
        active: NDArray[np.bool_],
        seconds: float,
    ) -> Array:
        """Advance by one step, and return the motors' torques.

        Args:
            errors: Target minus angle, rad.
            speed_errors: Target speed minus speed, rad/s.
            constants: What is added to each spring's torque, Nm.
            active: Which joints run the loop. The others forget their correction.
            seconds: The step's length.
        """
        springs = self.stiffness * errors + self._damping * speed_errors + constants
        wanted = np.where(np.isnan(self.references), springs, self.references)
        settled = GAIN * (wanted - self.feedback)
        self._correction += seconds / LAG * (settled - self._correction)
        self._correction *= active
        return np.asarray(wanted + self._correction)

    def restart(self, joint: int) -> None:
        """Forget what a joint's last mode left behind."""
        self._correction[joint] = 0.0
        self.references[joint] = np.nan
