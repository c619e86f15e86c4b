"""The loop's dealings with the guardian: orders, the beat, and waking up after it."""

import logging
import math
import os
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from wbd_node.messages.assembler import Assembler
from wbd_node.node.controllers import ControllerPorts
from wbd_node.node.guardian.keeper import GuardianState, Keeper
from wbd_node.node.guardian.link import NOTHING_DUE, Orders, Server
from wbd_node.pipeline.estimator import Estimator
from wbd_node.safety.stall import stall_limit
from wbd_node.settings import Settings
from wbd_node.transport import network
from wbd_node.transport.authentication import key_in_use
from wbd_node.transport.board import Board
from wbd_node.transport.clock import MAX_LEAD, Clock
from wbd_node.transport.sockets import Address
from wbd_node.wire.binary import Version
from wbd_node.wire.bottle import Items

PATIENCE = 3.0  # s in which a running guardian should have connected to a board

log = logging.getLogger("wbd_node")

NO_GUARDIAN: Items = [["state", GuardianState.OFF.value]]


def wants_guardian(settings: Settings) -> bool:
    """Whether a node with these settings has a guardian."""
    ports = settings.ports
    return ports.autoconnect and ports.hand_over and ports.guardian


class Guardianship:
    """Starts a guardian. Only the loop's thread may call its methods.

    Args:
        estimator: Gives the settings and the robot, and takes the notes.
        assembler: Knows the boards' axes and modes.
        controllers: Knows which parts depend on us.
        clock: The node's.
        log_descriptor: The file that the guardian logs to.
    """

    def __init__(
        self,
        estimator: Estimator,
        assembler: Assembler,
        controllers: ControllerPorts,
        clock: Clock,
        log_descriptor: int,
    ) -> None:
        settings = estimator.settings
        self._estimator = estimator
        self._assembler = assembler
        self._controllers = controllers
        self._clock = clock
        self._alarms = 0
        self._last_outcome = ""
        self._outputs = controllers.outputs
        self._unreached: list[str] = []
        self._unreached_since = math.inf
        self._standing_orders = Orders(
            name=settings.name,
            prefix=f"/{settings.robot}",
            name_server=network.name_server_address(),
            clock=clock.source,
            stall=stall_limit(settings.period),
            priority=settings.realtime.priority,
            parts=tuple(estimator.robot.parts),
            key=key_in_use(),
        )
        self._keeper = Keeper(self._standing_orders, log_descriptor)
        self._keeper.start()
        if os.getpid() == 1:
            log.warning(
                "the node is its container's first process, so its guardian dies with "
                "it; start it through docker/entrypoint.sh"
            )

    def beat(self) -> None:
        """Say that this cycle's torques have gone out."""
        # A node that feeds nothing may rest, though a hand-over is still being retried.
        sent_at = self._now() if self._controllers.streaming else NOTHING_DUE
        pulse = self._keeper.pulse
        sent = self._controllers.sent
        for slot, output in enumerate(self._outputs.values()):
            pulse.keep_torques(slot, sent.get(output, []))
        pulse.beat(sent_at, self._controllers.in_our_care())

    def _now(self) -> float:
        """The time, s, on the clock that the guardian reads."""
        if self._clock.source is None:
            return time.monotonic()
        told = self._clock.wall()
        latest = self._estimator.latest
        # A simulator's readings may overtake its clock on their way to us.
        if latest is not None and told < latest.stamp < told + MAX_LEAD:
            return latest.stamp
        return told

    def has_overslept(self) -> bool:
        """Whether the guardian has found the node stalled since the last call."""
        alarms = self._keeper.pulse.alarms
        if alarms == self._alarms:
            return False
        self._alarms = alarms
        self._estimator.journal.note(
            f"the node stalled for over {1e3 * self._standing_orders.stall:.0f} ms, "
            "and the guardian stepped in"
        )
        return True

    def brief(
        self,
        compensated: Mapping[str, Collection[str]],
        version_of: Callable[[str], Version],
        addresses: Mapping[str, Address] | None = None,
    ) -> None:
        """Bring the guardian's orders up to date.

        Args:
            compensated: Per part, the joints whose impedance offsets the node sets.
            version_of: Gives the YARP whose type tags a part's board reads.
            addresses: Per part and wrist that the node feeds, its torque server's.
        """
        guarded = self._controllers.boards
        axes = {
            part: joints
            for part, joints in self._assembler.axes.items()
            if part in guarded or compensated.get(part)
        }
        offsets = {
            part: [axes[part][joint] for joint in joints if joint in axes[part]]
            for part, joints in compensated.items()
            if joints and part in axes
        }
        # A silent part's modes may be of any age, or from before its robot restarted.
        fed = self._controllers.streaming
        modes = {
            part: seen for part, seen in self._assembler.modes.items() if part in fed
        }
        servers = []
        for slot, name in enumerate(self._outputs):
            part = name.replace("wrist", "arm")
            if addresses and name in addresses:
                servers.append(Server(part, slot, addresses[name], version_of(part)))
        orders = replace(
            self._standing_orders,
            axes=axes,
            modes=modes,
            offsets=offsets,
            versions={part: version_of(part) for part in axes},
            servers=tuple(servers),
        )
        self._keeper.brief(orders)
        # Without the simulator's clock no cycle runs, and nothing is fed.
        self._note_unreached([] if self._clock.is_missing else guarded.keys() & fed)

    def _note_unreached(self, fed: Collection[str]) -> None:
        keeper = self._keeper
        self._unreached = sorted(set(fed).difference(keeper.boards))
        if self._unreached and keeper.state is GuardianState.CONNECTING:
            self._unreached_since = min(self._unreached_since, time.monotonic())
        else:
            self._unreached_since = math.inf

    def take_reports(self, boards: Mapping[str, Board]) -> None:
        """Note what the guardian has done.

        It has zeroed the impedance offsets, so `boards` must send them again.
        """
        while not self._keeper.outcomes.empty():
            self._last_outcome = str(self._keeper.outcomes.get())
            for board in boards.values():
                board.forget_offsets()

    def dismiss(self) -> None:
        """End the guardian, because the robot has been left safe."""
        self._keeper.dismiss()

    @property
    def warning(self) -> str:
        """What is wrong with the guardian; empty if nothing is."""
        if self._keeper.state is GuardianState.FAILED:
            return "the guardian cannot be started, so a crash would hand nothing over"
        if time.monotonic() - self._unreached_since > PATIENCE:
            return (
                f"the guardian cannot reach the board of {', '.join(self._unreached)}, "
                "so a crash would not hand those joints over"
            )
        return ""

    def status_items(self) -> Items:
        """The `guardian` group of `status`."""
        keeper = self._keeper
        return [
            ["state", keeper.state.value],
            ["pid", keeper.pid],
            ["boards", *keeper.boards],
            ["restarts", keeper.restarts],
            ["stalls", keeper.pulse.alarms],
            ["last", self._last_outcome],
        ]
