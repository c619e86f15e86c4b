"""The one place that reads and writes users' files: encodings, gzip, size limits,
atomic replacement.
"""

import codecs
import gzip
import io
import os
import re
import xml.etree.ElementTree as ET
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Literal, Protocol

import yaml

from wbd_node.errors import InputError

# for files read whole; logs are streamed and have no limit
MAX_FILE_CHARACTERS = 16_000_000
MAX_YAML_CHARACTERS = 2_000_000
MAX_LINE_CHARACTERS = 1_000_000
TAIL_BYTES = 50_000
MAX_NESTING = 32
MAX_YAML_ALIASES = 32
_YAML_TOO_DEEP = (
    f"more than {MAX_NESTING} levels of nesting or {MAX_YAML_ALIASES} aliases"
)

# A backslash, or what YAML makes of one in double quotes: "C:\temp" holds a tab.
_WINDOWS_PATH = re.compile(r"[\\\x00-\x1f]")
_PATH_HINT = (
    "If that is a Windows path, give the file's path on this computer, with forward "
    "slashes"
)
# A word processor or a chat puts these in the place of straight quotes.
CURLY_QUOTED = re.compile(r"(?<![^/])[\u2018-\u201f«](?P<name>.+)[\u2018-\u201f»]$")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Readable(Protocol):
    """A path, or a file within an archive. `str` gives its name."""

    def open(self, mode: Literal["rb"], /) -> io.BufferedReader:
        """Its bytes."""


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start)
    if declared and not declared[1].lower().startswith(b"utf"):
        with suppress(LookupError):
            return codecs.lookup(declared[1].decode()).name
    return "utf-8-sig"


@contextmanager
def _open_text(path: Readable) -> Iterator[IO[str]]:
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if _is_gzipped(file) else file
            # A stray byte in a comment harms nobody; in a name or a number, its parser
            # refuses it by line.
            yield io.TextIOWrapper(
                stream, encoding=_encoding(stream.peek(200)[:200]), errors="replace"
            )
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}{_path_hint(path)}") from None


def _path_hint(path: Readable) -> str:
    if CURLY_QUOTED.search(str(path)):
        return ". Curly quotes stay in a name: leave them out"
    return f". {_PATH_HINT}" if _WINDOWS_PATH.search(str(path)) else ""


def _is_gzipped(file: io.BufferedReader) -> bool:
    return file.peek(2)[:2] == b"\x1f\x8b"


def is_compressed(path: Readable) -> bool:
    """Whether a file that can be read is gzipped, whatever its name."""
    with path.open("rb") as file:
        return _is_gzipped(file)


def read_text(path: Readable, limit: int = MAX_FILE_CHARACTERS) -> str:
    """The whole file, with its line ends as `\\n`."""
    with _open_text(path) as file:
        text = file.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} characters")
    return text.removesuffix("\x1a")


def read_lines(path: Readable) -> Iterator[tuple[int, str]]:
    """The numbered lines that are not blank, each with its line end if it has one."""
    with _open_text(path) as file:
        for number, line in enumerate(
            iter(lambda: file.readline(MAX_LINE_CHARACTERS + 1), ""), start=1
        ):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters"
                )
            if not line.isspace():
                yield number, line


def read_last_lines(path: Readable) -> list[str]:
    """The whole lines near the end of a file that can be read: one at least, if any."""
    with path.open("rb") as file:
        if not _is_gzipped(file) and _encoding(file.peek(200)[:200]) == "utf-8-sig":
            file.seek(max(file.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
            # The first and the last may be cut.
            lines = file.read().decode(errors="replace").split("\n")[1:-1]
            if any(map(str.strip, lines)):
                return lines
    return list(deque((line for _, line in read_lines(path)), maxlen=2))


class NumberInOtherBase(int):
    """YAML reads `031` as 25 and `1:30` as 90. The number remembers how it was written,
    so that the user can be warned.
    """

    written: str


class _YamlLoader(yaml.SafeLoader):
    """Safe YAML that reads `1e-3` and `-.1` as numbers, and refuses repeated keys and
    runaway nesting.
    """

    _depth = 0
    _aliases = 0

    def __init__(self, text: str) -> None:
        super().__init__(text)
        # its parser reads a skin calibration in a third of the time
        if yaml.__with_libyaml__:
            events: Any = yaml.CSafeLoader(text)
            vars(self).update(
                check_event=events.check_event,
                peek_event=events.peek_event,
                get_event=events.get_event,
            )

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        self._aliases += self.check_event(yaml.AliasEvent)
        if self._depth > MAX_NESTING or self._aliases > MAX_YAML_ALIASES:
            mark = self.peek_event().start_mark  # type: ignore[no-untyped-call]
            raise yaml.MarkedYAMLError(problem=_YAML_TOO_DEEP, problem_mark=mark)
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value!r} is given twice",
                        problem_mark=key.start_mark,
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_integer(self, node: Any) -> int:
        value: int = self.construct_yaml_int(node)
        if not re.fullmatch(r"[-+]?(0[\d_]+|.*:.*)", node.value) or abs(value) < 8:
            return value
        number = NumberInOtherBase(value)
        number.written = node.value
        return number


_YamlLoader.add_constructor("tag:yaml.org,2002:int", _YamlLoader.construct_integer)
_YamlLoader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?((\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+.0123456789"),
)


def _is_backslash_in_quotes(text: str, error: yaml.MarkedYAMLError) -> bool:
    if error.problem_mark is None or "quoted scalar" not in str(error.context):
        return False
    lines = text.splitlines()[error.problem_mark.line :]
    return bool(lines) and "\\" in lines[0]


def parse_yaml(text: str, origin: str) -> Any:
    """The value of some YAML. An error names `origin`."""
    try:
        return yaml.load(
            text.replace("\N{NO-BREAK SPACE}", " ").expandtabs(4), _YamlLoader
        )
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " (a tab counts as 4 spaces)" if "\t" in text else ""
        # libyaml looks ahead, and can meet its own, higher limit before we meet ours.
        problem = (
            _YAML_TOO_DEEP if "nesting depth" in str(error.problem) else error.problem
        )
        if _is_backslash_in_quotes(text, error):
            problem = "in double quotes, a backslash starts an escape"
            hint = f". {_PATH_HINT}"
        raise InputError(f"{origin}{line}: not valid YAML: {problem}{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(
            f"{origin}: not valid YAML: {str(error).splitlines()[0]}"
        ) from None


def read_yaml(path: Readable) -> dict[str, Any]:
    """The keys and values of a YAML file."""
    text = read_text(path, MAX_YAML_CHARACTERS)
    if not text.strip():
        # a failed copy must not pass for the defaults
        raise InputError(f"{path} is empty")
    content = parse_yaml(text, str(path))
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path}: expected `key: value` lines at the top level")
    return content or {}


def read_xml(path: Path, *, keep_comments: bool = False) -> ET.Element:
    """The root element of an XML file."""
    return parse_xml(read_text(path), path, keep_comments=keep_comments)


def parse_xml(text: str, path: Path, *, keep_comments: bool = False) -> ET.Element:
    """The root element of the XML that was read from this file."""
    # The text is decoded already, so the declaration could only mislead the parser.
    text = re.sub(r"<\?xml\s[^>]*\?>", "", text, count=1)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not supported; expand them first")
    try:
        root = ET.fromstring(
            text, ET.XMLParser(target=ET.TreeBuilder(insert_comments=keep_comments))
        )
    except ET.ParseError as error:
        raise InputError(
            f"{path}, line {error.position[0]}: not valid XML: "
            f"{str(error).split(':')[0]}"
        ) from None
    level = [root]
    for _ in range(MAX_NESTING):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"{path}: more than {MAX_NESTING} levels of nesting")
    return root


@contextmanager
def replace_atomically(path: Path) -> Iterator[io.TextIOWrapper]:
    """Write a text file so that a reader, or a crash, finds the old content or the
    whole new one.
    """
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"cannot write {path}: it is a device or a pipe")
        # A name from the file system need not be valid Unicode.
        with temporary.open(
            "w", encoding="utf-8", errors="backslashreplace", newline=""
        ) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except FileExistsError:
        raise InputError(
            f"cannot write {path}: {path.parent} is a file, not a folder"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Replace a file atomically, in UTF-8."""
    with replace_atomically(path) as file:
        file.write(text)


def write_yaml(path: Path, content: dict[str, Any], header: str = "") -> None:
    """Replace a YAML file atomically. `header` becomes a comment."""
    comment = "".join(f"# {line}\n" for line in header.splitlines())
    write_text(
        path,
        comment
        + yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=160),
    )


def write_bytes(path: Path, content: bytes) -> None:
    """Replace a file atomically."""
    with replace_atomically(path) as file:
        file.buffer.write(content)
