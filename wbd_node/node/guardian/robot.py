"""The guardian's own connections to the robot, on plain sockets."""

import threading
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import closing, suppress

from wbd_node.node.guardian.link import Orders, Outcome, Readiness
from wbd_node.safety.hand_over import UNFINISHED, HandOverState
from wbd_node.transport.board import Board
from wbd_node.transport.board_hand_over import STREAM_POLL
from wbd_node.transport.board_link import REPLY_TIMEOUT
from wbd_node.transport.sockets import Address, SocketClient, SocketReader
from wbd_node.wire.binary import MalformedError, decode
from wbd_node.wire.bottle import BadMessageError, Items
from wbd_node.wire.modes import Modes, extended_modes

RECONNECT_PERIOD = 1.0  # s


class Directory:
    """Finds ports by name, and remembers them for when the name server is away."""

    def __init__(self, name_server: Address, caller: str) -> None:
        self._client = SocketClient(caller, REPLY_TIMEOUT, lambda _: name_server)
        self.known: dict[str, Address] = {}

    def look_up(self, names: Iterable[str]) -> None:
        """Bring `known` up to date for these ports. This waits for the network."""
        with closing(self._client) as client:
            if not client.connect("the name server"):
                return
            for name in names:
                reply = client.ask(["bot", "query", name])
                if reply is None:
                    return
                if address := _address_in(reply):
                    self.known[name] = address
                else:
                    self.known.pop(name, None)


def _address_in(reply: Items) -> Address | None:
    pairs = [item for item in reply if isinstance(item, list) and len(item) == 2]
    fields = {str(key): value for key, value in pairs}
    match fields:
        case {"ip": str(host), "port_number": int(number)}:
            return host, number
    return None


class GuardedRobot:
    """Connects ahead of time, from a thread of its own, so that acting takes no time.

    Attributes:
        axes: Per part that may be commanded, each joint's axis on its board.
        modes: Per part, each axis's modes: the node's last, or newer streamed ones.
    """

    def __init__(self, orders: Orders) -> None:
        self._name = f"{orders.name}/guardian"
        self._directory = Directory(orders.name_server, self._name)
        self._clients = {
            part: SocketClient(
                f"{self._name}/{part}", REPLY_TIMEOUT, self._directory.known.get
            )
            for part in orders.parts
        }
        self._boards = {
            part: Board(part, orders.prefix, client, self)
            for part, client in self._clients.items()
        }
        self._clock: SocketReader | None = None
        self._time: float | None = None
        self._handing_over: list[str] = []
        self._has_looked = threading.Event()
        self._wake = threading.Event()
        self.axes: dict[str, dict[str, int]] = {}
        self.modes: dict[str, Sequence[Modes]] = {}
        self.follow(orders)
        threading.Thread(target=self._stay_connected, daemon=True).start()

    def follow(self, orders: Orders) -> None:
        """Take the node's newest orders."""
        has_new_parts = orders.axes.keys() != self.axes.keys()
        self._orders = orders
        self.axes = orders.axes
        self.modes = dict(orders.modes)
        for part, version in orders.versions.items():
            self._clients[part].version = version
        if has_new_parts:
            self._has_looked.clear()
            self._wake.set()

    def simulated_time(self) -> float | None:
        """The simulator's newest time, s; None while it is not connected."""
        clock = self._clock
        if clock is None:
            return None
        message = clock.newest()
        if message is not None:
            with suppress(MalformedError):
                match decode(message[1]):
                    case [int(seconds), int(nanoseconds)]:
                        self._time = seconds + 1e-9 * nanoseconds
        if not clock.is_open:
            clock.close()
            self._clock = None
            self._time = None
        return self._time

    def readiness(self) -> Readiness:
        """Which connections are up."""
        boards = tuple(part for part in self.axes if self._clients[part].connected)
        has_clock = self._orders.clock is None or self._clock is not None
        return Readiness(boards, has_clock and 0 < len(boards) == len(self.axes))

    def make_safe(self, parts: Collection[str]) -> None:
        """Begin to hand these parts over, and then to zero the node's offsets."""
        # Only a guardian that has just started has to wait here.
        self._has_looked.wait(REPLY_TIMEOUT)
        self._handing_over = [part for part in self.axes if part in parts]
        for part in self._handing_over:
            self._boards[part].hand_over()
        for part, axes in self._orders.offsets.items():
            self._boards[part].release(axes)
        for part in self._handing_over:
            # Only a board of YARP 4 has this port.
            *_, thrift_port = self._boards[part].link.rpc_ports
            if thrift_port in self._directory.known:
                threading.Thread(
                    target=self._read_modes, args=(part,), daemon=True
                ).start()

    @property
    def is_busy(self) -> bool:
        """Whether a first attempt, or the zeroing of offsets, is still under way."""
        for board in self._boards.values():
            state = board.hand_over_state
            if state is HandOverState.PENDING:
                return True
            if state is not HandOverState.FAILED and _is_at_work(board):
                return True
        return False

    def is_unfinished(self, part: str) -> bool:
        """Whether a part's hand-over has begun, and has not succeeded."""
        return self._boards[part].hand_over_state in UNFINISHED

    def outcome(self) -> Outcome:
        """How far the last `make_safe` has got."""
        done = []
        problems = {}
        for part in self._handing_over:
            board = self._boards[part]
            if board.hand_over_state is HandOverState.DONE:
                done.append(part)
            else:
                problems[part] = board.hand_over_problem or "its board is slow"
        return Outcome(tuple(done), problems)

    def stand_down(self) -> None:
        """Retry nothing more."""
        for board in self._boards.values():
            board.cancel_hand_over()

    def _stay_connected(self) -> None:
        while True:
            self._wake.clear()
            self._connect_missing()
            self._wake.wait(RECONNECT_PERIOD)

    def _connect_missing(self) -> None:
        boards = [
            self._boards[part]
            for part in self.axes
            if not self._clients[part].connected
        ]
        clock = self._orders.clock if self._clock is None else None
        names = [clock] if clock else []
        for board in boards:
            names += [*board.link.rpc_ports, self._stream_of(board.part)]
        if names:
            self._directory.look_up(names)
        self._has_looked.set()
        if clock:
            self._clock = self._read(clock)
        for board in boards:
            # A board that is at work connects by itself.
            if not _is_at_work(board) and not self._clients[board.part].connected:
                board.link.connect()

    def _read_modes(self, part: str) -> None:
        """A board of YARP 4 tells its control modes only in its stream.

        That is read only during a hand-over, to cost no CPU before.
        """
        reader = self._read(self._stream_of(part))
        if reader is None:
            return
        with closing(reader):
            while reader.is_open and self.is_unfinished(part):
                if message := reader.newest():
                    with suppress(MalformedError, BadMessageError):
                        self.modes[part] = extended_modes(decode(message[1]))
                time.sleep(STREAM_POLL)

    def _read(self, port: str) -> SocketReader | None:
        address = self._directory.known.get(port)
        with suppress(OSError):
            return SocketReader(address, self._name, REPLY_TIMEOUT) if address else None
        return None

    def _stream_of(self, part: str) -> str:
        return f"{self._orders.prefix}/{part}/stateExt:o"


def _is_at_work(board: Board) -> bool:
    return not board.idle.is_set()
