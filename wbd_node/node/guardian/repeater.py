"""Keeps the node's last torques flowing while its joints are handed over.

A real board takes about 120 ms for a leg, and its torque server zeroes the feedback
after 80 ms of silence.
"""

import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from wbd_node.node.guardian.link import Pulse, Server
from wbd_node.safety.hand_over import HAND_OVER_WAIT
from wbd_node.transport.board_link import REPLY_TIMEOUT
from wbd_node.transport.sockets import SocketWriter
from wbd_node.wire.bottle import Items

PERIOD = 0.01  # s


class Repeater:
    """Repeats one torque server's last message, from a thread of its own.

    It connects only for that time, so that the server otherwise has one writer.

    Args:
        name: What we call ourselves.
        server: Where the torques go.
        pulse: Has the last message, and tells when the node is back.
        is_needed: Whether the server's joints may still use the feedback.
    """

    def __init__(
        self, name: str, server: Server, pulse: Pulse, is_needed: Callable[[], bool]
    ) -> None:
        self._name = name
        self._server = server
        self._pulse = pulse
        self._is_needed = is_needed
        self._silent_since = pulse.last_beat(())[0]
        self._deadline = time.monotonic() + HAND_OVER_WAIT
        message = pulse.last_torques(server.slot)
        self._thread = threading.Thread(target=self._run, args=[message], daemon=True)
        if message:
            self._thread.start()

    @property
    def is_running(self) -> bool:
        """False once it has ended, or if there was nothing to repeat."""
        return self._thread.is_alive()

    def _run(self, message: Items) -> None:
        server = self._server
        with suppress(OSError):  # the hand-over goes on without it
            writer = SocketWriter(
                server.address, self._name, REPLY_TIMEOUT, lambda: server.version
            )
            with closing(writer):
                while self._goes_on():
                    writer.send(message, None)
                    time.sleep(PERIOD)

    def _goes_on(self) -> bool:
        is_back = self._pulse.last_beat(())[0] != self._silent_since
        # A node that wakes up may not have torques for this part yet.
        if is_back and self._pulse.last_torques(self._server.slot):
            return False
        return time.monotonic() < self._deadline and self._is_needed()
