"""Between YARP's Bottles and Python lists, using only calls that YARP 3.5 to 4.0 all
have.
"""

from collections.abc import Iterable
from typing import Any

from wbd_node.errors import InputError
from wbd_node.files import MAX_NESTING
from wbd_node.model.native import doubles_at
from wbd_node.model.spatial import Array
from wbd_node.transport.bindings import yarp
from wbd_node.wire.bottle import BadMessageError, Items, Vocab, parse_readings
from wbd_node.wire.decoding import MAX_ITEMS

MAX_TEXT = 1_000_000  # characters in one item of a message


def fill(bottle: Any, items: Iterable[Any]) -> None:
    """Append these items to a Bottle, each with the type that it has in Python."""
    add_float = bottle.addFloat64
    for item in items:
        if isinstance(item, float):
            add_float(item)
        elif isinstance(item, Vocab):
            bottle.addVocab32(item.code)
        elif isinstance(item, str):
            bottle.addString(item.encode(errors="replace").decode())
        elif isinstance(item, list | tuple):
            fill(bottle.addList(), item)
        elif -(2**31) <= item < 2**31:
            bottle.addInt32(int(item))
        else:
            bottle.addInt64(int(item))


def fill_with_floats(bottle: Any, values: Array) -> None:
    """For long messages, which one call per number would take milliseconds to write."""
    vector = yarp.Vector(len(values))
    doubles_at(int(vector.data()), len(values), vector)[:] = values
    bottle.read(vector)


def to_items(bottle: Any, budget: list[int] | None = None, depth: int = 0) -> Items:
    """The whole Bottle with its types, refused as soon as it is too large or
    too deep.
    """
    budget = [MAX_ITEMS] if budget is None else budget
    budget[0] -= bottle.size()
    if budget[0] < 0 or depth > MAX_NESTING:
        raise InputError(
            f"a message may have at most {MAX_ITEMS} items and {MAX_NESTING} "
            "levels of nesting"
        )
    items: Items = []
    for index in range(bottle.size()):
        value = bottle.get(index)
        if value.isFloat64() or value.isFloat32():
            items.append(value.asFloat64())
        elif value.isList():
            items.append(to_items(value.asList(), budget, depth + 1))
        elif value.isVocab32():
            items.append(Vocab.of_code(value.asVocab32()))
        elif value.isString():
            items.append(value.asString())
        elif value.isInt32() or value.isInt64() or value.isInt16() or value.isInt8():
            items.append(value.asInt64())
        else:
            items.append(value.toString())
    return items


class LazyMessage:
    """A Bottle whose items are decoded only when asked for: the bindings cost
    microseconds per number.
    """

    __slots__ = ("_bottle", "_size")

    def __init__(self, bottle: Any) -> None:
        self._bottle = bottle
        self._size = bottle.size()

    def __len__(self) -> int:
        return int(self._size)

    def __getitem__(self, index: int) -> Any:
        value = self._bottle.get(index)
        text = value.toString()
        if text == "ok":
            return text
        if not value.isList():
            return value.asInt32() if value.isInt32() else text
        try:
            if len(text) <= MAX_TEXT:
                return parse_readings(text)
        except InputError:
            pass
        raise BadMessageError("wrong size")
