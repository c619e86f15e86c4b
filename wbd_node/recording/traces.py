"""Signals kept for plotting in fixed memory: the lowest and highest value in each
stretch of time.
"""

import numpy as np

from wbd_node.model.spatial import Array

MAX_BINS = 800


class Traces:
    """When the bins run out, neighbours merge, so an hour costs what a minute does and
    keeps its peaks.
    """

    def __init__(self, width: int) -> None:
        self._times = np.zeros(MAX_BINS)
        self._low, self._high = np.full((2, MAX_BINS, width), np.nan)
        self._count, self._per_bin = 0, 1

    def add(self, times: Array, rows: Array) -> None:
        while self._count + len(times) > MAX_BINS * self._per_bin:
            half = MAX_BINS // 2
            self._times[:half] = self._times[::2]
            self._low[:half] = np.fmin(self._low[::2], self._low[1::2])
            self._high[:half] = np.fmax(self._high[::2], self._high[1::2])
            self._low[half:] = self._high[half:] = np.nan
            self._per_bin *= 2
        bins, places = np.divmod(self._count + np.arange(len(times)), self._per_bin)
        used, starts = np.unique(bins, return_index=True)
        self._times[bins[places == 0]] = times[places == 0]
        self._low[used] = np.fmin(self._low[used], np.fmin.reduceat(rows, starts))
        self._high[used] = np.fmax(self._high[used], np.fmax.reduceat(rows, starts))
        self._count += len(times)

    def lines(self) -> tuple[Array, Array]:
        """Times, and one column per signal that visits each bin's two extremes."""
        used = -(-self._count // self._per_bin)
        extremes = np.stack([self._low[:used], self._high[:used]], axis=1)
        return np.repeat(self._times[:used], 2), extremes.reshape(
            2 * used, self._low.shape[1]
        )
