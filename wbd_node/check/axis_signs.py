"""Has an F/T sensor single axes reversed? No turn of its frame can mend that."""

import numpy as np
from numpy.typing import NDArray

from wbd_node.check.finding import Finding, Level
from wbd_node.model.spatial import Array

AXES = ("Fx", "Fy", "Fz", "Tx", "Ty", "Tz")
MIN_CHANGE = np.array([0.4] * 3 + [0.02] * 3)  # N and Nm, standard deviations
MIN_CORRELATION = 0.8


def reversed_axes_finding(
    name: str, predicted: Array, measured: Array
) -> Finding | None:
    """Compare a sensor's wrenches, one row a sample, each less its mean."""
    sizes = predicted.std(axis=0) * measured.std(axis=0)
    correlation = (predicted * measured).mean(axis=0) / np.maximum(sizes, 1e-12)
    has_changed = predicted.std(axis=0) > MIN_CHANGE
    is_clear = has_changed & (np.abs(correlation) > MIN_CORRELATION)
    signs = np.where(is_clear, np.sign(correlation), 1.0)
    # A turned sensor mixes its axes, so that most of them follow no one prediction.
    if 2 * is_clear.sum() <= has_changed.sum() or _is_a_mounting(signs, is_clear):
        return None

    axes = " and ".join(
        axis for axis, sign in zip(AXES, signs, strict=True) if sign < 0
    )
    matrix = np.diag(signs).astype(int).tolist()
    return Finding(
        Level.ERROR,
        f"{name} has the sign of {axes} reversed",
        f"in the calibration file, give {name} the matrix: {matrix}",
    )


def _is_a_mounting(signs: Array, is_clear: NDArray[np.bool_]) -> bool:
    """Whether a half turn or a wrong sign explains the signs that are clear.

    Those reverse a force and the moment about the same axis together.
    """
    is_paired = is_clear[:3] & is_clear[3:]
    return bool((signs[:3] == signs[3:])[is_paired].all())
