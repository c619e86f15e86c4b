"""The impedance offsets of one board, through which gravity is compensated."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping

from wbd_node.safety.hand_over import COMPLIANT, IMPEDANCE_MODES
from wbd_node.transport.board_link import RECONNECT_PERIOD, BoardLink
from wbd_node.wire.board_rpc import succeeded

MIN_OFFSET_CHANGE = 0.005  # Nm
MODE_QUERY_PERIOD = 0.2  # s, for boards that do not stream their modes

log = logging.getLogger("wbd_node")


class ImpedanceOffsets:
    """Remembers what the board was sent, and sends only what has changed.

    Only the board's thread may call `send` and `zero`, which wait for the network.
    """

    def __init__(self, link: BoardLink) -> None:
        self._link = link
        # Nm by axis; infinite where we do not know what the board has.
        self._sent: dict[int, float] = {}
        self._connection = link.connections  # the one on which they were sent
        self._are_lost = False
        self._has_failed_to_zero = False

    def forget(self) -> None:
        """Send every offset again, since the board has lost them."""
        self._are_lost = True

    def send(self, wanted: Mapping[str, float], must_stop: Callable[[], bool]) -> None:
        """Set these offsets, Nm by joint, on the compliant joints."""
        if not self._link.is_reachable(RECONNECT_PERIOD):
            return
        connection = self._link.connections
        if self._are_lost or connection != self._connection:
            self._connection = connection
            self._are_lost = False
            self._sent = dict.fromkeys(self._sent, math.inf)
        is_due = time.monotonic() - self._link.queried_at >= MODE_QUERY_PERIOD
        if is_due and not self._link.streamed_modes:
            self._link.control_modes()
        modes = self._link.known_modes()
        axes = self._link.axes
        for joint, torque in wanted.items():
            if must_stop():
                return
            axis = axes.get(joint)
            if axis is None or axis >= len(modes):
                continue
            control, interaction = modes[axis]
            is_compliant = control in IMPEDANCE_MODES and interaction == COMPLIANT
            change = abs(torque - self._sent.get(axis, math.inf))
            if is_compliant and change > MIN_OFFSET_CHANGE:
                accepted = self._set_offset(axis, torque)
                self._sent[axis] = torque if accepted else math.inf

    def zero(self, others: Iterable[int]) -> None:
        """Zero the offsets that were sent, and those of the axes in `others`.

        One that could not be zeroed is tried again by the next call.
        """
        self._sent |= dict.fromkeys(others, math.inf)
        for axis in list(self._sent):
            if self._link.is_reachable() and self._set_offset(axis, 0.0):
                del self._sent[axis]
            elif not self._link.client.connected:
                break
        if self._sent and not self._has_failed_to_zero:
            log.error("%s: could not zero its impedance offsets", self._link.part)
        self._has_failed_to_zero = bool(self._sent)

    def _set_offset(self, axis: int, torque: float) -> bool:
        request = self._link.protocol.set_impedance_offset(axis, torque)
        return succeeded(self._link.client.ask(request))
