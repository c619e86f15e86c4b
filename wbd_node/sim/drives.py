"""The joints' drives: their modes, and the torque that each mode gives."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.feedback_loop import FeedbackLoop
from wbd_node.wire.board_rpc import (
    COMPLIANT,
    FORCE_IDLE,
    HARDWARE_FAULT,
    IDLE,
    NOT_CONFIGURED,
    POSITION,
    STIFF,
    TORQUE,
)
from wbd_node.wire.bottle import Vocab

FEEDBACK_TIMEOUT = 0.1  # s; the firmware's default
MAX_VOLTS = 24.0
STICTION_SPEED = 0.01  # rad/s, over which Coulomb friction changes sign
GEAR_RATIO = 100.0
BACKLASH = math.radians(0.5)  # from one flank to the other, at the joint
GEAR_STIFFNESS = 8000.0  # Nm/rad
FLANK_TORQUE = 0.2  # Nm that press a gear against one flank
# An iCub's three shoulder motors' angles from its joints', before their gearboxes.
SHOULDER_COUPLING = ((1.0, 0.0, 0.0), (-1.625, 1.625, 0.0), (0.0, 0.0, 1.625))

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
    """Stiff servos in position mode, and motors with friction in the other modes.

    A motor obeys V = kt τ + kv θ' + kc sign(θ'). Row 0 of `kv` and `kc` is for positive
    speeds. Arrays have an entry per joint.

    A joint that has ever had torque feedback runs `loop` on it while it is compliant or
    in torque mode, and goes to hardware fault if the feedback stays away. Until then,
    and once it is `driven_by_volts`, torque mode applies `volts` and compliance does
    nothing.

    Attributes:
        in_hardware_fault: Where the feedback stayed away. The motor is off.
        is_idle: Where the motor was switched off on request.
        left_out: The joints that the calibrator leaves out, and that stay in `cfgn`.
        backlash: What the motor encoders show of each transmission, rad.
        gear_stiffness: Likewise, Nm/rad. Neither acts on the body.
    """

    def __init__(self, body: Body, random: np.random.Generator) -> None:
        self._body = body
        count = len(body.joint_names)
        sizes = np.array(list(map(_size_of, body.joint_names))).T
        self.rotor_inertia, self._stiffness, self._damping, kt, kv, kc = sizes
        body.model.dof_armature[-count:] = self.rotor_inertia
        self.kt = kt * random.uniform(0.8, 1.2, count)
        self.kv = kv * random.uniform(0.7, 1.3, (2, count))
        self.kc = kc * random.uniform(0.7, 1.3, (2, count))
        self.coupling = np.eye(count)
        if set(icub.PARTS["torso"]) <= set(body.joint_names):
            torso = [body.joint_names.index(name) for name in icub.PARTS["torso"]]
            self.coupling[np.ix_(torso, torso)] = icub.TORSO_COUPLING
        self._uncoupling = np.linalg.inv(self.coupling)
        self._gearing = GEAR_RATIO * self.coupling
        for arm in ("left_arm", "right_arm"):
            names = icub.PARTS[arm][:3]
            if set(names) <= set(body.joint_names):
                shoulder = list(map(body.joint_names.index, names))
                block = np.ix_(shoulder, shoulder)
                self._gearing[block] = GEAR_RATIO * np.array(SHOULDER_COUPLING)
        self.backlash = np.full(count, BACKLASH)
        self.gear_stiffness = np.full(count, GEAR_STIFFNESS)
        self.left_out: set[int] = set()
        self.loop = FeedbackLoop(self._stiffness, self._damping)
        self.volts = np.zeros(count)
        self.impedance_offsets = np.zeros(count)
        self.in_torque_mode = np.zeros(count, dtype=bool)
        self.compliant = np.zeros(count, dtype=bool)
        self.driven_by_volts = np.zeros(count, dtype=bool)
        self.in_hardware_fault = np.zeros(count, dtype=bool)
        self.is_idle = np.zeros(count, dtype=bool)
        self._setup_modes: dict[int, Vocab] = {}
        self._feedback_age = np.full(count, np.nan)  # s; NaN before the first
        self._entry_torques = np.zeros(count)
        self._held = np.full(count, np.nan)
        # Most steps have only servos, and these spare them the other modes' work.
        self._any_motor = False
        self._any_held = False
        self._any_loop = False
        self._any_off = False

    @property
    def uses_feedback(self) -> NDArray[np.bool_]:
        """Which joints run the on-board loop."""
        wants = np.where(self.in_torque_mode, ~self.driven_by_volts, self.compliant)
        is_off = self.in_hardware_fault | self.is_idle
        return np.asarray(wants & ~is_off & ~np.isnan(self._feedback_age))

    def control_mode(self, joint: int) -> Vocab:
        """The mode that the joint's board reports."""
        if joint in self._setup_modes:
            return self._setup_modes[joint]
        if joint in self.left_out:
            return NOT_CONFIGURED
        if self.in_hardware_fault[joint]:
            return HARDWARE_FAULT
        if self.is_idle[joint]:
            return IDLE
        return TORQUE if self.in_torque_mode[joint] else POSITION

    def interaction_mode(self, joint: int) -> Vocab:
        """The interaction mode that the joint's board reports."""
        return COMPLIANT if self.compliant[joint] else STIFF

    def set_control_mode(self, joint: int, mode: str) -> bool:
        """Obey a command, as a board does. False if it is refused.

        A joint that is being set up takes none, and one in hardware fault only `fidl`.
        """
        if joint in self._setup_modes or joint in self.left_out:
            return False
        if mode not in (POSITION, TORQUE, IDLE, FORCE_IDLE):
            return False
        if self.in_hardware_fault[joint] and mode != FORCE_IDLE:
            return False
        if self.is_idle[joint]:
            self._hold(joint)
        self.set_torque_mode(joint, mode == TORQUE)
        self.in_hardware_fault[joint] = False
        self.is_idle[joint] = mode in (IDLE, FORCE_IDLE)
        return True

    def hold_at(self, joint: int, angle: float) -> None:
        """Make this angle, rad, the joint's target in place of the scenario's."""
        self._held[joint] = angle
        self._any_held = True

    def set_torque_mode(self, joint: int, on: bool) -> None:
        """Enter or leave torque mode, with no jump in torque.

        From then on the joint holds where it is, and no longer follows the scenario.
        """
        if on == self.in_torque_mode[joint]:
            return
        if on:
            self.volts[joint] = self.servo_volts()[joint]
            self._entry_torques[joint] = self._body.applied_torques[joint]
        self._hold(joint)
        self.loop.restart(joint)
        self.driven_by_volts[joint] = False
        self.in_torque_mode[joint] = on
        self._any_motor = bool(self.in_torque_mode.any())

    def set_compliant(self, joint: int, on: bool) -> None:
        """Change the interaction mode. A joint that stops yielding stays put."""
        if not on and self.uses_feedback[joint] and not self.in_torque_mode[joint]:
            self._hold(joint)
        self.compliant[joint] = on

    def set_up(self, joints: Sequence[int], mode: Vocab | None) -> None:
        """Report these joints as `cfgn` or `cal`, or with None as running again.

        They come out of it as after power-on: stiff, in position mode, with no fault.
        """
        if mode is None and not self._setup_modes:
            return
        for joint in joints:
            if mode is None:
                self._setup_modes.pop(joint, None)
                continue
            if joint not in self._setup_modes:
                self.set_control_mode(joint, FORCE_IDLE)
                self.is_idle[joint] = False
                self.compliant[joint] = False
                self.impedance_offsets[joint] = 0.0
            self._setup_modes[joint] = mode

    def give_feedback(self, joints: Sequence[int], torques: Sequence[float]) -> None:
        """Pass these joints' estimated torques, Nm, to their boards."""
        self.loop.feedback[list(joints)] = torques
        self._feedback_age[list(joints)] = 0.0

    def supervise(self, seconds: float) -> None:
        """Before each tick of this length: switch off the joints left unfed."""
        expired = self._feedback_age > FEEDBACK_TIMEOUT - 1e-9
        in_loop = self.uses_feedback
        for joint in np.flatnonzero(in_loop & expired).tolist():
            self.set_torque_mode(joint, False)
            self.in_hardware_fault[joint] = True
        self._feedback_age += seconds
        self._any_loop = bool((in_loop & ~expired).any())
        self._any_off = bool((self.in_hardware_fault | self.is_idle).any())

    def drive(self, target: Array, target_speed: Array) -> None:
        """Apply one physics step's torques, for these targets in rad and rad/s."""
        body = self._body
        if self._any_held:
            held = ~np.isnan(self._held)
            target = np.where(held, self._held, target)
            target_speed = np.where(held, 0.0, target_speed)
        errors = target - body.positions
        speed_errors = target_speed - body.velocities
        torques = self._stiffness * errors + self._damping * speed_errors
        if self._any_motor:
            np.copyto(torques, self._torques_at(self.volts), where=self.in_torque_mode)
        if self._any_loop:
            self._close_loop(torques, errors, speed_errors)
        if self._any_off:
            friction = self._torques_at(np.zeros_like(torques))
            np.copyto(torques, friction, where=self.in_hardware_fault | self.is_idle)
        body.applied_torques[:] = torques

    def _close_loop(self, torques: Array, errors: Array, speed_errors: Array) -> None:
        """Replace the `torques` of the joints that run the on-board loop.

        In torque mode, a spring about the torque at entry stands in for the user's
        controller until that sets a reference.
        """
        active = self.uses_feedback
        constants = np.where(
            self.in_torque_mode, self._entry_torques, self.impedance_offsets
        )
        wanted = self.loop.torques(
            errors=errors,
            speed_errors=speed_errors,
            constants=constants,
            active=active,
            seconds=self._body.model.opt.timestep,
        )
        volts = self.kt * (np.where(active, wanted, torques) @ self._uncoupling)
        np.copyto(torques, self._torques_at(volts), where=active)

    def _torques_at(self, volts: Array) -> Array:
        useful = np.clip(volts, -MAX_VOLTS, MAX_VOLTS) - self._friction_volts()
        return np.asarray(useful / self.kt @ self.coupling)

    def _hold(self, joint: int) -> None:
        self.hold_at(joint, self._body.positions[joint])

    def motor_positions(self) -> Array:
        """The rotors' angles, rad. Under load each is ahead of its joints."""
        torques = self._body.applied_torques
        slack = 0.5 * self.backlash * np.tanh(torques / FLANK_TORQUE)
        twist = torques / self.gear_stiffness
        return np.asarray(self._gearing @ (self._body.positions + slack + twist))

    def servo_volts(self) -> Array:
        """The voltage, V, of the torque now applied. A board reports it in any mode."""
        return np.asarray(
            self.kt * (self._body.applied_torques @ self._uncoupling)
            + self._friction_volts()
        )

    def _friction_volts(self) -> Array:
        speeds = self.coupling @ self._body.velocities
        forward = speeds > 0
        viscous = np.where(forward, *self.kv) * speeds
        coulomb = np.where(forward, *self.kc) * np.tanh(speeds / STICTION_SPEED)
        return np.asarray(viscous + coulomb)
