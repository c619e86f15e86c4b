"""One part's control board.

All that commands it runs on its own thread, so a dead board delays nothing else, and
all parts are handed over at once. The guardian uses it too, so it imports neither the
bindings nor NumPy.
"""

import logging
import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from wbd_node.errors import WbdError
from wbd_node.safety.hand_over import (
    COMPLIANT,
    IMPEDANCE_MODES,
    HandOverState,
    feedback_users,
    in_torque_mode,
    maybe_in_torque_mode,
)
from wbd_node.wire.board_rpc import ThriftProtocol, VocabProtocol, mode_list, succeeded
from wbd_node.wire.bottle import Items
from wbd_node.wire.modes import HARDWARE_FAULT, Modes

REPLY_TIMEOUT = 0.3  # s
RECONNECT_PERIOD = 0.5  # s
FIRST_RETRY = 0.01  # s after a failed hand-over; doubles up to RECONNECT_PERIOD
STREAM_TIMEOUT = 0.1  # s without newly streamed modes, after which the stream is silent
STREAM_POLL = 0.002  # s
# s for which a board may still report an interaction mode from before our command
READ_BACK_TIME = 0.05
READ_BACK_POLL = 0.005  # s
MAX_AXES = 256
MIN_OFFSET_CHANGE = 0.005  # Nm
MODE_QUERY_PERIOD = 0.2  # s, for boards that do not stream their modes
MODE_MEMORY = 0.5  # s for which a hand-over acts on modes that were asked for earlier
# s for which retries act on the modes last streamed; by then a robot may have restarted
FORCING_TIME = 2.0
_PROTOCOLS = (VocabProtocol(), ThriftProtocol())

log = logging.getLogger("wbd_node")


class NoAnswerError(WbdError):
    """A board has an RPC port, but the connection or a reply was lost or late."""


class _RefusedError(WbdError):
    """A board answers, but its joints are not known to be safe."""


class _CancelledError(Exception):
    """The hand-over under way is no longer wanted."""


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


class Board:
    """The client of one part's board.

    `hand_over`, `cancel_hand_over`, `compensate`, `forget_offsets` and `release` return
    at once. The other methods wait for the network, and are not for the loop's thread.

    Attributes:
        client: The connection to its RPC port.
        rpc_ports: The names that this port may have, in YARP 3 and in YARP 4.
        idle: Set when the attempt in progress has ended, well or not.
        hand_over_state: How far the last hand-over has got.
        hand_over_problem: Why its last attempt failed; empty unless it did.
    """

    def __init__(
        self, part: str, robot_prefix: str, client: Client, assembler: Streams
    ) -> None:
        """`assembler` tells what the boards stream; the guardian has its own."""
        self.part = part
        self.hand_over_state = HandOverState.NONE
        self.hand_over_problem = ""
        self.idle = threading.Event()
        self.idle.set()
        self._prefix = robot_prefix
        self.client = client
        self._assembler = assembler
        self.rpc_ports = [self._port_of(protocol) for protocol in _PROTOCOLS]
        self._protocol = VocabProtocol()
        self._tried_at = -math.inf
        self._wanted_offsets: Mapping[str, float] = {}
        # Nm by axis; infinite where we do not know what the board has.
        self._sent_offsets: dict[int, float] = {}
        self._offsets_are_lost = False
        self._foreign_offsets: frozenset[int] = frozenset()  # axes that others have set
        self._releasing = False
        self._has_failed_to_zero = False
        self._queried_modes: list[Modes] = []
        self._queried_at = -math.inf
        self._begun_at = -math.inf
        self._retry_at = -math.inf
        self._retry_pause = FIRST_RETRY
        self._requests = 0  # hand-overs asked for, to notice one made during an attempt
        self._users: dict[str, str] = {}  # joints found to use the feedback, and how
        self._wake = threading.Event()
        self._lock = threading.Lock()
        self._thread = threading.Thread(
            target=self._work, name=f"{part} board", daemon=True
        )

    def connect(self) -> bool:
        """Connect to the board's RPC port, in whichever protocol it has."""
        self._tried_at = time.monotonic()
        for protocol in _PROTOCOLS:
            if self.client.connect(self._port_of(protocol)):
                self._protocol = protocol
                self.forget_offsets()  # the board may have restarted
                return True
        return False

    def axis_names(self) -> list[str] | None:
        """The board's axes in its order. None if it has none, or takes no connection.

        Raises:
            NoAnswerError: The board may have names, and must be asked again.
        """
        if not self.connect():
            return None
        protocol = self._protocol
        count = protocol.value(self._ask(protocol.axis_count()))
        if type(count) is not int or not 0 < count <= MAX_AXES:
            return None
        names = []
        for axis in range(count):
            name = protocol.value(self._ask(protocol.axis_name(axis)))
            if not isinstance(name, str):
                return None
            names.append(name)
        return names

    def control_modes(self) -> list[Modes] | None:
        """Ask for each axis's control and interaction mode. None if unavailable.

        The interaction mode is empty on a board that has none.
        """
        self._queried_at = time.monotonic()
        try:
            modes = self._query_modes() if self._reachable(RECONNECT_PERIOD) else None
        except NoAnswerError:
            modes = None
        self._queried_modes = modes or []
        return modes

    def compensate(self, offsets: Mapping[str, float]) -> None:
        """Set these impedance offsets, Nm by joint, on the compliant joints."""
        self._wanted_offsets = offsets
        with self._lock:
            self._start()

    def hand_over(self) -> None:
        """Make the joints stiff, and put those in torque mode in position mode.

        It is retried until it succeeds or is cancelled.
        """
        with self._lock:
            if self.hand_over_state is not HandOverState.FAILED:
                self.hand_over_state = HandOverState.PENDING
                self._begun_at = time.monotonic()
            self._requests += 1
            self._retry_at = -math.inf
            self._retry_pause = FIRST_RETRY
            self.idle.clear()
            self._start()

    def cancel_hand_over(self) -> None:
        """Send no more hand-over commands, because the part is fed again."""
        with self._lock:
            self.hand_over_state = HandOverState.NONE
            self.hand_over_problem = ""
            self._users = {}

    def forget_offsets(self) -> None:
        """Send every impedance offset again, since the board has lost them."""
        self._offsets_are_lost = True

    def release(self, axes: Iterable[int] = ()) -> None:
        """Zero the impedance offsets that were set and those of `axes`; set no more."""
        with self._lock:
            self._foreign_offsets = self._foreign_offsets.union(axes)
            self._releasing = True
            self.idle.clear()
            self._start()

    def _start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()
        self._wake.set()

    @property
    def _is_handing_over(self) -> bool:
        return self.hand_over_state in (HandOverState.PENDING, HandOverState.FAILED)

    def _work(self) -> None:
        """The board's thread. It sleeps until it is woken, or a retry is due."""
        while True:
            pause = max(0.0, self._retry_at - time.monotonic())
            self._wake.wait(pause if self._is_handing_over else None)
            self._wake.clear()
            if self._is_handing_over and time.monotonic() >= self._retry_at:
                self._attempt_hand_over()
            try:
                self._update_offsets()
            except Exception:
                log.exception("%s: could not command the board", self.part)
            with self._lock:
                if not self._wake.is_set():
                    self.idle.set()

    def _attempt_hand_over(self) -> None:
        """One attempt. If another was asked for meanwhile, its success is too old."""
        request = self._requests
        self.idle.clear()
        problem = ""
        try:
            self._make_safe()
        except _CancelledError:
            return
        except WbdError as error:
            problem = str(error).removeprefix(f"{self.part}: ")
        except Exception as error:
            problem = f"the attempt raised {error!r}"
        with self._lock:
            if not self._is_handing_over:
                return
            if problem:
                self._note_failure(problem)
            elif request == self._requests:
                self._note_success()
            if request == self._requests and not self._releasing:
                self.idle.set()

    def _note_failure(self, problem: str) -> None:
        if problem != self.hand_over_problem:
            log.error("%s: the hand-over failed and is retried: %s", self.part, problem)
        self.hand_over_problem = problem
        self.hand_over_state = HandOverState.FAILED
        self._retry_at = time.monotonic() + self._retry_pause
        self._retry_pause = min(2 * self._retry_pause, RECONNECT_PERIOD)

    def _note_success(self) -> None:
        if self.hand_over_problem:
            log.warning("%s: the hand-over has now succeeded", self.part)
        for joint, use in self._users.items():
            log.warning("%s was %s, and is now stiff", joint, use)
        self._users = {}
        self.hand_over_state = HandOverState.DONE
        self.hand_over_problem = ""

    def _make_safe(self) -> None:
        """Command first and read afterwards, since the feedback is about to end.

        Making a stiff joint stiff changes nothing, so all joints get that command. It
        goes first, because a board does not wait for it, and takes 20 ms for each
        change of control mode. Position mode would stop a moving joint or power an
        idle one, so it goes only to those seen in torque mode; a retry looks again
        before it sends that.
        """
        joints = self._assembler.axes.get(self.part, {})
        axes = sorted(joints.values())
        if not axes:
            return
        if not self._reachable():
            raise NoAnswerError(f"{self.part}: cannot connect to its board")
        is_first_attempt = self.hand_over_state is HandOverState.PENDING
        seen = self._known_modes() if is_first_attempt else ()
        self._users |= feedback_users(joints, seen)
        self._make_stiff(axes)
        self._set_position_mode(in_torque_mode(axes, _control_of(seen)))
        control = self._settle_control_modes(joints)
        users = self._remaining_users(joints, control)
        if users:
            left = [f"{joint} is still {use}" for joint, use in users.items()]
            raise _RefusedError(", ".join(left))
        for joint, axis in joints.items():
            if control[axis] == HARDWARE_FAULT:
                self._users.pop(joint, None)
                log.error("%s is in hardware fault, with its motor off", joint)

    def _remaining_users(
        self, joints: Mapping[str, int], control: Sequence[str]
    ) -> dict[str, str]:
        """The joints that still use the feedback, once the board's cache is fresh."""
        deadline = time.monotonic() + READ_BACK_TIME
        while True:
            is_last_look = time.monotonic() > deadline
            interaction = mode_list(self._ask(self._protocol.interaction_modes()))
            if interaction is None or len(interaction) <= max(joints.values()):
                raise _RefusedError("its board does not tell its interaction modes")
            modes = list(zip(control, interaction, strict=False))
            users = feedback_users(joints, modes)
            if not users or is_last_look:
                return users
            time.sleep(READ_BACK_POLL)

    def _make_stiff(self, axes: Sequence[int]) -> None:
        """Make these axes stiff, with one command where that is safe.

        While YARP 4.0 shuts down, a board's stream stops, which starts a hand-over, but
        its RPC port still reaches the detached remapper. That refuses other requests,
        and crashes the robot's program on the multi-joint command.
        """
        protocol = self._protocol
        requests = [protocol.set_stiff(axes)]
        if isinstance(protocol, ThriftProtocol):
            is_attached = succeeded(self._ask(protocol.interaction_modes()))
            if not is_attached:
                requests = [protocol.set_one_stiff(axis) for axis in axes]
        for request in requests:
            self._command(request)

    def _settle_control_modes(self, joints: Mapping[str, int]) -> list[str]:
        """Put the joints still in torque mode in position mode, and read all back."""
        axes = sorted(joints.values())
        request = self._protocol.control_modes()  # None: YARP 4 only streams them
        # A streamed message may have left the board before the hand-over began, so
        # it takes two to see a recent change, and as many again to see ours.
        looks = 1 if request else 2
        for look in range(1, 2 * looks + 1):
            control = mode_list(self._ask(request)) if request else self._next_stream()
            if control is None or len(control) <= axes[-1]:
                return self._force_position_mode(axes)
            missed = in_torque_mode(axes, control)
            self._users |= feedback_users(joints, [(mode, "") for mode in control])
            self._set_position_mode(missed)
            if not missed and look >= looks:
                break
        assert control is not None
        return control

    def _next_stream(self) -> list[str] | None:
        """The control modes in the next message that is decoded; None if none comes."""
        before = self._assembler.modes.get(self.part)
        deadline = time.monotonic() + STREAM_TIMEOUT
        while time.monotonic() < deadline:
            time.sleep(STREAM_POLL)
            modes = self._assembler.modes.get(self.part)
            if modes is not None and modes is not before:
                return _control_of(modes)
        return None

    def _force_position_mode(self, axes: Sequence[int]) -> list[str]:
        """With no control modes to read, put every running joint in position mode.

        Returns:
            Each axis's last known control mode; empty where the board has just
            accepted position mode, which stands in for reading it back.
        """
        control = _control_of(self._known_modes())
        is_retry = self.hand_over_state is HandOverState.FAILED
        is_too_late = is_retry and time.monotonic() - self._begun_at > FORCING_TIME
        if is_too_late or len(control) <= axes[-1]:
            raise _RefusedError("its board does not tell its control modes")
        running = maybe_in_torque_mode(axes, control)
        if not self._set_position_mode(running):
            raise _RefusedError("its board refuses position mode")
        return ["" if axis in running else mode for axis, mode in enumerate(control)]

    def _set_position_mode(self, axes: Sequence[int]) -> bool:
        return not axes or self._command(self._protocol.set_position_mode(axes))

    def _command(self, request: Items) -> bool:
        if not self._is_handing_over:
            raise _CancelledError
        return succeeded(self._ask(request))

    def _ask(self, request: Items) -> Items:
        reply = self.client.ask(request)
        if reply is None:
            raise NoAnswerError(f"{self.part}: its board does not answer")
        return reply

    def _port_of(self, protocol: VocabProtocol) -> str:
        return f"{self._prefix}/{self.part}/{protocol.port}"

    def _reachable(self, pause: float = 0.0) -> bool:
        """Whether it is connected, or can be, with `pause` seconds between tries."""
        if self.client.connected:
            return True
        return time.monotonic() - self._tried_at >= pause and self.connect()

    def _query_modes(self) -> list[Modes] | None:
        request = self._protocol.control_modes()
        control = mode_list(self._ask(request)) if request else None
        if control is None:
            return None
        interaction = mode_list(self._ask(self._protocol.interaction_modes()))
        if interaction is None or len(interaction) != len(control):
            interaction = [""] * len(control)
        return list(zip(control, interaction, strict=True))

    def _known_modes(self) -> Sequence[Modes]:
        """The modes as last streamed or recently asked for, with no round trip."""
        streamed = self._assembler.modes.get(self.part)
        if streamed:
            return streamed
        is_recent = time.monotonic() - self._queried_at < MODE_MEMORY
        return self._queried_modes if is_recent else ()

    def _update_offsets(self) -> None:
        if self._releasing:
            self._zero_offsets()
        elif self._wanted_offsets and not self._is_handing_over:
            self._send_offsets()

    def _zero_offsets(self) -> None:
        """An offset that could not be zeroed is tried again with the next retry."""
        with self._lock:
            self._sent_offsets |= dict.fromkeys(self._foreign_offsets, math.inf)
            self._foreign_offsets = frozenset()
        for axis in list(self._sent_offsets):
            if self._reachable() and self._set_offset(axis, 0.0):
                del self._sent_offsets[axis]
            elif not self.client.connected:
                break
        if self._sent_offsets and not self._has_failed_to_zero:
            log.error("%s: could not zero its impedance offsets", self.part)
        self._has_failed_to_zero = bool(self._sent_offsets)

    def _send_offsets(self) -> None:
        if not self._reachable(RECONNECT_PERIOD):
            return
        if self._offsets_are_lost:
            self._offsets_are_lost = False
            self._sent_offsets = dict.fromkeys(self._sent_offsets, math.inf)
        is_due = time.monotonic() - self._queried_at >= MODE_QUERY_PERIOD
        if is_due and not self._assembler.modes.get(self.part):
            self.control_modes()
        modes = self._known_modes()
        axes = self._assembler.axes.get(self.part, {})
        for joint, torque in self._wanted_offsets.items():
            if self._is_handing_over or self._releasing:
                return
            axis = axes.get(joint)
            if axis is None or axis >= len(modes):
                continue
            control, interaction = modes[axis]
            is_compliant = control in IMPEDANCE_MODES and interaction == COMPLIANT
            change = abs(torque - self._sent_offsets.get(axis, math.inf))
            if is_compliant and change > MIN_OFFSET_CHANGE:
                accepted = self._set_offset(axis, torque)
                self._sent_offsets[axis] = torque if accepted else math.inf

    def _set_offset(self, axis: int, torque: float) -> bool:
        request = self._protocol.set_impedance_offset(axis, torque)
        return succeeded(self.client.ask(request))


def _control_of(modes: Sequence[Modes]) -> list[str]:
    return [control for control, _ in modes]
