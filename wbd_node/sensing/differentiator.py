"""Causal derivatives of every signal, with a bandwidth that follows the motion.

No one filter serves slow and fast motion: a narrow one lags, and a wide one is noisy.
So each channel runs a few Kalman filters side by side, and their states are mixed by
how well each has lately predicted the next reading:

    weight ∝ prior / (1 + mean(innovation²) / resolution²) ^ 4

Up to the 1, that is the likelihood of eight innovations of unknown variance.
Noise alone favours the narrowest filter, since a wider one predicts it worse.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array
from wbd_node.sensing.kalman import (
    ROW_SECONDS,
    STATES,
    TABLE_ROWS,
    Tuning,
    table_rows,
    update_table,
)
from wbd_node.sensing.source import HOLD

START_SECONDS = 0.035
MEMORY = 0.1  # s over which the innovations are averaged
FILTERS = 3  # for each channel

_ALL_FILTERS = np.ones((FILTERS, FILTERS))  # a product with it sums over the filters
_SUM_OF_FILTERS = np.eye(STATES).repeat(FILTERS, axis=1)  # likewise, state by state
_RATE_OF_ROW = ROW_SECONDS / (MEMORY + ROW_SECONDS)  # a new innovation's weight
# Row k weighs each product of the jth power of time with a state: by 1 / j! if that is
# the (k + j)th derivative.
_TAYLOR = np.hstack(
    [np.eye(STATES - 1, STATES, j) / math.factorial(j) for j in range(1, STATES)]
)


@dataclass(frozen=True)
class Stream:
    """Channels that are read together, and so share their time steps.

    Attributes:
        source: The index of its time step and its age.
        channels: Where its values are in the readings.
        order: How many states each filter has.
        priors: Up to `FILTERS` tunings, each with its weight before any evidence.
        resolution: Innovations under this size tell nothing; in the readings' unit.
    """

    source: int
    channels: range
    order: int
    priors: Mapping[Tuning, float]
    resolution: float


class Differentiator:
    """Filters all channels at once.

    The streams are padded to one width, so that one matrix product serves them all.
    A cell is a place in that grid of (stream, channel in the stream), flattened.
    """

    def __init__(self, streams: Sequence[Stream], coupled: Sequence[int]) -> None:
        """Start with every state at zero.

        Args:
            streams: They cover the readings, in order.
            coupled: One or more channels that share their weights, and so their lag.
        """
        width = max(len(stream.channels) for stream in streams)
        self._streams = streams
        self._cells_of = [
            slice(index * width, index * width + len(stream.channels))
            for index, stream in enumerate(streams)
        ]
        size = len(streams) * width
        cells = np.concatenate([np.arange(size)[own] for own in self._cells_of])
        self._cell_of_channel = cells
        self._channel_of_cell = np.zeros((FILTERS, size), dtype=np.intp)
        self._channel_of_cell[:, cells] = np.arange(len(cells))
        self._source_of_stream = np.array([stream.source for stream in streams])
        self._stream_of_cell = np.tile(np.arange(size) // width, (FILTERS, 1))

        self._table, self._first_rows, priors = _stacked_filters(streams)
        self._priors = priors.repeat(width, axis=1)
        resolutions = np.array([stream.resolution for stream in streams])
        self._precisions = resolutions[self._stream_of_cell] ** -2
        self._is_coupled = np.zeros((FILTERS, size), dtype=bool)
        self._is_coupled[:, cells[list(coupled)]] = True
        self._coupled_shares = self._is_coupled[0, :, None] / len(coupled)

        self._work = _Work(len(streams), width)
        self._spare = _Work(len(streams), width)
        self._errors = np.zeros((FILTERS, size))
        self._starting: dict[int, float] = {}  # per stream, the time since its restart

    def update(self, readings: Array, steps: Array) -> Array:
        """Take new readings.

        Args:
            readings: One per channel.
            steps: Per source, the seconds since its last reading, `HOLD` or `RESTART`.

        Returns:
            Each channel's value and derivatives at the time of its newest reading,
            shape (STATES, channels).
        """
        own_steps = steps[self._source_of_stream]
        before = self._work
        after = self._spare
        before.last[...] = readings[self._channel_of_cell]
        if self._starting or min(own_steps.tolist()) < 0.0:
            self._restart(own_steps)
        rows = table_rows(own_steps)
        updates = self._table.take(self._first_rows + rows, axis=0)
        np.matmul(updates, before.matrices, out=after.matrices)
        self._work = after
        self._spare = before

        weighted = self._weigh(rows) * after.states
        mixed = _SUM_OF_FILTERS.dot(weighted.reshape(STATES * FILTERS, -1))
        states: Array = mixed.take(self._cell_of_channel, axis=1)
        return states

    def _weigh(self, rows: NDArray[np.intp]) -> Array:
        """Each filter's share, shape (filter, cell)."""
        innovations = self._work.last
        squares = innovations * innovations * self._precisions
        rates = _RATE_OF_ROW[rows][self._stream_of_cell]
        self._errors += rates * (squares - self._errors)

        costs = self._errors + 1.0
        np.copyto(costs, costs.dot(self._coupled_shares), where=self._is_coupled)
        # The fourth power, which `** 4` takes far longer for.
        squared_costs = costs * costs
        weights = self._priors / (squared_costs * squared_costs)
        shares: Array = weights / _ALL_FILTERS.dot(weights)
        return shares

    def _restart(self, steps: Array) -> None:
        """Forget a stream's past, and hold its filters while it starts.

        A filter that starts at rest on a moving joint sees a jolt. So the first
        readings of a stream of full order only set its speed.
        """
        for index, step in enumerate(steps.tolist()):
            cells = self._cells_of[index]
            if step < 0.0:
                self._errors[:, cells] = 0.0
                if self._streams[index].order == STATES:
                    self._starting[index] = 0.0
            elif index in self._starting:
                self._starting[index] += step
                steps[index] = HOLD
                if self._starting[index] >= START_SECONDS:
                    states = self._work.states[:, :, cells]
                    readings = self._work.last[:, cells]
                    states[1] = (readings - states[0]) / self._starting.pop(index)
                    states[0] = readings


class _Work:
    """Views of one array, which holds every filter's states and one more row.

    Attributes:
        states: Shape (STATES, filter, cell).
        last: The readings before an update and the innovations after it, shape
            (filter, cell).
        matrices: Both, shape (filter, stream, STATES + 1, channel in the stream).
    """

    def __init__(self, streams: int, width: int) -> None:
        rows = np.zeros((STATES + 1, FILTERS, streams * width))
        self.states = rows[:STATES]
        self.last = rows[STATES]
        self.matrices = np.moveaxis(rows.reshape(-1, FILTERS, streams, width), 0, 2)


def change_over(states: Array, ages: Array) -> Array:
    """By how much values and their derivatives change in some time.

    It is the Taylor series x(t + h) - x(t) = Σ x⁽ᵏ⁾(t) hᵏ / k!, from k = 1.

    Args:
        states: As `Differentiator.update` gives them, shape (STATES, channels).
        ages: Per channel, the time h in s.

    Returns:
        Shape (STATES - 1, channels), since the last derivative is constant.
    """
    squares = ages * ages
    powers = np.array([ages, squares, squares * ages])
    terms = powers[:, None] * states
    return np.asarray(_TAYLOR.dot(terms.reshape(-1, len(ages))))


def _stacked_filters(
    streams: Sequence[Stream],
) -> tuple[Array, NDArray[np.intp], Array]:
    """All the streams' update tables as one.

    Returns:
        The table; where each filter's rows begin in it, shape (filter, stream); and
        the priors, of the same shape, which are zero for a spare filter.
    """
    places: dict[tuple[int, Tuning], int] = {}
    first_rows = np.zeros((FILTERS, len(streams)), dtype=np.intp)
    priors = np.zeros((FILTERS, len(streams)))
    for index, stream in enumerate(streams):
        for slot, (tuning, prior) in enumerate(stream.priors.items()):
            place = places.setdefault((stream.order, tuning), len(places))
            first_rows[slot, index] = place * TABLE_ROWS
            priors[slot, index] = prior
    return _joined_tables(tuple(places)), first_rows, priors


@lru_cache(maxsize=4)
def _joined_tables(filters: tuple[tuple[int, Tuning], ...]) -> Array:
    """The update tables for these orders and tunings, which estimators share."""
    return np.concatenate([update_table(order, tuning) for order, tuning in filters])
