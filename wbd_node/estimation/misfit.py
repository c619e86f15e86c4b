"""Measured minus predicted F/T over a short stretch, and whether two such agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.prediction import Predictor
from wbd_node.model.spatial import Array, wrench_transforms

LEVER = 0.1  # m; makes a moment comparable with a force
NOISE = 2.5  # N; noise, and the lag of the derivatives in motion
MODEL_ERROR = 0.15  # share of a change of load: masses and gains that are off
TILT_ERROR = 0.02  # share of a load: gravity that is a degree off
UNKNOWN_POSE_ERROR = 0.12  # share of a load, if the offsets' own pose is not known
MAX_TWIST = (0.1, 0.2)  # Nm, plus a share of the moment, in the wrench of one force
MAX_CYCLES = 6  # that are averaged; each costs a prediction


@dataclass(frozen=True)
class Misfit:
    """One sensor's state, as wrenches in its own frame.

    Attributes:
        residual: Measured minus predicted.
        load: What it bore, which sets how wrong the model can be; None if unknown.
    """

    residual: Array
    load: Array | None

    def distance(self, earlier: "Misfit") -> float:
        """By how much the residual has changed, in N."""
        return wrench_size(self.residual - earlier.residual)

    def allowance(self, earlier: "Misfit") -> float:
        """The change, in N, that an ordinarily wrong model explains."""
        load = np.zeros(6) if self.load is None else self.load
        if earlier.load is None:
            return NOISE + UNKNOWN_POSE_ERROR * wrench_size(load)
        change = wrench_size(load - earlier.load)
        return NOISE + MODEL_ERROR * change + TILT_ERROR * wrench_size(load)


def wrench_size(wrench: Array) -> float:
    """One number for a wrench, in N."""
    return math.hypot(*wrench[:3], *(wrench[3:] / LEVER))


def is_one_force(wrench: Array) -> bool:
    """Whether a load at one point explains a wrench, as it seldom does a new offset."""
    force = math.hypot(*wrench[:3])
    twist = abs(float(wrench[:3] @ wrench[3:])) / max(force, 1e-9)
    moment = math.hypot(*wrench[3:])
    has_lever = 0.5 * LEVER * force < moment < 10 * LEVER * force
    return has_lever and twist < MAX_TWIST[0] + MAX_TWIST[1] * moment


def misfits(
    cycles: Sequence[Estimate], offsets: Array, predictor: Predictor | None = None
) -> list[Misfit]:
    """Each sensor's mean misfit over some cycles.

    Args:
        cycles: At least one, oldest first.
        offsets: To take off the readings, one row per sensor.
        predictor: For other supports than the cycles' own.
    """
    chosen = cycles[:: -math.ceil(len(cycles) / MAX_CYCLES)]
    measured = np.mean([cycle.ft_with_offset for cycle in chosen], axis=0) - offsets
    predicted = np.mean([_predict(cycle, predictor) for cycle in chosen], axis=0)
    residuals = measured - predicted
    found = [Misfit(*pair) for pair in zip(residuals, predicted, strict=True)]

    newest = cycles[-1]
    shared = _sharing_the_weight(newest, predictor or newest.situation.predictor)
    for sensor in shared:
        imbalance = _imbalance(newest, residuals, shared, sensor)
        found[sensor] = Misfit(imbalance, measured[sensor])
    return found


def _predict(cycle: Estimate, predictor: Predictor | None) -> Array:
    if predictor is None:
        return cycle.predicted_ft
    return predictor.predict(cycle.signals, cycle.situation.reference).ft


def _sharing_the_weight(cycle: Estimate, predictor: Predictor) -> list[int]:
    """The sensors that bear only some of the supports: no model gives their load."""
    robot = cycle.situation.dynamics.robot
    paths = [robot.path_to_root(support.link) for support in predictor.supports]
    return [
        index
        for index, sensor in enumerate(robot.sensors)
        if 0 < sum(sensor.child_link in path for path in paths) < len(paths)
    ]


def _imbalance(
    cycle: Estimate, residuals: Array, shared: list[int], sensor: int
) -> Array:
    """The wrench that is missing in the piece above a sensor, in that sensor's frame.

    It does not depend on how the supports share the weight.
    """
    robot = cycle.situation.dynamics.robot
    to_root = {}
    for index in shared:
        mounted = robot.sensors[index]
        pose = cycle.poses[mounted.child_link : mounted.child_link + 1]
        to_root[index] = wrench_transforms(pose)[0] @ mounted.reading_to_child

    piece = robot.piece_of_link[robot.sensors[sensor].parent_link]
    total = np.zeros(6)
    for index in shared:
        mounted = robot.sensors[index]
        if robot.piece_of_link[mounted.parent_link] == piece:
            total += to_root[index] @ residuals[index]
        elif robot.piece_of_link[mounted.child_link] == piece:
            total -= to_root[index] @ residuals[index]
    return np.linalg.solve(to_root[sensor], total)
