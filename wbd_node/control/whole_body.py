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
from wbd_node.model.spatial import Array, skew
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

COP_MARGIN = 0.008  # m kept from the sole's edge
MIN_SOLE_LOAD = 20.0  # N
TORSION_ARM = 0.03  # m; friction resists a twist of the sole as if at this radius
_WEIGHTS = {"linear": 30.0, "angular": 3.0, "posture": 1.0, "arm": 100.0}
_WRENCH_WEIGHTS = np.array([0.05, 0.05, 0.01, 0.5, 0.5, 0.5])


@dataclass(frozen=True)
class WholeBodyGains:
    """Damping is light, since it turns the encoders' steps into contact force; the
    motors' friction adds the rest.
    """

    # position, speed and integral, per unit of mass
    com: tuple[float, float, float] = (20.0, 3.0, 20.0)
    angular_momentum: float = 0.5
    posture: tuple[float, float] = (25.0, 2.5)
    max_torque: float = 40.0  # Nm


@dataclass(frozen=True)
class ComTarget:
    """In the stance frame."""

    position: Array
    velocity: Array
    acceleration: Array


@dataclass(frozen=True)
class Command:
    """Per controlled joint; `wrenches` are the soles' planned ones, each in its own
    frame.
    """

    torques: Array
    accelerations: Array
    wrenches: Array


class WholeBodyController:
    """Joints other than `joints` are taken to be held by their own servos.

    The first sole is the stance.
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
        self._soles, self._gains, self._period = soles, gains, period
        self._free = [*range(6), *(6 + joint for joint in self.joints)]
        self._com_integral: Array = np.zeros(3)
        limits = [_sole_limits(sole) for sole in soles]
        self._sole_rows, self._sole_bounds = (
            block_diag(*(a for a, _ in limits)),
            np.concatenate([b for _, b in limits]),
        )

    def command(
        self,
        estimate: Estimate,
        target: ComTarget,
        posture: Array,
        arms: Collection[ArmTask] = (),
    ) -> Command:
        model, gains, free = self.model, self._gains, self._free
        model.update(estimate)
        soles = [model.frame(sole.frame.name) for sole in self._soles]
        points = [model.frame(arm.link, arm.point) for arm in arms]
        # Each contact's unknowns as a wrench in the world's axes: a sole's six, and an
        # arm's upward force.
        bases = [block_diag(sole.rotation, sole.rotation) for sole in soles] + [
            np.eye(6)[:, 2:3]
        ] * len(points)
        contacts = list(zip(soles + points, bases, strict=True))
        forces = np.hstack(
            [frame.jacobian[:, free].T @ basis for frame, basis in contacts]
        )
        momentum = np.hstack(
            [_about(model.centre_of_mass, frame) @ basis for frame, basis in contacts]
        )

        stiffness, damping = gains.posture
        wanted = (
            stiffness * (posture - estimate.joint_positions[self.joints])
            - damping * estimate.joint_velocities[self.joints]
        )
        by_wrench, constant = self._accelerations(soles, points, forces, wanted)
        mass_matrix = model.mass_matrix[np.ix_(free, free)]
        torque_map = (mass_matrix @ by_wrench - forces)[6:]
        torque_constant = (mass_matrix @ constant + model.bias[free])[6:]

        rate, count = self._momentum_rate(target), forces.shape[1]
        selection = np.eye(count)
        tasks = [
            (_WEIGHTS["linear"], momentum[:3], rate[:3]),
            (_WEIGHTS["angular"], momentum[3:], rate[3:]),
            (_WEIGHTS["posture"], by_wrench[6:], wanted - constant[6:]),
            (
                _WEIGHTS["arm"],
                selection[6 * len(soles) :],
                np.array([arm.force for arm in arms]),
            ),
            (
                1.0,
                np.tile(_WRENCH_WEIGHTS, len(soles))[:, None]
                * selection[: 6 * len(soles)],
                np.zeros(6 * len(soles)),
            ),
        ]
        rows, goals = (
            np.vstack([w * a for w, a, _ in tasks]),
            np.concatenate([w * b for w, _, b in tasks]),
        )
        limits = np.vstack(
            [block_diag(self._sole_rows, -np.eye(len(points))), torque_map, -torque_map]
        )
        bounds = [
            self._sole_bounds,
            np.zeros(len(points)),
            gains.max_torque - torque_constant,
            gains.max_torque + torque_constant,
        ]
        wrenches = solve_qp(
            rows.T @ rows,
            -rows.T @ goals,
            limits,
            np.concatenate(bounds),
            solver="daqp",
        )
        if wrenches is None:
            raise WbdError(
                "no contact wrenches keep the robot standing within its friction "
                "and torque limits"
            )
        accelerations = (by_wrench @ wrenches + constant)[6:]
        return Command(
            torque_map @ wrenches + torque_constant,
            accelerations,
            wrenches[: 6 * len(soles)].reshape(-1, 6),
        )

    def _momentum_rate(self, target: ComTarget) -> Array:
        """What the contacts must supply, the robot's weight included."""
        model, (stiffness, damping, integral) = self.model, self._gains.com
        error = target.position - model.centre_of_mass
        self._com_integral = np.clip(
            self._com_integral + self._period * error, -0.02, 0.02
        )
        speed_error = target.velocity - model.momentum[:3] / model.mass
        acceleration = (
            target.acceleration
            + stiffness * error
            + damping * speed_error
            + integral * self._com_integral
        )
        linear = model.mass * (acceleration + np.array([0.0, 0.0, STANDARD_GRAVITY]))
        return np.concatenate(
            [linear, -self._gains.angular_momentum * model.momentum[3:]]
        )

    def _accelerations(
        self,
        soles: list[FrameMotion],
        points: list[FrameMotion],
        forces: Array,
        wanted: Array,
    ) -> tuple[Array, Array]:
        """`by_wrench @ f + constant`: as near to the posture's wish as base dynamics
        and contacts allow.
        """
        model, free = self.model, self._free
        rows = [
            model.mass_matrix[:6],
            *(sole.jacobian for sole in soles),
            *(point.jacobian[2:3] for point in points),
        ]
        goals = [
            -model.bias[:6],
            *(-sole.bias for sole in soles),
            *(-point.bias[2:3] for point in points),
        ]
        constraints, wish = (
            np.vstack(rows)[:, free],
            np.concatenate([np.zeros(6), wanted]),
        )
        # the base has no posture of its own
        ease = np.concatenate([np.full(6, 1e3), np.ones(len(wanted))])
        inverse = ease[:, None] * np.linalg.pinv(constraints * ease, rcond=1e-9)
        return inverse[:, :6] @ forces[:6], wish + inverse @ (
            np.concatenate(goals) - constraints @ wish
        )


def _about(centre: Array, frame: FrameMotion) -> Array:
    shift = np.eye(6)
    shift[3:, :3] = skew(frame.position - centre)
    return shift


def _sole_limits(sole: Plane) -> tuple[Array, Array]:
    """`rows @ wrench <= bounds`: a least load, a pyramid within the friction cone,
    torsion, and the polygon.
    """
    slope = sole.friction / np.sqrt(2)
    rows = [[0, 0, -1, 0, 0, 0]]
    for sign in (1, -1):
        rows += [
            [sign, 0, -slope, 0, 0, 0],
            [0, sign, -slope, 0, 0, 0],
            [0, 0, -slope * TORSION_ARM, 0, 0, sign],
        ]
    # The centre of pressure is (-my, mx) / fz.
    rows += [
        [0, 0, limit + COP_MARGIN, -y, x, 0]
        for (x, y), limit in zip(sole.inward, sole.limits, strict=True)
    ]
    return np.array(rows, dtype=float), np.array(
        [-MIN_SOLE_LOAD] + [0.0] * (len(rows) - 1)
    )
