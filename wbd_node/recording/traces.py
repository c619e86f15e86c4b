"""Signals kept for plotting in bounded memory: every cycle of a short run, and the
peaks of a long one.
"""

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array

MAX_BINS = 36_000  # of two rows each: twelve minutes of cycles at 100 Hz

Rows = NDArray[np.float32]


class Traces:
    """When the rows run out, neighbours merge into bins that keep their two extremes.

    Attributes:
        width: The number of signals. It grows with the rows that are added; a signal
            is NaN before it first appears.
        cycles_per_row: 1 until the first merge, and doubled by each.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.cycles_per_row = 1
        self._times: list[Array] = []
        self._blocks: list[Rows] = []
        self._count = 0

    def add(self, times: Array, rows: Rows) -> None:
        """Append cycles: `times` is (n,) in seconds, and `rows` is (n, signals)."""
        self.width = max(self.width, rows.shape[1])
        if self.cycles_per_row > 1:
            times, rows = _extremes(times, rows, 2 * self.cycles_per_row)
        self._times.append(times)
        self._blocks.append(rows)
        self._count += len(times)
        while self._count > 2 * MAX_BINS:
            self.halve()

    def halve(self) -> None:
        """Keep half as many rows, and still every peak."""
        times, rows = _extremes(*self.lines(), 4)
        self._times = [times]
        self._blocks = [rows]
        self._count = len(times)
        self.cycles_per_row *= 2

    def lines(self) -> tuple[Array, Rows]:
        """The times (n,) and the signals (n, width)."""
        if len(self._blocks) == 1:
            return self._times[0], self._blocks[0]
        times = np.concatenate([np.empty(0), *self._times])
        rows = np.full((self._count, self.width), np.nan, dtype=np.float32)
        first = 0
        for block in self._blocks:
            rows[first : first + len(block), : block.shape[1]] = block
            first += len(block)
        self._times = [times]
        self._blocks = [rows]
        return times, rows


def _extremes(times: Array, rows: Rows, size: int) -> tuple[Array, Rows]:
    """Two rows for each `size` rows: each signal's lowest and highest value."""
    size = min(size, len(times))
    missing = -len(times) % size
    if missing:
        times = np.pad(times, (0, missing), mode="edge")
        rows = np.pad(rows, ((0, missing), (0, 0)), mode="edge")
    bins = rows.reshape(-1, size, rows.shape[1])
    low = np.fmin.reduce(bins, axis=1)
    high = np.fmax.reduce(bins, axis=1)
    # Low before high throughout would draw a falling signal as a saw.
    falls = bins[:, 0] > bins[:, -1]
    pairs = np.stack([np.where(falls, high, low), np.where(falls, low, high)], axis=1)
    pair_times = times.reshape(-1, size)[:, [0, size // 2]]
    return pair_times.ravel(), pairs.reshape(-1, rows.shape[1])
