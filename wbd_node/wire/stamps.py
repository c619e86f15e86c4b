"""Time stamps in seconds, from programs that count in smaller units."""

import math

# Unix time is between 1e9 and 1e10 seconds, so its size gives its unit away.
_LEAST_MILLISECONDS = 1e11
_UNITS = ((1e17, 1e-9), (1e14, 1e-6), (_LEAST_MILLISECONDS, 1e-3))
_MIN_STEP = 500.0  # no port that we read is as slow as that in seconds
_DAY = 86400.0  # s; two computers' dates are not further apart
_COUNTS = (1e6, 1e14)  # microseconds that a board may have been on: up to three years
_DRIFT = 1e-3  # s per s, by which a board's clock may be slow


def in_seconds(stamp: float) -> float:
    """A Unix time in seconds, milli-, micro- or nanoseconds, as seconds."""
    return stamp * (1.0 if stamp < _LEAST_MILLISECONDS else unit_of(stamp))


def stamp_in_envelope(time: float) -> float | None:
    """An envelope's time in seconds; None if it is none."""
    return in_seconds(time) if 0.0 < time < 1e19 else None


def unit_of(stamp: float, usual_step: float = 0.0) -> float:
    """The seconds in one unit of a stamp.

    A clock that starts with its computer is told by the `usual_step` between stamps.
    """
    for least, unit in _UNITS:
        if stamp >= least:
            return unit
    return 1e-6 if usual_step >= _MIN_STEP else 1.0


class SensorClock:
    """Gives one sensor's own stamps in seconds, on a clock that others can read.

    An ergoCub's F/T sensors count microseconds since their boards booted. Such stamps
    are moved onto the envelopes' clock, as if the quickest reading had taken no time.
    """

    def __init__(self) -> None:
        self._own = math.nan
        self._is_count = False
        self._offset = math.inf  # s, from the board's clock to the envelopes'

    def seconds(self, own: float, envelope: float) -> float:
        """The time of a reading with the stamp `own`; its envelope's if it has none."""
        if not 0 < own < math.inf:
            return envelope
        step = own - self._own
        self._own = own
        if not self._is_count:
            seconds = in_seconds(own)
            is_dated = abs(seconds - envelope) < _DAY
            if is_dated or not _COUNTS[0] <= own < _COUNTS[1] or step < _MIN_STEP:
                return seconds
            self._is_count = True
        if 0 < step < _MIN_STEP:  # it counts seconds after all, from another date
            self._is_count = False
            return in_seconds(own)
        # A stamp that goes back is from a board that has booted again.
        drifted = self._offset + _DRIFT * 1e-6 * step if step >= 0 else math.inf
        self._offset = min(drifted, envelope - 1e-6 * own)
        return 1e-6 * own + self._offset
