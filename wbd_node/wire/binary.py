"""A Bottle's bytes, in the type tags of YARP 3 or YARP 4.

A list is a tag, a count and its items, all little-endian. Each item has a tag of its
own, unless the list's tag says that all are of one type.

The guardian uses this module too, so it imports nothing heavy.
"""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NoReturn

from wbd_node.files import MAX_NESTING
from wbd_node.sensing.problems import Problem
from wbd_node.wire.bottle import BadMessageError, Items, Vocab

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
_FOUR_WORDS = struct.Struct("<4i").pack


class MalformedError(Exception):
    """The bytes are not what YARP sends, or are more than we take."""


def encode(items: Sequence[Any], version: Version) -> bytes:
    """The bytes that YARP of this version would send for these items."""
    tag, body = _encode_item(items, version)
    return _WORD.pack(tag) + body


def encode_torques(message: Sequence[Any], version: Version) -> bytes:
    """What `encode` gives for a torque server's message: a code, and then floats.

    Each part gets one in each cycle, and `encode` would test every item's type.
    """
    code, *torques = message
    start = _FOUR_WORDS(_LIST, len(message), _INT32, code)
    return _WORD.pack(_FLOAT64[version]).join([start, *map(_DOUBLE, torques)])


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


class BottleView:
    """A Bottle's items, which lie in a kept copy of its bytes.

    A port's next message almost always differs only in its numbers. Then `update`
    overwrites the bytes, and nothing is parsed.

    Attributes:
        version: Whose tags the floats have; None in a message without floats.
        items: Nested lists. One of numbers of a single type is a memoryview, which
            takes this computer to be little-endian.
    """

    def __init__(self, data: bytes, version: Version) -> None:
        """Raises MalformedError unless `data` is exactly one Bottle of this version."""
        self.version: Version | None = None
        self._assumed = version
        self._bytes = memoryview(bytearray(data))
        self._at = 0
        self._pieces = 0
        # Formats for `struct`. One reads all but the numbers. The other reads those
        # numbers that have a tag of their own, and so are in no memoryview.
        self._skeleton_format = ["<"]
        self._singles_format = ["<"]
        self._singles: list[tuple[Items, int]] = []  # their lists, and places in those

        tag = self._word()
        if not _LIST <= tag < 2 * _LIST:
            raise MalformedError("it is not a list")
        self.items = self._list(tag - _LIST, 0)
        if self._at != len(data):
            raise MalformedError("it is longer than its items")
        self._read_skeleton = struct.Struct("".join(self._skeleton_format)).unpack
        self._read_singles = struct.Struct("".join(self._singles_format)).unpack
        self._skeleton = self._read_skeleton(data)
        self.update(data)

    def update(self, data: bytes) -> bool:
        """Show another message, unless it differs in more than its numbers."""
        if len(data) != self._at or self._read_skeleton(data) != self._skeleton:
            return False
        self._bytes[:] = data
        if self._singles:
            values = self._read_singles(data)
            for (items, index), value in zip(self._singles, values, strict=True):
                items[index] = value
        return True

    def _take(self, size: int, skeleton: str, single: str = "") -> memoryview:
        """The next `size` bytes, which go into the formats with these codes."""
        start = self._at
        if not 0 <= size <= len(self._bytes) - start:
            raise MalformedError("it is shorter than its items")
        self._at += size
        self._skeleton_format.append(skeleton)
        self._singles_format.append(single or f"{size}x")
        return self._bytes[start : self._at]

    def _word(self) -> int:
        """Read a tag, a count or a vocab."""
        word: int = _WORD.unpack(self._take(_WORD.size, "i"))[0]
        return word

    def _list(self, common_tag: int, depth: int) -> Items | memoryview:
        count = self._word()
        if count < 0 or depth > MAX_NESTING:
            raise MalformedError("a list has a negative length, or lies too deep")
        if count and common_tag in _NUMBERS[self._assumed]:
            code, size = self._number_type(common_tag)
            numbers: memoryview = self._take(count * size, f"{count * size}x").cast(
                code
            )
            return numbers
        items: Items = []
        for _ in range(count):
            self._add_item(items, common_tag or self._word(), depth)
        return items

    def _add_item(self, items: Items, tag: int, depth: int) -> None:
        self._pieces += 1
        if self._pieces > MAX_PIECES:
            raise MalformedError(f"it has more than {MAX_PIECES} items")
        if _LIST <= tag < 2 * _LIST:
            items.append(self._list(tag - _LIST, depth + 1))
        elif tag in _NUMBERS[self._assumed]:
            code, size = self._number_type(tag)
            self._take(size, f"{size}x", code)
            self._singles.append((items, len(items)))
            items.append(None)  # `update` fills it in
        elif tag == _VOCAB:
            items.append(Vocab.of_code(self._word()))
        elif tag in (_STRING, _BLOB):
            size = self._word()
            text = bytes(self._take(size, f"{size}s"))
            # Old releases count a string's closing zero.
            items.append(text.rstrip(b"\0").decode(errors="replace"))
        else:
            raise MalformedError(f"it has the unknown type tag {tag}")

    def _number_type(self, tag: int) -> tuple[Any, int]:
        """Its `struct` code and its size in bytes. A float's tag tells the version."""
        if tag not in _INTEGERS:
            self.version = self._assumed
        code = _NUMBERS[self._assumed][tag]
        return code, struct.calcsize(code)


def view_of(data: bytes, likely: Version | None = None) -> BottleView:
    """A view of a Bottle of either version.

    Tag 10 is a float64 in YARP 3 and a float32 in YARP 4. The message's length tells.

    Raises:
        MalformedError: It is a Bottle in neither.
    """
    first = likely or Version.YARP_3
    try:
        return BottleView(data, first)
    except MalformedError:
        other = Version.YARP_4 if first is Version.YARP_3 else Version.YARP_3
        return BottleView(data, other)


def as_lists(item: Any) -> Any:
    """A copy of a view's item, in plain lists."""
    if type(item) is memoryview:
        return item.tolist()
    return list(map(as_lists, item)) if type(item) is list else item


def decode(data: bytes) -> Items:
    """All items of a Bottle of either version. Raises MalformedError."""
    items: Items = as_lists(view_of(data).items)
    return items


class _Unreadable:
    """Stands for bytes that are no Bottle. Every reader rejects it."""

    def __len__(self) -> NoReturn:
        raise BadMessageError(Problem.WRONG_SIZE)


class StreamDecoder:
    """Decodes one port's messages, in the view of the last one wherever that fits.

    Attributes:
        version: Whose tags the last floats had; None before any came.
    """

    def __init__(self) -> None:
        self._view: BottleView | None = None
        self.version: Version | None = None

    def message(self, data: bytes) -> Any:
        """One Bottle's items, which are good until the next call."""
        view = self._view
        if view is None or not view.update(data):
            try:
                view = view_of(data, self.version)
            except MalformedError:
                return _Unreadable()
            self._view = view
            self.version = view.version or self.version
        return view.items
