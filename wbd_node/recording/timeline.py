"""Merge a recording's logs into the cycles that the live node would have run."""

import heapq
import itertools
import math
import statistics
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from wbd_node.errors import InputError
from wbd_node.messages.assembler import Assembler, Reader
from wbd_node.model.defaults import options_for_prefix
from wbd_node.pipeline.estimator import Estimator
from wbd_node.recording import sample_log
from wbd_node.recording.dumper import Logs, PortLog, Row
from wbd_node.recording.runs import open_run, split_run_number
from wbd_node.recording.simulated_logs import on_simulated_time
from wbd_node.recording.sources import mat_files
from wbd_node.sensing.sample import Sample
from wbd_node.wire.bottle import Items
from wbd_node.wire.decoding import abridged_state
from wbd_node.wire.inputs import InputPort, first_available
from wbd_node.wire.simulated_time import SHORTEST_CYCLE

# a larger step back in a log is a wrong stamp or a clock that was reset
JUMP_SECONDS = 1.0
LOOK_AHEAD = 20  # rows that must agree before such a step is believed
RAGGED_SECONDS = 1.5  # dumpers start and stop one after another, within this time
OTHER_CLOCK_SECONDS = 30.0
SAME_TIME = 1e-6  # s, the resolution of the stamps in a log
ROW_START_CHARACTERS = 24  # a count and a stamp
BURST = 500  # rows

# time, port, log, row; no row marks the end of a port
_Event = tuple[float, int, PortLog, Row | None]
# time, port, its reader, the parsed row, its stamp
_Message = tuple[float, int, Reader, Items, float]


def require_window(start: float, end: float | None) -> None:
    """Refuse a `--start` and an `--end` that select nothing."""
    if not (start >= 0 and (end is None or end > start)):
        raise InputError("--start must be zero or more, and --end later than --start")


def no_samples(start: float, end: float | None) -> InputError:
    """The error for a window, in s, in which the recording has nothing."""
    until = "on" if end is None else f"to {end:g} s"
    return InputError(f"the recording has no samples from {start:g} s {until}")


def _all_end(events: Iterator[_Event], ahead: deque[_Event], time: float) -> bool:
    """Whether every log ends soon after `time`. What it has read goes into `ahead`."""
    while not ahead or ahead[-1][0] < time + RAGGED_SECONDS:
        later = next(events, None)
        if later is None:
            return True
        ahead.append(later)
    return False


def _with_following(rows: Iterator[Row]) -> Iterator[tuple[Row, deque[Row]]]:
    following = deque(itertools.islice(rows, LOOK_AHEAD))
    for row in rows:
        following.append(row)
        yield following.popleft(), following
    while following:
        yield following.popleft(), following


def _in_bursts(messages: Iterator[_Message]) -> Iterator[_Message]:
    """The same, but read `BURST` at a time, which finds the processor's caches warm.

    A bad row is still an error only once it is reached.
    """
    while True:
        burst: list[_Message] = []
        try:
            burst.extend(itertools.islice(messages, BURST))
        except InputError:
            yield from burst
            raise
        if not burst:
            return
        yield from burst


class _Retimer:
    """Gives one port's rows times that never go back.

    The estimator still sees the stamps as they were logged.

    Attributes:
        shift: What is added to a stamp, in s. It grows where the clock was reset.
        previous: The time of the last row.
    """

    def __init__(self, shift: float) -> None:
        self.shift = shift
        self.previous = -math.inf
        self._interval = 0.0

    def time_of(self, row: Row, following: deque[Row]) -> float:
        time = row.stamp + self.shift
        if not 0.0 <= time - self.previous < JUMP_SECONDS:
            time = self._after_jump(time, following)
        if 0.0 < time - self.previous < JUMP_SECONDS:
            self._interval = time - self.previous
        self.previous = time
        return time

    def _after_jump(self, time: float, following: deque[Row]) -> float:
        """The rows that follow tell a reset clock from a wrong stamp and a silence."""
        previous = self.previous
        expected = previous + self._interval
        later = [row.stamp + self.shift for row in following] or [time]
        if max(time, *later) < previous - JUMP_SECONDS:
            self.shift += expected - time
            return expected
        next_time = min((t for t in later if t >= previous), default=previous)
        is_ahead = max(later) >= previous and next_time < time - JUMP_SECONDS
        if time >= previous and not is_ahead:
            return time
        return min(expected, next_time) if previous > -math.inf else next_time


class Timeline:
    """One run of a recording. It streams from disk, so its memory does not grow.

    Attributes:
        logs: The run's logs, by port.
        ports: Those that are read.
        notes: What was assumed of the logs, and which dumps were left out.
        origin: The first sample's time, in s.
        characters_read: How far `samples` has come.
    """

    def __init__(
        self,
        folder: Path,
        estimator: Estimator,
        *,
        with_temperatures: bool = False,
        needs_encoders: bool = True,
    ) -> None:
        """`folder` may be an archive or a .mat file, and may name a run: `dumps@2`."""
        self._estimator = estimator
        self.assembler = Assembler(estimator, with_temperatures=with_temperatures)
        self.notes: list[str] = []
        path, run_number = split_run_number(folder)
        files = mat_files(path)
        self.logs, self.ports = (
            self._open_robometry(files, run_number)
            if files
            else self._open_dumps(folder)
        )
        needed = ("state", "state_ext") if needs_encoders else ("taxels",)
        if not any(port.layout in needed for port in self.ports):
            raise InputError(self._nothing_to_read(folder, needs_encoders))
        self._sample_log = self._take_sample_log()
        self._is_simulated = False
        self._shifts = [0.0] * len(self.ports)
        if not files:  # a logger has one clock, and its run has several files
            self._note_oddities()
            self._is_simulated = self._use_simulated_time()
            if not self._is_simulated:
                self._shifts = self._clock_shifts()
        self.origin = min(
            self.logs[port.name][0].first_stamp + shift
            for port, shift in zip(self.ports, self._shifts, strict=True)
        )
        if self._sample_log is not None:
            self.origin = self._sample_log.first_stamp
        self.characters_read = 0

    @property
    def size_on_disk(self) -> int | None:
        """What `characters_read` will come to, roughly; None for compressed logs."""
        logs = [log for port in self.ports for log in self.logs[port.name]]
        if self._sample_log is not None:
            logs = [self._sample_log]
        sizes = [log.size() for log in logs]
        return None if None in sizes else sum(filter(None, sizes))

    def samples(self, start: float = 0.0, end: float | None = None) -> Iterator[Sample]:
        """One sample per cycle between two times, in s from `origin`."""
        require_window(start, end)
        last = math.inf if end is None else self.origin + end + SAME_TIME
        is_empty = True
        for sample in self._samples_from(self.origin + start - SAME_TIME):
            if sample.time > last:
                break
            is_empty = False
            yield sample
        if is_empty:
            raise no_samples(start, end)

    def _samples_from(self, first: float) -> Iterator[Sample]:
        if self._sample_log is None:
            yield from map(self.assembler.sample, self._cycles(first))
            return
        for row in self._sample_log.rows():
            self.characters_read += len(row.text) + ROW_START_CHARACTERS
            if row.stamp >= first:
                yield sample_log.read_sample(self._sample_log, row)

    def _cycles(self, first: float) -> Iterator[float]:
        """Hand the rows to the assembler, and yield whenever a cycle is due."""
        skin_only = all(port.is_skin for port in self.ports)
        paces = [skin_only or not port.is_skin for port in self.ports]
        unheard = {index for index, port in enumerate(self.ports) if not port.is_skin}
        longest = 0.9 * self._estimator.settings.period
        shortest = SHORTEST_CYCLE * self._estimator.settings.period * self._is_simulated
        closed = -math.inf
        fresh: set[int] = set()  # the ports that have spoken in this cycle
        opened = newest = begun = math.nan
        for time, port, read, message, stamp in _in_bursts(self._messages(first)):
            may_close = fresh and time > newest and newest - closed >= shortest
            if may_close and (port in fresh or time - opened > longest):
                closed = newest
                if not unheard or newest - begun > RAGGED_SECONDS:
                    yield newest
                    if time - newest > self._estimator.settings.health.stale_after:
                        yield from self._silent_cycles(newest, time)
                fresh.clear()
            read(message, stamp, time)
            if paces[port]:
                opened = opened if fresh else time
                begun = begun if begun <= time else time
                newest = time
                fresh.add(port)
                unheard.discard(port)
        if fresh:
            yield newest

    def _messages(self, first: float) -> Iterator[_Message]:
        """The rows of `_events`, parsed."""
        # By identity, since a path is slow to hash.
        readers = {
            id(log): self.assembler.reader(port, log.names())
            for port in self.ports
            for log in self.logs[port.name]
        }
        abridged = [port.layout == "state_ext" for port in self.ports]
        for time, port, log, row in self._events(first):
            if abridged[port]:
                row = Row(row.line, row.stamp, abridged_state(row.text))
            stamp = row.stamp + self._shifts[port]
            yield time, port, readers[id(log)], log.parse(row), stamp

    def _silent_cycles(self, since: float, until: float) -> list[float]:
        """The cycles in which the live node's timer would have noticed a silence."""
        health = self._estimator.settings.health
        waits = (health.stale_after, max(health.bridge, health.stale_after * 2))
        return [time for wait in waits if (time := since + 1.01 * wait) < until]

    def _events(self, first: float) -> Iterator[tuple[float, int, PortLog, Row]]:
        """All rows in time order, up to where the logs begin to end."""
        # Events of one time go by their ports, so nothing more is ever compared.
        merged = heapq.merge(*map(self._port_events, range(len(self.ports))))
        ahead: deque[_Event] = deque()
        while event := (ahead.popleft() if ahead else next(merged, None)):
            time, port, log, row = event
            if row is not None:
                self.characters_read += len(row.text) + ROW_START_CHARACTERS
                if time >= first:
                    yield time, port, log, row
            elif not self.ports[port].is_skin and _all_end(merged, ahead, time):
                # The dumpers were stopped, and no sensor failed.
                yield from (
                    (t, p, source, r)
                    for t, p, source, r in ahead
                    if r is not None and first <= t <= time
                )
                return

    def _port_events(self, port: int) -> Iterator[_Event]:
        """One port's rows. Where two logs overlap, the earlier one is taken."""
        retimer = _Retimer(self._shifts[port])
        for log in self.logs[self.ports[port].name]:
            covered = retimer.previous
            for row, following in _with_following(log.rows()):
                if row.stamp + retimer.shift <= covered:
                    continue
                covered = -math.inf
                yield retimer.time_of(row, following), port, log, row
        yield retimer.previous, port, log, None

    def _note(self, text: str) -> None:
        self.notes.append(text)
        self._estimator.journal.note(text)

    def _open_dumps(self, folder: Path) -> tuple[Logs, list[InputPort]]:
        choices = self.assembler.choices
        wanted = {port.name for options in choices for port in options}
        logs = open_run(folder, wanted, self._note)
        return logs, first_available(choices, logs.__contains__)

    def _open_robometry(
        self, files: list[Path], run_number: int | None
    ) -> tuple[Logs, list[InputPort]]:
        from wbd_node.recording.robometry import open_logs  # h5py is slow to import

        logs, ports = open_logs(files, run_number, self._estimator, self._note)
        for options in self.assembler.choices:
            options[:0] = [port for port in ports if port.source == options[0].source]
        return logs, ports

    def _take_sample_log(self) -> PortLog | None:
        """That of a stop's record, unless another model is used."""
        for log in self.logs.pop(sample_log.SAMPLE_PORT, ()):
            if sample_log.fits(log, self._estimator.robot):
                self._note(
                    f"the node's own cycles are replayed, from {log.folder}; remove "
                    "that folder to replay the ports' logs"
                )
                return log
        return None

    def _note_oddities(self) -> None:
        read = {port.name: self.logs[port.name] for port in self.ports}
        if unread := sorted(self.logs.keys() - read.keys()):
            self._estimator.journal.note(f"ports not read: {', '.join(unread)}")
        oddities = {
            "dumped more than once, and read as one": [
                port for port, logs in read.items() if len(logs) > 1
            ],
            "commas are read as decimal points": [
                port
                for port, logs in read.items()
                if any(log.has_decimal_commas for log in logs)
            ],
        }
        for oddity, ports in oddities.items():
            if ports:
                self._note(f"{oddity}: {', '.join(ports)}")

    def _use_simulated_time(self) -> bool:
        """False unless the robot is a simulator, whose messages hold its time."""
        if not self._estimator.settings.is_simulator:
            return False
        retimed = on_simulated_time(self.logs, self.ports)
        self.logs |= retimed or {}
        return retimed is not None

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
                self._note(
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
        settings = self._estimator.settings
        others = prefixes - {settings.robot}
        hint = f" {options_for_prefix(min(others), settings)}." if others else ""
        kind = "encoder" if needs_encoders else "taxel"
        return (
            f"{folder} has no {kind} log, such as {expected}.{hint} Its ports "
            f"are: {', '.join(self.logs) or 'none'}"
        )
