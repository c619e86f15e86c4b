"""What each raw taxel reads at rest, and how far from that counts as a touch."""

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array

LEARNING_FRAMES = 40
NOISE_MARGIN = 5.0  # standard deviations
DRIFT_RATE = 0.004  # per frame: a time constant of 5 s at 50 Hz
# Per frame, for a taxel that was pressed while its baseline was learnt.
RELEASE_RATE = 0.2


class Baseline:
    """Learns the rest values from the first frames, and then follows their drift.

    Attributes:
        rest: (taxels,), counts. Raw values fall below it under pressure.
        thresholds: (taxels,), the activation above which a taxel is touched. It is
            never under `min_threshold`.
    """

    def __init__(self, taxel_count: int, min_threshold: float) -> None:
        self._min_threshold = min_threshold
        self._first_frames: list[Array] = []
        self.rest = np.zeros(taxel_count)
        self.thresholds = np.full(taxel_count, min_threshold)

    def activations(self, raw: Array) -> Array | None:
        """Rest minus raw, (taxels,), counts; None while the rest is being learnt."""
        if len(self._first_frames) == LEARNING_FRAMES:
            return self.rest - raw
        self._first_frames.append(raw)
        if len(self._first_frames) == LEARNING_FRAMES:
            self._learn()
        return None

    def follow_drift(self, activations: Array, loaded: NDArray[np.intp] | None) -> None:
        """Move the rest values a little towards one frame's readings.

        Loaded taxels follow the mean drift of the others, and not their own readings,
        so a steady load is never absorbed.

        Args:
            activations: (taxels,), that frame's.
            loaded: The indices of the taxels under a touch; None if there is none.
        """
        change = DRIFT_RATE * activations
        if loaded is not None:
            change[loaded] = 0.0
            unloaded_count = max(len(change) - len(loaded), 1)
            change[loaded] = change.sum() / unloaded_count
        is_released = activations < -self.thresholds
        if np.count_nonzero(is_released):
            change[is_released] = RELEASE_RATE * activations[is_released]
        self.rest -= change

    def _learn(self) -> None:
        self.rest = np.mean(self._first_frames, axis=0)
        # Differences see the noise, with twice its variance, but not a slow load.
        differences = np.diff(self._first_frames, axis=0)
        noise = np.std(differences, axis=0) / np.sqrt(2)
        self.thresholds = np.maximum(NOISE_MARGIN * noise, self._min_threshold)
