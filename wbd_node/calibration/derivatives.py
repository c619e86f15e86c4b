"""Derivatives of evenly spaced samples, for offline work.

Signals are (samples, channels), and `step` is the time between samples, s.
"""

import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import savgol_filter

from wbd_node.model.spatial import Array

Method = Literal["smooth", "adaptive-window"]  # as `identify --derivatives` takes them
WINDOW_SECONDS = 0.4
SMOOTHING_ORDER = 4
MIN_ADAPTIVE_WINDOW = 5  # samples


def window_length(step: float) -> int:
    """How many samples `smooth` uses, and `adaptive_window` at most. It is odd."""
    reach = round(WINDOW_SECONDS / step / 2)
    return max(2 * reach + 1, SMOOTHING_ORDER + 3)


def smooth(signals: Array, step: float, derivative: int = 0) -> Array:
    """The signals or a derivative of them, by a Savitzky-Golay filter.

    It looks both ways in time, so it has no lag.
    """
    length = window_length(step)
    filtered = savgol_filter(signals, length, SMOOTHING_ORDER, derivative, step, axis=0)
    return np.asarray(filtered)


def adaptive_window(
    signals: Array, step: float, derivative: int, tolerance: float
) -> Array:
    """A derivative by the best-fit adaptive window of Janabi-Sharifi et al. 2000.

    This is the method of Traversaro et al. 2015. Each estimate comes from the longest
    window in which a polynomial fits every sample. The windows are centred here, which
    offline costs nothing and removes the lag.

    Args:
        signals: (samples, channels).
        step: The time between samples, s.
        derivative: Its order, which is also the polynomial's degree.
        tolerance: How far a sample may be from the polynomial, in the signals' unit.
    """
    shortest_reach = MIN_ADAPTIVE_WINDOW // 2
    longest_reach = window_length(step) // 2
    estimates = np.zeros_like(signals)
    still_fits = np.ones(signals.shape, dtype=bool)
    for reach in range(shortest_reach, longest_reach + 1):
        padded = np.pad(signals, ((reach, reach), (0, 0)), mode="edge")
        windows = sliding_window_view(padded, 2 * reach + 1, axis=0)
        times = step * np.arange(-reach, reach + 1)
        powers = np.vander(times, derivative + 1, increasing=True)
        coefficients = windows @ np.linalg.pinv(powers).T
        if reach > shortest_reach:
            misfits = np.abs(coefficients @ powers.T - windows).max(axis=2)
            still_fits &= misfits <= tolerance
        highest = coefficients[still_fits, derivative]
        estimates[still_fits] = math.factorial(derivative) * highest
    return estimates
