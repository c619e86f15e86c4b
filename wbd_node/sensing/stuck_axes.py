"""An axis that keeps one value while the other axes of its sensor change."""

import math
from collections.abc import Sequence

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sensing.channels import Channels, Mask, Sources

FALSE_ALARM = 1e-10  # the chance, per reading, that a sound axis is called stuck
MIN_REPEATS = 5
UNKNOWN_REPEAT_CHANCE = 0.47  # for an axis that never changed: 30 repeats
CHANCE_MEMORY = 0.995  # per reading
LONGEST_RUN = 32  # repeats; a longer run says no more about an axis's habits

_MEMORY_AFTER_RUN = CHANCE_MEMORY ** np.arange(LONGEST_RUN + 1)


class StuckAxes:
    """Counts the repeats of every axis, and learns how many of them chance explains.

    A reading that repeats in all its axes is not counted: that is a frozen sensor.
    """

    def __init__(self, channels: Channels, floors: Sequence[float]) -> None:
        """`floors` has, per channel, less than the noise of any real sensor."""
        self._channels = channels
        self._floors = floors
        self._readings: Array = np.full(channels.size, math.nan)
        self._repeats = np.zeros(channels.size, dtype=np.intp)
        self._changed_at = np.full(channels.size, math.inf)
        self._last_steps = np.zeros(channels.size)
        self._finest_steps = np.full(channels.size, math.inf)
        self._repeat_shares = np.zeros(channels.size)

    def count(self, readings: Array, sources: Sources, now: float) -> None:
        """Take these sources' readings, each of which differs from the one before."""
        is_read = self._channels.of(sources)
        readings = np.where(is_read, readings, self._readings)
        steps = np.abs(readings - self._readings)  # NaN for an axis's first reading
        has_changed = is_read & (readings != self._readings)
        self._readings = readings

        self._end_runs(has_changed)
        self._repeats += is_read
        self._repeats[has_changed] = 0
        self._changed_at[has_changed] = now
        np.putmask(self._last_steps, has_changed, steps)
        np.fmin(self._finest_steps, steps, out=self._finest_steps, where=has_changed)

    def find(self) -> dict[int, tuple[int, float]]:
        """By source, an axis that has been constant for too long, and since when."""
        stuck: dict[int, tuple[int, float]] = {}
        for channel in (self._repeats >= MIN_REPEATS).nonzero()[0].tolist():
            if self._repeats[channel] >= self._repeats_allowed(channel):
                source = self._channels.source_of(channel)
                axis = channel - self._channels.slices[source].start
                stuck.setdefault(source, (axis, float(self._changed_at[channel])))
        return stuck

    def _end_runs(self, has_changed: Mask) -> None:
        """Only runs that ended count, or a stuck axis would excuse itself."""
        memory = _MEMORY_AFTER_RUN.take(self._repeats, mode="clip")
        others = (1.0 - CHANCE_MEMORY * self._repeat_shares) * memory
        np.putmask(self._repeat_shares, has_changed, 1.0 - others)

    def _repeats_allowed(self, channel: int) -> float:
        """An axis with coarse steps repeats itself by chance, and a fine one hardly."""
        floor = self._floors[channel]
        if self._readings[channel] == 0.0 and self._last_steps[channel] > 100 * floor:
            return MIN_REPEATS  # it fell to exactly zero
        chance = min(self._finest_steps[channel] / (10 * floor), UNKNOWN_REPEAT_CHANCE)
        chance = max(chance, 1.2 * self._repeat_shares[channel], 1e-3)
        return math.log(FALSE_ALARM) / math.log(min(chance, 0.99))
