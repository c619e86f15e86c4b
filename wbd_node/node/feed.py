"""One input port, and the decoder that its messages go to."""

import math
import time
from typing import Any

from wbd_node.node.bottles import FlatReader, LazyMessage
from wbd_node.node.ports import Input
from wbd_node.wire.assembler import Reader
from wbd_node.wire.decoding import MAX_ITEMS
from wbd_node.wire.inputs import InputPort


class Clock:
    """Our own time: the system's, or a simulator's where YARP_CLOCK names its port."""

    def __init__(self, port: Input | None) -> None:
        self.port, self._simulated = port, 0.0
        self._last, self._lost = 0.0, 0.0

    def now(self) -> float:
        if self.port is None:
            return time.monotonic()
        bottle = self.port.handle.read(False)
        if bottle is not None:
            told = bottle.get(0).asInt64() + 1e-9 * bottle.get(1).asInt64()
            # A simulator that is reset starts again from zero, but our time must not go back.
            self._lost += max(self._last - told, 0.0)
            self._last, self._simulated = told, told + self._lost
        return self._simulated

    def wall(self) -> float:
        """What to stamp a message with when it brings no time of its own."""
        return time.time() if self.port is None else self._last


class Feed:
    """`arrived` and `interval` are on the system's monotonic clock."""

    def __init__(self, spec: InputPort, port: Input, reader: Reader, clock: Clock) -> None:
        self.spec, self.port, self.reader, self._clock = spec, port, reader, clock
        self._flat = FlatReader() if spec.is_flat else None
        self._read = port.handle.read
        self.arrived, self.interval, self.stamp = -math.inf, math.inf, 0.0
        self.messages = 0

    def take(self, wait: bool = False) -> bool:
        """Decode the newest message, if there is one."""
        bottle = self._read(wait)
        if bottle is None:
            return False
        now = time.monotonic()
        gap, self.arrived = now - self.arrived, now
        # One long silence is an outage, and says nothing about the port's rate.
        self.interval = gap if self.interval > 1.0 else 0.9 * self.interval + 0.1 * min(gap, 3 * self.interval)
        self.stamp = self.port.stamp() or self._clock.wall()
        self.messages += 1
        self.reader(LazyMessage(bottle) if self._flat is None else self._numbers(bottle, self._flat), self.stamp, now)
        return True

    def _numbers(self, bottle: Any, flat: FlatReader) -> Any:
        view = flat.view(bottle)
        if view is not None:
            return view.copy() if self.spec.layout == "taxels" else view.tolist()
        values = [bottle.get(index) for index in range(min(bottle.size(), MAX_ITEMS + 1))]
        return [v.asFloat64() if v.isFloat64() or v.isFloat32() or v.isInt32() else None for v in values]
