"""A YARP Bottle as nested Python lists, and its text form."""

import json
import re
from collections.abc import Iterable
from typing import Any, Protocol

from wbd_node.errors import InputError
from wbd_node.files import MAX_NESTING

Items = list[Any]
# What a list in a message may be. A memoryview is one whose items are all numbers.
LISTS = (list, memoryview)


class Message(Protocol):
    """A list, or a live Bottle that decodes only the items that are asked for."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Any: ...


class BadMessageError(Exception):
    """A sensor's message cannot be used. Its text is the kind of fault."""


class Vocab(str):
    """Up to four characters, sent as one integer and written `[ok]`."""

    @property
    def code(self) -> int:
        """The integer that is sent."""
        return int.from_bytes(
            self.encode("latin-1", "replace")[:4], "little", signed=True
        )

    @classmethod
    def of_code(cls, code: int) -> "Vocab":
        """The vocab that this integer stands for."""
        return cls(
            (code & 0xFFFFFFFF).to_bytes(4, "little").rstrip(b"\0").decode("latin-1")
        )


OK = Vocab("ok")
FAIL = Vocab("fail")
MANY = Vocab("many")

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|\[[^\[\]\s]*\]|[^\s()"]+|\S', re.DOTALL)
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(
    r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|nan)", re.IGNORECASE
)
_ESCAPES = {"n": "\n", "r": "\r", "0": "\0"}
_AS_JSON = str.maketrans("() ", "[],")
_NUMBERS_AND_BRACKETS = re.compile(r"[-+.e0-9() ]*")
_JSON = json.JSONDecoder()


def parse_bottle(text: str) -> Items:
    """The items in a Bottle's text. Raises InputError."""
    stack: list[Items] = [[]]
    for token in _TOKEN.findall(text):
        if token == "(":
            if len(stack) > MAX_NESTING:
                raise InputError(f"more than {MAX_NESTING} levels of nesting")
            stack.append([])
        elif token == ")":
            if len(stack) == 1:
                raise InputError("a `)` closes nothing")
            finished = stack.pop()
            stack[-1].append(finished)
        else:
            stack[-1].append(_atom(token))
    if len(stack) > 1:
        raise InputError("a `(` is never closed")
    return stack[0]


def parse_readings(text: str) -> Items:
    """`parse_bottle` for sensor data, ten times faster on lists of numbers; `[ok]`
    comes back as a plain string.
    """
    plain = text.replace("[ok]", "")
    if _NUMBERS_AND_BRACKETS.fullmatch(plain):
        as_json = (
            "["
            + (
                text if len(plain) == len(text) else text.replace("[ok]", '"ok"')
            ).translate(_AS_JSON)
            + "]"
        )
        try:
            items, end = _JSON.raw_decode(as_json)
            if end == len(as_json):
                return list(items)
        except (ValueError, RecursionError):
            pass
    return parse_bottle(text)


def format_bottle(items: Iterable[Any]) -> str:
    """The text that `parse_bottle` turns back into these items."""
    return " ".join(map(_format_item, items))


def fields(items: Items) -> dict[str, Any]:
    """The `(key value ...)` groups of a reply, as a dict of lists."""
    return {
        item[0]: item[1:]
        for item in items
        if isinstance(item, list) and item and isinstance(item[0], str)
    }


def _atom(token: str) -> Any:
    if token == '"':
        raise InputError("a quote is never closed")
    if token[0] == '"':
        return re.sub(
            r"\\(.)",
            lambda match: _ESCAPES.get(match[1], match[1]),
            token[1:-1],
            flags=re.DOTALL,
        )
    if token[0] == "[" and token[-1] == "]":
        return Vocab(token[1:-1])
    if _INTEGER.fullmatch(token):
        return int(token)
    return float(token) if len(token) < 400 and _FLOAT.fullmatch(token) else token


def _format_item(item: Any) -> str:
    if isinstance(item, float):
        return float.__repr__(item)  # NumPy's own repr names its type
    if isinstance(item, Vocab):
        return f"[{item}]"
    if isinstance(item, str):
        escaped = item.replace("\\", "\\\\").replace('"', '\\"')
        return (
            '"'
            + escaped.replace("\n", "\\n").replace("\r", "\\r").replace("\0", "\\0")
            + '"'
        )
    if isinstance(item, list | tuple):
        return f"({format_bottle(item)})"
    return str(int(item))
