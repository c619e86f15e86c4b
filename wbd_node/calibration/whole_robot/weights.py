"""How much each reading counts: by its noise, and not at all during a touch."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from wbd_node.calibration.ft_matrix import AS_FORCES
from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.take import RATE, Take
from wbd_node.model.spatial import Array

# No instrument is believed to be better than this, after smoothing.
FT_FLOOR = 0.04 / AS_FORCES  # N and Nm
IMU_FLOOR = np.repeat([0.003, 0.005], 3)  # rad/s and m/s²
SOFT_LIMIT = 3.0  # deviations, from which on a reading counts for less
HARD_LIMIT = 8.0  # deviations, from which on it is left out
# Smaller errors than these are never called a touch or a fault.
FT_OUTLIER = np.repeat([0.7, 0.2], 3)  # N and Nm
IMU_OUTLIER = np.repeat([0.1, 0.25], 3)  # rad/s and m/s²
TOUCH_MARGIN = 0.3  # s
MEMORY = 5.0  # s over which errors may be alike
MIN_REDUNDANCY = 0.05
_MEDIAN_TO_DEVIATION = 1.4826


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
        """Judge (samples, instruments, 6) errors by those of the `fitted` samples."""
        floor = floors(errors.shape[1])
        errors = errors / np.sqrt(np.maximum(redundancy, MIN_REDUNDANCY))
        errors *= take.usable[:, :, None]
        seen = take.usable & fitted[:, None]
        typical = floor.copy()
        for instrument in np.flatnonzero(seen.any(axis=0)):
            own = np.abs(errors[seen[:, instrument], instrument])
            spread = _MEDIAN_TO_DEVIATION * np.median(own, axis=0)
            typical[instrument] = np.maximum(spread, floor[instrument])

        sizes = np.abs(errors / typical).max(axis=2)
        limits = np.maximum(HARD_LIMIT * typical, FT_OUTLIER)
        limits[0] = np.maximum(HARD_LIMIT * typical[0], IMU_OUTLIER)
        outliers = np.asarray((np.abs(errors) > limits).any(axis=2))
        sharing = take.rig.sharing
        sizes[:, sharing] = sizes[:, sharing].max(axis=1, keepdims=True, initial=0.0)
        outliers[:, sharing] = outliers[:, sharing].any(axis=1, keepdims=True)

        window = 2 * round(TOUCH_MARGIN * RATE) + 1
        outliers = maximum_filter1d(outliers, window, axis=0) & take.usable
        trust = SOFT_LIMIT / np.maximum(sizes, SOFT_LIMIT)
        trust = minimum_filter1d(trust, 3, axis=0) * (take.usable & ~outliers)

        counted = errors * (trust * seen)[:, :, None]
        lasting = _lasting_deviation(counted, np.count_nonzero(trust * seen, axis=0))
        return cls(np.maximum(lasting, typical), trust, outliers)


def floors(instruments: int) -> Array:
    """(instruments, 6): the least deviation of each channel."""
    return np.vstack([IMU_FLOOR, *[FT_FLOOR] * (instruments - 1)])


def _lasting_deviation(errors: Array, counts: Array) -> Array:
    """The deviation of independent errors whose mean would be as uncertain as that of
    these (Newey and West's estimate).
    """
    lags = min(round(MEMORY * RATE), len(errors))
    variance = np.square(errors).sum(axis=0)
    for lag in range(1, lags):
        variance += 2 * (1 - lag / lags) * (errors[lag:] * errors[:-lag]).sum(axis=0)
    variance /= np.maximum(counts, 1)[:, None]
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))
