"""yarpdatadumper's folders.

`info.log` names the port, and each row of `data.log` is a count, a time and a Bottle.
"""

import itertools
import math
import re
import statistics
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Literal, NamedTuple

from wbd_node.errors import InputError
from wbd_node.files import (
    is_compressed,
    read_last_lines,
    read_lines,
    read_text,
    read_yaml,
)
from wbd_node.recording.sources import (
    DATA_FILE,
    INFO_FILE,
    NAMES_FILE,
    File,
    dump_folders,
    size_of,
)
from wbd_node.settings.validation import Section, validate
from wbd_node.wire.bottle import Items, parse_readings
from wbd_node.wire.simulated_time import is_date
from wbd_node.wire.stamps import unit_of

FIRST_ROWS = 20  # they tell a log's unit of time and its decimal mark
_CONNECTION = re.compile(r"\[\s*([\d.,]+)\s*\]\s+(/\S+)\s+\[connected\]")
# no reading is this large, so such a third column is the receiver's time
_UNIX_TIMES = (1e8, 1e10)
_DECIMAL_COMMA = re.compile(r"\d,\d")
# Commas that part a list, or thousands: 1,2,3 or 1,234.5 or 1.5,2
_OTHER_COMMA = re.compile(r"[.,]\d+,\d|,\d+\.\d")
_COMMA_COLUMNS = re.compile(r"[^\s,;]+(, ?[^\s,;]+){2,}")
_REPEAT_SUFFIX = re.compile(r"_\d+$")  # a dumper adds _00001 to a folder that exists


class _NamesFile(Section):
    format: Literal[1]
    names: tuple[str, ...]


class Row(NamedTuple):
    """A message's line number, its stamp in s, and its text."""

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
        has_decimal_commas: Whether 1,5 stands for 1.5.
        has_comma_columns: Whether commas part the columns, as MATLAB writes them.
        folder: Where it lies within the recording.
        names_file: Its `names.yaml`, if it has one.
    """

    port: str
    path: File
    two_times: bool
    first_stamp: float
    clock_offset: float | None
    unit: float = 1.0
    has_stamps: bool = True
    has_decimal_commas: bool = False
    has_comma_columns: bool = False
    folder: PurePosixPath = field(default_factory=PurePosixPath)
    names_file: File | None = None

    def names(self) -> tuple[str, ...] | None:
        """The axes or sensors on the port, if `wbd-node record` was told them."""
        if self.names_file is None:
            return None
        content = read_yaml(self.names_file)
        return validate(_NamesFile, content, str(self.names_file)).names

    def rows(self) -> Iterator[Row]:
        """Every whole row.

        A last row with no line end may be cut anywhere, so it must look like the one
        before.
        """
        columns = 3 if self.two_times else 2
        previous = ""
        comma = " " if self.has_comma_columns else "."
        has_commas = self.has_comma_columns or self.has_decimal_commas
        for number, line in _row_lines(self.path):
            if has_commas:
                line = line.replace(",", comma)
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

    def last_stamp(self) -> float:
        """The time of the last whole row, in s, without parsing those before it."""
        column = 1 if self.has_stamps else 2
        comma = " " if self.has_comma_columns else "."
        for line in reversed(read_last_lines(self.path)):
            words = line.replace(",", comma).split(None, column + 1)
            is_whole = len(words) > column + 1
            stamp = self.unit * _number(words[column]) if is_whole else math.nan
            # A dumper under YARP_CLOCK goes back to the date as it ends.
            if math.isfinite(stamp) and is_date(stamp) <= is_date(self.first_stamp):
                return stamp
        return self.first_stamp

    def size(self) -> int | None:
        """Roughly the characters in its rows; None for a compressed log."""
        return None if is_compressed(self.path) else size_of(self.path)

    def parse(self, row: Row) -> Items:
        """A row's message."""
        try:
            return parse_readings(row.text)
        except InputError as error:
            raise InputError(f"{self.path}, line {row.line}: {error}") from None


Logs = dict[str, list[PortLog]]  # by port, the earliest first


def find_logs(
    recording: Path,
    known_ports: Collection[str] = (),
    note: Callable[[str], None] = lambda text: None,
) -> tuple[Logs, list[str]]:
    """The logs in a folder or archive, and the ports whose log is missing or empty.

    Args:
        recording: The folder or archive.
        known_ports: Those that a folder may be named after, where no `info.log` tells.
        note: Takes a sentence on whatever had to be assumed.
    """
    logs: Logs = {}
    empty = []
    guessed = []
    folders = dump_folders(recording)
    for folder, files in folders.items():
        info = read_text(files[INFO_FILE]) if INFO_FILE in files else ""
        connection = _CONNECTION.search(info)
        if connection is not None:
            port = connection[2]
        elif port := _guess_port(recording, folder, files, info, known_ports):
            guessed.append(port)
        else:
            continue
        connected_at = _number(connection[1].replace(",", ".")) if connection else 0.0
        data = files.get(DATA_FILE)
        log = data and _open_log(port, data, "tx+rx" in info, connected_at)
        if log:
            log = replace(log, folder=folder, names_file=files.get(NAMES_FILE))
            logs.setdefault(port, []).append(log)
        else:
            empty.append(port)
    if not logs and not any(INFO_FILE in files for files in folders.values()):
        raise InputError(
            f"{recording} is no yarpdatadumper recording: there is no info.log in it "
            "or below it. Archives and links to folders are read only if named"
        )
    if guessed:
        note(
            f"no info.log names {', '.join(guessed)}: those ports are taken from "
            "their folders' names"
        )
    for same_port in logs.values():
        same_port.sort(key=lambda log: (log.first_stamp, -size_of(log.path)))
    return logs, [port for port in empty if port not in logs]


def _guess_port(
    recording: Path,
    folder: PurePosixPath,
    files: dict[str, File],
    info: str,
    known_ports: Collection[str],
) -> str:
    """A killed dumper leaves `info.log` empty, but its folder is named after the port.

    Returns:
        The port, or nothing if the folder holds no Bottles.
    """
    has_rows = DATA_FILE in files and next(read_lines(files[DATA_FILE]), None)
    if not has_rows or (info.strip() and "Bottle" not in info):
        return ""
    path = _REPEAT_SUFFIX.sub("", str(recording.absolute() / folder))
    for port in sorted(known_ports, key=len, reverse=True):
        if _flattened(path).endswith(_flattened(port)):
            return port
    if path.endswith(("_o", ":o")):
        return f"/{_REPEAT_SUFFIX.sub('', str(folder))[:-2]}:o"
    if INFO_FILE not in files:
        return ""
    raise InputError(
        f"{files[INFO_FILE]} names no port, and neither does its folder: it needs a "
        "line such as `[0.0] /icub/torso/state:o [connected]`"
    )


def _flattened(name: str) -> str:
    return re.sub("[/:]", "_", name)


def _open_log(
    port: str, path: File, two_times: bool, connected_at: float
) -> PortLog | None:
    """None if the log has no whole row."""
    lines = list(itertools.islice(_row_lines(path), FIRST_ROWS))
    texts = [line for _, line in lines]
    is_csv = bool(texts) and bool(_COMMA_COLUMNS.fullmatch(texts[0].strip()))
    if is_csv:
        texts = [text.replace(",", " ") for text in texts]
    has_commas = _has_decimal_commas("".join(texts))
    if has_commas:
        texts = [text.replace(",", ".") for text in texts]
    rows = [text.split(None, 3) for text in texts]
    if not rows or (not texts[0].endswith("\n") and len(rows[0]) < 3):
        return None
    stamp = _stamp(path, lines[0][0], rows[0])
    third = _number(rows[0][2]) if len(rows[0]) > 2 else math.nan
    two_times = two_times or _UNIX_TIMES[0] < third < _UNIX_TIMES[1]
    log = PortLog(port, path, two_times, third, 0.0, has_decimal_commas=has_commas)
    log = replace(log, has_comma_columns=is_csv)

    stamps = [_number(words[1]) for words in rows if len(words) > 2]
    if two_times and third > 0 and not any(stamp > 0 for stamp in stamps):
        return replace(log, has_stamps=False)
    steps = [later - earlier for earlier, later in itertools.pairwise(stamps)]
    is_saved_again = is_csv or not rows[0][0].lstrip("-").isdigit()
    if is_saved_again and len(steps) > 2 and not statistics.median(steps):
        raise InputError(
            f"{path}: most rows have the time of the row before, such as {rows[0][1]}, "
            "so it was saved with too few digits. Keep 16, as MATLAB's `save -ascii "
            "-double` and numpy.savetxt do"
        )
    unit = unit_of(stamp, statistics.median(steps) if len(steps) > 2 else 0.0)
    received = third if two_times else connected_at
    offset = unit * stamp - received if received > 0 else None
    return replace(log, first_stamp=unit * stamp, clock_offset=offset, unit=unit)


def _row_lines(path: File) -> Iterator[tuple[int, str]]:
    """Without comments, such as the header that numpy.savetxt writes."""
    return (pair for pair in read_lines(path) if pair[1][0] not in "#%")


def _has_decimal_commas(text: str) -> bool:
    """A Bottle of numbers has no commas of its own."""
    return bool(_DECIMAL_COMMA.search(text)) and not _OTHER_COMMA.search(text)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan


def _stamp(path: File, number: int, words: list[str]) -> float:
    try:
        if math.isfinite(stamp := float(words[1])) and float(words[0]).is_integer():
            return stamp
    except (ValueError, IndexError):
        pass
    start = " ".join(words)[:60]
    hint = ""
    if "," in start or ";" in start:
        hint = ". Part the columns of every row by spaces"
    raise InputError(
        f"{path}, line {number}: expected a count and a time in seconds; got "
        f"{start!r}{hint}"
    )


def _seems_whole(text: str, previous: str) -> bool:
    if text.endswith((")", "]")) or not text:
        return (
            text.count("(") == text.count(")")
            and text.count(")") >= previous.count(")")
            and bool(text or not previous)
        )
    words = text.split()
    before = previous.split()
    # A number cut short is still a number; only its missing digits give it away.
    return len(words) == len(before) and _decimals(words[-1]) >= _decimals(before[-1])


def _decimals(number: str) -> int:
    return len(number.partition(".")[2])
