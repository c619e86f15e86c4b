"""One steady-state Kalman filter for a signal and its derivatives, at any time step.

The signal model is that the last derivative but one is a lightly damped oscillation,
driven by noise. A filter that assumes constant acceleration lags behind any real
movement; this one has least lag near the oscillation's frequency.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array
from wbd_node.sensing.source import MAX_STEP

STATES = 4  # the value and three derivatives; a lower order leaves the last at zero
TICK = 5e-5  # s; time steps are rounded to this, to look their gains up in a table
_STEPS = round(MAX_STEP / TICK)
TABLE_ROWS = _STEPS + 2
_RESTART_ROW = 0
_HOLD_ROW = 1
ROW_SECONDS = np.append(0.0, TICK * np.arange(_STEPS + 1))  # the step of each row
_ROW_EDGES = np.append(0.0, TICK * (np.arange(_STEPS) + 0.5))
_SERIES_TERMS = 30


@dataclass(frozen=True)
class Tuning:
    """The motion that a filter is made for.

    Attributes:
        bandwidth_hz: Higher follows faster changes, with more noise.
        motion_hz: The oscillation's natural frequency.
        damping: Its damping ratio.
    """

    bandwidth_hz: float
    motion_hz: float
    damping: float = 0.1


def table_rows(steps: Array) -> NDArray[np.intp]:
    """The row of `update_table` for each time step in s, `HOLD` or `RESTART`."""
    return _ROW_EDGES.searchsorted(steps, side="right")


def update_table(order: int, tuning: Tuning) -> Array:
    """Per time step, the matrix from [state, reading] to [next state, innovation].

    With transition F and gain K, a reading y has the innovation e = y - (F x)[0], and
    the next state is F x + K e.

    Args:
        order: How many states the filter has, up to `STATES`.
        tuning: What it is made for.

    Returns:
        Shape (TABLE_ROWS, STATES + 1, STATES + 1).
    """
    natural = 2 * np.pi * tuning.motion_hz
    dynamics = np.eye(order, k=1)
    dynamics[-1, -2] = -(natural**2)
    dynamics[-1, -1] = -2 * tuning.damping * natural

    steps = (TICK * np.arange(1, _STEPS + 1))[:, None, None]
    rate = _mean_rate(dynamics, steps)
    transition = np.eye(order) + steps * rate
    poles = _kalman_poles(dynamics, 2 * np.pi * tuning.bandwidth_hz)
    gain = np.linalg.solve(transition, _predictor_gain(rate, steps, poles))

    table = np.zeros((TABLE_ROWS, STATES + 1, STATES + 1))
    table[_HOLD_ROW, :STATES, :STATES] = np.eye(STATES)
    table[_RESTART_ROW, 0, STATES] = 1.0
    updates = table[_HOLD_ROW + 1 :]
    updates[:, :order, :order] = transition - gain * transition[:, :1]
    updates[:, :order, STATES:] = gain
    updates[:, STATES, :order] = -transition[:, 0]
    updates[:, STATES, STATES] = 1.0
    return table


def _kalman_poles(dynamics: Array, bandwidth: float) -> list[complex]:
    """The stable roots of d(s) d(-s) + bandwidth^(2 order), in rad/s."""
    order = len(dynamics)
    open_loop = np.poly(dynamics).real
    mirrored = open_loop * (-1.0) ** np.arange(order, -1, -1)
    spectrum = np.polymul(open_loop, mirrored)
    spectrum[-1] += bandwidth ** (2 * order)
    return sorted(np.roots(spectrum), key=lambda root: root.real)[:order]


def _mean_rate(dynamics: Array, steps: Array) -> Array:
    """(exp(A h) - I) / h for each step h, which stays well conditioned for short ones.

    `steps` has shape (n, 1, 1), and the result (n, order, order).
    """
    terms = [dynamics]  # Aᵏ / k!, from k = 1
    for power in range(2, _SERIES_TERMS + 1):
        terms.append(dynamics @ terms[-1] / power)
    powers = np.vander(steps.ravel(), _SERIES_TERMS, increasing=True)
    return np.tensordot(powers, terms, axes=1)


def _predictor_gain(rate: Array, steps: Array, poles: list[complex]) -> Array:
    """F K, shape (n, order, 1), by Ackermann's formula on `_mean_rate`."""
    order = len(poles)
    identity = np.eye(order)
    characteristic = identity.astype(complex)
    for pole in poles:
        factor = rate - np.expm1(pole * steps) / steps * identity
        characteristic = characteristic @ factor
    rows = [np.linalg.matrix_power(rate, power)[:, 0] for power in range(order)]
    last_unit = np.broadcast_to(identity[:, -1:], (len(steps), order, 1))
    last_column = np.linalg.solve(np.stack(rows, axis=1), last_unit)
    return np.asarray(characteristic.real @ last_column * steps)
