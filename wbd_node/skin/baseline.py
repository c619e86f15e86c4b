"""What each raw taxel reads when nothing touches it, and how far from that counts as a
touch.
"""

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array

LEARNING_FRAMES = 40
NOISE_MARGIN = 5.0  # standard deviations
DRIFT_RATE = 0.004  # per frame: a time constant of 5 s at 50 Hz
# per frame, for a taxel that was pressed while its baseline was learnt
RELEASE_RATE = 0.2


class Baseline:
    """Raw values fall under pressure; activations are counts below the baseline."""

    def __init__(self, taxel_count: int, min_threshold: float) -> None:
        self._first_frames: list[Array] | None = []
        self._min_threshold = min_threshold
        self.rest = np.zeros(taxel_count)
        self.thresholds = np.full(taxel_count, min_threshold)

    def activations(self, raw: Array) -> Array | None:
        """None while the baseline is still being learnt."""
        if self._first_frames is None:
            return self.rest - raw
        self._first_frames.append(raw)
        if len(self._first_frames) == LEARNING_FRAMES:
            self.rest = np.mean(self._first_frames, axis=0)
            # Differences see the noise but not a slowly changing load.
            noise = np.std(np.diff(self._first_frames, axis=0), axis=0) / np.sqrt(2)
            self.thresholds = np.maximum(NOISE_MARGIN * noise, self._min_threshold)
            self._first_frames = None
        return None

    def follow_drift(self, activations: Array, loaded: NDArray[np.intp] | None) -> None:
        """Loaded taxels follow the others' drift, not their own reading, so a steady
        load is never absorbed.
        """
        change = DRIFT_RATE * activations
        if loaded is not None:
            change[loaded] = 0.0
            change[loaded] = change.sum() / max(len(change) - len(loaded), 1)
        released = activations < -self.thresholds
        if np.count_nonzero(released):
            change[released] = RELEASE_RATE * activations[released]
        self.rest -= change
