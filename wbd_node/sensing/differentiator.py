"""Causal derivatives of the encoders and the gyroscope.

Each channel has a steady-state Kalman filter. Its signal model is that the acceleration
is a lightly damped oscillation at `motion_hz`, driven by noise. A filter that assumes
constant acceleration lags behind any real movement; this one has least lag near that
frequency, where accelerations are large. Encoders and gyroscope share the model and the
bandwidth, so that their errors largely cancel when the neck turns on a still body.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array
from wbd_node.sensing.source import MAX_STEP

STATES = 4
DAMPING = 0.1
START_SECONDS = 0.035
TICK = 5e-5  # s; time steps are rounded to this, to look their gains up in a table
_STEPS = round(MAX_STEP / TICK)
_ROWS = _STEPS + 2  # row 0 holds the state; the last row restarts it
_SERIES_TERMS = 30


@lru_cache(maxsize=4)
def update_table(order: int, bandwidth_hz: float, motion_hz: float) -> Array:
    """Per time step, the matrix that takes [state, reading] to the next state."""
    natural, bandwidth = 2 * np.pi * motion_hz, 2 * np.pi * bandwidth_hz
    dynamics = np.eye(order, k=1)
    dynamics[-1, -2:] = -(natural**2), -2 * DAMPING * natural

    # The Kalman poles are the stable roots of d(s) d(-s) + bandwidth^(2 order).
    open_loop = np.poly(dynamics).real
    spectrum = np.polymul(open_loop, open_loop * (-1.0) ** np.arange(order, -1, -1))
    spectrum[-1] += bandwidth ** (2 * order)
    poles = sorted(np.roots(spectrum), key=lambda root: root.real)[:order]

    # Ackermann's formula on (transition - I) / step, which stays well conditioned for
    # short steps.
    steps = (TICK * np.arange(1, _STEPS + 1))[:, None, None]
    identity = np.eye(order)
    series = np.broadcast_to(identity, (_STEPS, order, order))
    for term in range(_SERIES_TERMS, 1, -1):
        series = identity + steps / term * (dynamics @ series)
    rate = dynamics @ series
    transition = identity + steps * rate
    characteristic = identity.astype(complex)
    for pole in poles:
        characteristic = characteristic @ (
            rate - np.expm1(pole * steps) / steps * identity
        )
    observability = np.stack(
        [np.linalg.matrix_power(rate, power)[:, 0] for power in range(order)], axis=1
    )
    last_column = np.linalg.solve(
        observability, np.broadcast_to(identity[:, -1:], (_STEPS, order, 1))
    )
    gain = np.linalg.solve(transition, characteristic.real @ last_column * steps)

    table = np.zeros((_ROWS, STATES, STATES + 1))
    table[0, :, :STATES] = np.eye(STATES)
    table[1:-1, :order, :order] = transition - gain * transition[:, :1]
    table[1:-1, :order, STATES:] = gain
    table[-1, 0, STATES] = 1.0
    return table


class Differentiator:
    """Channels are the joints, then the gyroscope's three axes.

    Each source has a time step of its own.
    """

    def __init__(
        self, joints_per_part: list[int], bandwidth_hz: float, motion_hz: float
    ) -> None:
        sizes = [*joints_per_part, 3]
        self._table = np.concatenate(
            [
                update_table(order, bandwidth_hz, motion_hz)
                for order in (STATES, STATES - 1)
            ]
        )
        # One column per channel, padded so that a single matrix product serves all
        # sources.
        self._work = np.zeros((len(sizes), STATES + 1, max(sizes)))
        self._states, self._flat = self._work[:, :STATES], self._work.reshape(-1)
        cells = np.arange(self._work.size).reshape(self._work.shape)
        self._cells = np.hstack(
            [cells[source, :, :size] for source, size in enumerate(sizes)]
        )
        self._starting: dict[int, float] = {}  # per part, the time since it restarted
        self._reading_cells = self._cells[STATES]

    def cells(self, derivative: int) -> NDArray[np.intp]:
        """Where each channel's value, or one of its derivatives, is in what `update`
        returns.
        """
        return np.asarray(self._cells[derivative])

    def update(self, readings: Array, steps: list[float]) -> Array:
        steps = steps[: len(self._work)]
        self._flat[self._reading_cells] = readings
        if self._starting or min(steps) < 0.0:
            self._start_moving_parts(steps)
        rows = [int(step / TICK + 0.5) if step >= 0.0 else _ROWS - 1 for step in steps]
        rows[-1] += _ROWS  # the gyroscope's table
        self._states[...] = self._table.take(rows, 0) @ self._work
        return self._flat

    def _start_moving_parts(self, steps: list[float]) -> None:
        """A filter that starts at rest on a moving joint sees a jolt.

        So a part's first readings only set its speed.
        """
        for part, step in enumerate(steps[:-1]):
            if step < 0.0:
                self._starting[part] = 0.0
            elif part in self._starting:
                self._starting[part] += step
                steps[part], work = 0.0, self._work[part]
                if self._starting[part] >= START_SECONDS:
                    work[1] = (work[STATES] - work[0]) / self._starting.pop(part)
                    work[0] = work[STATES]
