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
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wbd_node.errors import unknown
from wbd_node.sensing.cadence import Cadence
from wbd_node.sensing.source import Source

REVIEW_SECONDS = 0.25  # between looks at which sources share a clock
PHASE_SPREAD = 1.1  # periods within which the lags on one clock lie
MAJORITY = 2 / 3  # of the sources; fewer could agree by chance
SAME_TIME = 1e-3  # s by which a stamp on our own clock may seem to be in the future
MAX_AGE = 0.025  # s; a reading that is held for longer is not carried any further


@dataclass(slots=True)
class _Clock:
    """One source's timing. A lag is our time minus its stamp; all are in seconds.

    Attributes:
        delay: By how much its values are older than their stamps.
        cadence: Of the readings in use.
        least_lag: Since the last review.
        common_lag: Its least lag before that review, if it is on the common clock.
    """

    source: Source
    delay: float
    cadence: Cadence = field(default_factory=Cadence)
    least_lag: float = math.inf
    common_lag: float | None = None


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
        self._clocks = [_Clock(s, delays.get(s.name, 0.0)) for s in sources]
        self._spread = min(PHASE_SPREAD * period, MAX_AGE)
        self._reviewed_at = -math.inf
        self._usual_age = 0.0

    def ages(self, now: float) -> list[float]:
        """Per source, the seconds from its values to the newest reading.

        Call it once a cycle, after the sources were judged at our time `now`. An age
        includes the source's delay, and is zero for a source that is not in use.
        """
        self._note_stamps(now)
        if abs(now - self._reviewed_at) >= REVIEW_SECONDS:
            self._review(now)

        times = [c.cadence.time for c in self._clocks if c.common_lag is not None]
        newest = max(times) if times else math.nan
        last_heard = max([clock.source.good_at for clock in self._clocks])
        usual_age = self._usual_age if times else 0.0
        ages = []
        for clock in self._clocks:
            if clock.common_lag is not None:
                age = newest - clock.cadence.time
            elif clock.source.usable:
                age = last_heard - clock.source.good_at + usual_age
            else:
                ages.append(0.0)
                continue
            ages.append((age if age < MAX_AGE else MAX_AGE) + clock.delay)
        return ages

    def _note_stamps(self, now: float) -> None:
        """Keep the new stamps. A source whose clock is set leaves the common one."""
        earliest = -self._spread
        latest = self._spread + MAX_AGE
        for clock in self._clocks:
            source = clock.source
            if not source.usable:
                clock.common_lag = None
                clock.least_lag = math.inf
            elif source.accepted:
                lag = now - source.stamp
                lateness = 0.0 if clock.common_lag is None else lag - clock.common_lag
                went_back = source.stamp < clock.cadence.stamp
                clock.cadence.observe(source.stamp)
                if went_back or not earliest < lateness < latest:
                    clock.common_lag = None
                    clock.least_lag = lag
                elif lag < clock.least_lag:
                    clock.least_lag = lag

    def _review(self, now: float) -> None:
        lags = {
            index: clock.least_lag
            for index, clock in enumerate(self._clocks)
            if clock.least_lag < math.inf
        }
        common = on_one_clock(lags, self._spread)
        if common:
            self._usual_age = statistics.median(common.values()) - min(common.values())
        for index, clock in enumerate(self._clocks):
            clock.common_lag = common.get(index)
            clock.least_lag = math.inf
        self._reviewed_at = now


def on_one_clock(lags: Mapping[int, float], spread: float) -> dict[int, float]:
    """The sources that share a clock, with their lags; none, unless most do.

    Args:
        lags: By source, our time minus the stamp of its quickest reading, s.
        spread: By how much the lags on one clock can differ, s.
    """
    ordered = sorted(lags.values())
    sizes = [bisect(ordered, lag + spread) - at for at, lag in enumerate(ordered)]
    least = ordered[sizes.index(max(sizes))] if ordered else 0.0
    largest = {i: lag for i, lag in lags.items() if least <= lag <= least + spread}
    if largest and statistics.median(largest.values()) > -SAME_TIME:
        # No reading comes before it is taken: such a stamp is from a clock that leads.
        largest = {index: lag for index, lag in largest.items() if lag > -SAME_TIME}
    return largest if len(largest) >= MAJORITY * len(lags) else {}
