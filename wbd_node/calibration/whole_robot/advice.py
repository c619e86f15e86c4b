"""Which further recording would help most."""

from collections.abc import Iterator

import numpy as np

from wbd_node.calibration.coverage import Coverage
from wbd_node.calibration.whole_robot.dataset import Batch, Take
from wbd_node.calibration.whole_robot.measurement import Measurement
from wbd_node.calibration.whole_robot.procedure import FitOutcome
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.ratings import joint_ratings

POSES = 100  # that an imagined recording holds
REACH = 1.2  # rad to either side of the usual angle, within the joint's limits
MAX_PARTS = 3  # that are named
MIN_GAIN = 0.02  # of the variance, for any but the first to be named


def advice(outcome: FitOutcome) -> list[str]:
    """Sentences for the user, in order of importance."""
    return [*_on_standing(outcome), *_on_moving(outcome), *_on_warming(outcome)]


def _on_standing(outcome: FitOutcome) -> Iterator[str]:
    root = outcome.takes[0].rig.robot.root
    if not any(take.rig.carries[:, root].any() for take in outcome.takes):
        yield (
            "Add --standing, with torso, neck and arms moving. Here no sensor carries "
            "the chest or the head, so their masses stay as in the model, and so do "
            "their errors in the torso's torques."
        )


def _on_moving(outcome: FitOutcome) -> Iterator[str]:
    takes = outcome.takes
    robot = takes[0].rig.robot
    coverage = Coverage(robot)
    for take in takes:
        angles = take.angles()
        for part in robot.parts:
            coverage.add(part, angles)
    gains = {
        part: _gain_from_moving(outcome, joints)
        for part, joints in robot.parts.items()
        if not takes[0].unread[joints].all()
    }
    best, *others = sorted(gains, key=gains.__getitem__, reverse=True)[:MAX_PARTS]
    worthwhile = [part for part in others if gains[part] >= MIN_GAIN]
    for part in [best, *worthwhile]:
        lacking = ", ".join(coverage.lacking(part))
        above_all = f", above all {lacking}" if lacking else ""
        yield (
            f"Move {part} through its whole range{above_all}: that would remove "
            f"{gains[part]:.0%} of the variance that is left."
        )


def _on_warming(outcome: FitOutcome) -> Iterator[str]:
    parameters = outcome.solution.parameters
    has_temperatures = any(np.isfinite(take.celsius).any() for take in outcome.takes)
    drifts_were_fitted = parameters.spreads[parameters.place(Kind.THERMAL_DRIFT)].any()
    if has_temperatures and not drifts_were_fitted:
        yield "Record while the robot warms up, to find the temperature terms."


def _gain_from_moving(outcome: FitOutcome, joints: slice) -> float:
    """The share of the variance that poses all over these joints' ranges would remove.

    Each parameter counts in units of its prior. With J the weighted Jacobian of those
    poses, the covariance C would become (1 + C JᵀJ)⁻¹ C.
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
    before = solution.covariance[np.ix_(free, free)] / np.outer(spreads, spreads)
    after = np.linalg.solve(np.eye(len(before)) + before @ (rows.T @ rows), before)
    return float(1 - np.trace(after) / np.trace(before))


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
    sensors = len(take.rig.robot.sensors)
    no_readings = np.zeros((POSES, take.usable.shape[1], 6))
    return Batch(
        joints=motion,
        readings=no_readings,
        reading_rates=no_readings,
        warming=np.zeros((POSES, sensors)),
        minutes=np.zeros(POSES),
        epochs=np.tile(take.epochs[0], (POSES, 1)),
    )
