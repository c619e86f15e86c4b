"""The node's own time: the system's, or a simulator's.

A simulator's time comes from the port that YARP_CLOCK names. Without that variable, it
comes from the stamps of the simulator's messages.
"""

import math
import os
import time

from wbd_node.transport.ports import Input, PortSet
from wbd_node.wire.simulated_time import is_date

MAX_LEAD = 2.0  # s; a stamp further ahead is on another clock


class Clock:
    """Tells the time to the loop's thread.

    Args:
        ports: Takes our port for the simulator's clock, if YARP_CLOCK names one.
        node_name: That port's prefix.
        is_simulator: Whether the settings declare the robot to be a simulator.

    Attributes:
        source: The port that YARP_CLOCK names, or None.
        port: Ours for it, or None.
        has_time: False until that port has told the time.
        follows_stamps: Whether the time is that of the simulator's newest message.
        is_simulated: Whether it is a simulator's, which may run slow or stand still.
    """

    def __init__(
        self, ports: PortSet, node_name: str, *, is_simulator: bool = False
    ) -> None:
        self.source = os.environ.get("YARP_CLOCK") or None
        self.port = ports.add(Input(f"{node_name}/clock:i")) if self.source else None
        self.is_simulator = is_simulator
        self.has_time = self.port is None
        self.follows_stamps = False
        self.is_simulated = self.port is not None
        self._told = 0.0
        self._newest = 0.0  # that, or a later stamp of the simulator's
        self._offset = 0.0  # from the simulator's time to ours
        self._last_stamps: dict[str, float] = {}  # by port
        self._has_heard_date = False

    @property
    def is_missing(self) -> bool:
        """Whether a simulator's clock is wanted, and not connected."""
        return self.port is not None and not self.port.handle.getInputCount()

    @property
    def missing_text(self) -> str:
        """What to tell the user while it `is_missing`."""
        text = f"no time from {self.source}, the port that YARP_CLOCK names"
        if self.is_simulator:
            text += (
                ". Gazebo opens it only if the world loads the plugin gzyarp::Clock "
                "(gz-sim-yarp-clock-system): add that, or unset YARP_CLOCK"
            )
        return text

    @property
    def is_before_start(self) -> bool:
        """Whether the simulator has yet to take its first step."""
        return self.follows_stamps and not self._told

    def now(self, stamp: float = 0.0) -> float:
        """The time in s, from an arbitrary start. It never goes back.

        Args:
            stamp: That of a message which has just come. A simulator's message may
                overtake its clock's. If it counted as early, all later ones would
                count as late.
        """
        if not self.is_simulated:
            return time.monotonic()
        if self.port is not None:
            bottle = self.port.handle.read(False)
            if bottle is not None:
                self._tell(bottle.get(0).asInt64() + 1e-9 * bottle.get(1).asInt64())
                self.has_time = True
            if self._newest < stamp < self._told + MAX_LEAD:
                self._newest = stamp
        return self._newest + self._offset

    def follow(self, port: str, stamp: float) -> None:
        """Take the time from a port's stamp, if that is a simulator's time."""
        if is_date(stamp):
            # Beside dates, a time of 0 only means that a reading has none.
            self._has_heard_date = True
            if self.is_before_start:
                self._last_stamps.clear()
                self.follows_stamps = False
                self.is_simulated = False
            return
        if self.port is not None or (not stamp and self._has_heard_date):
            return
        if not self.follows_stamps:
            self._offset = time.monotonic() - stamp
            self.follows_stamps = True
            self.is_simulated = True
        previous = self._last_stamps.get(port, -math.inf)
        self._last_stamps[port] = stamp
        went_back = stamp < previous
        if previous <= self._told:
            self._tell(stamp if went_back else max(stamp, self._told))
        elif went_back:
            # Another port has told of this reset already. Until now, this one's
            # messages were from before it.
            self._tell(max(stamp, self._told))

    def wall(self) -> float:
        """What to stamp a message with when it brings no time of its own."""
        return self._told if self.is_simulated else time.time()

    def _tell(self, told: float) -> None:
        """A simulator that is reset starts again from zero, but our time goes on."""
        if told < self._told:
            self._offset += self._newest - told
            self._newest = told
        self._told = told
        self._newest = max(self._newest, told)
