"""Simulated joint torque tracking on the defaults and on the `legacy` preset, each with
its best gains.
"""

import dataclasses
import itertools

import numpy as np

from wbd_node import Estimator, load_settings
from wbd_node.control.joint_torque import JointTorqueController, TorqueGains
from wbd_node.control.motor import Coupling
from wbd_node.control.motor_experiment import identify_simulated_motors
from wbd_node.control.tracking import TRACKED_JOINTS, TrackingTask
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, Push

KP = (0.0, 0.5, 1.0, 2.0, 4.0)
KI = (0.0, 4.0, 12.0, 30.0, 60.0)
FRICTION_SHARES = (0.5, 0.9)
GRID = list(itertools.product(KP, KI, FRICTION_SHARES))
PUSHES = (
    Push("l_hand_dh_frame", 4.0, 5.5, (0.0, 3.0, -3.0)),
    Push("r_sole", 5.0, 6.5, (6.0, 3.0, 0.0)),
)


def tracking_error(preset, motors, gains):
    robot = SimulatedIcub(
        dataclasses.replace(SCENARIOS["still"], seconds=8, loads=PUSHES),
        generation="legacy",
    )
    link = DirectLink(Estimator(load_settings(preset)))
    controller = JointTorqueController(motors, Coupling.of_icub(TRACKED_JOINTS), gains)
    motor = [robot.body.joint_names.index(name) for name in TRACKED_JOINTS]
    joint = [link.estimator.joint_names.index(name) for name in TRACKED_JOINTS]
    task = None
    errors = []
    for tick in robot.ticks():
        estimate = link.step(tick)
        if tick.truth.script_time < 2:
            continue
        positions = estimate.joint_positions[joint]
        speeds = estimate.joint_velocities[joint]
        torques = estimate.torques[joint]
        if task is None:
            task = TrackingTask(estimate.time, positions, torques)
            for index in motor:
                robot.drives.set_torque_mode(index, True)
        desired = task.desired(estimate.time, positions, speeds)
        robot.drives.volts[motor] = controller.volts(
            desired=desired, estimated=torques, speeds=speeds
        )
        errors.append([tick.truth.torques[name] for name in TRACKED_JOINTS] - desired)
        if np.abs(errors[-1]).max() > 20:
            return np.inf  # unstable
    return np.sqrt(np.mean(np.square(errors)))


def main():
    motors = identify_simulated_motors("iCubGenova04", TRACKED_JOINTS)
    for preset in ("default", "legacy"):
        errors = [
            tracking_error(preset, motors, TorqueGains(kp, ki, share, sharpness=15.0))
            for kp, ki, share in GRID
        ]
        kp, ki, share = GRID[int(np.argmin(errors))]
        print(
            f"{preset}: {min(errors):.3f} Nm RMS with kp {kp}, ki {ki}, friction "
            f"share {share}"
        )
