"""Plans a walk or a squat, for position servos to follow with no feedback.

The soles' paths and the zero-moment point p are chosen. The centre of mass c follows
from the linear inverted pendulum, c - (height / g) c'' = p, and the legs' angles from
inverse kinematics. What the floor then does is up to the physics.
"""

from collections.abc import Callable
from dataclasses import dataclass

import mujoco
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sim import world
from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import GRAVITY, Gait, Scenario, Squat

KNOT_SECONDS = 0.02
SHIFT_SECONDS = 1.0  # to put the weight on one foot before a walk, and back after it
NEWTON_STEPS = 2  # for each knot, from the one before it


@dataclass
class _Paths:
    """Displacements from the rest pose, m in the world's axes, at each knot.

    Attributes:
        soles: (knots, 2, 3), left then right.
        centre: (knots, 3), of mass.
    """

    soles: Array
    centre: Array


def plan_legs(
    body: Body, scenario: Scenario, rest: Array
) -> Callable[[Array], Array] | None:
    """What a walk or a squat adds to the `rest` angles; None if there is neither.

    Returns:
        A function from times, s, to (times, joints) in rad. The body is left posed.
    """
    if scenario.gait is None and scenario.squat is None:
        return None
    times = np.arange(0.0, scenario.seconds + KNOT_SECONDS, KNOT_SECONDS)
    body.positions[:] = rest
    world.place(scenario, body)
    legs = _Legs(body)
    paths = _Paths(np.zeros((len(times), 2, 3)), np.zeros((len(times), 3)))
    if scenario.gait is not None:
        _add_walk(paths, times - scenario.still_seconds, scenario.gait, legs)
    if scenario.squat is not None:
        _add_squat(paths, times, scenario.squat)
    angles = list(map(legs.reach, paths.soles, paths.centre))
    spline: Callable[[Array], Array] = CubicSpline(times, np.array(angles) - rest)
    return spline


class _Legs:
    """Inverse kinematics. The root keeps its orientation, and the soles stay level.

    Attributes:
        soles: (2, 3), m in the world; where they are at rest.
        centre: (3,), the same for the centre of mass.
    """

    def __init__(self, body: Body) -> None:
        self._body = body
        self._root = body.model.body(body.root).id
        names = (*icub.PARTS["left_leg"], *icub.PARTS["right_leg"])
        self._joints = [body.joint_names.index(name) for name in names]
        # The root's translation, and the joints, which follow its six coordinates.
        self._columns = [0, 1, 2, *(6 + joint for joint in self._joints)]
        self._update()
        self._rotations = [body.pose(sole)[0] for sole in icub.SOLES]
        self.soles = np.array([body.pose(sole)[1] for sole in icub.SOLES])
        self.centre = body.data.subtree_com[self._root].copy()

    def reach(self, sole_shifts: Array, centre_shift: Array) -> Array:
        """All joints' angles, rad, for these displacements from rest."""
        body = self._body
        for _ in range(NEWTON_STEPS):
            tasks = [self._sole_task(side, sole_shifts[side]) for side in range(2)]
            tasks.append(self._centre_task(centre_shift))
            jacobian = np.vstack([rows for rows, _ in tasks])[:, self._columns]
            change = np.linalg.solve(jacobian, np.concatenate([e for _, e in tasks]))
            body.data.qpos[:3] += change[:3]
            body.positions[self._joints] += change[3:]
            self._update()
        return body.positions.copy()

    def _sole_task(self, side: int, shift: Array) -> tuple[Array, Array]:
        """The Jacobian, (6, coordinates), and the error of a sole's pose."""
        body = self._body
        name = icub.SOLES[side]
        rotation, position = body.pose(name)
        link = body.model.body(body.placement(name).link).id
        jacobian = np.zeros((6, body.model.nv))
        mujoco.mj_jac(body.model, body.data, jacobian[:3], jacobian[3:], position, link)
        turn = self._rotations[side] @ rotation.T
        small_angles = (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2
        miss = self.soles[side] + shift - position
        return jacobian, np.concatenate([miss, small_angles])

    def _centre_task(self, shift: Array) -> tuple[Array, Array]:
        body = self._body
        jacobian = np.zeros((3, body.model.nv))
        mujoco.mj_jacSubtreeCom(body.model, body.data, jacobian, self._root)
        return jacobian, self.centre + shift - body.data.subtree_com[self._root]

    def _update(self) -> None:
        mujoco.mj_kinematics(self._body.model, self._body.data)
        mujoco.mj_comPos(self._body.model, self._body.data)


def _add_squat(paths: _Paths, times: Array, squat: Squat) -> None:
    progress = ((times - squat.start) / (squat.end - squat.start)).clip(0.0, 1.0)
    paths.centre[:, 2] -= squat.depth * np.sin(np.pi * progress) ** 4


def _add_walk(paths: _Paths, times: Array, gait: Gait, legs: _Legs) -> None:
    """`times` count from the walk's start. The world's x is forward."""
    swing_seconds = (1 - gait.double_support) * gait.step_seconds
    sideways = legs.soles[:, 1] - legs.centre[1]
    reached = [0.0, 0.0]  # m forward, by sole
    corners = [(0.0, 0.0, 0.0)]  # of the zero-moment point's path: time, x and y
    for step in range(gait.steps):
        swinging = step % 2
        standing = 1 - swinging
        lift_off = SHIFT_SECONDS + step * gait.step_seconds
        for time in (lift_off, lift_off + swing_seconds):
            corners.append((time, reached[standing], sideways[standing]))

        # The last step ends beside the other foot.
        goal = reached[standing] + gait.step_length * (step < gait.steps - 1)
        progress = (times - lift_off) / swing_seconds
        stride = (goal - reached[swinging]) * _minimum_jerk(progress)
        paths.soles[:, swinging, 0] += stride
        paths.soles[:, swinging, 2] += _lift(progress, gait, swing_seconds)
        reached[swinging] = goal
    corners.append((corners[-1][0] + SHIFT_SECONDS, reached[0], 0.0))

    corner_times, *corner_places = np.transpose(corners)
    for axis, places in enumerate(corner_places):
        points = np.interp(times, corner_times, places)
        paths.centre[:, axis] += _pendulum(points, float(legs.centre[2]))


def _minimum_jerk(progress: Array) -> Array:
    progress = progress.clip(0.0, 1.0)
    return np.asarray(progress**3 * (10 - 15 * progress + 6 * progress**2))


def _lift(progress: Array, gait: Gait, swing_seconds: float) -> Array:
    """A sole's height, m. It leaves the floor gently, and comes down with a strike."""
    progress = progress.clip(0.0, 1.0)
    arc = gait.step_height * np.sin(np.pi * progress) ** 2
    strike = gait.strike_speed * swing_seconds * progress**4 * (1 - progress)
    return np.asarray(arc + strike)


def _pendulum(points: Array, height: float) -> Array:
    """The centre of mass along one axis, m, that has these zero-moment points."""
    stiffness = height / GRAVITY / KNOT_SECONDS**2
    bands = np.outer([-stiffness, 1 + 2 * stiffness, -stiffness], np.ones(len(points)))
    bands[1, [0, -1]] -= stiffness  # it is at rest at both ends
    return np.asarray(solve_banded((1, 1), bands, points))
