"""When a source really sampled, from stamps that jitter about a steady pace."""

import math

MEMORY = 40  # readings
BREAK = 0.75  # intervals by which a stamp is off when a reading was lost or held up
KNOWN_PACE = 6  # readings after which the interval outlasts one such break

_GAINS = {
    n: (2 * (2 * n - 1) / (n * (n + 1)), 6 / (n * (n + 1)))
    for n in range(1, MEMORY + 1)
}


class Cadence:
    """Fits a line to the stamps by recursive least squares, with a fading memory.

    The nth stamp's error e moves the time by 2 (2n - 1) e / (n (n + 1)), and the
    interval by 6 e / (n (n + 1)).

    Attributes:
        stamp: The newest one, s on the source's clock.
        time: What it would have been without jitter.
    """

    def __init__(self) -> None:
        self.stamp = math.nan
        self.time = math.nan
        self._interval = math.nan
        self._count = 0

    def observe(self, stamp: float) -> None:
        """Take the stamp of a new reading."""
        expected = self.time + self._interval
        if self._count > KNOWN_PACE and stamp - expected >= BREAK * self._interval:
            # Lost readings leave the pace as it is.
            expected += self._interval * round((stamp - expected) / self._interval)
        error = stamp - expected
        if abs(error) < BREAK * self._interval:
            if self._count < MEMORY:
                self._count += 1
            time_gain, interval_gain = _GAINS[self._count]
            self.time = expected + time_gain * error
            self._interval += interval_gain * error
        elif self._count > KNOWN_PACE:
            self.time = stamp
            self._count = KNOWN_PACE
        else:
            self.time = stamp
            self._interval = stamp - self.stamp
            self._count = 2
        self.stamp = stamp
