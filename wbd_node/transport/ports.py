"""Ports that speak Python lists, and that no peer can make the loop wait for."""

import logging
import math
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from wbd_node.errors import WbdError
from wbd_node.transport import network
from wbd_node.transport.bindings import yarp
from wbd_node.transport.bottles import fill, fill_with_floats, to_items
from wbd_node.transport.sockets import SocketWriter
from wbd_node.wire.bottle import FAIL, Items
from wbd_node.wire.stamps import stamp_in_envelope

# s after each RPC reply; a flood must leave the interpreter to the loop
REQUEST_PAUSE = 0.002
LONG_MESSAGE = 64  # items
INSPECTION_PERIOD = 1.0  # s between looks at readers of which one was found to use UDP
_STREAM_CARRIERS = ("tcp", "fast_tcp", "text")

log = logging.getLogger("wbd_node")


class Port:
    """`name` is the real one, with any YARP_PORT_PREFIX."""

    def __init__(self, handle: Any, name: str) -> None:
        self.handle = handle
        if not handle.open(name):
            raise WbdError(
                f"cannot open the port {name}: is another program using that name?"
            )
        self.name: str = handle.getName()

    def register_again(self) -> None:
        """For a name server that was restarted and has forgotten this port."""
        yarp.Network.registerContact(self.handle.where())

    def close(self) -> None:
        """Close the port, which waits for its peers and so can take for ever.

        BufferedPortBottle's own `close` keeps the interpreter lock meanwhile, in the
        bindings of YARP 3.12 and 4.0. The same call through its base class does not.
        """
        yarp.Contactable.interrupt(self.handle)
        yarp.Contactable.close(self.handle)


class Input(Port):
    """Keeps the newest message only.

    A `flat` port takes lists of floats as Vectors, which cost far less to read.
    """

    def __init__(self, name: str, *, flat: bool = False) -> None:
        super().__init__(
            yarp.BufferedPortVector() if flat else yarp.BufferedPortBottle(), name
        )
        self._envelope = yarp.Stamp()

    def stamp(self) -> float | None:
        """The time in the last message's envelope, if it had one."""
        if not self.handle.getEnvelope(self._envelope):
            return None
        return stamp_in_envelope(self._envelope.getTime())

    def read(self) -> Items | None:
        """The message that has come since the last call, if any."""
        bottle = self.handle.read(False)
        return None if bottle is None else to_items(bottle, [1 << 20])


class Output(Port):
    """YARP skips a reader that is slow, but blocks the writer for 0.25 s when a UDP
    reader leaves.

    So messages go through a thread of this port's own, until it is known that every
    reader uses TCP. Only one thread may call `send`.

    Attributes:
        direct: A plain socket that gets every message too.
        vetted: If set, the port itself is silent unless it has this many readers.
    """

    def __init__(self, name: str) -> None:
        super().__init__(yarp.BufferedPortBottle(), name)
        self._envelope = yarp.Stamp()
        self._safe_count = 0
        self._pending: SimpleQueue[tuple[Items, float | None] | None] = SimpleQueue()
        self._queued = 0
        self._written = 0
        self.direct: SocketWriter | None = None
        self.vetted: int | None = None
        self._writer: threading.Thread | None = None
        self._inspector: threading.Thread | None = None
        self._inspected_at = -math.inf

    def readers(self) -> int:
        """How many get its messages, by either path."""
        return self._port_readers() + (self.direct is not None)

    def drop_ended_socket(self) -> None:
        """Forget `direct` if its reader has gone."""
        if self.direct is not None and not self.direct.is_open():
            self.direct = None

    def send(self, items: Items, stamp: float | None) -> None:
        """Write to every reader, with `stamp` (s) in the envelope. It never waits."""
        direct = self.direct
        if direct is not None:
            direct.send(items, stamp)
        readers = self._port_readers()
        if self.vetted not in (None, readers):
            return
        if readers == self._safe_count and self._written == self._queued:
            if readers:
                self._write(items, stamp)
            return
        if self._writer is None:
            self._writer = threading.Thread(
                target=self._write_pending, name=self.name, daemon=True
            )
            self._writer.start()
        if self._pending.qsize() < 2:
            self._queued += 1
            self._pending.put((items, stamp))

    def close(self) -> None:
        """Close the socket and the port, after the messages that are pending."""
        if self.direct is not None:
            self.direct.close()
        if self._writer is not None:
            self._pending.put(None)
            self._writer.join(0.3)
        super().close()

    def _port_readers(self) -> int:
        """Any change in their number ends the trust in them: the next may use UDP."""
        count: int = self.handle.getOutputCount()
        if count != self._safe_count:
            self._safe_count = -1
        return count

    def _write(self, items: Items, stamp: float | None) -> None:
        bottle = self.handle.prepare()
        bottle.clear()
        if len(items) > LONG_MESSAGE and set(map(type, items)) == {float}:
            fill_with_floats(bottle, np.array(items))
        else:
            fill(bottle, items)
        if stamp is not None:
            self._envelope.update(stamp)
            self.handle.setEnvelope(self._envelope)
        self.handle.write()

    def _write_pending(self) -> None:
        while (message := self._pending.get()) is not None:
            try:
                self._write(*message)
            except Exception:
                log.exception("could not write to %s", self.name)
            self._written += 1
            idle = self._inspector is None or not self._inspector.is_alive()
            if (
                idle
                and self._safe_count < 0
                and time.monotonic() - self._inspected_at > INSPECTION_PERIOD
            ):
                # It takes a connection per reader, which no message should wait for.
                self._inspector = threading.Thread(
                    target=self._inspect, name=f"{self.name} readers", daemon=True
                )
                self._inspector.start()

    def _inspect(self) -> None:
        carriers = network.reader_carriers(self.handle)
        if carriers is not None and all(
            carrier in _STREAM_CARRIERS for carrier in carriers
        ):
            self._safe_count = len(carriers)
        else:
            self._inspected_at = time.monotonic()


class RpcServer(Port):
    """Answers each request on a thread of its own."""

    def __init__(
        self, name: str, answer: Callable[[Items], Items], pause: float = REQUEST_PAUSE
    ) -> None:
        super().__init__(yarp.Port(), name)
        self._answer = answer
        self._pause = pause
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name=self.name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Close the port, and answer no more."""
        self._closing = True
        self.handle.interrupt()
        self._thread.join(0.3)
        self.handle.close()

    def _serve(self) -> None:
        request = yarp.Bottle()
        reply = yarp.Bottle()
        while not self._closing:
            if self.handle.read(request, True) and not self._closing:
                reply.clear()
                try:
                    fill(reply, self._answer(to_items(request)))
                except Exception as error:
                    if not isinstance(error, WbdError):
                        log.exception("%s could not answer a request", self.name)
                    reply.clear()
                    fill(reply, [FAIL, str(error)])
                self.handle.reply(reply)
            time.sleep(self._pause)


class RpcClient(Port):
    """A lasting connection to one RPC port. Safe to use from several threads."""

    def __init__(self, name: str, timeout: float) -> None:
        handle = yarp.Port()
        handle.setTimeout(timeout)
        super().__init__(handle, name)
        self._asking = threading.Lock()
        # Apart, since a stopped name server holds up `connect` for ever.
        self._connecting = threading.Lock()

    @property
    def connected(self) -> bool:
        """YARP drops the connection when a reply takes longer than the timeout."""
        return bool(self.handle.getOutputCount())

    def connect(self, server: str) -> bool:
        """False if the server is not registered, or does not take the connection."""
        with self._connecting:
            return network.is_registered(server) and network.connect(
                self.name, server, "tcp"
            )

    def ask(self, request: Items) -> Items | None:
        """The reply; None if there is no connection, or none comes in time."""
        command = yarp.Bottle()
        reply = yarp.Bottle()
        fill(command, request)
        with self._asking:
            answered = self.connected and self.handle.write(command, reply)
        return to_items(reply) if answered and reply.size() else None


PortT = TypeVar("PortT", bound=Port)


class PortSet:
    """The ports that one program has open."""

    def __init__(self) -> None:
        self.ports: list[Port] = []
        self._closers: list[Callable[[], None]] = []

    def on_close(self, close: Callable[[], None]) -> None:
        """Have a plain socket closed with the ports."""
        self._closers.append(close)

    def add(self, port: PortT) -> PortT:
        """Keep this port until `close`, and return it."""
        self.ports.append(port)
        return port

    def register_if_forgotten(self) -> None:
        """Tell a restarted name server of all our ports."""
        if self.ports and not network.is_registered(self.ports[0].name):
            log.warning(
                "the name server has forgotten our ports; registering them again"
            )
            for port in self.ports[::-1]:
                port.register_again()

    def close(self) -> None:
        """Close everything, the newest first."""
        while self._closers:
            self._closers.pop()()
        while self.ports:
            self.ports.pop().close()

    def __enter__(self) -> "PortSet":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
