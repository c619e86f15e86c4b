"""The joint torque loop (Nori et al. 2015, 3.3.2): feed-forward, PI and friction
compensation, at the motors.
"""

from dataclasses import dataclass

import numpy as np

from wbd_node.control.motor import Coupling, MotorModel
from wbd_node.model.spatial import Array


@dataclass(frozen=True)
class TorqueGains:
    kp: float = 0.3
    ki: float = 12.0  # 1/s
    # compensating all of it would leave a joint with no damping of its own
    friction_share: float = 0.5
    sharpness: float = 4.0  # s/rad, the paper's ks
    max_volts: float = 24.0


class JointTorqueController:
    def __init__(
        self,
        motors: MotorModel,
        coupling: Coupling,
        gains: TorqueGains,
        period: float = 0.01,
    ) -> None:
        self._motors, self._coupling, self._gains, self._period = (
            motors,
            coupling,
            gains,
            period,
        )
        self._integral = np.zeros(len(motors.kt))

    def volts(
        self,
        *,
        desired: Array,
        estimated: Array,
        speeds: Array,
        accelerations: Array | None = None,
    ) -> Array:
        """All arguments are per joint; `accelerations` are the planned ones.

        A missing estimate opens its loop.
        """
        gains, motors, coupling = self._gains, self._motors, self._coupling
        error = coupling.motor_torques(np.nan_to_num(estimated - desired))
        command = (
            coupling.motor_torques(desired)
            - gains.kp * error
            - gains.ki * self._integral
        )
        volts = motors.kt * command + gains.friction_share * motors.friction_volts(
            coupling.motor_motion(speeds), gains.sharpness
        )
        if accelerations is not None:
            volts += motors.inertia @ accelerations
        limited = np.clip(volts, -gains.max_volts, gains.max_volts)
        # Anti-windup: a saturated motor integrates only the error that leads it back.
        self._integral += (
            self._period * error * ((limited == volts) | (error * volts > 0))
        )
        return limited
