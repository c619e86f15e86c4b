"""Merge a recording's logs into the cycles that the live node would have run."""

import heapq
import itertools
import math
import statistics
from collections import deque
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path

from wbd_node.errors import InputError
from wbd_node.estimation.estimator import Estimator
from wbd_node.recording.dumper import PortLog, Row, find_logs
from wbd_node.sensing.sample import Sample
from wbd_node.wire.assembler import Assembler
from wbd_node.wire.decoding import may_have_unusual_mode
from wbd_node.wire.inputs import InputPort, first_available

# a larger step back in a log is a wrong stamp or a clock that was reset
JUMP_SECONDS = 1.0
LOOK_AHEAD = 20  # rows that must agree before such a step is believed
RAGGED_SECONDS = 1.5  # dumpers start and stop one after another, within this time
OTHER_CLOCK_SECONDS = 30.0

# time, port, log, row; no row marks the end of a port
_Event = tuple[float, int, PortLog, Row | None]


def _with_following(rows: Iterator[Row]) -> Iterator[tuple[Row, deque[Row]]]:
    following = deque(itertools.islice(rows, LOOK_AHEAD))
    while following:
        following.extend(itertools.islice(rows, 1))
        yield following.popleft(), following


class Timeline:
    """Streams from disk, so its memory does not grow with the recording.

    `origin` is the first sample's time.
    """

    def __init__(
        self,
        folder: Path,
        estimator: Estimator,
        *,
        with_temperatures: bool = False,
        needs_encoders: bool = True,
    ) -> None:
        self._estimator = estimator
        self.assembler = Assembler(estimator, with_temperatures=with_temperatures)
        self.logs, empty = find_logs(folder)
        self.ports: list[InputPort] = first_available(
            self.assembler.choices, self.logs.__contains__
        )
        if not any(
            port.layout in (("state", "state_ext") if needs_encoders else ("taxels",))
            for port in self.ports
        ):
            raise InputError(self._nothing_to_read(folder, needs_encoders))
        note = estimator.journal.note
        if empty:
            note(f"empty or missing logs: {', '.join(empty)}")
        if unread := sorted(self.logs.keys() - {port.name for port in self.ports}):
            note(f"ports not read: {', '.join(unread)}")
        if twice := [port.name for port in self.ports if len(self.logs[port.name]) > 1]:
            note(f"dumped more than once, and read as one: {', '.join(twice)}")
        self._shifts = self._clock_shifts()
        self.origin = min(
            self.logs[p.name][0].first_stamp + shift
            for p, shift in zip(self.ports, self._shifts, strict=True)
        )
        self.characters_read = 0

    @property
    def size_on_disk(self) -> int | None:
        """What `characters_read` will come to, roughly; None for compressed logs."""
        paths = [log.path for port in self.ports for log in self.logs[port.name]]
        return (
            None
            if any(path.suffix == ".gz" for path in paths)
            else sum(path.stat().st_size for path in paths)
        )

    def samples(self, start: float = 0.0, end: float | None = None) -> Iterator[Sample]:
        """One sample per cycle between two times, which count from `origin`."""
        if start < 0 or (end is not None and end <= start):
            raise InputError(
                "--start must be zero or more, and --end later than --start"
            )
        settings = self._estimator.settings
        readers = {
            log.path: self.assembler.reader(port, log.names())
            for port in self.ports
            for log in self.logs[port.name]
        }
        # positions are a tenth of such a row
        abridged = [port.layout == "state_ext" for port in self.ports]
        skin_only = all(port.is_skin for port in self.ports)
        paces = [skin_only or not port.is_skin for port in self.ports]
        unheard = {index for index, port in enumerate(self.ports) if not port.is_skin}
        silences = (
            1.01 * settings.health.stale_after,
            1.01 * max(settings.health.bridge, settings.health.stale_after * 2),
        )
        first, last = (
            self.origin + start - 1e-6,
            math.inf if end is None else self.origin + end + 1e-6,
        )
        fresh: set[int] = set()
        opened = newest = begun = math.nan
        for time, port, log, row in self._events(first):
            if time > last:
                break
            if (
                fresh
                and time > newest
                and (port in fresh or time - opened > 0.9 * settings.period)
            ):
                if not unheard or newest - begun > RAGGED_SECONDS:
                    yield self.assembler.sample(newest)
                    # In a silence, the live node's timer would have run these cycles
                    # and noticed it.
                    yield from (
                        self.assembler.sample(newest + wait)
                        for wait in silences
                        if newest + wait < time
                    )
                fresh.clear()
            is_plain = abridged[port] and not may_have_unusual_mode(row.text)
            readers[log.path](
                log.parse(row, up_to_first_vocab=is_plain),
                row.stamp + self._shifts[port],
                time,
            )
            if paces[port]:
                opened, newest = opened if fresh else time, time
                begun = begun if begun <= time else time
                fresh.add(port)
                unheard.discard(port)
        if fresh:
            yield self.assembler.sample(newest)
        elif math.isnan(begun):
            raise InputError(f"the recording has no samples from {start:g} s on")

    def _events(self, first: float) -> Iterator[tuple[float, int, PortLog, Row]]:
        """All rows in time order, up to where the logs begin to end."""
        merged = heapq.merge(
            *map(self._port_events, range(len(self.ports))), key=itemgetter(0)
        )
        ahead: deque[_Event] = deque()
        while event := (ahead.popleft() if ahead else next(merged, None)):
            time, port, log, row = event
            if row is not None:
                self.characters_read += len(row.text) + 24
                if time >= first:
                    yield time, port, log, row
            elif not self.ports[port].is_skin:
                while (not ahead or ahead[-1][0] < time + RAGGED_SECONDS) and (
                    later := next(merged, None)
                ):
                    ahead.append(later)
                if not ahead or ahead[-1][0] < time + RAGGED_SECONDS:
                    # Every log ends here: the dumpers were stopped, and no sensor
                    # failed.
                    yield from (
                        (t, p, source, r)
                        for t, p, source, r in ahead
                        if r is not None and first <= t <= time
                    )
                    return

    def _port_events(self, port: int) -> Iterator[_Event]:
        """One port's rows at times that never go back.

        The estimator still sees the stamps as they were logged.
        """
        shift, previous, interval = self._shifts[port], -math.inf, 0.0
        for log in self.logs[self.ports[port].name]:
            covered = previous
            for row, following in _with_following(log.rows()):
                time = row.stamp + shift
                if time <= covered:
                    continue
                covered = -math.inf
                if not 0.0 <= time - previous < JUMP_SECONDS:
                    later = [other.stamp + shift for other in following] or [time]
                    next_time = min(
                        (t for t in later if t >= previous), default=previous
                    )
                    if max(time, *later) < previous - JUMP_SECONDS:
                        shift += previous + interval - time
                        time = previous + interval
                    elif time < previous or (
                        max(later) >= previous and next_time < time - JUMP_SECONDS
                    ):
                        time = (
                            min(previous + interval, next_time)
                            if previous > -math.inf
                            else next_time
                        )
                if 0.0 < time - previous < JUMP_SECONDS:
                    interval = time - previous
                previous = time
                yield time, port, log, row
        yield previous, port, log, None

    def _clock_shifts(self) -> list[float]:
        """Bring a port whose machine keeps another time onto the clock of the rest."""
        firsts = [self.logs[port.name][0] for port in self.ports]
        stamped = [log for log in firsts if log.has_stamps] or firsts
        usual_start = statistics.median_low(log.first_stamp for log in stamped)
        usual = next(log for log in stamped if log.first_stamp == usual_start)
        shifts = []
        for log in firsts:
            shift = 0.0
            if log.clock_offset is not None and usual.clock_offset is not None:
                shift = usual.clock_offset - log.clock_offset
            distance = min(abs(shift), abs(log.first_stamp - usual_start))
            if distance > OTHER_CLOCK_SECONDS:
                self._estimator.journal.note(
                    f"{log.port} is stamped by another clock, and was moved by "
                    f"{shift:.2f} s"
                )
            elif log.has_stamps or not usual.two_times:
                # Only a dumper's own times give the offset well enough to use always.
                shift = 0.0
            shifts.append(shift)
        return shifts

    def _nothing_to_read(self, folder: Path, needs_encoders: bool) -> str:
        expected = self.assembler.choices[0 if needs_encoders else -1][-1].name
        prefixes = {
            port.split("/")[1]
            for port in self.logs
            if port.endswith(("/state:o", "/stateExt:o"))
        }
        hint = (
            f" Try --robot {min(prefixes)}."
            if prefixes - {self._estimator.settings.robot}
            else ""
        )
        kind, ports = (
            "encoder" if needs_encoders else "taxel",
            ", ".join(self.logs) or "none",
        )
        return (
            f"{folder} has no {kind} log, such as {expected}.{hint} Its ports "
            f"are: {ports}"
        )
