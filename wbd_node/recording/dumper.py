"""yarpdatadumper's folders: `info.log` names the port, and each row of `data.log` is a
count, a time and a Bottle.
"""

import itertools
import math
import re
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from wbd_node.errors import InputError
from wbd_node.files import read_lines, read_text, read_yaml
from wbd_node.settings.validation import Section, validate
from wbd_node.wire.bottle import Items, parse_readings
from wbd_node.wire.stamps import unit_of

NAMES_FILE = "names.yaml"
_CONNECTION = re.compile(r"\[\s*([\d.]+)\s*\]\s+(/\S+)\s+\[connected\]")
# no reading is this large, so such a third column is the receiver's time
_UNIX_TIMES = (1e8, 1e10)

ROWS_FOR_UNIT = 20


class _NamesFile(Section):
    format: Literal[1]
    names: tuple[str, ...]


class Row(NamedTuple):
    line: int
    stamp: float
    text: str


@dataclass(frozen=True)
class PortLog:
    """One port's `data.log`.

    Attributes:
        two_times: Whether each row has the sender's time and then the dumper's.
        first_stamp: The first row's time, in seconds.
        clock_offset: How far the sender's clock is ahead of the dumper's, where the
            files tell.
        unit: The seconds in one unit of the sender's stamps.
        has_stamps: False for a port with no envelope, whose rows go by the dumper's
            time.
    """

    port: str
    path: Path
    two_times: bool
    first_stamp: float
    clock_offset: float | None
    unit: float = 1.0
    has_stamps: bool = True

    def names(self) -> tuple[str, ...] | None:
        """The axes or sensors on the port, if `wbd-node record` was told them."""
        path = self.path.with_name(NAMES_FILE)
        if not path.is_file():
            return None
        return validate(_NamesFile, read_yaml(path), str(path)).names

    def rows(self) -> Iterator[Row]:
        """Every whole row.

        A last row with no line end may be cut anywhere, so it must look like the one
        before.
        """
        columns, previous = 3 if self.two_times else 2, ""
        for number, line in read_lines(self.path):
            words = line.split(None, columns)
            text = words[columns].rstrip() if len(words) > columns else ""
            if not line.endswith("\n") and (
                len(words) < columns or not _seems_whole(text, previous)
            ):
                return
            previous = text
            stamp = self.unit * _stamp(self.path, number, words)
            if not self.has_stamps:
                stamp = _stamp(self.path, number, [words[0], *words[2:3]])
            yield Row(number, stamp, text)

    def parse(self, row: Row, *, up_to_first_vocab: bool = False) -> Items:
        try:
            return parse_readings(
                row.text[: row.text.find("]") + 1 or None]
                if up_to_first_vocab
                else row.text
            )
        except InputError as error:
            raise InputError(f"{self.path}, line {row.line}: {error}") from None


def find_logs(folder: Path) -> tuple[dict[str, list[PortLog]], list[str]]:
    """The logs under a folder by port, earliest first, and the ports whose log is
    missing or empty.
    """
    if not folder.is_dir():
        raise InputError(f"there is no recording folder {folder}")
    logs: dict[str, list[PortLog]] = {}
    empty = []
    infos = sorted([*folder.rglob("info.log"), *folder.rglob("info.log.gz")])
    if not infos:
        raise InputError(
            f"{folder} is no yarpdatadumper recording: there is no info.log in it "
            "or below it"
        )
    for info in infos:
        text = read_text(info)
        connection = _CONNECTION.search(text)
        data = next(
            (
                path
                for name in ("data.log", "data.log.gz")
                if (path := info.with_name(name)).is_file()
            ),
            None,
        )
        if connection is None:
            if (
                data is not None
                and next(read_lines(data), None)
                and ("Bottle" in text or not text.strip())
            ):
                raise InputError(
                    f"{info} names no port: it needs a line such as `[0.0] "
                    "/icub/torso/state:o [connected]`"
                )
        elif data is not None and (
            log := _open_log(connection[2], data, "tx+rx" in text, connection[1])
        ):
            logs.setdefault(log.port, []).append(log)
        else:
            empty.append(connection[2])
    for same_port in logs.values():
        same_port.sort(key=lambda log: (log.first_stamp, -log.path.stat().st_size))
    return logs, [port for port in empty if port not in logs]


def _open_log(
    port: str, path: Path, two_times: bool, connected_at: str
) -> PortLog | None:
    """None if the log has no whole row."""
    lines = list(itertools.islice(read_lines(path), ROWS_FOR_UNIT))
    rows = [line.split(None, 3) for _, line in lines]
    if not rows or (not lines[0][1].endswith("\n") and len(rows[0]) < 3):
        return None
    stamp = _stamp(path, lines[0][0], rows[0])
    third = _number(rows[0][2]) if len(rows[0]) > 2 else math.nan
    two_times = two_times or _UNIX_TIMES[0] < third < _UNIX_TIMES[1]

    stamps = [_number(words[1]) for words in rows if len(words) > 2]
    if two_times and third > 0 and not any(stamp > 0 for stamp in stamps):
        return PortLog(port, path, two_times, third, 0.0, has_stamps=False)
    steps = [later - earlier for earlier, later in itertools.pairwise(stamps)]
    unit = unit_of(stamp, statistics.median(steps) if len(steps) > 2 else 0.0)
    received = third if two_times else _number(connected_at)
    offset = unit * stamp - received if received > 0 else None
    return PortLog(port, path, two_times, unit * stamp, offset, unit)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan


def _stamp(path: Path, number: int, words: list[str]) -> float:
    try:
        if math.isfinite(stamp := float(words[1])) and words[0].lstrip("-").isdigit():
            return stamp
    except (ValueError, IndexError):
        pass
    raise InputError(
        f"{path}, line {number}: expected a count and a time in seconds; got "
        f"{' '.join(words)[:60]!r}"
    )


def _seems_whole(text: str, previous: str) -> bool:
    if text.endswith((")", "]")) or not text:
        return (
            text.count("(") == text.count(")")
            and text.count(")") >= previous.count(")")
            and bool(text or not previous)
        )
    words, before = text.split(), previous.split()
    # A number cut short is still a number; only its missing digits give it away.
    return len(words) == len(before) and len(words[-1].partition(".")[2]) >= len(
        before[-1].partition(".")[2]
    )
