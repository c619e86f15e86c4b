"""Which source each value of a sample belongs to."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array

Mask = NDArray[np.bool_]
Sources = frozenset[int]  # by their places in a sample's stamps

MAX_CACHED_MASKS = 256


class Channels:
    """Lets one array operation judge all sources, and says which ones it concerns.

    Attributes:
        slices: Per source, where its values are in the readings.
        size: How many values there are.
        of: Gives the read-only mask of some sources' channels.
    """

    def __init__(self, slices: Sequence[slice]) -> None:
        """The slices follow each other, from zero on."""
        self.slices = slices
        sizes = [own.stop - own.start for own in slices]
        self._sources = np.repeat(np.arange(len(slices)), sizes)
        self.size = len(self._sources)
        self.of = lru_cache(MAX_CACHED_MASKS)(self._mask_of)

    def source_of(self, channel: int) -> int:
        """The source that has this channel."""
        return int(self._sources[channel])

    def owners(self, mask: Mask) -> Sources:
        """The sources that have any of these channels."""
        return frozenset(self._sources[mask].tolist())

    def spread(self, per_source: Sequence[float]) -> Array:
        """Each source's value, once for each of its channels."""
        return np.array(per_source, dtype=float)[self._sources]

    def _mask_of(self, sources: Sources) -> Mask:
        is_chosen = np.zeros(len(self.slices), dtype=bool)
        is_chosen[list(sources)] = True
        mask = is_chosen[self._sources]
        mask.flags.writeable = False
        return mask
