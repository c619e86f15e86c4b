"""Signals kept for plotting in fixed memory: the lowest and highest value in each stretch of time."""

import numpy as np

from wbd_node.model.spatial import Array

MAX_BINS = 1200


class Traces:
    """When the bins run out, neighbours merge, so an hour costs what a minute does and keeps its peaks."""

    def __init__(self, width: int) -> None:
        self._times = np.zeros(MAX_BINS)
        self._low, self._high = np.full((2, MAX_BINS, width), np.nan)
        self._count, self._per_bin = 0, 1

    def add(self, time: float, values: Array) -> None:
        if self._count == MAX_BINS * self._per_bin:
            half = MAX_BINS // 2
            self._times[:half] = self._times[::2]
            self._low[:half] = np.fmin(self._low[::2], self._low[1::2])
            self._high[:half] = np.fmax(self._high[::2], self._high[1::2])
            self._per_bin *= 2
        index, within = divmod(self._count, self._per_bin)
        if within:
            np.fmin(self._low[index], values, out=self._low[index])
            np.fmax(self._high[index], values, out=self._high[index])
        else:
            self._times[index], self._low[index], self._high[index] = time, values, values
        self._count += 1

    def lines(self) -> tuple[Array, Array]:
        """Times, and one column per signal that visits each bin's two extremes."""
        used = -(-self._count // self._per_bin)
        extremes = np.stack([self._low[:used], self._high[:used]], axis=1)
        return np.repeat(self._times[:used], 2), extremes.reshape(2 * used, self._low.shape[1])
