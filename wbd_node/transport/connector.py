"""Finds the robot's ports, and keeps finding them: the robot and the name server may
come and go.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from wbd_node.errors import WbdError
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.board import REPLY_TIMEOUT, Board, NoAnswerError
from wbd_node.transport.clock import Clock
from wbd_node.transport.feed import Feed
from wbd_node.transport.names import ask_names, has_names
from wbd_node.transport.ports import Input, PortSet, RpcClient
from wbd_node.transport.torque_servers import TorqueServers
from wbd_node.transport.versions import own_major_version, version_clash
from wbd_node.wire.assembler import Assembler
from wbd_node.wire.inputs import InputPort

SWEEP_PERIOD = 0.5  # s
SLOW_SWEEP_PERIOD = 2.0  # s
# s after a new connection, in which a starting robot's other ports are likely to appear
SETTLING = 10.0
SILENCE = 4.0  # s; a pulled cable leaves a connection that looks alive

log = logging.getLogger("wbd_node")


class Connector:
    """Its thread does all that waits on the network.

    New feeds reach the loop through `on_loop`.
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
        self.feeds: dict[str, Feed] = {}
        self.names: dict[str, Sequence[str] | None] = {}
        self.boards: dict[str, Board] = {}
        self.torque_servers: TorqueServers | None = None
        self._version_clash: str | None = None
        self.keeps_away = False  # from a robot whose messages it must not read
        self._connected_at: dict[str, float] = {}
        self._verified_at: dict[str, float] = {}
        # its first ports are being connected, and it is too early to say what it lacks
        self.meeting_robot = False
        self._server_was_up = True
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="connector", daemon=True)
        for options in assembler.choices:
            spec = options[0]
            # others may connect to this one themselves
            if spec.layout == "skin_events":
                self._skin_feed = Feed(
                    spec, self._open(spec), assembler.reader(spec), self._clock
                )
                self.feeds[options[-1].name] = self._skin_feed
                add_feed(self._skin_feed)
            elif spec.layout == "state_ext":
                client = ports.add(
                    RpcClient(f"{settings.name}/{spec.source}/board:o", REPLY_TIMEOUT)
                )
                self.boards[spec.source] = Board(
                    spec.source, self._prefix, client, assembler
                )

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(0.4)

    def sweep(self) -> None:
        self.meeting_robot = all(feed.spec.is_skin for feed in self.feeds.values())
        try:
            self._connect_all()
        finally:
            self.meeting_robot = False

    def _connect_all(self) -> None:
        listed = network.names_under(self._prefix)
        if (listed is not None) != self._server_was_up:
            self._server_was_up = listed is not None
            log.warning(
                "the name server is %s",
                "back" if self._server_was_up else "away; open connections go on",
            )
        if listed is None:
            return
        self._ports.register_if_forgotten()

        def exists(name: str) -> bool:
            return (
                name in listed
                if name.startswith(self._prefix + "/")
                else network.is_registered(name)
            )

        boards = [f"{self._prefix}/{part}" for part in self.boards]
        self._version_clash = version_clash(listed, boards)
        # YARP 4 can abort the process on a message from YARP 3. Our simulator has the
        # ports of any version, whatever its own is.
        is_simulated = f"{self._prefix}/sim/rpc" in listed
        is_risky = own_major_version() > 3 and not is_simulated
        self.keeps_away = is_risky and self._version_clash is not None
        if self.keeps_away:
            return

        clock = self._clock
        if clock.source and clock.port and clock.is_missing and exists(clock.source):
            network.connect(clock.source, clock.port.name, self._settings.ports.carrier)
        for options in self._assembler.choices:
            if not self._stop.is_set() and not any(map(self._is_flowing, options)):
                any(exists(spec.name) and self._connect(spec) for spec in options)
        for name, feed in list(self.feeds.items()):
            is_guessed = has_names(feed.spec) and self.names.get(name) is None
            if is_guessed and not self.meeting_robot and self._is_flowing(feed.spec):
                self._ask_again(feed)
        if self.torque_servers is not None:
            self.torque_servers.connect(exists, self.parts_found)

    @property
    def parts_found(self) -> list[str]:
        """The parts whose encoders have been connected."""
        sources = {feed.spec.source for feed in list(self.feeds.values())}
        return [part for part in self.boards if part in sources]

    @property
    def version_clash(self) -> str | None:
        """Why nothing can be read, if the robot's YARP is of another major version."""
        feeds = list(self.feeds.values())
        is_heard = any(
            feed.messages for feed in feeds if feed.spec.source in self.boards
        )
        return None if is_heard else self._version_clash

    def _run(self) -> None:
        """Every question to the name server costs a connection, so a robot that is all
        there is rarely asked after.
        """
        swept_at = -math.inf
        while not self._stop.is_set():
            now = time.monotonic()
            readers = [
                feed.port.handle.getInputCount()
                for feed in self.feeds.values()
                if not feed.spec.is_skin
            ]
            settled = (
                readers
                and all(readers)
                and now - max(self._connected_at.values(), default=now) > SETTLING
            )
            try:
                if not settled or now - swept_at > SLOW_SWEEP_PERIOD:
                    swept_at = now
                    self.sweep()
                self._poll_modes()
            except WbdError as error:
                if not self._stop.is_set():
                    log.warning("%s", error)
            except Exception:
                log.exception("could not look for the robot's ports")
            self._stop.wait(SWEEP_PERIOD)

    def _is_flowing(self, spec: InputPort) -> bool:
        feed, now = self.feeds.get(spec.name), time.monotonic()
        if feed is None or not feed.port.handle.getInputCount():
            return False
        if now - max(feed.arrived, self._verified_at.get(spec.name, 0.0)) < SILENCE:
            return True
        self._verified_at[spec.name] = now
        return feed.port.name in (network.readers_of(spec.name) or ())

    def _open(self, spec: InputPort) -> Input:
        name = (
            "skin_contacts"
            if spec.layout == "skin_events"
            else f"{spec.source}/{spec.layout}"
        )
        return self._ports.add(
            Input(f"{self._settings.name}/{name}:i", flat=spec.is_flat)
        )

    def _connect(self, spec: InputPort) -> bool:
        """Ask for the names first: a restarted robot may order its axes anew."""
        if not network.is_alive(spec.name):
            return False
        try:
            names = ask_names(spec, self.boards)
        except NoAnswerError:
            # The next sweep asks again. A guess could permute the joints.
            self._on_loop(lambda: self._assembler.withhold(spec))
            return True
        known = self.feeds.get(spec.name)
        if spec.layout == "skin_events":
            known = self._skin_feed
        port = known.port if known else self._open(spec)
        was_connected = port.handle.getInputCount() > 0

        def attach() -> None:
            reader = self._assembler.reader(spec, names)
            self._assembler.expect(spec)
            if known is None:
                self.feeds[spec.name] = Feed(spec, port, reader, self._clock)
                self._add_feed(self.feeds[spec.name])
            else:
                known.reader = reader

        self._on_loop(attach)
        self.names[spec.name] = names
        self._connected_at[spec.name] = time.monotonic()
        self._verified_at[spec.name] = time.monotonic()
        connected = network.connect(spec.name, port.name, self._settings.ports.carrier)
        if connected and not was_connected:
            log.info("reading %s", spec.name)
        return connected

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
        for feed in list(self.feeds.values()):
            is_asked = feed.spec.layout == "state" and self.names.get(feed.spec.name)
            if is_asked and feed.port.handle.getInputCount():
                part = feed.spec.source
                modes = self.boards[part].control_modes()
                if modes is not None:
                    self._on_loop(partial(self._assembler.note_modes, part, modes))
