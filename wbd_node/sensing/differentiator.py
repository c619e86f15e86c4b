"""Causal derivatives of every signal, with a bandwidth that follows the motion.

No one filter serves slow and fast motion: a narrow one lags, and a wide one is noisy.
So each channel runs a few Kalman filters side by side, and their states are mixed by
how well each has lately predicted the next reading:

    weight ∝ prior / (1 + mean(innovation²) / resolution²) ^ SHARPNESS

Up to the 1, that is the likelihood of 2 SHARPNESS innovations of unknown variance.
Noise alone favours the narrowest filter, since a wider one predicts it worse.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array
from wbd_node.sensing.kalman import STATES, TABLE_ROWS, Tuning, table_row, update_table
from wbd_node.sensing.source import HOLD

START_SECONDS = 0.035
MEMORY = 0.1  # s over which the innovations are averaged
SHARPNESS = 4
FILTERS = 3  # for each channel

# _TAYLOR[k] holds 1 / k! on its kth superdiagonal, flattened.
_TAYLOR = np.array(
    [
        np.eye(STATES, k=k).ravel() / factorial
        for k, factorial in enumerate([1, 1, 2, 6])
    ]
)
_POWERS = np.arange(float(STATES))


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

    Its arrays are padded to (filter, stream, state, channel in the stream), so that
    one matrix product serves them all.
    """

    def __init__(self, streams: Sequence[Stream], coupled: Sequence[int]) -> None:
        """Start with every state at zero.

        Args:
            streams: They cover the readings, in order.
            coupled: Channels that share one set of weights, and so one lag.
        """
        width = max(len(stream.channels) for stream in streams)
        self._streams = streams
        self._sources = np.array([stream.source for stream in streams])
        self._work = np.zeros((FILTERS, len(streams), STATES + 1, width))
        self._errors = np.zeros((FILTERS, len(streams), width))
        self._starting: dict[int, float] = {}  # per stream, the time since its restart
        self._table, self._first_rows, self._priors = _stacked_filters(streams)
        self._precisions = np.array([[stream.resolution**-2] for stream in streams])

        # For each padded cell the channel that it reads, and for each channel its cell.
        self._channel_of_cell = np.zeros((len(streams), width), dtype=np.intp)
        cells = []
        for index, stream in enumerate(streams):
            size = len(stream.channels)
            self._channel_of_cell[index, :size] = stream.channels
            cells.extend(range(index * width, index * width + size))
        self._coupled = np.array(cells)[list(coupled)]
        self._coupled_shares = np.full((len(coupled), 1), 1 / len(coupled))
        stream_of_channel, column = np.divmod(cells, width)
        state_rows = STATES * stream_of_channel + np.arange(STATES)[:, None]
        self._state_cells = width * state_rows + column
        self._mixed = np.zeros((len(streams), STATES, width))

    def update(self, readings: Array, steps: Sequence[float]) -> Array:
        """Take new readings.

        Args:
            readings: One per channel.
            steps: Per source, the seconds since its last reading, `HOLD` or `RESTART`.

        Returns:
            Each channel's value and derivatives at the time of its newest reading,
            shape (STATES, channels).
        """
        own_steps = [steps[stream.source] for stream in self._streams]
        self._work[:, :, STATES] = readings.take(self._channel_of_cell)
        if self._starting or min(own_steps) < 0.0:
            self._restart(own_steps)
        rows = self._first_rows + [table_row(step) for step in own_steps]
        self._work = self._table.take(rows, axis=0) @ self._work

        weights = self._weigh(own_steps)
        states = self._work[:, :, :STATES]
        self._mixed = np.einsum("fsc,fskc->skc", weights, states)
        return self._mixed.take(self._state_cells)

    def ahead(self, ages: Array) -> Array:
        """What `update` returned, carried forward by each source's age in s.

        It is the Taylor series x(t + h) = Σ x⁽ᵏ⁾(t) hᵏ / k!.
        """
        powers = ages.take(self._sources)[:, None] ** _POWERS
        transitions = (powers @ _TAYLOR).reshape(-1, STATES, STATES)
        return np.asarray((transitions @ self._mixed).take(self._state_cells))

    def _weigh(self, steps: list[float]) -> Array:
        """Each filter's share, shape (filter, stream, channel in the stream)."""
        innovations = self._work[:, :, STATES]
        squares = innovations * innovations * self._precisions
        rates = np.array(
            [step / (MEMORY + step) if step > 0 else 0.0 for step in steps]
        )
        self._errors += rates[:, None] * (squares - self._errors)

        costs = self._errors + 1.0
        by_cell = costs.reshape(FILTERS, -1)
        coupled_costs = by_cell.take(self._coupled, axis=1) @ self._coupled_shares
        by_cell[:, self._coupled] = coupled_costs
        weights = self._priors * costs**-SHARPNESS
        return np.asarray(weights / weights.sum(axis=0))

    def _restart(self, steps: list[float]) -> None:
        """Forget a stream's past, and hold its filters while it starts.

        A filter that starts at rest on a moving joint sees a jolt. So the first
        readings of a stream of full order only set its speed.
        """
        for index, step in enumerate(steps):
            if step < 0.0:
                self._errors[:, index] = 0.0
                if self._streams[index].order == STATES:
                    self._starting[index] = 0.0
            elif index in self._starting:
                self._starting[index] += step
                steps[index] = HOLD
                if self._starting[index] >= START_SECONDS:
                    work = self._work[:, index]
                    seconds = self._starting.pop(index)
                    work[:, 1] = (work[:, STATES] - work[:, 0]) / seconds
                    work[:, 0] = work[:, STATES]


def _stacked_filters(
    streams: Sequence[Stream],
) -> tuple[Array, NDArray[np.intp], Array]:
    """All the streams' update tables as one.

    Returns:
        The table; where each filter's rows begin in it, shape (filter, stream); and
        the priors, shape (filter, stream, 1), which are zero for a spare filter.
    """
    places: dict[tuple[int, Tuning], int] = {}
    first_rows = np.zeros((FILTERS, len(streams)), dtype=np.intp)
    priors = np.zeros((FILTERS, len(streams), 1))
    for index, stream in enumerate(streams):
        for slot, (tuning, prior) in enumerate(stream.priors.items()):
            place = places.setdefault((stream.order, tuning), len(places))
            first_rows[slot, index] = place * TABLE_ROWS
            priors[slot, index] = prior
    table = np.concatenate([update_table(order, tuning) for order, tuning in places])
    return table, first_rows, priors
