"""The node's own time: the system's, or a simulator's where YARP_CLOCK names
its port.
"""

import os
import time

from wbd_node.transport.ports import Input, PortSet

MAX_LEAD = 2.0  # s; a stamp further ahead is on another clock


class Clock:
    """`source` is the simulator's port, and `port` ours for it; both are None on the
    system's clock. `has_time` is false until a simulator has told it.
    """

    def __init__(self, ports: PortSet, node_name: str) -> None:
        self.source = os.environ.get("YARP_CLOCK") or None
        self.port = ports.add(Input(f"{node_name}/clock:i")) if self.source else None
        self.has_time = self.port is None
        self._told = 0.0
        self._newest = 0.0  # that, or a later stamp of the simulator's
        self._lost = 0.0

    @property
    def is_missing(self) -> bool:
        """Whether a simulator's clock is wanted, and not connected."""
        return self.port is not None and not self.port.handle.getInputCount()

    def now(self) -> float:
        """The time in s, from an arbitrary start. It never goes back."""
        if self.port is None:
            return time.monotonic()
        bottle = self.port.handle.read(False)
        if bottle is not None:
            told = bottle.get(0).asInt64() + 1e-9 * bottle.get(1).asInt64()
            # A simulator that is reset starts again from zero, but our time must not go
            # back.
            if told < self._told:
                self._lost += self._newest - told
                self._newest = told
            self._told = told
            self.has_time = True
            self._newest = max(self._newest, told)
        return self._newest + self._lost

    def now_with(self, stamp: float) -> float:
        """The time, given that a message with this stamp has come.

        A simulator's message may overtake its clock's. If it counted as early, all
        later ones would count as late.
        """
        now = self.now()
        if self.port is None or not self._newest < stamp < self._told + MAX_LEAD:
            return now
        self._newest = stamp
        return self._newest + self._lost

    def wall(self) -> float:
        """What to stamp a message with when it brings no time of its own."""
        return time.time() if self.port is None else self._told
