"""Identify the simulated robot's motors as a lab would: move every joint under load,
and log volts and estimates.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from wbd_node.control.motor import Coupling, MotorModel, identify_motors
from wbd_node.estimation.estimator import Estimator
from wbd_node.model import icub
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
# N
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
    robot = SimulatedIcub(EXERCISE, model, generation="legacy", seed=seed)
    link = DirectLink(Estimator(load_settings(overrides={"model": model})))
    in_simulator = [robot.body.joint_names.index(name) for name in joints]
    in_estimate = [link.estimator.joint_names.index(name) for name in joints]
    rates = np.random.default_rng(seed).uniform(0.5, 2.0, (len(_PULLS), 3))
    rows = []
    for tick in robot.ticks():
        estimate, moving_for = link.step(tick), tick.truth.script_time - STILL_SECONDS
        if moving_for > 0:
            rows.append(
                [
                    robot.volts[in_simulator],
                    estimate.joint_positions[in_estimate],
                    estimate.torques[in_estimate],
                ]
            )
            for (frame, size), rate in zip(_PULLS.items(), rates, strict=True):
                x, y, z = size * np.sin(rate * moving_for)
                robot.extra_pushes[frame] = Push(frame, -math.inf, math.inf, (x, y, z))
    volts, positions, torques = np.transpose(rows, (1, 0, 2))
    return identify_motors(
        volts=volts,
        positions=positions,
        torques=torques,
        period=PERIOD,
        coupling=Coupling.of_icub(joints),
    )


def worst_parameter_error(
    motors: MotorModel, robot: SimulatedIcub, joints: Sequence[str] = CONTROLLED_JOINTS
) -> float:
    """The largest relative error of any kt, kv or kc against the simulator's own."""
    index, true = [robot.body.joint_names.index(name) for name in joints], robot.drives
    pairs = (motors.kt, true.kt), (motors.kv, true.kv), (motors.kc, true.kc)
    return max(
        float(np.abs(found / actual[..., index] - 1).max()) for found, actual in pairs
    )
