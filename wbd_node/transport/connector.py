"""Finds the robot's ports, and keeps finding them: the robot and the name server may
come and go.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial

from wbd_node.errors import WbdError
from wbd_node.messages.assembler import Assembler
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.board import Board
from wbd_node.transport.board_link import REPLY_TIMEOUT, NoAnswerError
from wbd_node.transport.clock import Clock
from wbd_node.transport.feed import Feed
from wbd_node.transport.names import ask_names, has_names, lacks_accelerometer
from wbd_node.transport.ports import Input, Output, PortSet, RpcClient
from wbd_node.transport.routes import BoardClient, Routes, path_of
from wbd_node.transport.sockets import SocketReader
from wbd_node.transport.torque_servers import TorqueServers, reroute_foreign_servers
from wbd_node.transport.versions import (
    clash_text,
    mixed_versions_text,
    version_by_ports,
)
from wbd_node.wire.binary import Version
from wbd_node.wire.bottle import Items
from wbd_node.wire.inputs import InputPort

SWEEP_PERIOD = 0.5  # s
SLOW_SWEEP_PERIOD = 2.0  # s
# s after a new connection, in which a starting robot's other ports are likely to appear
SETTLING = 10.0
SILENCE = 4.0  # s; a pulled cable leaves a connection that looks alive
MAX_REFUSALS = 2  # sockets in a row that end with no message; then the bindings try

log = logging.getLogger("wbd_node")


class Connector:
    """Its thread does all that waits on the network.

    New feeds and sockets reach the loop through `on_loop` and `add_feed`.

    Attributes:
        feeds: By the robot's port.
        names: By the robot's port, its axes or sensors; None where it told none.
        boards: By part.
        torque_servers: Set by the owner, if they are to be connected.
        meeting_robot: Its first ports are being connected, and it is too early to say
            what it lacks.
    """

    def __init__(
        self,
        settings: Settings,
        assembler: Assembler,
        ports: PortSet,
        clock: Clock,
        on_loop: Callable[[Callable[[], None]], None],
        add_feed: Callable[[Feed], None],
    ) -> None:
        self._settings = settings
        self._assembler = assembler
        self._ports = ports
        self._clock = clock
        self._on_loop = on_loop
        self._add_feed = add_feed
        self._prefix = f"/{settings.robot}"
        self._routes = Routes(use_sockets=settings.ports.sockets)
        self.feeds: dict[str, Feed] = {}
        self.names: dict[str, Sequence[str] | None] = {}
        self.boards: dict[str, Board] = {}
        self.torque_servers: TorqueServers | None = None
        self.meeting_robot = False
        self._avoided: set[str] = set()  # ports that only the bindings were left for
        self._inputs: dict[str, Input] = {}
        self._connected_at: dict[str, float] = {}
        self._verified_at: dict[str, float] = {}
        self._server_was_up = True
        self._logged_mix: str | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="connector", daemon=True)
        ports.on_close(self._close_streams)
        for options in assembler.choices:
            spec = options[0]
            if spec.is_open_to_all:
                feed = Feed(spec, self._input(spec), assembler.reader(spec), clock)
                self._skin_feed = feed
                self.feeds[options[-1].name] = feed
                add_feed(feed)
            elif spec.is_encoders:
                self.boards[spec.source] = self._open_board(spec.source)

    def start(self) -> None:
        """Begin to look for the robot."""
        self._thread.start()

    def stop(self) -> None:
        """Look no more. Open connections go on."""
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(0.4)

    def sweep(self) -> None:
        """Connect whatever is there and is not connected."""
        self.meeting_robot = all(feed.spec.is_skin for feed in self._all_feeds())
        try:
            listed = self._list_robot()
            if listed is not None:
                self._connect_all(listed)
        finally:
            self.meeting_robot = False

    @property
    def parts_found(self) -> list[str]:
        """The parts whose encoders have been connected."""
        sources = {feed.spec.source for feed in self._all_feeds()}
        return [part for part in self.boards if part in sources]

    @property
    def own_boards(self) -> dict[str, Board]:
        """The boards that may be commanded: all but those that others feed."""
        owners = self.torque_servers.owners if self.torque_servers else {}
        if not owners:
            return self.boards
        return {
            part: board for part, board in self.boards.items() if part not in owners
        }

    @property
    def keeps_away(self) -> bool:
        """Whether a port is left alone: it takes no socket, and is the other YARP's."""
        return bool(self._avoided) and not self._routes.suits_bindings()

    @property
    def version_clash(self) -> str | None:
        """Why ports are not read, if it `keeps_away`."""
        return clash_text(self._routes.version_of()) if self.keeps_away else None

    @property
    def mixed_versions(self) -> str | None:
        """What does not work, if a robot of the other version is being read."""
        if self.keeps_away or self._routes.suits_bindings() or not self.parts_found:
            return None
        return mixed_versions_text(self._routes.version_of())

    def version_of(self, part: str) -> Version:
        """Whose tags the floats for this part's board must have."""
        return self._routes.version_of(part)

    def streams(self) -> Items:
        """Per stream from or to the robot: its port, its path, and its tags or 0."""
        rows = [
            [feed.spec.name, path_of(feed).value, int(feed.version or 0)]
            for feed in self._all_feeds()
        ]
        servers = self.torque_servers
        return rows + (servers.streams(self._routes) if servers else [])

    def _all_feeds(self) -> list[Feed]:
        """A copy, since the loop's thread adds to them."""
        return list(self.feeds.values())

    def _open_board(self, part: str) -> Board:
        port = RpcClient(f"{self._settings.name}/{part}/board:o", REPLY_TIMEOUT)
        client = BoardClient(part, self._ports.add(port), self._routes)
        self._ports.on_close(client.close)
        return Board(part, self._prefix, client, self._assembler)

    def _close_streams(self) -> None:
        for feed in self._all_feeds():
            feed.read_from(None)

    def _run(self) -> None:
        swept_at = -math.inf
        while not self._stop.is_set():
            now = time.monotonic()
            try:
                # Every question to the name server costs a connection.
                if not self._is_settled() or now - swept_at > SLOW_SWEEP_PERIOD:
                    swept_at = now
                    self.sweep()
                self._mind_versions()
                self._poll_modes()
            except WbdError as error:
                if not self._stop.is_set():
                    log.warning("%s", error)
            except Exception:
                log.exception("could not look for the robot's ports")
            self._stop.wait(SWEEP_PERIOD)

    def _is_settled(self) -> bool:
        """Whether the robot has been all there for a while."""
        sensors = [feed for feed in self._all_feeds() if not feed.spec.is_skin]
        if not sensors or not all(feed.is_connected for feed in sensors):
            return False
        return time.monotonic() - max(self._connected_at.values()) > SETTLING

    def _list_robot(self) -> set[str] | None:
        """The robot's registered ports; None if the name server is away."""
        listed = network.names_under(self._prefix)
        if (listed is not None) != self._server_was_up:
            self._server_was_up = listed is not None
            log.warning(
                "the name server is %s",
                "back" if self._server_was_up else "away; open connections go on",
            )
        return listed

    def _connect_all(self, listed: Collection[str]) -> None:
        def exists(name: str) -> bool:
            if name.startswith(self._prefix + "/"):
                return name in listed
            return network.is_registered(name)

        self._ports.register_if_forgotten()
        self._guess_version(listed)
        self._connect_clock(exists)
        self._avoided = {name for name in self._avoided if exists(name)}
        for options in self._assembler.choices:
            if not self._stop.is_set() and not any(map(self._is_flowing, options)):
                any(exists(spec.name) and self._connect(spec) for spec in options)
        for name, feed in list(self.feeds.items()):
            is_guessed = has_names(feed.spec) and self.names.get(name) is None
            if is_guessed and not self.meeting_robot and self._is_flowing(feed.spec):
                self._ask_again(feed)
        if self.torque_servers is not None:
            self.torque_servers.connect(exists, self.parts_found, self._routes)

    def _guess_version(self, listed: Collection[str]) -> None:
        boards = [f"{self._prefix}/{part}" for part in self.boards]
        # Our simulator has the ports of any version, whatever its own is.
        is_simulated = f"{self._prefix}/sim/rpc" in listed
        self._routes.guess = None if is_simulated else version_by_ports(listed, boards)
        for feed in self._all_feeds():
            if not feed.is_connected:
                feed.version = None  # another robot may take its place
        self._mind_versions()

    def _mind_versions(self) -> None:
        torque_ports = [
            port
            for port in self._ports.ports
            if isinstance(port, Output) and port.name.endswith("/Torques:o")
        ]
        reroute_foreign_servers(torque_ports, self._routes)
        mix = self.mixed_versions
        if mix and mix != self._logged_mix:
            log.warning("%s", mix)
        self._logged_mix = mix

    def _connect_clock(self, exists: Callable[[str], bool]) -> None:
        """It has only integers, which the bindings read in either version."""
        clock = self._clock
        if clock.source and clock.port and clock.is_missing and exists(clock.source):
            network.connect(clock.source, clock.port.name, self._settings.ports.carrier)

    def _is_flowing(self, spec: InputPort) -> bool:
        feed = self.feeds.get(spec.name)
        if feed is None or not feed.is_connected:
            return False
        now = time.monotonic()
        if now - max(feed.arrived, self._verified_at.get(spec.name, 0.0)) < SILENCE:
            return True
        self._verified_at[spec.name] = now
        return feed.port.name in (network.readers_of(spec.name) or ())

    def _input(self, spec: InputPort) -> Input:
        """Our port for a source. Its socket goes by the same name."""
        own = "skin_contacts" if spec.is_open_to_all else f"{spec.source}/{spec.layout}"
        if own not in self._inputs:
            port = Input(f"{self._settings.name}/{own}:i", flat=spec.is_flat)
            self._inputs[own] = self._ports.add(port)
        return self._inputs[own]

    def _connect(self, spec: InputPort) -> bool:
        """Ask for the names first: a restarted robot may order its axes anew."""
        if not network.is_alive(spec.name) or lacks_accelerometer(spec):
            return False
        feed = self._skin_feed if spec.is_open_to_all else self.feeds.get(spec.name)
        if not self._tries_socket(feed) and self._avoids_bindings(spec):
            return False
        try:
            names = ask_names(spec, self.boards)
        except NoAnswerError:
            # The next sweep asks again. A guess could permute the joints.
            self._on_loop(lambda: self._assembler.withhold(spec))
            return True
        port = self._input(spec)
        was_connected = feed is not None and feed.is_connected
        stream = _open_stream(spec, port) if self._tries_socket(feed) else None
        if stream is None and self._avoids_bindings(spec):
            return False
        self._avoided.discard(spec.name)
        self._connected_at[spec.name] = time.monotonic()
        self._verified_at[spec.name] = time.monotonic()
        self._on_loop(partial(self._attach, spec, feed, names, stream))
        self.names[spec.name] = names
        carrier = self._settings.ports.carrier
        if stream is None and not network.connect(spec.name, port.name, carrier):
            return False
        if not was_connected:
            log.info("reading %s", spec.name)
        return True

    def _tries_socket(self, feed: Feed | None) -> bool:
        if not self._routes.use_sockets or self._settings.ports.carrier != "fast_tcp":
            return False
        was_refused = feed is not None and feed.refusals >= MAX_REFUSALS
        return not (was_refused and self._routes.suits_bindings())

    def _avoids_bindings(self, spec: InputPort) -> bool:
        """Whether they must not read this port, which is then noted as left alone."""
        if self._routes.suits_bindings():
            return False
        self._avoided.add(spec.name)
        return True

    def _attach(
        self,
        spec: InputPort,
        feed: Feed | None,
        names: Sequence[str] | None,
        stream: SocketReader | None,
    ) -> None:
        """On the loop's thread: read a source, from this socket or from its port."""
        reader = self._assembler.reader(spec, names)
        self._assembler.expect(spec)
        if feed is None:
            feed = Feed(spec, self._input(spec), reader, self._clock)
            self.feeds[spec.name] = feed
        feed.spec = spec
        feed.reader = reader
        feed.read_from(stream)
        self._routes.follow(feed)
        self._add_feed(feed)

    def _ask_again(self, feed: Feed) -> None:
        """A port's RPC server may have opened after it, and know its order."""
        spec = feed.spec
        with suppress(NoAnswerError):
            names = ask_names(spec, self.boards)
            if names is not None:
                self.names[spec.name] = names
                self._on_loop(lambda: self._rebind(feed, names))

    def _rebind(self, feed: Feed, names: Sequence[str]) -> None:
        feed.reader = self._assembler.reader(feed.spec, names)

    def _poll_modes(self) -> None:
        """A board whose stream has no modes is asked whether it is homing."""
        for feed in self._all_feeds():
            is_asked = feed.spec.layout == "state" and self.names.get(feed.spec.name)
            if is_asked and feed.is_connected:
                part = feed.spec.source
                modes = self.boards[part].link.control_modes()
                if modes is not None:
                    self._on_loop(partial(self._assembler.note_modes, part, modes))


def _open_stream(spec: InputPort, port: Input) -> SocketReader | None:
    """None if the source refuses a plain socket."""
    address = network.locate(spec.name)
    with suppress(OSError):
        return SocketReader(address, port.name, network.TIMEOUT) if address else None
    return None
