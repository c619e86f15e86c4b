"""The words of an RPC request, taken one at a time, with an error that says what was
expected.
"""

import math
from collections.abc import Collection
from typing import Any

from wbd_node.errors import InputError, unknown
from wbd_node.wire.bottle import Items


class Arguments:
    """Each method takes the next item, or raises InputError with `what`."""

    def __init__(self, items: Items) -> None:
        self._items = list(items)

    def __len__(self) -> int:
        return len(self._items)

    def next_is(self, kind: Any) -> bool:
        """Whether there is another item, of this type."""
        return bool(self._items) and isinstance(self._items[0], kind)

    def word(self, what: str, choices: Collection[str] | None = None) -> str:
        """A string, which must be one of the `choices` if there are any."""
        word = str(self._take(what, str))
        if choices is not None and word not in choices:
            raise unknown(what, word, choices)
        return word

    def integer(self, what: str) -> int:
        """A whole number."""
        return int(self._take(what, int))

    def number(self, what: str) -> float:
        """A finite number."""
        number = float(self._take(what, int | float))
        if not math.isfinite(number):
            raise InputError(f"{what} must be finite")
        return number

    def flag(self, what: str) -> bool:
        """As thrift sends it: an integer, or a vocab that is false only if it is empty
        or `[fail]`.
        """
        return self._take(what, int | str) not in (0, "", "fail", "false")

    def numbers(self, what: str, count: int) -> tuple[float, ...]:
        """Written in a row, or in brackets."""
        source = Arguments(self._items.pop(0)) if self.next_is(list) else self
        numbers = tuple(
            source.number(f"{what} ({count} numbers)") for _ in range(count)
        )
        if source is not self:
            source.end()
        return numbers

    def open_groups(self, keys: Collection[str]) -> None:
        """Let `(key 1 2 3)` stand for `key 1 2 3`."""
        grouped = [
            item
            if isinstance(item, list) and item and item[0] in list(keys)
            else [item]
            for item in self._items
        ]
        self._items = [item for group in grouped for item in group]

    def end(self) -> None:
        """Refuse any item that is left."""
        if self._items:
            raise InputError(f"unexpected {str(self._items[0])[:60]!r}")

    def _take(self, what: str, kind: Any) -> Any:
        if not self.next_is(kind):
            found = f", not {str(self._items[0])[:60]!r}" if self._items else ""
            raise InputError(f"expected {what}{found}")
        return self._items.pop(0)
