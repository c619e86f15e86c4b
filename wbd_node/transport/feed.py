"""One input port, and the decoder that its messages go to."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from wbd_node.model.native import doubles_at
from wbd_node.model.spatial import Array
from wbd_node.transport.bottles import LazyMessage
from wbd_node.transport.clock import Clock
from wbd_node.transport.ports import Input
from wbd_node.wire.assembler import Reader
from wbd_node.wire.decoding import MAX_ITEMS
from wbd_node.wire.inputs import InputPort

MIN_INTERVAL = 1e-4  # s; a simulator's clock may not move between two messages


class Feed:
    """`arrived` is on the system's monotonic clock, and `interval` on the node's."""

    def __init__(
        self, spec: InputPort, port: Input, reader: Reader, clock: Clock
    ) -> None:
        self.spec, self.port, self.reader, self._clock = spec, port, reader, clock
        self._decode: Callable[[Any], Any] = (
            self._floats if spec.is_flat else LazyMessage
        )
        self._views: dict[tuple[int, int], Array] = {}
        self._read = port.handle.read
        self.arrived, self.interval, self.stamp = -math.inf, math.inf, 0.0
        self.messages, self._heard = 0, -math.inf

    def take(self) -> bool:
        """Decode the newest message, if there is one."""
        message = self._read(False)
        if message is None:
            return False
        self.arrived = time.monotonic()
        stamp = self.port.stamp()
        now = self._clock.now_with(stamp or 0.0)
        if not self._clock.has_time:
            return False  # its age is unknown, and would set the bar for all others
        gap, self._heard = max(now - self._heard, MIN_INTERVAL), now
        # One long silence is an outage, and says nothing about the port's rate.
        self.interval = (
            gap
            if self.interval > 1.0
            else 0.9 * self.interval + 0.1 * min(gap, 3 * self.interval)
        )
        self.stamp = stamp or self._clock.wall()
        self.messages += 1
        self.reader(self._decode(message), self.stamp, now)
        return True

    def _floats(self, vector: Any) -> Any:
        """A copy: the port reuses its few Vectors, whose views are therefore worth
        keeping.
        """
        memory = int(vector.data() or 0), vector.size()
        if memory not in self._views:
            if len(self._views) > 8:
                self._views.clear()
            self._views[memory] = (
                doubles_at(*memory, None) if memory[1] else np.zeros(0)
            )
        return (
            self._views[memory].copy()
            if self.spec.layout == "taxels"
            else self._views[memory][: MAX_ITEMS + 1].tolist()
        )
