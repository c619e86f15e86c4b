"""YARP connections on plain sockets: a stream to read, one to write, and an RPC client.

They wake no thread, and speak to YARP 3 and YARP 4 alike. The guardian uses them too,
so this module imports neither the bindings nor NumPy.
"""

import math
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from wbd_node.transport.authentication import answer_challenge
from wbd_node.wire import carrier
from wbd_node.wire.binary import MalformedError, Version, decode, encode, encode_torques
from wbd_node.wire.bottle import Items

READ_SIZE = 1 << 16  # bytes
MAX_READS = 4  # in one go, so that a flood on one stream cannot hold up the others
MESSAGE_TIMEOUT = 1.0  # s for which more and more of one message may keep coming
# This many bytes, unread for this many seconds, may have filled TCP's buffer. What the
# source then held back would come as if it were new.
LONG_BACKLOG = 1 << 15
OLD_BACKLOG = 1.0
MAX_IN_FLIGHT = 4  # messages written and not acknowledged; later ones are dropped
_MAX_OWED = MAX_IN_FLIGHT * len(carrier.ACKNOWLEDGEMENT)
ACKNOWLEDGEMENT_TIMEOUT = 4.0  # s; a pulled cable leaves a connection that looks alive
# After a second of silence TCP asks the peer, each second, and gives up after three.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 1, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}
# Linux tells when bytes arrived, as a `timeval`. Python does not name the option.
_SO_TIMESTAMP = 29
_TIMEVAL = struct.Struct("ll")
_NOTE_SIZE = 64  # bytes of room for it

Address = tuple[str, int]  # a host and a TCP port


def _call(
    address: Address, name: str, timeout: float, *, acknowledged: bool
) -> socket.socket:
    """Connect to a YARP port as the port `name`. Raises OSError."""
    connection = socket.create_connection(address, timeout)
    try:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        _keep_alive(connection)
        answer_challenge(connection)
        connection.sendall(carrier.greeting(name, acknowledged=acknowledged))
        answer = b""
        while len(answer) < carrier.WELCOME_SIZE:
            answer += _receive(connection, carrier.WELCOME_SIZE - len(answer))
        if not carrier.is_welcome(answer):
            raise ConnectionError("it is not a YARP port")
    except OSError:
        connection.close()
        raise
    return connection


def is_refused(address: Address, timeout: float) -> bool:
    """Whether that computer says that no program listens there."""
    try:
        socket.create_connection(address, timeout).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def _keep_alive(connection: socket.socket) -> None:
    """A computer that loses its power closes nothing.

    An idle connection to it would look alive until the moment that it is needed.
    """
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEP_ALIVE.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _receive(connection: socket.socket, size: int = READ_SIZE) -> bytes:
    received = connection.recv(size)
    if not received:
        raise ConnectionError("the peer has closed the connection")
    return received


class SocketReader:
    """One port's stream. Only one thread may use it, and it never waits.

    Attributes:
        is_open: False once the stream has ended, or cannot be read on.
        problem: Why we gave it up; empty unless we did.
        arrived: When the newest bytes reached this computer, s on the monotonic clock.
    """

    def __init__(self, address: Address, name: str, timeout: float) -> None:
        """Have the port at `address` stream to us as `name`. Raises OSError."""
        self._socket = _call(address, name, timeout, acknowledged=False)
        try:
            self._socket.sendall(carrier.frame("r"))
        except OSError:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        if sys.platform == "linux":
            with suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self.arrived = -math.inf
        self._frames = carrier.Frames()
        self._unfinished_since = math.inf
        self.is_open = True
        self.problem = ""

    def fileno(self) -> int:
        """For `epoll`. It stays valid until `close`, also when the stream has ended."""
        return self._socket.fileno()

    def newest(self) -> tuple[float, bytes] | None:
        """The envelope's time (0.0 for none) and the Bottle of the newest message.

        Older ones are skipped. None if no new one is complete, or if the backlog is
        so long that this call did not reach its end.
        """
        newest = None
        try:
            for _ in range(MAX_READS):
                received = self._receive()
                message = self._frames.newest(received)
                if message is None:
                    self._check_progress()
                else:
                    newest = message
                    self._unfinished_since = math.inf
                if len(received) < READ_SIZE:
                    break
            else:
                return None
        except BlockingIOError:
            pass
        except OSError:
            self.is_open = False
            return None
        except MalformedError as error:
            self.problem = str(error)
            self.is_open = False
            return None
        if newest is None:
            return None
        command, bottle = newest
        if not command.startswith((b"D", b"d")):
            self.is_open = False  # the port says that it is closing
            return None
        return carrier.envelope_time(command), bottle

    def close(self) -> None:
        """End the stream."""
        self.is_open = False
        self._socket.close()

    def _receive(self) -> bytes:
        received, notes, _, _ = self._socket.recvmsg(READ_SIZE, _NOTE_SIZE)
        if not received:
            raise ConnectionError("the peer has closed the connection")
        arrived = time.monotonic()
        if notes and len(notes[0][2]) == _TIMEVAL.size:
            seconds, microseconds = _TIMEVAL.unpack(notes[0][2])
            age = time.time() - seconds - 1e-6 * microseconds
            if age > OLD_BACKLOG and len(received) >= LONG_BACKLOG:
                self.problem = "the node fell too far behind"
                raise ConnectionError(self.problem)
            if age > 0:
                arrived -= age
        if arrived > self.arrived:  # the computer's date may have been set meanwhile
            self.arrived = arrived
        return received

    def _check_progress(self) -> None:
        """A length that is too large would swallow the messages that follow."""
        now = time.monotonic()
        self._unfinished_since = min(self._unfinished_since, now)
        if now - self._unfinished_since > MESSAGE_TIMEOUT:
            raise MalformedError("a message does not end")


class SocketWriter:
    """Writes to one torque server over `tcp`, and never waits for it.

    A port that falls behind misses messages, so no backlog of old ones builds up.
    """

    def __init__(
        self,
        address: Address,
        name: str,
        timeout: float,
        version: Callable[[], Version],
    ) -> None:
        """Connect to the port at `address` as the port `name`. Raises OSError.

        `version` says, for each message, whose tags its floats get.
        """
        self._version = version
        self._socket = _call(address, name, timeout, acknowledged=True)
        self._socket.setblocking(False)
        self._lock = threading.Lock()
        self._sent = 0
        self._owed = 0  # bytes of acknowledgements
        self._stuck_since = math.inf

    def is_open(self) -> bool:
        """Look whether the port is still there. Any thread may ask."""
        with self._lock:
            try:
                self._take_acknowledgements()
            except OSError:
                self._socket.close()
            return self._socket.fileno() >= 0

    def send(self, items: Items, stamp: float | None) -> None:
        """Write a format code and torques, with `stamp` (s) in the envelope."""
        self._sent = (self._sent + 1) % 2**31
        command = "D" if stamp is None else f"D {self._sent} {stamp:.6f}"
        message = carrier.frame(command, encode_torques(items, self._version()))
        with self._lock:
            try:
                if self._owed < _MAX_OWED or self._has_made_room():
                    self._socket.sendall(message)
                    self._owed += len(carrier.ACKNOWLEDGEMENT)
                    self._stuck_since = math.inf
            except OSError:
                self._socket.close()

    def close(self) -> None:
        """End the connection."""
        with self._lock:
            # Unread bytes would turn the close into a reset, which loses the last ones.
            with suppress(OSError):
                self._take_acknowledgements()
            self._socket.close()

    def _has_made_room(self) -> bool:
        self._take_acknowledgements()
        if self._owed < _MAX_OWED:
            return True
        now = time.monotonic()
        self._stuck_since = min(self._stuck_since, now)
        if now - self._stuck_since > ACKNOWLEDGEMENT_TIMEOUT:
            raise TimeoutError
        return False

    def _take_acknowledgements(self) -> None:
        with suppress(BlockingIOError):
            self._owed = max(0, self._owed - len(_receive(self._socket)))


class SocketClient:
    """A lasting connection to one RPC port. Safe to use from several threads.

    Attributes:
        version: Whose tags the floats in a request get. Replies are read in either.
        address: Where the last connection went; None before the first.
    """

    def __init__(
        self,
        name: str,
        timeout: float,
        locate: Callable[[str], Address | None],
        version: Version = Version.YARP_3,
    ) -> None:
        """Touches no network.

        Args:
            name: What we call ourselves. A port drops an older caller of that name.
            timeout: s for a connection, and for each reply.
            locate: Gives a port's address by its name, or None if there is none.
            version: See the attributes.
        """
        self.name = name
        self.version = version
        self.address: Address | None = None
        self._timeout = timeout
        self._locate = locate
        self._socket: socket.socket | None = None
        self._lock = threading.Lock()

    @property
    def connected(self) -> bool:
        """False also once a reply was late, which would be taken for the next one."""
        if self._lock.acquire(blocking=False):
            try:
                self._drop_if_ended()
            finally:
                self._lock.release()
        return self._socket is not None

    def connect(self, server: str) -> bool:
        """False if the server has no address, or does not take the connection."""
        address = self._locate(server)
        if address is None:
            return False
        with self._lock:
            self._drop()
            try:
                self._socket = _call(
                    address, self.name, self._timeout, acknowledged=True
                )
            except OSError:
                return False
            self.address = address
        return True

    def ask(self, request: Items) -> Items | None:
        """The reply; None if there is no connection, or none comes in time."""
        message = carrier.frame("d", encode(request, self.version))
        with self._lock:
            if self._socket is None:
                return None
            try:
                return self._exchange(self._socket, message) or None
            except OSError:
                self._drop()
                return None

    def close(self) -> None:
        """End the connection, after any request that is under way."""
        with self._lock:
            self._drop()

    def _exchange(self, connection: socket.socket, message: bytes) -> Items:
        """A reply has no length: it is whole when an acknowledgement follows it."""
        deadline = time.monotonic() + self._timeout
        connection.settimeout(self._timeout)
        connection.sendall(message)
        answer = b""
        while len(answer) <= carrier.MAX_MESSAGE:
            answer += _receive(connection)
            if answer == carrier.ACKNOWLEDGEMENT:
                return []
            if answer.endswith(carrier.ACKNOWLEDGEMENT):
                with suppress(MalformedError):
                    return decode(answer.removesuffix(carrier.ACKNOWLEDGEMENT))
            left = deadline - time.monotonic()
            if left <= 0:
                break
            connection.settimeout(left)
        raise TimeoutError

    def _drop_if_ended(self) -> None:
        """Between requests a server sends nothing, unless it closes."""
        if self._socket is None:
            return
        self._socket.setblocking(False)
        try:
            self._socket.recv(1)
        except BlockingIOError:
            return
        except OSError:
            pass
        self._drop()

    def _drop(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket = None
