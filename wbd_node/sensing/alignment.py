"""How much older each source's values are than the newest reading of the cycle.

Ports sample at different moments of a period, and their stamps say when, provided that
one clock made them. A reading is used in the first cycle after it came, so on one clock
the sources' least lags, our time minus their stamp, lie within a period of each other.
Where most sources agree like that, their stamps are compared directly, whatever their
clock's offset from ours. Any other source's stamps say nothing about its phase: it is
taken to sample in the middle of the rest.
"""

import math
import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from wbd_node.errors import unknown
from wbd_node.model.spatial import Array
from wbd_node.sensing.source import Source

REVIEW_SECONDS = 0.25  # between looks at which sources share a clock
PHASE_SPREAD = 1.1  # periods within which the lags on one clock lie
MAJORITY = 2 / 3  # of the sources; fewer could agree by chance
SAME_TIME = 1e-3  # s by which a stamp on our own clock may seem to be in the future
MAX_AGE = 0.025  # s; a reading that is held for longer is not carried any further


class Alignment:
    """Finds the ages by which the signals are carried forward to one time."""

    def __init__(
        self, sources: Sequence[Source], delays: Mapping[str, float], period: float
    ) -> None:
        """Follow the health monitor's sources.

        Args:
            sources: They are read in place.
            delays: By source name, the seconds by which values are older than stamps.
            period: Of the node's cycles, s.
        """
        names = [source.name for source in sources]
        for name in delays:
            if name not in names:
                raise unknown("source in sensors.delays:", name, names)
        self._sources = sources
        self._delays = [delays.get(name, 0.0) for name in names]
        self._spread = min(PHASE_SPREAD * period, MAX_AGE)
        self._stamps = [math.nan] * len(sources)  # of the readings in use
        self._least_lags = [math.inf] * len(sources)  # since the last review
        self._reviewed_at = -math.inf
        # For each source on the common clock, its least lag before the last review.
        self._common: dict[int, float] = {}
        self._usual_age = 0.0

    def ages(self, now: float) -> Array:
        """Per source, the seconds from its values to the newest reading.

        Call it once a cycle, after the sources were judged at our time `now`. An age
        includes the source's delay, and is zero for a source that is not in use.
        """
        self._note_stamps(now)
        if abs(now - self._reviewed_at) >= REVIEW_SECONDS:
            self._review(now)

        newest = max((self._stamps[index] for index in self._common), default=-math.inf)
        last_heard = max(source.good_at for source in self._sources)
        usual_age = self._usual_age if self._common else 0.0
        ages = []
        for index, source in enumerate(self._sources):
            if not source.usable:
                ages.append(0.0)
                continue
            if index in self._common:
                age = newest - self._stamps[index]
            else:
                age = last_heard - source.good_at + usual_age
            ages.append(min(age, MAX_AGE) + self._delays[index])
        return np.array(ages)

    def _note_stamps(self, now: float) -> None:
        """Keep the new stamps. A source whose clock is set leaves the common one."""
        for index, source in enumerate(self._sources):
            if not source.accepted:
                if not source.usable:
                    self._common.pop(index, None)
                continue
            lag = now - source.stamp
            lateness = lag - self._common.get(index, lag)
            went_back = source.stamp < self._stamps[index]
            self._stamps[index] = source.stamp
            if went_back or not -self._spread < lateness < self._spread + MAX_AGE:
                self._common.pop(index, None)
                self._least_lags[index] = lag
            elif lag < self._least_lags[index]:
                self._least_lags[index] = lag

    def _review(self, now: float) -> None:
        lags = {
            index: lag for index, lag in enumerate(self._least_lags) if lag < math.inf
        }
        self._common = on_one_clock(lags, self._spread)
        if self._common:
            common_lags = self._common.values()
            self._usual_age = statistics.median(common_lags) - min(common_lags)
        self._least_lags = [math.inf] * len(self._sources)
        self._reviewed_at = now


def on_one_clock(lags: Mapping[int, float], spread: float) -> dict[int, float]:
    """The sources that share a clock, with their lags; none, unless most do.

    Args:
        lags: By source, our time minus the stamp of its quickest reading, s.
        spread: By how much the lags on one clock can differ, s.
    """
    groups = [
        {index: lag for index, lag in lags.items() if 0.0 <= lag - least <= spread}
        for least in sorted(lags.values())
    ]
    largest = max(groups, key=len, default={})
    if largest and statistics.median(largest.values()) > -SAME_TIME:
        # No reading comes before it is taken: such a stamp is from a clock that leads.
        largest = {index: lag for index, lag in largest.items() if lag > -SAME_TIME}
    return largest if len(largest) >= MAJORITY * len(lags) else {}
