"""The time that a simulator puts into its messages.

Gazebo's F/T and IMU messages hold simulated time beside each reading. Their envelopes
have the date, unless Gazebo itself runs with YARP_CLOCK. Its encoders have no time.
"""

from typing import Any

from wbd_node.wire.bottle import BadMessageError
from wbd_node.wire.decoding import GYROSCOPES, SIX_AXIS, measures
from wbd_node.wire.inputs import InputPort

EARLIEST_DATE = 1e8  # s since 1970; a simulator counts from its own start
# Of a cycle on simulated time, in periods. A slow Gazebo sends many times a period.
SHORTEST_CYCLE = 0.5

# By layout, the kind of sensor whose stamps are read, and the size of its reading.
_STAMPED_SENSORS = {"ft_measures": (SIX_AXIS, 6), "imu_measures": (GYROSCOPES, 3)}


def is_date(stamp: float) -> bool:
    """Whether a time in s is from a computer's calendar, and so not simulated."""
    return stamp >= EARLIEST_DATE


def has_stamps_inside(port: InputPort) -> bool:
    """Whether this port's messages have a time beside each reading."""
    return port.layout in _STAMPED_SENSORS


def time_of(port: InputPort, message: Any, envelope: float | None) -> float | None:
    """A message's time in s: a simulated one if it has any, and else the date.

    Returns:
        0 for readings that are stamped so, as Gazebo's are until its first step. None
        if the message has no time at all.
    """
    stamps = _stamps_inside(port, message) if port.layout in _STAMPED_SENSORS else []
    if envelope:
        stamps.append(envelope)
    for stamp in stamps:
        if 0 < stamp < EARLIEST_DATE:
            return stamp
    return stamps[0] if stamps else None


def _stamps_inside(port: InputPort, message: Any) -> list[float]:
    try:
        readings = measures(message, *_STAMPED_SENSORS[port.layout])
    except (BadMessageError, OverflowError):
        return []  # the assembler reports it
    return [stamp for _, stamp in readings if stamp >= 0]
