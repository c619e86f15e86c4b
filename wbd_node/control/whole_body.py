"""Whole-body force control (Nori et al. 2015, 3.4 and 4.3), with the inequalities that
the paper left out.

The contact wrenches are the unknowns. They fix the rate of momentum; the accelerations
that they and the contacts leave free go to the posture; inverse dynamics then gives the
torques. Accelerations and torques are affine in the wrenches, so one small QP holds
friction, centres of pressure and torque limits.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from qpsolvers import solve_qp
from scipy.linalg import block_diag

from wbd_node.contacts.stability import Plane
from wbd_node.control.arm_tasks import ArmTask
from wbd_node.control.floating_base import FloatingBase, FrameMotion
from wbd_node.errors import WbdError
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, wrench_transform
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

COP_MARGIN = 0.008  # m kept from the sole's edge
MIN_SOLE_LOAD = 20.0  # N
TORSION_ARM = 0.03  # m; friction resists a twist of the sole as if at this radius
MAX_COM_INTEGRAL = 0.02  # m s

# The weights of the QP's tasks.
_LINEAR_MOMENTUM_WEIGHT = 30.0
_ANGULAR_MOMENTUM_WEIGHT = 3.0
_POSTURE_WEIGHT = 1.0
_ARM_FORCE_WEIGHT = 100.0
_SOLE_WRENCH_WEIGHTS = np.array([0.05, 0.05, 0.01, 0.5, 0.5, 0.5])

# The base has no posture of its own, so it gives way this much more than a joint.
_BASE_FREEDOM = 1e3
_UPWARD_FORCE = np.eye(6)[:, 2:3]


@dataclass(frozen=True)
class WholeBodyGains:
    """The controller's gains.

    Damping is light, since it turns the encoders' steps into contact force; the motors'
    friction adds the rest.

    Attributes:
        com: On the centre of mass's position, speed and integral: 1/s², 1/s and 1/s³.
        angular_momentum: The rate at which it is damped, 1/s.
        posture: On the joints' angles and speeds: 1/s² and 1/s.
        max_torque: The limit of every joint's planned torque, Nm.
        knee_stiffness: Of a spring towards the posture, Nm/rad. A knee that is nearly
            straight hardly moves the centre of mass, so nothing else would stop a
            torque's error from pushing it through the straight.
    """

    com: tuple[float, float, float] = (20.0, 3.0, 20.0)
    angular_momentum: float = 0.5
    posture: tuple[float, float] = (25.0, 2.5)
    max_torque: float = 40.0
    knee_stiffness: float = 8.0


@dataclass(frozen=True)
class ComTarget:
    """The motion wanted of the centre of mass: each (3,), SI, in the stance frame."""

    position: Array
    velocity: Array
    acceleration: Array


@dataclass(frozen=True)
class Command:
    """The plan for one cycle.

    Attributes:
        torques: One per controlled joint, Nm.
        accelerations: One per controlled joint, rad/s².
        wrenches: On the soles, (soles, 6), N and Nm, each in its own frame.
    """

    torques: Array
    accelerations: Array
    wrenches: Array


@dataclass(frozen=True)
class _Affine:
    """A quantity that is `matrix @ f + constant` in the contacts' unknowns f.

    Those are six for each sole's wrench, and then one for each arm's upward force.
    """

    matrix: Array
    constant: Array

    def at(self, unknowns: Array) -> Array:
        return self.matrix @ unknowns + self.constant

    def of_joints(self) -> "_Affine":
        """Without the base's six rows."""
        return _Affine(self.matrix[6:], self.constant[6:])


class WholeBodyController:
    """Plans the torques that move the centre of mass and keep a posture.

    Args:
        robot: The model.
        soles: The planes that it stands on. The first is the stance frame.
        joints: The controlled joints. The others are taken to be held by their servos.
        gains: See `WholeBodyGains`.
        period: The time between two calls of `command`, s.

    Attributes:
        model: The equations of motion, as of the last `command`.
        joints: The controlled joints' indices in an estimate.
    """

    def __init__(
        self,
        robot: Robot,
        soles: Sequence[Plane],
        joints: Sequence[str],
        gains: WholeBodyGains,
        period: float = 0.01,
    ) -> None:
        self.model = FloatingBase(robot, soles[0].frame.name)
        self.joints = [robot.joint_index(name) for name in joints]
        self._soles = soles
        is_knee = np.array([name.endswith("knee") for name in joints])
        self._knee_stiffness = gains.knee_stiffness * is_knee
        self._gains = gains
        self._period = period
        # The coordinates that can accelerate: the base's, and the controlled joints'.
        self._free = [*range(6), *(6 + joint for joint in self.joints)]
        self._com_integral: Array = np.zeros(3)
        limits = [_sole_limits(sole) for sole in soles]
        self._sole_rows = block_diag(*(rows for rows, _ in limits))
        self._sole_bounds = np.concatenate([bounds for _, bounds in limits])

    def command(
        self,
        estimate: Estimate,
        target: ComTarget,
        posture: Array,
        arms: Collection[ArmTask] = (),
    ) -> Command:
        """Plan one cycle.

        Args:
            estimate: The robot's present state.
            target: For the centre of mass.
            posture: One angle per controlled joint, rad.
            arms: The force tasks of the arms that press on something.

        Raises:
            WbdError: If no wrenches satisfy the limits.
        """
        self.model.update(estimate)
        soles = [self.model.frame(sole.frame.name) for sole in self._soles]
        points = [self.model.frame(arm.link, arm.point) for arm in arms]
        forces, momentum_rate = self._effects_of_contacts(soles, points)
        wanted = self._posture_accelerations(estimate, posture)
        accelerations = self._accelerations(soles, points, forces, wanted)
        torques = self._inverse_dynamics(accelerations, forces)
        joint_accelerations = accelerations.of_joints()

        tasks = [
            self._momentum_task(momentum_rate, target),
            _posture_task(joint_accelerations, wanted),
            _contact_task(len(soles), [arm.force for arm in arms]),
        ]
        unknowns = _least_squares(tasks, *self._limits(torques, len(arms)))
        posture_error = posture - estimate.joint_positions[self.joints]
        return Command(
            torques=torques.at(unknowns) + self._knee_stiffness * posture_error,
            accelerations=joint_accelerations.at(unknowns),
            wrenches=unknowns[: 6 * len(soles)].reshape(-1, 6),
        )

    def _effects_of_contacts(
        self, soles: list[FrameMotion], points: list[FrameMotion]
    ) -> tuple[Array, Array]:
        """The matrices from the unknowns to Jᵀ f, and to the rate of momentum."""
        # Each basis turns a contact's unknowns into a wrench in the world's axes.
        bases = [block_diag(sole.rotation, sole.rotation) for sole in soles]
        bases += [_UPWARD_FORCE] * len(points)
        forces = []
        momentum_rate = []
        for frame, basis in zip(soles + points, bases, strict=True):
            forces.append(frame.jacobian[:, self._free].T @ basis)
            lever = frame.position - self.model.centre_of_mass
            momentum_rate.append(wrench_transform(np.eye(3), lever) @ basis)
        return np.hstack(forces), np.hstack(momentum_rate)

    def _posture_accelerations(self, estimate: Estimate, posture: Array) -> Array:
        stiffness, damping = self._gains.posture
        error = posture - estimate.joint_positions[self.joints]
        return stiffness * error - damping * estimate.joint_velocities[self.joints]

    def _accelerations(
        self,
        soles: list[FrameMotion],
        points: list[FrameMotion],
        forces: Array,
        wanted: Array,
    ) -> _Affine:
        """Those nearest to the posture's that obey the base's dynamics, keep the soles
        still, and keep the pressing points at their height.
        """
        rows = [self.model.mass_matrix[:6]]
        rows += [sole.jacobian for sole in soles]
        rows += [point.jacobian[2:3] for point in points]
        constraints = np.vstack(rows)[:, self._free]
        biases = [self.model.bias[:6]]
        biases += [sole.bias for sole in soles]
        biases += [point.bias[2:3] for point in points]

        preferred = np.concatenate([np.zeros(6), wanted])
        violation = np.concatenate(biases) + constraints @ preferred
        freedom = np.concatenate([np.full(6, _BASE_FREEDOM), np.ones(len(wanted))])
        inverse = freedom[:, None] * np.linalg.pinv(constraints * freedom, rcond=1e-9)
        # Only the base's six equations depend on the contacts' wrenches.
        return _Affine(inverse[:, :6] @ forces[:6], preferred - inverse @ violation)

    def _inverse_dynamics(self, accelerations: _Affine, forces: Array) -> _Affine:
        """The joints' rows of τ = M a + h - Jᵀ f."""
        mass_matrix = self.model.mass_matrix[np.ix_(self._free, self._free)]
        matrix = mass_matrix @ accelerations.matrix - forces
        constant = mass_matrix @ accelerations.constant + self.model.bias[self._free]
        return _Affine(matrix, constant).of_joints()

    def _momentum_task(self, momentum_rate: Array, target: ComTarget) -> _Affine:
        """The weighted error of what the contacts supply, which includes the weight."""
        gravity = np.array([0.0, 0.0, STANDARD_GRAVITY])
        linear = self.model.mass * (self._com_acceleration(target) + gravity)
        angular = -self._gains.angular_momentum * self.model.momentum[3:]
        needed = np.concatenate([linear, angular])
        weights = np.repeat([_LINEAR_MOMENTUM_WEIGHT, _ANGULAR_MOMENTUM_WEIGHT], 3)
        return _Affine(weights[:, None] * momentum_rate, -weights * needed)

    def _com_acceleration(self, target: ComTarget) -> Array:
        """One step of a PID loop on the centre of mass."""
        stiffness, damping, integral_gain = self._gains.com
        error = target.position - self.model.centre_of_mass
        speed_error = target.velocity - self.model.momentum[:3] / self.model.mass
        integral = self._com_integral + self._period * error
        self._com_integral = np.clip(integral, -MAX_COM_INTEGRAL, MAX_COM_INTEGRAL)
        return (
            target.acceleration
            + stiffness * error
            + damping * speed_error
            + integral_gain * self._com_integral
        )

    def _limits(self, torques: _Affine, arm_count: int) -> tuple[Array, Array]:
        """`rows @ f <= bounds`: the soles hold, arms only push, torques are limited."""
        contact_rows = block_diag(self._sole_rows, -np.eye(arm_count))
        rows = [contact_rows, torques.matrix, -torques.matrix]
        bounds = [
            self._sole_bounds,
            np.zeros(arm_count),
            self._gains.max_torque - torques.constant,
            self._gains.max_torque + torques.constant,
        ]
        return np.vstack(rows), np.concatenate(bounds)


def _posture_task(accelerations: _Affine, wanted: Array) -> _Affine:
    """The weighted error of the joints' accelerations."""
    return _Affine(
        _POSTURE_WEIGHT * accelerations.matrix,
        _POSTURE_WEIGHT * (accelerations.constant - wanted),
    )


def _contact_task(sole_count: int, arm_forces: list[float]) -> _Affine:
    """The weighted size of the soles' wrenches, and error of the arms' forces."""
    sole_weights = np.tile(_SOLE_WRENCH_WEIGHTS, sole_count)
    arm_weights = np.full(len(arm_forces), _ARM_FORCE_WEIGHT)
    weights = np.concatenate([sole_weights, arm_weights])
    goals = np.concatenate([np.zeros(6 * sole_count), arm_forces])
    return _Affine(np.diag(weights), -weights * goals)


def _least_squares(tasks: list[_Affine], rows: Array, bounds: Array) -> Array:
    """The f that makes the tasks' errors least, with `rows @ f <= bounds`."""
    matrix = np.vstack([task.matrix for task in tasks])
    constant = np.concatenate([task.constant for task in tasks])
    unknowns: Array | None = solve_qp(
        matrix.T @ matrix, matrix.T @ constant, rows, bounds, solver="daqp"
    )
    if unknowns is None:
        raise WbdError(
            "no contact wrenches keep the robot standing within its friction "
            "and torque limits"
        )
    return unknowns


def _sole_limits(sole: Plane) -> tuple[Array, Array]:
    """`rows @ wrench <= bounds`: a least load, a pyramid within the friction cone,
    torsion, and the polygon.
    """
    slope = sole.friction / np.sqrt(2)
    rows = [[0, 0, -1, 0, 0, 0]]
    for sign in (1, -1):
        rows.append([sign, 0, -slope, 0, 0, 0])
        rows.append([0, sign, -slope, 0, 0, 0])
        rows.append([0, 0, -slope * TORSION_ARM, 0, 0, sign])
    # The centre of pressure is (-my, mx) / fz.
    for (x, y), limit in zip(sole.inward, sole.limits, strict=True):
        rows.append([0, 0, limit + COP_MARGIN, -y, x, 0])
    bounds = np.zeros(len(rows))
    bounds[0] = -MIN_SOLE_LOAD
    return np.array(rows, dtype=float), bounds
