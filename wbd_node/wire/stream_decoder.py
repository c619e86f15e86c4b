"""From the bytes of one port's messages to what the assembler's readers take."""

from typing import Any, NoReturn

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sensing.problems import Problem
from wbd_node.wire.binary import (
    BinaryMessage,
    Layout,
    MalformedError,
    Version,
    layout_of,
)
from wbd_node.wire.bottle import BadMessageError
from wbd_node.wire.decoding import MAX_ITEMS
from wbd_node.wire.inputs import InputPort


class _Unreadable:
    """Stands for bytes that are no Bottle. Every reader rejects it."""

    def __len__(self) -> NoReturn:
        raise BadMessageError(Problem.WRONG_SIZE)


def flat_message(port: InputPort, values: Array | None) -> Array | list[float]:
    """A copy of a flat port's numbers (None for none): an array for taxels."""
    if values is None:
        return []
    if port.layout == "taxels":
        return values.copy()
    numbers: list[float] = values[: MAX_ITEMS + 1].tolist()
    return numbers


class StreamDecoder:
    """Keeps the last message's layout, which the next almost always shares.

    Attributes:
        version: Whose tags the last floats had; None before any came.
    """

    def __init__(self, port: InputPort) -> None:
        self._port = port
        self._is_flat = port.is_flat
        self._layout: Layout | None = None
        self.version: Version | None = None

    def message(self, data: bytes) -> Any:
        """One Bottle's bytes, as the bindings would have given it to a reader."""
        layout = self._layout
        if layout is None or not layout.fits(data):
            try:
                layout = layout_of(data, self.version)
            except MalformedError:
                return _Unreadable()
            self._layout = layout
            self.version = layout.version or self.version
        if not self._is_flat:
            return BinaryMessage(layout, data)
        if not layout.is_vector:
            return layout.items(data)
        values = np.frombuffer(data, "<f8", layout.count, Layout.VECTOR_START)
        return flat_message(self._port, values)
