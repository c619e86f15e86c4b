"""Time stamps in seconds, from programs that count in smaller units."""

# Unix time is between 1e9 and 1e10 seconds, so its size gives its unit away.
_UNITS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))
_MIN_STEP = 500.0  # no port that we read is as slow as that in seconds


def in_seconds(stamp: float) -> float:
    """A Unix time in seconds, milli-, micro- or nanoseconds, as seconds."""
    return stamp * unit_of(stamp)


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
