"""Does an F/T sensor's load change as the model predicts?"""

import math

import numpy as np

from wbd_node.check.axis_signs import reversed_axes_finding
from wbd_node.check.finding import Finding, Level
from wbd_node.check.turns import (
    MIN_TURN,
    MUCH_BETTER,
    best_turn,
    describe_turn,
    is_turned,
)
from wbd_node.model.spatial import Array

MIN_FORCE_CHANGE = 0.8  # N, standard deviation in a second direction
MODEL_NOISE = 0.01  # share of a load that errors in the accelerations leave unexplained


def ft_finding(name: str, rows: Array) -> Finding:
    """Judge a sensor by (samples, 2, 6) wrenches, predicted and then measured."""
    changes = (rows - rows.mean(axis=0)).transpose(1, 0, 2)
    predicted, measured = changes[:, :, :3]
    spreads = np.linalg.svd(predicted, compute_uv=False) / math.sqrt(len(rows))
    if spreads[1] < MIN_FORCE_CHANGE:
        return Finding(
            Level.WARNING,
            f"{name}'s mounting is unchecked: its load hardly changed",
            "move the limb beyond the sensor through several poses",
            cause="the load hardly changed, so these mountings are unchecked",
            subject=name,
        )
    noise = MODEL_NOISE * float(np.linalg.norm(rows[:, 0, :3]))
    return (
        reversed_axes_finding(name, *changes)
        or _sign_or_turn(name, predicted, measured)
        or _agreement(name, predicted, measured, noise)
    )


def _sign_or_turn(name: str, predicted: Array, measured: Array) -> Finding | None:
    turn, left = best_turn(predicted, measured)
    flipped_turn, flipped_left = best_turn(predicted, -measured)
    # Both as shares of the error before any flip.
    flipped_left *= float(
        np.linalg.norm(predicted + measured) / np.linalg.norm(predicted - measured)
    )
    # Loads in one plane cannot tell a wrong sign from a half turn; the simpler story
    # wins.
    is_plain_flip = flipped_turn.magnitude() <= MIN_TURN and flipped_left < 1.5 * left
    if flipped_left < MUCH_BETTER and (
        is_plain_flip or flipped_left < MUCH_BETTER * left
    ):
        also = "" if is_plain_flip else f", and is {describe_turn(flipped_turn)}"
        return Finding(
            Level.ERROR,
            f"{name} has the wrong sign{also}",
            "change its measure_direction in the URDF",
            cause="these have the wrong sign",
            subject=name + also,
        )
    if is_turned(turn, left):
        text = f"{name} is {describe_turn(turn)}"
        return Finding(Level.ERROR, text, "turn its frame that way in the URDF")
    return None


def _agreement(name: str, predicted: Array, measured: Array, noise: float) -> Finding:
    error = float(np.linalg.norm(measured - predicted))
    share = error / float(np.linalg.norm(predicted))
    if share <= MUCH_BETTER or error <= noise:
        return Finding(Level.OK, f"{name} follows the model")
    return Finding(
        Level.WARNING,
        f"{name} follows the model poorly ({share:.0%} of its load's change is "
        "unexplained)",
        "check --support and --model, then see `calibrate` and `identify`",
        cause="these follow the model poorly, with this much of the change unexplained",
        subject=f"{name} ({share:.0%})",
    )
