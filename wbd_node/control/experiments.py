"""The standing experiments of Nori et al. 2015 on the simulator.

Its truth serves only the score.
"""

import math

import numpy as np

from wbd_node.contacts.stability import centre_of_pressure, planes_of
from wbd_node.control.arm_tasks import ArmTasks
from wbd_node.control.joint_torque import JointTorqueController, TorqueGains
from wbd_node.control.motor import Coupling
from wbd_node.control.motor_experiment import (
    CONTROLLED_JOINTS,
    identify_simulated_motors,
    worst_parameter_error,
)
from wbd_node.control.whole_body import ComTarget, WholeBodyController, WholeBodyGains
from wbd_node.errors import WbdError
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sim.robot import PERIOD, SimulatedIcub, Truth
from wbd_node.sim.scenarios import STILL_SECONDS

SWAY_METRES, SWAY_HZ = 0.02, 0.15
EASE_IN_SECONDS = 2.0
TABLE_FORCE = 6.0  # N on each arm
REACH_START = {"left": 1.0, "right": 2.5}  # s after the controller starts
REACH_RATE = math.radians(8)  # of the elbow, per second
MAX_REACH = math.radians(35)
FORCE_SETTLE_SECONDS = 2.0
FALLEN = 0.15  # m


class StandingExperiment:
    """Sways the centre of mass from side to side or, where there is a table, leans both
    forearms on it.
    """

    def __init__(self, robot: SimulatedIcub, estimator: Estimator) -> None:
        self._robot = robot
        motors = identify_simulated_motors(estimator.settings.model)
        self._motor_error = worst_parameter_error(motors, robot)
        self._soles = planes_of(estimator.robot, estimator.settings.contacts)
        self._whole_body = WholeBodyController(
            estimator.robot, self._soles, CONTROLLED_JOINTS, WholeBodyGains()
        )
        self._torque_loop = JointTorqueController(
            motors, Coupling.of_icub(CONTROLLED_JOINTS), TorqueGains()
        )
        self.arms = ArmTasks(TABLE_FORCE)
        self._in_simulator = [
            robot.body.joint_names.index(name) for name in CONTROLLED_JOINTS
        ]
        self._start: tuple[float, Array, Array] | None = None
        self._reach = dict.fromkeys(icub.SIDES, 0.0)
        self._pressing_since: dict[str, float] = {}
        self._com_errors: list[float] = []
        self._cop_margins: list[float] = []
        self._force_errors: dict[str, list[float]] = {}

    def act(self, estimate: Estimate, truth: Truth) -> None:
        if self._start is None:
            if truth.script_time < STILL_SECONDS or not estimate.ready:
                return
            self._start = self._take_over(estimate)
        began, centre, posture = self._start
        elapsed, joints = estimate.time - began, self._whole_body.joints
        target = _sway(
            centre, 0.0 if self._robot.scenario.table else SWAY_METRES, elapsed
        )
        self.arms.update(estimate)
        command = self._whole_body.command(
            estimate,
            target,
            self._reaching(posture, elapsed),
            self.arms.active.values(),
        )
        self._robot.drives.volts[self._in_simulator] = self._torque_loop.volts(
            desired=command.torques,
            estimated=estimate.torques[joints],
            speeds=estimate.joint_velocities[joints],
            accelerations=command.accelerations,
        )
        self._judge(truth, target, elapsed)

    def score(self) -> dict[str, float]:
        score = {"motor_parameter_error_pct": 100 * self._motor_error}
        if self._com_errors:
            score |= {
                "com_error_m": _rms(self._com_errors),
                "min_cop_margin_m": min(self._cop_margins),
            }
        score |= {
            f"{side}_arm_force_error_n": _rms(errors)
            for side, errors in self._force_errors.items()
        }
        if self._force_errors:
            score["worst_arm_force_error_n"] = max(
                max(map(abs, errors)) for errors in self._force_errors.values()
            )
        return {name: round(value, 5) for name, value in score.items()}

    def _take_over(self, estimate: Estimate) -> tuple[float, Array, Array]:
        self._whole_body.model.update(estimate)
        for joint in self._in_simulator:
            self._robot.drives.set_torque_mode(joint, True)
        return (
            estimate.time,
            self._whole_body.model.centre_of_mass,
            estimate.joint_positions[self._whole_body.joints],
        )

    def _reaching(self, posture: Array, elapsed: float) -> Array:
        """Each forearm sinks until its skin feels something."""
        posture = posture.copy()
        for side, letter in icub.SIDES.items():
            if (
                self._robot.scenario.table
                and side not in self.arms.active
                and elapsed > REACH_START[side]
            ):
                self._reach[side] = min(
                    self._reach[side] + REACH_RATE * PERIOD, MAX_REACH
                )
            posture[CONTROLLED_JOINTS.index(f"{letter}_elbow")] -= self._reach[side]
        return posture

    def _judge(self, truth: Truth, target: ComTarget, elapsed: float) -> None:
        body = self._robot.body
        error = float(
            np.linalg.norm(body.data.body(body.root).subtree_com - target.position)
        )
        if error > FALLEN:
            raise WbdError(
                f"the simulated robot fell after {elapsed:.1f} s of torque control"
            )
        if elapsed < EASE_IN_SECONDS:
            return
        self._com_errors.append(error)
        for sole in self._soles:
            on_link = truth.wrenches.get(
                body.placement(sole.frame.name).link, [0.0] * 6
            )
            wrench = np.linalg.solve(sole.frame.wrench_to_link, on_link)
            self._cop_margins.append(
                sole.margin(centre_of_pressure(wrench)) if wrench[2] > 1 else -FALLEN
            )
        for side, task in self.arms.active.items():
            if (
                elapsed - self._pressing_since.setdefault(side, elapsed)
                > FORCE_SETTLE_SECONDS
            ):
                upward = (
                    body.pose(task.link)[0]
                    @ truth.wrenches.get(task.link, [0.0] * 6)[:3]
                )[2]
                self._force_errors.setdefault(side, []).append(
                    float(upward) - TABLE_FORCE
                )
        for side in self._force_errors.keys() - self.arms.active.keys():
            # an arm that has lost the table
            self._force_errors[side].append(-TABLE_FORCE)


def _sway(centre: Array, amplitude: float, time: float) -> ComTarget:
    def offset(at: float) -> float:
        ease = min(max(at / EASE_IN_SECONDS, 0.0), 1.0)
        return (
            amplitude
            * ease**3
            * (10 - 15 * ease + 6 * ease**2)
            * math.sin(2 * math.pi * SWAY_HZ * at)
        )

    before, now, after = (
        offset(time + step * PERIOD) * np.array([0.0, 1.0, 0.0]) for step in (-1, 0, 1)
    )
    return ComTarget(
        centre + now,
        (after - before) / (2 * PERIOD),
        (after - 2 * now + before) / PERIOD**2,
    )


def _rms(values: list[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))
