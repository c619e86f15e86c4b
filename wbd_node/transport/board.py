"""One part's control board.

All that commands it runs on its own thread, so a dead board delays nothing else.
"""

import logging
import threading
import time
from collections.abc import Mapping

from wbd_node.transport.ports import RpcClient
from wbd_node.wire.assembler import Assembler
from wbd_node.wire.board_rpc import (
    COMPLIANT,
    TORQUE,
    ThriftProtocol,
    VocabProtocol,
    succeeded,
)

REPLY_TIMEOUT = 0.3  # s
RECONNECT_PERIOD = 0.5  # s
HAND_OVER_ATTEMPTS = 3
MAX_AXES = 256
MIN_OFFSET_CHANGE = 0.005  # Nm
MODE_QUERY_PERIOD = 0.2  # s, for boards that do not stream their modes
IMPEDANCE_MODES = ("pos", "posd", "mix", "vel")

log = logging.getLogger("wbd_node")


class Board:
    def __init__(
        self, part: str, robot_prefix: str, client: RpcClient, assembler: Assembler
    ) -> None:
        self.part, self._prefix, self._client, self._assembler = (
            part,
            robot_prefix,
            client,
            assembler,
        )
        self._protocol = VocabProtocol()
        self._wanted_offsets: Mapping[str, float] = {}
        self._sent_offsets: dict[int, float] = {}
        self._queried_modes: dict[int, tuple[float, tuple[str, str]]] = {}
        self._hand_over_wanted = self._releasing = False
        self._tried_at = -float("inf")
        self._wake = threading.Event()
        self.idle = threading.Event()
        self.idle.set()
        self._lock = threading.Lock()
        self._thread = threading.Thread(
            target=self._work, name=f"{part} board", daemon=True
        )

    def connect(self) -> bool:
        self._tried_at = time.monotonic()
        for protocol in (VocabProtocol(), ThriftProtocol()):
            if self._client.connect(f"{self._prefix}/{self.part}/{protocol.port}"):
                self._protocol = protocol
                # a restarted board has lost them
                self._sent_offsets = dict.fromkeys(self._sent_offsets, float("inf"))
                return True
        return False

    def axis_names(self) -> list[str] | None:
        """None if the board cannot be asked."""
        if not self.connect():
            return None
        protocol = self._protocol
        count = protocol.value(self._client.ask(protocol.axis_count()))
        if type(count) is not int or not 0 < count <= MAX_AXES:
            return None
        names = []
        for axis in range(count):
            names.append(protocol.value(self._client.ask(protocol.axis_name(axis))))
            if not isinstance(names[-1], str):
                return None
        return names

    def compensate(self, offsets: Mapping[str, float]) -> None:
        """Set these impedance offsets on those of the joints that are compliant."""
        self._wanted_offsets = offsets
        self._start()

    def hand_over(self) -> None:
        """Put the joints that are in torque mode into stiff position mode.

        `idle` is set when that is done.
        """
        with self._lock:
            self._hand_over_wanted = True
            self.idle.clear()
            self._start()

    def release(self) -> None:
        """Zero every impedance offset that was set, and set no more."""
        with self._lock:
            self._releasing = True
            self.idle.clear()
            self._start()

    def _start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()
        self._wake.set()

    def _work(self) -> None:
        while self._wake.wait():
            self._wake.clear()
            try:
                if self._hand_over_wanted:
                    self._hand_over_wanted = False
                    self._insist_on_stiff()
                if self._releasing:
                    self._zero_offsets()
                elif self._wanted_offsets and self._reachable(RECONNECT_PERIOD):
                    self._send_offsets()
            except Exception:
                log.exception("%s: could not command the board", self.part)
            with self._lock:
                if not self._hand_over_wanted and not self._wake.is_set():
                    self.idle.set()

    def _reachable(self, pause: float = 0.0) -> bool:
        return self._client.connected or (
            time.monotonic() - self._tried_at >= pause and self.connect()
        )

    def _insist_on_stiff(self) -> None:
        for _ in range(HAND_OVER_ATTEMPTS):
            if self._reachable():
                self._make_stiff()
                if self._client.connected:
                    return
        log.error(
            "%s: its board does not answer, so any joint in torque mode is still in it",
            self.part,
        )

    def _modes(self, axis: int, max_age: float) -> tuple[str, str]:
        streamed = self._assembler.modes.get(self.part, ())
        asked_at, modes = self._queried_modes.get(axis, (-float("inf"), ("", "")))
        requests = self._protocol.mode_requests(axis)
        if axis < len(streamed) and (max_age > 0 or not requests):
            return streamed[axis]
        if requests and time.monotonic() - asked_at >= max_age:
            modes = self._protocol.modes(
                [self._client.ask(request) for request in requests]
            )
            self._queried_modes[axis] = time.monotonic(), modes
        return streamed[axis] if not modes[0] and axis < len(streamed) else modes

    def _make_stiff(self) -> None:
        for joint, axis in self._assembler.axes.get(self.part, {}).items():
            if self._modes(axis, max_age=0.0)[0] == TORQUE:
                replies = [
                    self._client.ask(request(axis))
                    for request in (
                        self._protocol.set_stiff,
                        self._protocol.set_position_mode,
                    )
                ]
                if all(map(succeeded, replies)):
                    log.warning(
                        "%s was in torque mode, and is now in stiff position mode",
                        joint,
                    )
                else:
                    log.error(
                        "%s is in torque mode, and its board did not accept "
                        "position mode",
                        joint,
                    )

    def _zero_offsets(self) -> None:
        for axis in list(self._sent_offsets):
            if not (
                self._reachable()
                and succeeded(
                    self._client.ask(self._protocol.set_impedance_offset(axis, 0.0))
                )
            ):
                log.error(
                    "%s: could not zero the impedance offset of axis %d",
                    self.part,
                    axis,
                )
            del self._sent_offsets[axis]

    def _send_offsets(self) -> None:
        axes = self._assembler.axes.get(self.part, {})
        for joint, torque in self._wanted_offsets.items():
            if self._hand_over_wanted or self._releasing or joint not in axes:
                continue
            axis = axes[joint]
            control, interaction = self._modes(axis, MODE_QUERY_PERIOD)
            changed = (
                abs(torque - self._sent_offsets.get(axis, float("inf")))
                > MIN_OFFSET_CHANGE
            )
            if control in IMPEDANCE_MODES and interaction == COMPLIANT and changed:
                accepted = succeeded(
                    self._client.ask(self._protocol.set_impedance_offset(axis, torque))
                )
                self._sent_offsets[axis] = torque if accepted else float("inf")
