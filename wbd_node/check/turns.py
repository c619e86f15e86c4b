"""The rotation between what a sensor should read and what it does read."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.model.spatial import Array

MIN_TURN = math.radians(25)  # a smaller rotation is put down to calibration
MUCH_BETTER = 0.5  # share of an error that may be left for an explanation to count


def best_turn(expected: Array, measured: Array) -> tuple[Rotation, float]:
    """Fit a rotation to two (samples, 3) arrays of vectors.

    Returns:
        The sensor's axes within the model's, and the share of the error that is left
        after turning them so.
    """
    turn = Rotation.align_vectors(expected, measured)[0]
    left = np.linalg.norm(turn.apply(measured) - expected)
    return turn, float(left / (np.linalg.norm(measured - expected) + 1e-12))


def is_turned(turn: Rotation, left: float) -> bool:
    """Whether what `best_turn` found is both large and a good explanation."""
    return bool(turn.magnitude() > MIN_TURN and left < MUCH_BETTER)


def describe_turn(turn: Rotation) -> str:
    """Such as `turned by -90° about z`."""
    axis = turn.as_rotvec() / turn.magnitude()
    main = int(np.abs(axis).argmax())
    degrees = math.degrees(turn.magnitude())
    if abs(axis[main]) <= 0.97:
        direction = ", ".join(f"{value:.2f}" for value in axis)
        return f"turned by {degrees:.0f}° about ({direction})"
    if degrees <= 175:
        degrees = math.copysign(degrees, axis[main])
    return f"turned by {degrees:.0f}° about {'xyz'[main]}"
