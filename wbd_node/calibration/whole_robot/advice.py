"""Which further recording would help most."""

import numpy as np

from wbd_node.calibration.coverage import Coverage
from wbd_node.calibration.whole_robot.measurement import Measurement
from wbd_node.calibration.whole_robot.parameters import Kind
from wbd_node.calibration.whole_robot.procedure import Outcome
from wbd_node.calibration.whole_robot.take import Batch, Take
from wbd_node.model.ratings import joint_ratings
from wbd_node.model.spatial import Array

POSES = 100  # that an imagined recording holds
REACH = 1.2  # rad to either side of the usual angle, within the joint's limits
MAX_PARTS = 3  # that are named
MIN_GAIN = 0.02  # for any but the first to be named


def advice(outcome: Outcome) -> list[str]:
    """In order of importance."""
    takes = outcome.takes
    robot = takes[0].rig.robot
    lines = []
    if not any(take.rig.carries[:, robot.root].any() for take in takes):
        lines.append(
            "Add --standing, with torso, neck and arms moving. Here no sensor carries "
            "the chest or the head, so their masses stay as in the model, and so do "
            "their errors in the torso's torques."
        )

    coverage = Coverage(robot)
    for take in takes:
        for part in robot.parts:
            coverage.add(part, take.angles())
    gains = {
        part: _gain_from_moving(outcome, joints)
        for part, joints in robot.parts.items()
        if not takes[0].unread[joints].all()
    }
    best = sorted(gains, key=gains.__getitem__, reverse=True)
    for part in [best[0], *(p for p in best[1:MAX_PARTS] if gains[p] >= MIN_GAIN)]:
        lacking = ", ".join(coverage.lacking(part))
        lines.append(
            f"Move {part} through its whole range"
            + (f", above all {lacking}" if lacking else "")
            + f": that would remove {gains[part]:.0%} of the variance that is left."
        )

    parameters = outcome.solution.parameters
    has_temperatures = any(np.isfinite(take.celsius).any() for take in takes)
    drifts = parameters.place(Kind.THERMAL_DRIFT)
    if has_temperatures and not parameters.spreads[drifts].any():
        lines.append("Record while the robot warms up, to find the temperature terms.")
    return lines


def _gain_from_moving(outcome: Outcome, joints: slice) -> float:
    """The share of the parameters' variance, each in units of its prior, that poses all
    over these joints' ranges would remove.
    """
    solution = outcome.solution
    parameters = solution.parameters
    take = outcome.takes[0]
    free = parameters.is_own & (parameters.spreads > 0)
    spreads = parameters.spreads[free]
    is_used = np.asarray(take.usable.any(axis=0))
    weights = is_used[:, None] / solution.weights[0].deviations
    weights = np.tile(weights, (POSES, 1, 1))

    measurement = Measurement(take.rig, _poses(take, joints), parameters, 0, weights)
    jacobian = measurement.weighted_jacobian(free).transpose(1, 2, 0)
    # What all the poses share would go into the new recording's offsets.
    rows = (jacobian - jacobian.mean(axis=0)).reshape(-1, len(spreads)) * spreads
    now: Array = solution.covariance[np.ix_(free, free)] / np.outer(spreads, spreads)
    then = np.linalg.solve(np.eye(len(now)) + now @ (rows.T @ rows), now)
    return float(1 - np.trace(then) / np.trace(now))


def _poses(take: Take, joints: slice) -> Batch:
    """The robot at rest, in its usual pose but for these joints."""
    usual = np.median(take.angles(), axis=0)
    ratings = joint_ratings(take.rig.robot)
    lowest = np.maximum(usual - REACH, [joint.lower for joint in ratings])
    highest = np.minimum(usual + REACH, [joint.upper for joint in ratings])
    shares = np.random.default_rng(0).random((POSES, len(usual)))
    motion = np.zeros((4, POSES, len(usual)))
    motion[0] = usual
    motion[0, :, joints] = (lowest + shares * (highest - lowest))[:, joints]
    sensors = take.epochs.shape[1]
    return Batch(
        joints=motion,
        measured=np.zeros((2, POSES, 1 + sensors, 6)),
        warming=np.zeros((POSES, sensors)),
        minutes=np.zeros(POSES),
        epochs=np.tile(take.epochs[0], (POSES, 1)),
    )
