"""Identify the simulated robot's motors as a lab would: move every joint under load,
and log volts and estimates.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from wbd_node.control.motor import Coupling, MotorModel, identify_motors
from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.settings import load_settings
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import PERIOD, SimulatedIcub
from wbd_node.sim.scenarios import STILL_SECONDS, Push, Scenario

# The joints that the iCub's F/T sensors measure well enough for torque control.
CONTROLLED_JOINTS = (
    *icub.PARTS["torso"],
    *(
        joint
        for side in icub.SIDES
        for joint in (*icub.PARTS[f"{side}_arm"][:4], *icub.PARTS[f"{side}_leg"])
    ),
)
EXERCISE = Scenario(
    "moving every joint while its hands and feet are pulled",
    seconds=40,
    reach=0.45,
    hz=(0.2, 0.5),
)
# The size of the pull on each frame, N.
_PULLS = {
    "l_hand_dh_frame": 8.0,
    "r_hand_dh_frame": 8.0,
    "l_sole": 20.0,
    "r_sole": 20.0,
}


@cache
def identify_simulated_motors(
    model: str, joints: tuple[str, ...] = CONTROLLED_JOINTS, seed: int = 0
) -> MotorModel:
    """Run `EXERCISE` on the pole, and fit the motors of these joints to our torques.

    Args:
        model: A robot's name, or the path of a URDF.
        joints: The joints' names, in the order of the result.
        seed: Decides the simulated motors and the pulls.
    """
    robot = SimulatedIcub(EXERCISE, model, generation="legacy", seed=seed)
    link = DirectLink(Estimator(load_settings(overrides={"model": model})))
    in_simulator = [robot.body.joint_names.index(name) for name in joints]
    in_estimate = [link.estimator.joint_names.index(name) for name in joints]
    pull_rates = np.random.default_rng(seed).uniform(0.5, 2.0, (len(_PULLS), 3))
    volts = []
    positions = []
    torques = []
    for tick in robot.ticks():
        estimate = link.step(tick)
        moving_for = tick.truth.script_time - STILL_SECONDS
        if moving_for > 0:
            volts.append(robot.volts[in_simulator])
            positions.append(estimate.joint_positions[in_estimate])
            torques.append(estimate.torques[in_estimate])
            _pull(robot, pull_rates * moving_for)
    return identify_motors(
        volts=np.array(volts),
        positions=np.array(positions),
        torques=np.array(torques),
        period=PERIOD,
        coupling=Coupling.of_icub(joints),
    )


def worst_parameter_error(
    motors: MotorModel, robot: SimulatedIcub, joints: Sequence[str] = CONTROLLED_JOINTS
) -> float:
    """The largest relative error of any kt, kv or kc against the simulator's own."""
    index = [robot.body.joint_names.index(name) for name in joints]
    found = np.vstack([motors.kt, motors.kv, motors.kc])
    true = np.vstack([robot.drives.kt, robot.drives.kv, robot.drives.kc])[:, index]
    return float(np.abs(found / true - 1).max())


def _pull(robot: SimulatedIcub, phases: Array) -> None:
    """Pull on hands and feet with sines of these phases, (frames, 3), rad."""
    for (frame, size), phase in zip(_PULLS.items(), phases, strict=True):
        x, y, z = size * np.sin(phase)
        robot.extra_pushes[frame] = Push(frame, -math.inf, math.inf, (x, y, z))
