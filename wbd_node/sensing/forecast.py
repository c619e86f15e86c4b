"""Carries wrenches and the accelerometer's reading forward, without overshooting steps.

These signals can jump, and a linear predictor rings when they do. So a forecast may
differ from the newest reading only by what the signal has been doing anyway:

    |forecast - reading| ≤ ALLOWANCE |age| median(|Δreading / Δt|)

The median is over the last few readings, and a step does not move it. A reading of no
age passes as it is.
"""

from collections.abc import Sequence

import numpy as np

from wbd_node.model.spatial import Array

ALLOWANCE = 2.0
RATES = 5  # in the median; a step may be spread over two readings
FULL_TRUST_AGE = 0.01  # s from which a forecast starts at the filter's own value
MIN_STEP = 1e-3  # s; readings that are stamped in a burst were not taken in one


class Forecast:
    """Follows channels that each belong to a source with a pace of its own."""

    def __init__(self, sources: Sequence[int]) -> None:
        """`sources` has, for each channel, the index of its time step and its age."""
        self._sources = np.array(sources)
        self._readings = np.zeros(len(sources))
        self._rates = np.zeros((RATES, len(sources)))  # the newest first

    def observe(self, readings: Array, steps: Sequence[float]) -> None:
        """Take each channel's reading, and each source's step, `HOLD` or `RESTART`."""
        own_steps = np.array(steps).take(self._sources)
        rates = np.abs(readings - self._readings) / np.maximum(own_steps, MIN_STEP)
        shifted = np.concatenate([rates[None], self._rates[:-1]])
        np.copyto(self._rates, shifted, where=own_steps > 0.0)
        if min(steps) < 0.0:
            self._rates[:, own_steps < 0.0] = 0.0
        self._readings = readings.copy()

    def at(self, ages: Array, *, filtered: Array, predicted: Array) -> Array:
        """Each channel's value, its source's age after its newest reading.

        A noisy slope on top of a noisy reading would add more error than it removes.
        So the older a reading, the more the forecast starts from the filter's value.

        Args:
            ages: Per source, s.
            filtered: Per channel, a filter's value at the time of the reading.
            predicted: That filter's value after the age.
        """
        spans = np.abs(ages.take(self._sources))
        trust = np.minimum(spans / FULL_TRUST_AGE, 1.0)
        change = predicted - filtered + trust * (filtered - self._readings)
        usual_rates = np.sort(self._rates, axis=0)[RATES // 2]
        limit = ALLOWANCE * spans * usual_rates
        limited = np.minimum(np.maximum(change, -limit), limit)
        return np.asarray(self._readings + limited)
