"""Carries wrenches and the accelerometer's reading forward, without overshooting steps.

These signals can jump, and a linear predictor rings when they do. So a forecast may
differ from the newest reading only by what the signal has been doing anyway:

    |forecast - reading| ≤ ALLOWANCE |age| median(|Δreading / Δt|)

The median is over the last few readings, and a step does not move it. A reading of no
age passes as it is.
"""

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sensing.source import HOLD

ALLOWANCE = 2.0
RATES = 5  # in the median; a step may be spread over two readings
FULL_TRUST_AGE = 0.01  # s from which a forecast starts at the filter's own value
MIN_STEP = 1e-3  # s; readings that are stamped in a burst were not taken in one


class Forecast:
    """Follows channels that each belong to a source with a pace of its own."""

    def __init__(self, channels: int) -> None:
        self._readings: Array = np.zeros(channels)
        self._rates = np.zeros((RATES, channels))  # the newest first

    def observe(self, readings: Array, steps: Array) -> None:
        """Take each channel's reading, and its time step in s, `HOLD` or `RESTART`."""
        rates = np.abs(readings - self._readings) / np.maximum(steps, MIN_STEP)
        shifted = np.concatenate([rates[None], self._rates[:-1]])
        is_missing = steps <= HOLD
        if np.count_nonzero(is_missing):
            np.copyto(shifted, self._rates, where=is_missing)
            shifted[:, steps < HOLD] = 0.0
        self._rates = shifted
        self._readings = readings.copy()

    def change(self, ages: Array, *, filtered: Array, predicted_change: Array) -> Array:
        """By how much each channel has changed since its newest reading.

        A noisy slope on top of a noisy reading would add more error than it removes.
        So the older a reading, the more the forecast starts from the filter's value.

        Args:
            ages: Per channel, the seconds since that reading.
            filtered: A filter's value at the time of the reading.
            predicted_change: By how much that filter's value changes over the age.
        """
        spans = np.abs(ages)
        trust = np.minimum(spans / FULL_TRUST_AGE, 1.0)
        change = predicted_change + trust * (filtered - self._readings)
        ordered = self._rates.copy()
        ordered.sort(axis=0)
        limit = ALLOWANCE * spans * ordered[RATES // 2]
        limited: Array = np.minimum(np.maximum(change, -limit), limit)
        return limited
