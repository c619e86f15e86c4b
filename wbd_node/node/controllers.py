"""The torque controllers' ports: they carry what the interlock allows, and no more."""

import logging
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from wbd_node.messages.outputs import TORQUE_CODES, PartTorques, controller_outputs
from wbd_node.model.robot import Robot
from wbd_node.pipeline.interlock import Feedback
from wbd_node.safety.hand_over import HAND_OVER_WAIT, UNFINISHED, HandOverState
from wbd_node.transport.board import Board
from wbd_node.transport.ports import Output, PortSet
from wbd_node.wire.bottle import Items

log = logging.getLogger("wbd_node")


@dataclass
class _Part:
    """One part's ports: its own first, then its wrist's.

    Attributes:
        board: Set where the part is to be handed over before its ports stop.
        torques: The whole robot's, in Nm, from the last cycle in which this
            part was fed; None while its ports are silent.
        stamp: The sensors' time for them.
        disarmed_at: When the interlock stopped it, on the monotonic clock.
        is_stale: Whether `torques` are from before a stall, and not to be repeated.
    """

    ports: list[tuple[PartTorques, Output]] = field(default_factory=list)
    board: Board | None = None
    torques: list[float] | None = None
    stamp: float = 0.0
    disarmed_at: float | None = None
    is_stale: bool = False

    @property
    def is_in_our_care(self) -> bool:
        """Whether its joints may still depend on the node's torques."""
        if self.board is None:
            return False
        return self.torques is not None or self.board.hand_over_state in UNFINISHED


class ControllerPorts:
    """Sends each part's feedback, and hands its joints over when that ends.

    Attributes:
        sent: By port, its message of the last cycle; empty if it had none.
    """

    def __init__(self, robot: Robot, prefix: str, ports: PortSet) -> None:
        self._parts = {part: _Part() for part in robot.parts}
        self._is_leaving = False
        self.sent: dict[Output, Items] = {}
        for name, layout in controller_outputs(robot).items():
            output = ports.add(Output(prefix + name))
            self._parts[layout.part].ports.append((layout, output))

    @property
    def streaming(self) -> list[str]:
        """The parts whose ports carry torques."""
        return [name for name, part in self._parts.items() if part.torques is not None]

    @property
    def outputs(self) -> dict[str, Output]:
        """Our port for each part and wrist that a robot's torque server may take."""
        return {
            output.name.split("/")[-2]: output
            for name, part in self._parts.items()
            if name in TORQUE_CODES
            for _, output in part.ports
        }

    @property
    def boards(self) -> dict[str, Board]:
        """The boards whose joints are handed over, by part."""
        return {name: part.board for name, part in self._parts.items() if part.board}

    def in_our_care(self) -> list[bool]:
        """For each of the robot's parts: must it be handed over if the node ends?"""
        return [part.is_in_our_care for part in self._parts.values()]

    def guard(self, fed: Collection[str], boards: Mapping[str, Board]) -> None:
        """Hand these parts over from now on. Another program may feed the others."""
        guarded = {name.replace("wrist", "arm") for name in fed}
        for name, part in self._parts.items():
            if name in guarded:
                part.board = boards[name]
            elif part.board is not None:
                part.board.cancel_hand_over()
                part.board = None

    def hand_over_all(self) -> None:
        """Hand over every part that is fed, and go on feeding it. This is for good."""
        self._is_leaving = True
        for part in self._parts.values():
            if part.board is not None and part.torques is not None:
                part.board.hand_over()

    def expire(self) -> None:
        """Never repeat the torques sent so far, because the node has stalled since."""
        for part in self._parts.values():
            part.is_stale = True

    def publish(self, feedback: Feedback) -> None:
        """Send one cycle's feedback.

        A part that was just disarmed repeats its last torques while it is handed over.
        """
        torques = feedback.torques.tolist()
        for name, part in self._parts.items():
            if name in feedback.stamps:
                is_back = part.disarmed_at is not None and not self._is_leaving
                if is_back and part.board is not None:
                    _abandon_hand_over(part.board)
                part.torques = torques
                part.stamp = feedback.stamps[name]
                part.disarmed_at = None
                part.is_stale = False
            elif part.torques is not None and not _hand_over_first(part):
                part.torques = None
            # Torques that are repeated keep their old stamp.
            for layout, output in part.ports:
                message = []
                if part.torques is not None and (output.direct or output.readers()):
                    message = layout.message(part.torques)
                    output.send(message, part.stamp)
                self.sent[output] = message


def _abandon_hand_over(board: Board) -> None:
    """End the hand-over of a part that is fed again, and warn if it was unfinished.

    A board that did not answer in time may still obey the commands that it was sent.
    """
    if board.hand_over_state in UNFINISHED:
        log.warning(
            "%s is fed again before its hand-over was finished; check its joints' "
            "modes, since only some may have changed",
            board.part,
        )
    board.cancel_hand_over()


def _hand_over_first(part: _Part) -> bool:
    """Begin a disarmed part's hand-over, once. Returns whether to wait for it."""
    now = time.monotonic()
    if part.disarmed_at is None:
        part.disarmed_at = now
        if part.board is not None:
            part.board.hand_over()
    if part.board is None or part.board.hand_over_state is HandOverState.DONE:
        return False
    return not part.is_stale and now - part.disarmed_at < HAND_OVER_WAIT
