"""Tell apart the runs whose dumps lie in one folder, and open the one that is meant.

F/T offsets change from run to run, so two runs must never be read as one. `FOLDER@2`
names the second run in a folder.
"""

import itertools
import re
import time
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from wbd_node.errors import ChoiceError
from wbd_node.recording.dumper import Logs, PortLog, find_logs

RUN_GAP = 5.0  # s in which no port was dumped; a power cycle takes longer
MAX_LISTED_PORTS = 3
_NUMBERED = re.compile(r"(.*)@([0-9]{1,6})", re.DOTALL)
_DATES = (1e8, 1e10)  # stamps in this range count from 1970
_ENCODER_PORTS = ("/state:o", "/stateExt:o")


@dataclass(frozen=True)
class _Span:
    """A log, from its first stamp to its last, in s."""

    log: PortLog
    start: float
    end: float

    @classmethod
    def of(cls, log: PortLog) -> "_Span":
        # A clock that was reset ends before it began.
        start, end = sorted((log.first_stamp, log.last_stamp()))
        return cls(log, start, end)

    def on_dumper_clock(self) -> "_Span":
        offset = self.log.clock_offset or 0.0
        return _Span(self.log, self.start - offset, self.end - offset)

    def meets(self, other: "_Span") -> bool:
        return self.start < other.end + RUN_GAP and other.start < self.end + RUN_GAP


_Run = list[_Span]


def split_run_number(recording: Path) -> tuple[Path, int | None]:
    """`dumps@2` is run 2 of `dumps`, unless a folder really has that name."""
    match = _NUMBERED.fullmatch(str(recording))
    if match is None or recording.exists():
        return recording, None
    return Path(match[1]), int(match[2])


def open_run(
    recording: Path, wanted_ports: Collection[str], note: Callable[[str], None]
) -> Logs:
    """The logs of one run.

    Args:
        recording: A folder or archive, perhaps with a run's number.
        wanted_ports: Those that could be read. Only they tell runs apart.
        note: Takes a sentence on whatever is left out or assumed.

    Raises:
        ChoiceError: There are several runs and none is named. It lists them.
    """
    folder, number = split_run_number(recording)
    logs, empty = find_logs(folder, wanted_ports, note)
    if empty:
        note(f"empty or missing logs: {', '.join(empty)}")
    wanted = [log for port in logs if port in wanted_ports for log in logs[port]]
    if not wanted or (number is None and _start_together(wanted)):
        return logs
    runs = _find_runs([_Span.of(log) for log in wanted])
    if len(runs) == 1 and number in (None, 1):
        return logs
    chosen = _choose(folder, runs, number, note)
    return {
        port: own
        for port, same_port in logs.items()
        if (own := _logs_of(chosen, same_port, port in wanted_ports))
    }


def _start_together(logs: list[PortLog]) -> bool:
    """The usual recording is known by its first rows, which spares unzipping it."""
    starts = [log.first_stamp for log in logs]
    is_once = len({log.port for log in logs}) == len(logs)
    return is_once and max(starts) - min(starts) < RUN_GAP


def _logs_of(run: _Run, same_port: list[PortLog], is_wanted: bool) -> list[PortLog]:
    if is_wanted:
        return [log for log in same_port if any(log is span.log for span in run)]
    return [log for log in same_port if any(map(_Span.of(log).meets, run))]


def _find_runs(spans: list[_Span]) -> list[_Run]:
    """The earliest first."""
    runs: list[_Run] = []
    for group in _overlapping(spans):
        for part in _without_clashes(group):
            host = next((run for run in runs if _is_other_clock(run, part)), None)
            if host is None:
                runs.append(part)
            else:
                host += part
    return runs


def _overlapping(
    spans: list[_Span], clock: Callable[[_Span], _Span] = lambda span: span
) -> list[_Run]:
    groups: list[_Run] = []
    end = -float("inf")
    for span in sorted(spans, key=lambda span: clock(span).start):
        if clock(span).start > end + RUN_GAP:
            groups.append([])
        groups[-1].append(span)
        end = max(end, clock(span).end)
    return groups


def _is_other_clock(run: _Run, part: _Run) -> bool:
    """Whether `part` has further ports of `run`, stamped by another machine."""
    if not _ports(run).isdisjoint(_ports(part)):
        return False
    return any(
        one.on_dumper_clock().meets(other.on_dumper_clock())
        for one, other in itertools.product(run, part)
    )


def _without_clashes(group: _Run) -> list[_Run]:
    """A simulator starts its clock anew, so its runs can have the same stamps."""
    if not _has_clash(group):
        return [group]
    return next(parts for parts in _divisions(group) if not any(map(_has_clash, parts)))


def _divisions(group: _Run) -> Iterator[list[_Run]]:
    """Ways to divide logs into runs, the most telling first. The last never clashes."""
    for depth in range(1, max(len(span.log.folder.parts) for span in group)):
        parts = _grouped(group, (span.log.folder.parts[:depth] for span in group))
        if all(len(_ports(part)) > 1 for part in parts):
            yield parts
    yield _overlapping(group, _Span.on_dumper_clock)
    in_order = sorted(group, key=lambda span: span.log.folder)
    ports = [span.log.port for span in in_order]
    repeats = (ports[:index].count(port) for index, port in enumerate(ports))
    yield _grouped(in_order, repeats)


def _grouped(spans: list[_Span], keys: Iterable[Hashable]) -> list[_Run]:
    groups: dict[Hashable, _Run] = {}
    for span, key in zip(spans, keys, strict=True):
        groups.setdefault(key, []).append(span)
    return list(groups.values())


def _has_clash(group: _Run) -> bool:
    in_order = sorted(group, key=lambda span: span.start)
    return any(
        earlier.log.port == later.log.port
        and later.start < earlier.end
        and not _is_second_dump(earlier.log, later.log)
        for earlier, later in itertools.combinations(in_order, 2)
    )


def _is_second_dump(earlier: PortLog, later: PortLog) -> bool:
    """Two dumpers on one port log the same messages, if not at the very same times."""
    first = next(later.rows(), None)
    if first is None:
        return True
    near = itertools.takewhile(
        lambda row: row.stamp < first.stamp + RUN_GAP, earlier.rows()
    )
    return any(row.text == first.text for row in near)


def _choose(
    folder: Path, runs: list[_Run], number: int | None, note: Callable[[str], None]
) -> _Run:
    names = [
        f"{folder}@{index + 1}: {_describe(run)}" for index, run in enumerate(runs)
    ]
    if number is not None:
        if not 1 <= number <= len(runs):
            raise ChoiceError(f"{folder} has no run {number}, but:", names)
        return runs[number - 1]
    whole = [run for run in runs if _can_stand_alone(run)]
    if len(whole) != 1:
        raise ChoiceError(
            f"{folder} holds {len(runs)} runs, each with F/T offsets of its own. Give "
            "one of these in its place:",
            names,
        )
    for run, name in zip(runs, names, strict=True):
        if run is not whole[0]:
            note(f"a stray dump from another time is left out: {name}")
    return whole[0]


def _can_stand_alone(run: _Run) -> bool:
    ports = _ports(run)
    return len(ports) > 1 and any(port.endswith(_ENCODER_PORTS) for port in ports)


def _ports(run: _Run) -> set[str]:
    return {span.log.port for span in run}


def _describe(run: _Run) -> str:
    on_one_clock = _overlapping(run)[0]
    first = on_one_clock[0]
    end = max(span.end for span in on_one_clock)
    when = f"stamp {first.start:.2f}"
    if _DATES[0] < first.start < _DATES[1]:
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(first.start))
    ports = sorted(_ports(run))
    what = ", ".join(ports) if len(ports) <= MAX_LISTED_PORTS else f"{len(ports)} ports"
    return f"{end - first.start:.1f} s from {when}, {what} (see {first.log.folder})"
