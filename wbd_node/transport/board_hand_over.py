"""One attempt to hand a board's joints over: the commands, and reading them back."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence

from wbd_node.errors import WbdError
from wbd_node.safety.hand_over import (
    feedback_users,
    in_torque_mode,
    maybe_in_torque_mode,
)
from wbd_node.transport.board_link import BoardLink, NoAnswerError
from wbd_node.wire.board_rpc import ThriftProtocol, mode_list, succeeded
from wbd_node.wire.bottle import Items
from wbd_node.wire.modes import HARDWARE_FAULT, Modes

STREAM_TIMEOUT = 0.1  # s without newly streamed modes, after which the stream is silent
STREAM_POLL = 0.002  # s
# s for which a board may still report an interaction mode from before our command
READ_BACK_TIME = 0.05
READ_BACK_POLL = 0.005  # s
# s for which retries act on the modes last streamed; by then a robot may have restarted
FORCING_TIME = 2.0

log = logging.getLogger("wbd_node")


class _RefusedError(WbdError):
    """A board answers, but its joints are not known to be safe."""


class CancelledError(Exception):
    """The hand-over under way is no longer wanted."""


class HandOverAttempt:
    """Makes the joints stiff, and puts those in torque mode in position mode.

    Args:
        link: To the board.
        users: The joints found to use the feedback, and how. The attempt adds to it.
        is_wanted: Asked before each command, since the part may be fed again.
        retry_of: For a retry, when the hand-over began, s on the monotonic clock.
    """

    def __init__(
        self,
        link: BoardLink,
        users: dict[str, str],
        is_wanted: Callable[[], bool],
        retry_of: float | None,
    ) -> None:
        self._link = link
        self._users = users
        self._is_wanted = is_wanted
        self._retry_of = retry_of

    def run(self) -> None:
        """Command first and read afterwards, since the feedback is about to end.

        Making a stiff joint stiff changes nothing, so all joints get that command. It
        goes first, because a board does not wait for it, and takes 20 ms for each
        change of control mode. Position mode would stop a moving joint or power an
        idle one, so it goes only to those seen in torque mode; a retry looks again
        before it sends that.

        Raises:
            WbdError: The joints are not known to be safe.
            CancelledError: The hand-over is no longer wanted.
        """
        joints = self._link.axes
        axes = sorted(joints.values())
        if not axes:
            return
        if not self._link.is_reachable():
            raise NoAnswerError(f"{self._link.part}: cannot connect to its board")
        seen = self._link.known_modes() if self._retry_of is None else ()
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
            interaction = mode_list(
                self._link.ask(self._link.protocol.interaction_modes())
            )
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
        protocol = self._link.protocol
        requests = [protocol.set_stiff(axes)]
        if isinstance(protocol, ThriftProtocol):
            is_attached = succeeded(self._link.ask(protocol.interaction_modes()))
            if not is_attached:
                requests = [protocol.set_one_stiff(axis) for axis in axes]
        for request in requests:
            self._command(request)

    def _settle_control_modes(self, joints: Mapping[str, int]) -> list[str]:
        """Put the joints still in torque mode in position mode, and read all back."""
        axes = sorted(joints.values())
        request = self._link.protocol.control_modes()  # None: YARP 4 only streams them
        # A streamed message may have left the board before the hand-over began, so
        # it takes two to see a recent change, and as many again to see ours.
        looks = 1 if request else 2
        for look in range(1, 2 * looks + 1):
            control = (
                mode_list(self._link.ask(request)) if request else self._next_stream()
            )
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
        before = self._link.streamed_modes
        deadline = time.monotonic() + STREAM_TIMEOUT
        while time.monotonic() < deadline:
            time.sleep(STREAM_POLL)
            modes = self._link.streamed_modes
            if modes is not None and modes is not before:
                return _control_of(modes)
        return None

    def _force_position_mode(self, axes: Sequence[int]) -> list[str]:
        """With no control modes to read, put every running joint in position mode.

        Returns:
            Each axis's last known control mode; empty where the board has just
            accepted position mode, which stands in for reading it back.
        """
        control = _control_of(self._link.known_modes())
        begun_at = self._retry_of
        is_too_late = (
            begun_at is not None and time.monotonic() - begun_at > FORCING_TIME
        )
        if is_too_late or len(control) <= axes[-1]:
            raise _RefusedError("its board does not tell its control modes")
        running = maybe_in_torque_mode(axes, control)
        if not self._set_position_mode(running):
            raise _RefusedError("its board refuses position mode")
        return ["" if axis in running else mode for axis, mode in enumerate(control)]

    def _set_position_mode(self, axes: Sequence[int]) -> bool:
        return not axes or self._command(self._link.protocol.set_position_mode(axes))

    def _command(self, request: Items) -> bool:
        if not self._is_wanted():
            raise CancelledError
        return succeeded(self._link.ask(request))


def _control_of(modes: Sequence[Modes]) -> list[str]:
    return [control for control, _ in modes]
