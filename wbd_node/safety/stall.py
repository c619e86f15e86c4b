"""When the node's torques count as stopped.

The robot's server zeroes the feedback after 80 ms without torques, and the firmware
switches the joints off 100 ms later.
"""

import math

STALL = 0.06  # s
MIN_PERIODS = 3  # at a slow rate, one late cycle is no stall
ROUNDING = 1e-6  # s; six ticks of 10 ms may add up to less than 60


def stall_limit(period: float) -> float:
    """The silence, s, that is a stall for a node with this period, s."""
    return max(STALL, MIN_PERIODS * period)


class StallTimer:
    """Times the silence since the last torques, on a clock that may pause or be reset.

    Args:
        limit: The silence that is a stall, s.
    """

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._sent_at = math.nan
        self._counted_from = math.nan
        self._now = -math.inf

    def time_left(self, sent_at: float, now: float) -> float:
        """Seconds until the silence since `sent_at` is a stall; 0 once it is one."""
        if sent_at != self._sent_at:
            self._sent_at = sent_at
            self._counted_from = sent_at
        if now < self._now:  # the simulator was reset
            self._counted_from = min(self._counted_from, now)
        self._now = now
        left = self._counted_from + self._limit - now
        return left if left > ROUNDING else 0.0
