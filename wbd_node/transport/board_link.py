"""The questions that one part's control board answers, in either of its protocols.

The guardian uses this too, so it imports neither the bindings nor NumPy.
"""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Protocol

from wbd_node.errors import WbdError
from wbd_node.wire.board_rpc import ThriftProtocol, VocabProtocol, mode_list
from wbd_node.wire.bottle import Items
from wbd_node.wire.modes import Modes

REPLY_TIMEOUT = 0.3  # s
RECONNECT_PERIOD = 0.5  # s
MAX_AXES = 256
MODE_MEMORY = 0.5  # s for which modes that were asked for are taken to hold
_PROTOCOLS = (VocabProtocol(), ThriftProtocol())


class NoAnswerError(WbdError):
    """A board has an RPC port, but the connection or a reply was lost or late."""


class Client(Protocol):
    """A lasting connection to one RPC port, such as a `SocketClient`."""

    @property
    def connected(self) -> bool:
        """Whether a request can be sent."""

    def connect(self, server: str) -> bool:
        """Connect to the port of this name. False if that fails."""

    def ask(self, request: Items) -> Items | None:
        """The reply; None if none comes in time."""


class Streams(Protocol):
    """What the boards' streams have told, such as an `Assembler`."""

    @property
    def axes(self) -> Mapping[str, Mapping[str, int]]:
        """Per part, each joint's axis on its board."""

    @property
    def modes(self) -> Mapping[str, Sequence[Modes]]:
        """Per part, each axis's modes: a new list for each message."""


class BoardLink:
    """The connection to one board, and what is known of its axes.

    Its methods wait for the network, and so are not for the loop's thread.

    Attributes:
        client: The connection to its RPC port.
        rpc_ports: The names that this port may have, in YARP 3 and in YARP 4.
        protocol: The one that it spoke when it was last connected.
        connections: How many were made. After each, the board may have restarted.
        queried_at: When it was last asked for its modes, s on the monotonic clock.
    """

    def __init__(
        self, part: str, robot_prefix: str, client: Client, streams: Streams
    ) -> None:
        self.part = part
        self.client = client
        self._prefix = robot_prefix
        self._streams = streams
        self.rpc_ports = [self._port_of(protocol) for protocol in _PROTOCOLS]
        self.protocol = VocabProtocol()
        self.connections = 0
        self.queried_at = -math.inf
        self._queried_modes: list[Modes] = []
        self._tried_at = -math.inf

    @property
    def axes(self) -> Mapping[str, int]:
        """Each joint's axis; empty until the board's stream has been read."""
        return self._streams.axes.get(self.part, {})

    @property
    def streamed_modes(self) -> Sequence[Modes] | None:
        """Each axis's modes, if the stream has them: a new list for each message."""
        return self._streams.modes.get(self.part)

    def known_modes(self) -> Sequence[Modes]:
        """The modes as last streamed or recently asked for, with no round trip."""
        streamed = self.streamed_modes
        if streamed:
            return streamed
        is_recent = time.monotonic() - self.queried_at < MODE_MEMORY
        return self._queried_modes if is_recent else ()

    def connect(self) -> bool:
        """Connect to the board's RPC port, in whichever protocol it has."""
        self._tried_at = time.monotonic()
        for protocol in _PROTOCOLS:
            if self.client.connect(self._port_of(protocol)):
                self.protocol = protocol
                self.connections += 1
                return True
        return False

    def is_reachable(self, pause: float = 0.0) -> bool:
        """Whether it is connected, or can be, with `pause` seconds between tries."""
        if self.client.connected:
            return True
        return time.monotonic() - self._tried_at >= pause and self.connect()

    def ask(self, request: Items) -> Items:
        """The reply. Raises NoAnswerError."""
        reply = self.client.ask(request)
        if reply is None:
            raise NoAnswerError(f"{self.part}: its board does not answer")
        return reply

    def axis_names(self) -> list[str] | None:
        """The board's axes in its order. None if it has none, or takes no connection.

        Raises:
            NoAnswerError: The board may have names, and must be asked again.
        """
        if not self.connect():
            return None
        protocol = self.protocol
        count = protocol.value(self.ask(protocol.axis_count()))
        if type(count) is not int or not 0 < count <= MAX_AXES:
            return None
        names = []
        for axis in range(count):
            name = protocol.value(self.ask(protocol.axis_name(axis)))
            if not isinstance(name, str):
                return None
            names.append(name)
        return names

    def control_modes(self) -> list[Modes] | None:
        """Ask for each axis's control and interaction mode. None if unavailable.

        The interaction mode is empty on a board that has none.
        """
        self.queried_at = time.monotonic()
        try:
            modes = self._query_modes() if self.is_reachable(RECONNECT_PERIOD) else None
        except NoAnswerError:
            modes = None
        self._queried_modes = modes or []
        return modes

    def _query_modes(self) -> list[Modes] | None:
        request = self.protocol.control_modes()
        if request is None:
            return None
        # A joint may change between the two replies. Its control mode decides what it
        # may be sent, so that is read last.
        interaction = mode_list(self.ask(self.protocol.interaction_modes()))
        control = mode_list(self.ask(request))
        if control is None:
            return None
        if interaction is None or len(interaction) != len(control):
            interaction = [""] * len(control)
        return list(zip(control, interaction, strict=True))

    def _port_of(self, protocol: VocabProtocol) -> str:
        return f"{self._prefix}/{self.part}/{protocol.port}"
