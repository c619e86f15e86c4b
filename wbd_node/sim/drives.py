"""The joints' drives: stiff servos in position mode, and motors with friction in torque
mode.
"""

import numpy as np

from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body

MAX_VOLTS = 24.0
STICTION_SPEED = 0.01  # rad/s, over which Coulomb friction changes sign

# Reflected rotor inertia (kg m²), servo stiffness and damping, then kt (V/Nm), kv (V
# s/rad) and kc (V).
_LEG = (0.08, 4000.0, 60.0, 0.35, 0.5, 0.2)
_ARM = (0.03, 800.0, 12.0, 0.8, 0.4, 0.15)
_SMALL = (0.01, 150.0, 2.0, 4.0, 0.4, 0.12)


def _size_of(joint: str) -> tuple[float, ...]:
    if "wrist" in joint or "neck" in joint:
        return _SMALL
    return _ARM if "shoulder" in joint or "elbow" in joint else _LEG


class Drives:
    """A motor obeys V = kt τ + kv θ' + kc sign(θ').

    Row 0 of `kv` and `kc` is for positive speeds.
    """

    def __init__(self, body: Body, random: np.random.Generator) -> None:
        self._body, count = body, len(body.joint_names)
        self.rotor_inertia, self._stiffness, self._damping, kt, kv, kc = np.array(
            list(map(_size_of, body.joint_names))
        ).T
        body.model.dof_armature[-count:] = self.rotor_inertia
        self.kt = kt * random.uniform(0.8, 1.2, count)
        self.kv, self.kc = (
            kv * random.uniform(0.7, 1.3, (2, count)),
            kc * random.uniform(0.7, 1.3, (2, count)),
        )
        self.coupling = np.eye(count)
        if set(icub.PARTS["torso"]) <= set(body.joint_names):
            torso = [body.joint_names.index(name) for name in icub.PARTS["torso"]]
            self.coupling[np.ix_(torso, torso)] = icub.TORSO_COUPLING
        self._uncoupling = np.linalg.inv(self.coupling)
        self.volts = np.zeros(count)
        self.in_torque_mode = np.zeros(count, dtype=bool)
        self.compliant = np.zeros(count, dtype=bool)
        self.impedance_offsets = np.zeros(count)
        self._held = np.full(count, np.nan)
        self._any_motor = self._any_held = False

    def set_torque_mode(self, joint: int, on: bool) -> None:
        """A joint that leaves torque mode holds where it is, and no longer follows the
        scenario.
        """
        if self.in_torque_mode[joint] and not on:
            self._held[joint], self._any_held = self._body.positions[joint], True
        if on and not self.in_torque_mode[joint]:
            self.volts[joint] = self.servo_volts()[joint]
        self.in_torque_mode[joint] = on
        self._any_motor = bool(self.in_torque_mode.any())

    def drive(self, target: Array, target_speed: Array) -> None:
        body = self._body
        if self._any_held:
            held = self._held == self._held
            target, target_speed = (
                np.where(held, self._held, target),
                np.where(held, 0.0, target_speed),
            )
        torques = self._stiffness * (target - body.positions) + self._damping * (
            target_speed - body.velocities
        )
        if self._any_motor:
            motors = (
                np.clip(self.volts, -MAX_VOLTS, MAX_VOLTS) - self._friction_volts()
            ) / self.kt
            np.copyto(torques, motors @ self.coupling, where=self.in_torque_mode)
        body.applied_torques[:] = torques

    def servo_volts(self) -> Array:
        """The voltage that gives the torque now applied, which is what a board reports
        in any mode.
        """
        return np.asarray(
            self.kt * (self._body.applied_torques @ self._uncoupling)
            + self._friction_volts()
        )

    def _friction_volts(self) -> Array:
        speeds = self.coupling @ self._body.velocities
        forward = speeds > 0
        volts: Array = np.where(forward, *self.kv) * speeds + np.where(
            forward, *self.kc
        ) * np.tanh(speeds / STICTION_SPEED)
        return volts
