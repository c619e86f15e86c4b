"""Whether a connection to the robot takes a plain socket or the bindings."""

from enum import Enum

from wbd_node.transport import network
from wbd_node.transport.board_link import REPLY_TIMEOUT
from wbd_node.transport.feed import Feed
from wbd_node.transport.ports import Output, RpcClient
from wbd_node.transport.sockets import SocketClient, SocketWriter
from wbd_node.transport.versions import own_major_version
from wbd_node.wire.binary import Version
from wbd_node.wire.bottle import Items


class Path(Enum):
    """What carries a stream. Its value is the word in `status`."""

    SOCKET = "socket"
    BINDINGS = "bindings"
    NONE = "none"


def path_of(feed: Feed) -> Path:
    """What carries this input now."""
    if feed.stream is not None:
        return Path.SOCKET
    return Path.BINDINGS if feed.is_connected else Path.NONE


class Routes:
    """A socket is tried first. The bindings never meet a robot of the other version.

    Attributes:
        use_sockets: False where the settings force the bindings.
        own_version: That of the bindings.
        guess: The robot's version by the names of its ports, until it is heard.
    """

    def __init__(self, *, use_sockets: bool) -> None:
        self.use_sockets = use_sockets
        self.own_version = own_major_version()
        self.guess: Version | None = None
        self._encoders: dict[str, Feed] = {}

    def follow(self, feed: Feed) -> None:
        """Take this input's tags for those of its board, if it has a part's angles."""
        if feed.spec.is_encoders:
            self._encoders = self._encoders | {feed.spec.source: feed}

    def version_of(self, part: str | None = None) -> Version:
        """The tags of a part's board, and of the torque server in the same program.

        For a part that is not heard, or for none, they are those of any other part.
        """
        feed = self._encoders.get(part or "")
        if feed is not None and feed.version is not None:
            return feed.version
        heard = (other.version for other in self._encoders.values() if other.version)
        return next(heard, self.guess or self.own_version)

    def suits_bindings(self, part: str | None = None) -> bool:
        """Whether the bindings can talk to this part, or to the robot."""
        return self.version_of(part) is self.own_version

    def link(self, output: Output, server: str, part: str) -> bool:
        """Send what one of our ports carries to a part's torque server too."""
        address = network.locate(server) if self.use_sockets else None
        if address is not None:
            try:
                output.direct = SocketWriter(
                    address, output.name, network.TIMEOUT, lambda: self.version_of(part)
                )
            except OSError:
                pass
            else:
                return True
        return self.suits_bindings(part) and network.connect(output.name, server, "tcp")


class BoardClient:
    """The connection to one board. It keeps to the path that first worked."""

    def __init__(self, part: str, port: RpcClient, routes: Routes) -> None:
        self._part = part
        self._routes = routes
        self._port = port
        self._socket = SocketClient(port.name, REPLY_TIMEOUT, network.locate)
        self._path = Path.NONE if routes.use_sockets else Path.BINDINGS

    @property
    def connected(self) -> bool:
        """Whether a request can be sent."""
        return self._socket.connected or self._port.connected

    def connect(self, server: str) -> bool:
        """False if the server is not registered, or does not take the connection."""
        suits_bindings = self._routes.suits_bindings(self._part)
        if self._routes.use_sockets and not suits_bindings:
            self._path = Path.SOCKET
        if self._path is not Path.BINDINGS and self._socket.connect(server):
            self._path = Path.SOCKET
            return True
        if self._path is Path.SOCKET or not suits_bindings:
            return False
        is_connected = self._port.connect(server)
        if is_connected:
            self._path = Path.BINDINGS
        return is_connected

    def ask(self, request: Items) -> Items | None:
        """The reply; None if there is no connection, or none comes in time."""
        if self._path is Path.BINDINGS:
            return self._port.ask(request)
        self._socket.version = self._routes.version_of(self._part)
        return self._socket.ask(request)

    def close(self) -> None:
        """End the socket's connection. The port is closed with all the others."""
        self._socket.close()
