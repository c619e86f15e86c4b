"""A plain client of a running node or simulator: it follows a port, and reconnects when
that comes back.
"""

import math
import os
import time

from wbd_node.transport import network
from wbd_node.transport.ports import Input, PortSet
from wbd_node.wire.bottle import Items

RETRY_PERIOD = 0.5  # s


def full_name(name: str) -> str:
    """A port's name on the network, for a program that shares our YARP_PORT_PREFIX."""
    return os.environ.get("YARP_PORT_PREFIX", "") + name


class Subscription:
    """With `keep_all`, messages queue up; otherwise only the newest is kept."""

    def __init__(self, ports: PortSet, source: str, *, keep_all: bool = False) -> None:
        self._source = source
        owner = f"/wbd-node/{os.getpid()}-{len(ports.ports)}"
        self._port = ports.add(Input(f"{owner}{source.partition(':')[0]}:i"))
        if keep_all:
            self._port.handle.setStrict()
        self._tried_at = -math.inf
        self.heard_at = -math.inf

    @property
    def connected(self) -> bool:
        """Whether the source writes to us."""
        return bool(self._port.handle.getInputCount())

    def read(self) -> Items | None:
        """The next message, if one has come. Reading also makes the connection."""
        message = self._port.read()
        now = time.monotonic()
        if message is not None:
            self.heard_at = now
        elif now - self._tried_at > RETRY_PERIOD and not self.connected:
            self._tried_at = now
            if network.is_registered(self._source):
                network.connect(self._source, self._port.name)
        return message

    def stamp(self) -> float | None:
        """The time in the last message's envelope, s, if it had one."""
        return self._port.stamp()
