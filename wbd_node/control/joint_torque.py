"""The joint torque loop (Nori et al. 2015, 3.3.2): feed-forward, PI and friction
compensation, at the motors.
"""

from dataclasses import dataclass

import numpy as np

from wbd_node.control.motor import Coupling, MotorModel
from wbd_node.model.spatial import Array


@dataclass(frozen=True)
class TorqueGains:
    """The torque loop's gains, the same for every motor.

    Attributes:
        kp: Proportional, Nm per Nm of error.
        ki: Integral, 1/s.
        friction_share: The share of the friction that is compensated. All of it would
            leave a joint with no damping of its own.
        sharpness: Of the tanh that stands for the speed's sign, s/rad; the paper's ks.
        max_volts: The limit of each motor's voltage, V.
    """

    kp: float = 0.3
    ki: float = 12.0
    friction_share: float = 0.5
    sharpness: float = 4.0
    max_volts: float = 24.0


class JointTorqueController:
    """Turns desired joint torques into motor voltages, once each `period` seconds.

    With e the estimated minus the desired torque, and all at the motors:

        V = kt (τd - kp e - ki ∫e) + share (kv θ' + kc tanh(ks θ')) + inertia q''
    """

    def __init__(
        self,
        motors: MotorModel,
        coupling: Coupling,
        gains: TorqueGains,
        period: float = 0.01,
    ) -> None:
        self._motors = motors
        self._coupling = coupling
        self._gains = gains
        self._period = period
        self._integral = np.zeros(len(motors.kt))

    def volts(
        self,
        *,
        desired: Array,
        estimated: Array,
        speeds: Array,
        accelerations: Array | None = None,
    ) -> Array:
        """Run one cycle. Every argument has one value per joint.

        Args:
            desired: The torques to reach, Nm.
            estimated: The present torques, Nm. A NaN opens that joint's loop.
            speeds: The present speeds, rad/s.
            accelerations: The planned accelerations, rad/s², if there is a plan.

        Returns:
            One voltage per motor, V.
        """
        gains = self._gains
        error = self._coupling.motor_torques(np.nan_to_num(estimated - desired))
        feed_forward = self._coupling.motor_torques(desired)
        torques = feed_forward - gains.kp * error - gains.ki * self._integral
        motor_speeds = self._coupling.motor_motion(speeds)
        friction = self._motors.friction_volts(motor_speeds, gains.sharpness)
        volts = self._motors.kt * torques + gains.friction_share * friction
        if accelerations is not None:
            volts += self._motors.inertia @ accelerations
        limited = np.clip(volts, -gains.max_volts, gains.max_volts)

        # Anti-windup: a saturated motor integrates only the error that leads it back.
        within_limits = limited == volts
        leads_back = error * volts > 0
        self._integral += self._period * error * (within_limits | leads_back)
        return limited
