"""How much each reading counts: by its noise, and not at all during a touch."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d

from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.dataset import RATE, Take
from wbd_node.calibration.whole_robot.instruments import (
    THE_IMU,
)
from wbd_node.estimation.uncertainty.priors import AS_FORCES
from wbd_node.model.spatial import Array

# No instrument is believed to be better than this, after smoothing.
FT_FLOOR = 0.04 / AS_FORCES  # N and Nm
IMU_FLOOR = np.repeat([0.003, 0.005], 3)  # rad/s and m/s²
SOFT_LIMIT = 3.0  # deviations, from which on a reading counts for less
HARD_LIMIT = 8.0  # deviations, from which on it is left out
# Smaller errors than these are never called a touch or a fault.
FT_OUTLIER = np.repeat([0.7, 0.2], 3)  # N and Nm
IMU_OUTLIER = np.repeat([0.1, 0.25], 3)  # rad/s and m/s²
TOUCH_MARGIN = 0.3  # s that are left out on each side of an outlier
MEMORY = 5.0  # s over which errors may be alike
AVERAGE_REACH = 6  # samples to each side
AVERAGE_EVERY = 3  # samples
# Between two soles, the errors come from the legs' encoder steps and are common to all
# the sensors there. Taken at face value, they would bend the legs' masses and matrices.
SHARING_CAUTION = 2.0
MIN_REDUNDANCY = 0.05

_WINDOW = np.hanning(2 * AVERAGE_REACH + 1) / AVERAGE_REACH
MEDIAN_TO_DEVIATION = 1.4826  # from the median size of normal errors


@dataclass(frozen=True)
class Weights:
    """For one take.

    Attributes:
        deviations: (instruments, 6). Errors that last count as larger ones, since
            successive samples then only repeat each other.
        trust: (samples, instruments), from 0 to 1.
        outliers: (samples, instruments): left out, as a touch or a fault that nothing
            else had noticed.
    """

    deviations: Array
    trust: Array
    outliers: Mask

    @classmethod
    def even(cls, take: Take) -> "Weights":
        """Before anything is known about the errors."""
        usable = take.usable
        return cls(floors(usable.shape[1]), 1.0 * usable, np.zeros_like(usable))

    @classmethod
    def from_errors(
        cls, take: Take, errors: Array, redundancy: Array, fitted: Mask
    ) -> "Weights":
        """Judge each reading by how its error compares with the usual ones.

        Args:
            take: The recording.
            errors: (samples, instruments, 6), measured minus predicted.
            redundancy: Of the same shape, from `Measurement.redundancy`.
            fitted: (samples,), those that say what is usual.
        """
        seen = take.usable & fitted[:, None]
        # Undo what the unknown contacts have taken off the errors.
        errors = errors / np.sqrt(np.maximum(redundancy, MIN_REDUNDANCY))
        medians, spreads = _medians_and_spreads(errors, seen)
        # From here on, an error is its distance from the usual one.
        errors = (errors - medians) * take.usable[:, :, None]
        floor = floors(errors.shape[1])
        typical = np.maximum(np.maximum(spreads, floor), _pooled(spreads, take))

        outliers = _outliers(take, errors, typical)
        trust = _trust(take, errors, typical) * (take.usable & ~outliers)
        return cls(_deviations(take, errors, trust * seen), trust, outliers)


def averaging(samples: NDArray[np.intp]) -> Array:
    """(averages, samples): overlapping means over about a second, of these samples.

    Encoder steps put noise into the predicted accelerations, which no sensor feels, and
    which a fit would lessen by shrinking every mass. It lies above 1 Hz, and the same
    means on both sides of an equation leave the equation exact. They are scaled to keep
    the sum of squares of a slow error.
    """
    centres = np.arange(samples[0], samples[-1] + 1, AVERAGE_EVERY)
    phases = (samples - centres[:, None]) / AVERAGE_REACH
    windows = np.where(np.abs(phases) < 1, 1 + np.cos(np.pi * phases), 0.0)
    scale = math.sqrt(AVERAGE_EVERY) / (2 * AVERAGE_REACH)
    return np.asarray(scale * windows[windows.any(axis=1)])


def slow_part(errors: Array) -> Array:
    """Means over about a second, along the first axis."""
    return np.asarray(convolve1d(errors, _WINDOW, axis=0, mode="constant"))


def floors(instruments: int) -> Array:
    """(instruments, 6): the least deviation of each channel."""
    return np.vstack([IMU_FLOOR, *[FT_FLOOR] * (instruments - 1)])


def _medians_and_spreads(errors: Array, seen: Mask) -> tuple[Array, Array]:
    """(instruments, 6) each: a mean and a deviation that outliers do not sway."""
    medians = np.zeros(errors.shape[1:])
    spreads = floors(errors.shape[1])
    for instrument in np.flatnonzero(seen.any(axis=0)):
        own = errors[seen[:, instrument], instrument]
        medians[instrument] = np.median(own, axis=0)
        sizes = np.abs(own - medians[instrument])
        spreads[instrument] = MEDIAN_TO_DEVIATION * np.median(sizes, axis=0)
    return medians, spreads


def _outliers(take: Take, errors: Array, typical: Array) -> Mask:
    """(samples, instruments): at or near an error too large to be noise."""
    limits = np.maximum(HARD_LIMIT * typical, FT_OUTLIER)
    limits[THE_IMU] = np.maximum(HARD_LIMIT * typical[THE_IMU], IMU_OUTLIER)
    outliers = np.asarray((np.abs(errors) > limits).any(axis=2))
    sharing = take.rig.sharing
    outliers[:, sharing] = outliers[:, sharing].any(axis=1, keepdims=True)
    window = 2 * round(TOUCH_MARGIN * RATE) + 1
    return np.asarray(maximum_filter1d(outliers, window, axis=0) & take.usable)


def _trust(take: Take, errors: Array, typical: Array) -> Array:
    """(samples, instruments): 1 up to `SOFT_LIMIT`, and then falling as 1 / error.

    A sample is trusted no more than its neighbours in time.
    """
    sizes = np.abs(errors / typical).max(axis=2)
    sharing = take.rig.sharing
    sizes[:, sharing] = sizes[:, sharing].max(axis=1, keepdims=True, initial=0.0)
    trust = SOFT_LIMIT / np.maximum(sizes, SOFT_LIMIT)
    return np.asarray(minimum_filter1d(trust, 3, axis=0))


def _deviations(take: Take, errors: Array, trust: Array) -> Array:
    """(instruments, 6), from the errors as far as they are trusted."""
    counts = np.maximum(np.count_nonzero(trust, axis=0), 1)
    power = _slow_power(errors * trust[:, :, None])
    deviations = np.sqrt(power / counts[:, None])
    deviations = _pooled(np.maximum(deviations, floors(len(counts))), take)
    deviations[take.rig.sharing] *= SHARING_CAUTION
    return deviations


def _pooled(deviations: Array, take: Take) -> Array:
    """Give the sensors between two contacts one deviation for force, one for moment.

    They are only known together, so they cannot be told apart by their errors.
    """
    sharing = take.rig.sharing & take.usable.any(axis=0)
    deviations = deviations.copy()
    if sharing.any():
        variances = np.square(deviations[sharing]).reshape(-1, 2, 3).mean(axis=(0, 2))
        deviations[sharing] = np.repeat(np.sqrt(variances), 3)
    return deviations


def _slow_power(errors: Array) -> Array:
    """The sum of squares that white noise would have, if it were as strong as these
    errors are at the low frequencies that are fitted.

    It is the larger of two: that of their means over a second, and Newey and West's
    estimate for errors that last.
    """
    means = slow_part(errors) / np.linalg.norm(_WINDOW)
    lags = min(round(MEMORY * RATE), len(errors))
    lasting = np.square(errors).sum(axis=0)
    for lag in range(1, lags):
        lasting += 2 * (1 - lag / lags) * (errors[lag:] * errors[:-lag]).sum(axis=0)
    return np.asarray(np.maximum(lasting, np.square(means).sum(axis=0)))
