"""Put the logs of a simulator on its own time, whatever clock the dumpers had.

Gazebo's F/T and IMU messages hold simulated time. Its encoders' hold none, so each is
given the simulated time of the moment at which it reached the dumper.
"""

import re
from array import array
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace

from wbd_node.errors import InputError
from wbd_node.recording.dumper import Logs, PortLog, Row
from wbd_node.wire.inputs import InputPort
from wbd_node.wire.simulated_time import has_stamps_inside, is_date

# In a `measures:o` message, the first sensor's stamp: `((1.0 2.0 3.0) 7.25)`.
_STAMP_INSIDE = re.compile(r"\) +(\d+\.?\d*(?:e-\d+)?)\)")


@dataclass(frozen=True)
class _RetimedLog(PortLog):
    """A log whose rows get other stamps. A row that gets none is left out."""

    stamp_of: Callable[[Row], float | None] = field(kw_only=True)

    def rows(self) -> Iterator[Row]:
        for row in super().rows():
            stamp = self.stamp_of(row)
            if stamp is not None:
                yield Row(row.line, stamp, row.text)


class _Timetable:
    """The simulated time at each time of the dumpers, from one port's messages."""

    def __init__(self, logs: Sequence[PortLog]) -> None:
        self.arrivals = array("d")
        self._stamps = array("d")
        for log in logs:
            for row in _by_arrival(log).rows():
                stamp = _stamp_inside(row)
                is_later = not self.arrivals or row.stamp > self.arrivals[-1]
                if stamp is not None and is_date(row.stamp) and is_later:
                    self.arrivals.append(row.stamp)
                    self._stamps.append(stamp)

    def stamp_of(self, row: Row) -> float | None:
        """For a row with its time of arrival; None outside that port's logs."""
        after = bisect(self.arrivals, row.stamp)
        if not 0 < after < len(self.arrivals):
            return None
        start, end = self.arrivals[after - 1 : after + 1]
        first, second = self._stamps[after - 1 : after + 1]
        if second < first:  # the simulator was reset in between
            return None
        return first + (second - first) * (row.stamp - start) / (end - start)


def on_simulated_time(logs: Logs, ports: Sequence[InputPort]) -> Logs | None:
    """The logs of the ports that are read, with simulated time as their rows' stamps.

    Returns:
        None if no message holds simulated time.

    Raises:
        InputError: A port's log has no time at all.
    """
    timed = [
        logs[port.name]
        for port in ports
        if has_stamps_inside(port) and _holds_simulated_time(logs[port.name][0])
    ]
    if not timed:
        return None
    timetable = None
    retimed: Logs = {}
    read = [(port, log) for port in ports for log in logs[port.name]]
    for port, log in read:
        if not log.first_stamp and not log.last_stamp():
            raise InputError(
                f"{log.path} has no times, for Gazebo's encoders send none: dump with "
                "--txTime --rxTime, or use `wbd-node record`"
            )
        if not is_date(log.first_stamp):
            new = _retimed(log, _stamp_unless_date)
        elif has_stamps_inside(port):
            new = _retimed(log, _stamp_inside)
        else:
            timetable = timetable or _Timetable(max(timed, key=_duration))
            new = _retimed(_by_arrival(log), timetable.stamp_of)
        if new is None:
            return None  # the logs have no clock in common
        retimed.setdefault(port.name, []).append(new)
    return retimed


def _retimed(log: PortLog, stamp_of: Callable[[Row], float | None]) -> PortLog | None:
    """None if no row is left."""
    attributes = {item.name: getattr(log, item.name) for item in fields(log)}
    new = _RetimedLog(**attributes, stamp_of=stamp_of)
    first = next(new.rows(), None)
    return None if first is None else replace(new, first_stamp=first.stamp)


def _by_arrival(log: PortLog) -> PortLog:
    """The log with the dumper's own times, if it has those beside the sender's."""
    return replace(log, has_stamps=False, unit=1.0) if log.two_times else log


def _duration(logs: Sequence[PortLog]) -> float:
    return _by_arrival(logs[-1]).last_stamp() - next(_by_arrival(logs[0]).rows()).stamp


def _holds_simulated_time(log: PortLog) -> bool:
    """A simulator that starts paused sends time 0 for a while."""
    stamps = (_STAMP_INSIDE.search(row.text) for row in log.rows())
    told = (stamp for match in stamps if match and (stamp := float(match[1])))
    return not is_date(next(told, float("inf")))


def _stamp_inside(row: Row) -> float | None:
    match = _STAMP_INSIDE.search(row.text)
    stamp = float(match[1]) if match else 0.0
    return stamp if stamp and not is_date(stamp) else None


def _stamp_unless_date(row: Row) -> float | None:
    """A dumper under YARP_CLOCK goes back to the date as it ends."""
    return None if is_date(row.stamp) else row.stamp
