"""Sudden steps in an F/T sensor's error, as when a cable or a cover begins to pull.

No matrix undoes one. But a step comes in certain poses, and so a fit that saw it would
bend the gains to lessen it. So the sensor gets a new offset after each step.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import label, maximum_filter1d, median_filter

from wbd_node.calibration.reading import MIN_SECONDS, Mask
from wbd_node.calibration.whole_robot.dataset import RATE, Take
from wbd_node.calibration.whole_robot.instruments import FT_SENSORS, instrument_of
from wbd_node.calibration.whole_robot.weights import MEDIAN_TO_DEVIATION
from wbd_node.estimation.uncertainty.priors import FACTORY_MATRIX
from wbd_node.model.spatial import Array

REACH = 5  # samples to each side of a step, over which it is measured
SMOOTHING = 7  # samples of a running median, which keeps a step and drops a knock
MIN_STEP = 3.0  # N
STANDS_OUT = 5.0  # deviations of the change that a sound sensor's error could have
MODEL_SHARE = 0.1  # of a change in the load, that a wrong model may put on any axis


def split_at_steps(take: Take, loads: Array) -> Take:
    """The take with new offsets after each step, and without the steps themselves.

    A stretch between steps that is too short to learn from is left out too.

    Args:
        take: The recording.
        loads: (samples, sensors, 6), what the model says that the sensors bear.
    """
    readings = np.stack([curve(take.times) for curve in take.ft_curves], axis=1)
    usable = take.usable.copy()
    stepping = np.zeros_like(usable)
    stretches = np.zeros_like(take.epochs)
    is_tested = (usable.any(axis=0) & ~take.rig.sharing)[FT_SENSORS]
    for sensor in np.flatnonzero(is_tested):
        instrument = instrument_of(sensor)
        own = usable[:, instrument]
        in_step = _in_step(readings[:, sensor], loads[:, sensor], own)
        if in_step.any():
            stretch, _ = label(~in_step)
            is_short = np.bincount(stretch)[stretch] < MIN_SECONDS * RATE
            stepping[:, instrument] = own & (in_step | is_short)
            stretches[:, sensor] = stretch
    usable &= ~stepping
    epochs = _renumbered(take.epochs, stretches)
    return replace(take, usable=usable, stepping=stepping, epochs=epochs)


def _in_step(readings: Array, loads: Array, usable: Mask) -> Mask:
    """(samples,): where one sensor's force changes far more than its load does."""
    error_changes = _changes(readings - loads)[:, :3]
    load_changes = maximum_filter1d(np.abs(_changes(loads)), 2 * REACH + 1, axis=0)
    is_seen = ~maximum_filter1d(~usable, 2 * REACH + 1, mode="constant", cval=True)
    if not is_seen.any():
        return np.zeros_like(usable)
    noise = MEDIAN_TO_DEVIATION * np.median(np.abs(error_changes[is_seen]), axis=0)
    by_matrix = np.square(load_changes) @ np.square(FACTORY_MATRIX[:3]).T
    by_model = MODEL_SHARE**2 * np.square(load_changes[:, :3]).sum(axis=1)
    deviations = np.sqrt(noise**2 + by_matrix + by_model[:, None])
    limits = np.maximum(STANDS_OUT * deviations, MIN_STEP)
    is_step = is_seen & (np.abs(error_changes) > limits).any(axis=1)
    return np.asarray(maximum_filter1d(is_step, 2 * REACH + 1))


def _changes(values: Array) -> Array:
    """(samples, channels): from `REACH` samples before each one to as many after."""
    smooth = median_filter(values, size=(SMOOTHING, 1), mode="nearest")
    padded = np.pad(smooth, ((REACH, REACH), (0, 0)), mode="edge")
    return np.asarray(padded[2 * REACH :] - padded[: -2 * REACH])


def _renumbered(
    epochs: NDArray[np.intp], stretches: NDArray[np.intp]
) -> NDArray[np.intp]:
    """A number of its own for each pair of an epoch and a stretch."""
    pairs = epochs * (stretches.max() + 1) + stretches
    _, numbers = np.unique(pairs, return_inverse=True)
    return np.reshape(numbers, epochs.shape)
