"""Derivatives for offline work, of evenly spaced samples: one column per signal."""

from typing import Literal

import numpy as np
from scipy.signal import savgol_filter

from wbd_node.model.spatial import Array

Method = Literal["smooth", "adaptive-window"]
WINDOW_SECONDS = 0.4
SMOOTHING_ORDER = 4
MIN_ADAPTIVE_WINDOW = 5


def window_length(step: float) -> int:
    return max(2 * round(WINDOW_SECONDS / step / 2) + 1, SMOOTHING_ORDER + 3)


def smooth(signals: Array, step: float, derivative: int = 0) -> Array:
    """A Savitzky-Golay filter: it looks both ways in time, so it has no lag."""
    return np.asarray(
        savgol_filter(
            signals, window_length(step), SMOOTHING_ORDER, derivative, step, axis=0
        )
    )


def adaptive_window(
    signals: Array, step: float, derivative: int, tolerance: float
) -> Array:
    """The best-fit adaptive window of Janabi-Sharifi et al. 2000, as Traversaro et al.
    2015 use it.

    Each estimate comes from the longest window in which a polynomial of that degree
    stays within `tolerance` of every sample. The windows are centred here, which
    offline costs nothing and removes the lag.
    """
    longest = window_length(step) // 2
    padded = np.pad(signals, ((longest, longest), (0, 0)), mode="edge")
    estimate, growing = np.zeros_like(signals), np.ones(signals.shape, dtype=bool)
    for half in range(MIN_ADAPTIVE_WINDOW // 2, longest + 1):
        basis = np.vander(
            step * np.arange(-half, half + 1), derivative + 1, increasing=True
        )
        windows = np.lib.stride_tricks.sliding_window_view(
            padded[longest - half : len(padded) - longest + half], 2 * half + 1, axis=0
        )
        coefficients = windows @ np.linalg.pinv(basis).T
        if half > MIN_ADAPTIVE_WINDOW // 2:
            growing &= np.abs(coefficients @ basis.T - windows).max(axis=2) <= tolerance
        # for 1 and 2, n! is n
        estimate[growing] = derivative * coefficients[growing, derivative]
    return estimate
