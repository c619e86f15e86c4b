"""The standing experiments of Nori et al. 2015 on the simulator.

The controllers see only estimates. The simulator's truth serves only the score.
"""

import math
from dataclasses import dataclass

import numpy as np

from wbd_node.contacts.stability import planes_of
from wbd_node.control.arm_tasks import ArmTasks
from wbd_node.control.joint_torque import JointTorqueController, TorqueGains
from wbd_node.control.motor import Coupling
from wbd_node.control.motor_experiment import (
    CONTROLLED_JOINTS,
    identify_simulated_motors,
    worst_parameter_error,
)
from wbd_node.control.scoring import StandingScorer
from wbd_node.control.whole_body import ComTarget, WholeBodyController, WholeBodyGains
from wbd_node.estimation.estimate import Estimate
from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sim.robot import PERIOD, SimulatedIcub, Truth
from wbd_node.sim.scenarios import STILL_SECONDS

SWAY_METRES = 0.02
SWAY_HZ = 0.15
EASE_IN_SECONDS = 2.0
TABLE_FORCE = 6.0  # N on each arm
REACH_START = {"left": 1.0, "right": 2.5}  # s after the controller starts
REACH_RATE = math.radians(8)  # of the elbow, per second
MAX_REACH = math.radians(35)


@dataclass(frozen=True)
class _Start:
    """The robot's state when torque control began."""

    time: float
    centre_of_mass: Array
    posture: Array


class StandingExperiment:
    """Sways the centre of mass from side to side or, where there is a table, leans both
    forearms on it. The motors are identified first, on the pole.

    Args:
        robot: In a scenario in which it stands free.
        estimator: The one whose estimates `act` will get.
        seed: The one that `robot` was made with, which decided its motors.

    Attributes:
        arms: The force tasks of the arms that touch the table.
    """

    def __init__(
        self, robot: SimulatedIcub, estimator: Estimator, seed: int = 0
    ) -> None:
        self._robot = robot
        motors = identify_simulated_motors(estimator.settings.model, seed=seed)
        self._motor_error = worst_parameter_error(motors, robot)
        soles = planes_of(estimator.robot, estimator.settings.contacts)
        self._whole_body = WholeBodyController(
            estimator.robot, soles, CONTROLLED_JOINTS, WholeBodyGains()
        )
        self._torque_loop = JointTorqueController(
            motors, Coupling.of_icub(CONTROLLED_JOINTS), TorqueGains()
        )
        self.arms = ArmTasks(TABLE_FORCE)
        self._scorer = StandingScorer(robot.body, soles, TABLE_FORCE, EASE_IN_SECONDS)
        self._simulated_joints = [
            robot.body.joint_names.index(name) for name in CONTROLLED_JOINTS
        ]
        self._start: _Start | None = None
        self._elbow_reach = dict.fromkeys(icub.SIDES, 0.0)

    def act(self, estimate: Estimate, truth: Truth) -> None:
        """Set the motors' voltages for the next period, and score this one.

        Raises:
            WbdError: If the robot fell.
        """
        if self._start is None:
            if truth.script_time < STILL_SECONDS or not estimate.ready:
                return
            self._start = self._take_over(estimate)
        elapsed = estimate.time - self._start.time
        amplitude = 0.0 if self._robot.scenario.table else SWAY_METRES
        target = _sway(self._start.centre_of_mass, amplitude, elapsed)
        self.arms.update(estimate)
        posture = self._reach_for_table(self._start.posture, elapsed)
        tasks = self.arms.active.values()
        command = self._whole_body.command(estimate, target, posture, tasks)

        joints = self._whole_body.joints
        self._robot.drives.volts[self._simulated_joints] = self._torque_loop.volts(
            desired=command.torques,
            estimated=estimate.torques[joints],
            speeds=estimate.joint_velocities[joints],
            accelerations=command.accelerations,
        )
        self._scorer.add(truth, target.position, self.arms.active, elapsed)

    def score(self) -> dict[str, float]:
        """The figures so far. Each name ends in its unit."""
        score = {"motor_parameter_error_pct": 100 * self._motor_error}
        score |= self._scorer.score()
        return {name: round(value, 5) for name, value in score.items()}

    def _take_over(self, estimate: Estimate) -> _Start:
        self._whole_body.model.update(estimate)
        for joint in self._simulated_joints:
            self._robot.drives.set_torque_mode(joint, True)
        return _Start(
            time=estimate.time,
            centre_of_mass=self._whole_body.model.centre_of_mass,
            posture=estimate.joint_positions[self._whole_body.joints],
        )

    def _reach_for_table(self, posture: Array, elapsed: float) -> Array:
        """The posture in which each forearm has sunk until its skin feels something."""
        if not self._robot.scenario.table:
            return posture
        posture = posture.copy()
        for side, letter in icub.SIDES.items():
            if side not in self.arms.active and elapsed > REACH_START[side]:
                further = self._elbow_reach[side] + REACH_RATE * PERIOD
                self._elbow_reach[side] = min(further, MAX_REACH)
            elbow = CONTROLLED_JOINTS.index(f"{letter}_elbow")
            posture[elbow] -= self._elbow_reach[side]
        return posture


def _sway(centre: Array, amplitude: float, time: float) -> ComTarget:
    """A sine about `centre`, with its derivatives by central differences."""
    before = _sway_offset(amplitude, time - PERIOD)
    now = _sway_offset(amplitude, time)
    after = _sway_offset(amplitude, time + PERIOD)
    return ComTarget(
        position=centre + now,
        velocity=(after - before) / (2 * PERIOD),
        acceleration=(after - 2 * now + before) / PERIOD**2,
    )


def _sway_offset(amplitude: float, time: float) -> Array:
    """Along the stance frame's y, which is sideways."""
    progress = min(max(time / EASE_IN_SECONDS, 0.0), 1.0)
    minimum_jerk = progress**3 * (10 - 15 * progress + 6 * progress**2)
    sine = math.sin(2 * math.pi * SWAY_HZ * time)
    return np.array([0.0, amplitude * minimum_jerk * sine, 0.0])
