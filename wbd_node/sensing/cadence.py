"""When a source really sampled, from stamps that jitter about a steady pace."""

import math

MEMORY = 40  # readings
BREAK = 0.75  # intervals by which a stamp is off when a reading was lost or held up
KNOWN_PACE = 6  # readings after which the interval outlasts one such break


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
        error = stamp - expected
        if abs(error) < BREAK * self._interval:
            count = min(self._count + 1, MEMORY)
            share = error / (count * (count + 1))
            self.time = expected + (4 * count - 2) * share
            self._interval += 6 * share
            self._count = count
        elif self._count > KNOWN_PACE:
            self.time = stamp
            self._count = KNOWN_PACE
        else:
            self.time = stamp
            self._interval = stamp - self.stamp
            self._count = 2
        self.stamp = stamp
