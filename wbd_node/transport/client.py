"""A plain client of a running node or simulator: it follows a port, and reconnects when
that comes back.
"""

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
        self._port = ports.add(
            Input(
                f"/wbd-node/{os.getpid()}-{len(ports.ports)}{source.partition(':')[0]}:i"
            )
        )
        if keep_all:
            self._port.handle.setStrict()
        self._tried_at = self.heard_at = -float("inf")

    @property
    def connected(self) -> bool:
        return bool(self._port.handle.getInputCount())

    def read(self) -> Items | None:
        message, now = self._port.read(), time.monotonic()
        if message is not None:
            self.heard_at = now
        elif now - self._tried_at > RETRY_PERIOD and not self.connected:
            self._tried_at = now
            if network.is_registered(self._source):
                network.connect(self._source, self._port.name)
        return message

    def stamp(self) -> float | None:
        return self._port.stamp()
