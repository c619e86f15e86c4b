"""A Bottle's bytes, in the type tags of YARP 3 or YARP 4.

A list is a tag, a count and its items, all little-endian. Each item has a tag of its
own, unless the list's tag says that all are of one type.

The guardian uses this module too, so it imports nothing heavy.
"""

import struct
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

from wbd_node.files import MAX_NESTING
from wbd_node.wire.bottle import Items, Vocab

MAX_PIECES = 8192  # lists and tagged items in a message; bounds the time to parse it


class Version(IntEnum):
    """YARP's major version. The two differ in how they tag a float."""

    YARP_3 = 3
    YARP_4 = 4

    def __str__(self) -> str:
        return str(self.value)


_INT32 = 1
_STRING = 4
_VOCAB = 9
_BLOB = 12
_INT64 = 17
_LIST = 256
_FLOAT64 = {Version.YARP_3: 10, Version.YARP_4: 20}
# By tag, the `struct` code of a number. In YARP 4, 18 is a vocab of eight characters.
_INTEGERS = {32: "b", 64: "h", _INT32: "i", _INT64: "q"}
_NUMBERS = {
    Version.YARP_3: _INTEGERS | {128: "f", 10: "d"},
    Version.YARP_4: _INTEGERS | {10: "f", 20: "d", 18: "q"},
}
_WORD = struct.Struct("<i")
_DOUBLE = struct.Struct("<d").pack

# Reads one item from the bytes of a whole message.
Getter = Callable[[bytes], Any]


class MalformedError(Exception):
    """The bytes are not what YARP sends, or are more than we take."""


def encode(items: Sequence[Any], version: Version) -> bytes:
    """The bytes that YARP of this version would send for these items."""
    tag, body = _encode_item(items, version)
    return _WORD.pack(tag) + body


def _encode_item(item: Any, version: Version) -> tuple[int, bytes]:
    if isinstance(item, float):
        return _FLOAT64[version], _DOUBLE(item)
    if isinstance(item, Vocab):
        return _VOCAB, _WORD.pack(item.code)
    if isinstance(item, str):
        text = item.encode(errors="replace")
        return _STRING, _WORD.pack(len(text)) + text
    if isinstance(item, list | tuple):
        return _encode_list(item, version)
    if -(2**31) <= item < 2**31:
        return _INT32, _WORD.pack(item)
    return _INT64, struct.pack("<q", item)


def _encode_list(items: Sequence[Any], version: Version) -> tuple[int, bytes]:
    # Most items are floats, for which a call each would double the time.
    float_tag = _FLOAT64[version]
    encoded = [
        (float_tag, _DOUBLE(item))
        if type(item) is float
        else _encode_item(item, version)
        for item in items
    ]
    count = _WORD.pack(len(items))
    tags = {tag for tag, _ in encoded}
    if len(tags) == 1 and min(tags) < _LIST:
        return _LIST + min(tags), count + b"".join([body for _, body in encoded])
    return _LIST, count + b"".join([_WORD.pack(tag) + body for tag, body in encoded])


class Layout:
    """Where a message's items lie. It serves all with the same tags and counts.

    Attributes:
        version: Whose tags the floats have; None in a message without floats.
        getters: One for each item of the outermost list. Empty if that list is all
            numbers of one type, which `items` reads at once.
        count: The number of those items.
        is_vector: Whether they are all float64, and so lie from `VECTOR_START` on.
        items: Reads the whole message.
    """

    VECTOR_START = 8

    def __init__(self, data: bytes, version: Version) -> None:
        """Raises MalformedError unless `data` is exactly one Bottle of this version."""
        self.version: Version | None = None
        self.getters: list[Getter] = []
        self._assumed = version
        self._data = data
        self._at = 0
        self._pieces = 0
        self._format = ["<"]  # for `struct`: it reads tags and counts, and skips values

        tag = self._word()
        if not _LIST <= tag < 2 * _LIST:
            raise MalformedError("it is not a list")
        self.items: Getter = self._list(tag - _LIST, self.getters, 0)
        if self._at != len(data):
            raise MalformedError("it is longer than its items")
        self.count: int = _WORD.unpack_from(data, _WORD.size)[0]
        self.is_vector = tag == _LIST + _FLOAT64[version]
        self._read_skeleton = struct.Struct("".join(self._format)).unpack
        self._skeleton = self._read_skeleton(data)

    def fits(self, data: bytes) -> bool:
        """Whether another message has this layout."""
        return len(data) == self._at and self._read_skeleton(data) == self._skeleton

    def _advance(self, size: int, code: str) -> int:
        start = self._at
        if not 0 <= size <= len(self._data) - start:
            raise MalformedError("it is shorter than its items")
        self._at += size
        self._format.append(code)
        return start

    def _word(self) -> int:
        """Read a tag or a count."""
        word: int = _WORD.unpack_from(self._data, self._advance(_WORD.size, "i"))[0]
        return word

    def _values(self, size: int) -> int:
        """Pass over `size` bytes of values, and say where they start."""
        return self._advance(size, f"{size}x")

    def _list(self, common_tag: int, getters: list[Getter], depth: int) -> Getter:
        count = self._word()
        if count < 0 or depth > MAX_NESTING:
            raise MalformedError("a list has a negative length, or lies too deep")
        if common_tag in _NUMBERS[self._assumed]:
            unpack, start = self._numbers(common_tag, count)
            return lambda data: list(unpack(data, start))
        for _ in range(count):
            getters.append(self._item(common_tag or self._word(), depth))
        return lambda data: [get(data) for get in getters]

    def _item(self, tag: int, depth: int) -> Getter:
        self._pieces += 1
        if self._pieces > MAX_PIECES:
            raise MalformedError(f"it has more than {MAX_PIECES} items")
        if _LIST <= tag < 2 * _LIST:
            return self._list(tag - _LIST, [], depth + 1)
        if tag in _NUMBERS[self._assumed]:
            unpack, start = self._numbers(tag, 1)
            return lambda data: unpack(data, start)[0]
        if tag == _VOCAB:
            start = self._values(_WORD.size)
            return lambda data: Vocab.of_code(_WORD.unpack_from(data, start)[0])
        if tag in (_STRING, _BLOB):
            size = self._word()
            start = self._values(size)
            text = slice(start, start + size)
            # Old releases count a string's closing zero.
            return lambda data: data[text].rstrip(b"\0").decode(errors="replace")
        raise MalformedError(f"it has the unknown type tag {tag}")

    def _numbers(self, tag: int, count: int) -> tuple[Callable[..., Any], int]:
        """What unpacks the next `count` numbers, and where they start."""
        code = _NUMBERS[self._assumed][tag]
        start = self._values(count * struct.calcsize(f"<{code}"))
        if tag not in _INTEGERS and count:
            self.version = self._assumed
        return struct.Struct(f"<{count}{code}").unpack_from, start


def layout_of(data: bytes, likely: Version | None = None) -> Layout:
    """The layout of a Bottle of either version.

    Tag 10 is a float64 in YARP 3 and a float32 in YARP 4. The message's length tells.

    Raises:
        MalformedError: It is a Bottle in neither.
    """
    first = likely or Version.YARP_3
    try:
        return Layout(data, first)
    except MalformedError:
        other = Version.YARP_4 if first is Version.YARP_3 else Version.YARP_3
        return Layout(data, other)


def decode(data: bytes) -> Items:
    """All items of a Bottle of either version. Raises MalformedError."""
    items: Items = layout_of(data).items(data)
    return items


class BinaryMessage:
    """A Bottle's bytes as a list, whose items are decoded only when asked for."""

    __slots__ = ("_data", "_layout")

    def __init__(self, layout: Layout, data: bytes) -> None:
        self._layout = layout
        self._data = data

    def __len__(self) -> int:
        return self._layout.count

    def __getitem__(self, index: int) -> Any:
        if self._layout.getters:
            return self._layout.getters[index](self._data)
        return self._layout.items(self._data)[index]
