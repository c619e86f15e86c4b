"""The robot's `joint_vsens` ports, which take our torques to its boards."""

import logging
import math
import time
from collections.abc import Callable, Mapping

from wbd_node.model.description import Description
from wbd_node.transport import network
from wbd_node.transport.ports import Output

PATIENCE = 5.0  # s after the robot's first port, in which its servers should appear

log = logging.getLogger("wbd_node")


def server_name(robot: str, part: str) -> str:
    """The port on which a part, or a wrist, takes its torques."""
    return f"/{robot}/joint_vsens/{part}:i"


def missing_servers_text(robot: str, parts: list[str], description: Description) -> str:
    """What to tell a user whose robot has no torque server for these parts."""
    if not description.torque_servers:
        name = description.choice.name if description.row else description.kind
        return (
            f"{name} has no joint_vsens torque servers, so --autoconnect feeds "
            "nothing; the torques are on our own ports"
        )
    names = ", ".join(server_name(robot, part) for part in parts)
    return f"found no {names}, so those torques reach no controller"


class TorqueServers:
    """Connects each server that exists. Only `connect` waits for the network.

    Attributes:
        fed: The parts whose server has been connected at some time.
        warning: Which servers never appeared; empty if none is missing.
    """

    def __init__(
        self, robot: str, description: Description, outputs: Mapping[str, Output]
    ) -> None:
        """`outputs` has our port for each part and wrist that a server may take."""
        self._robot = robot
        self._description = description
        self._outputs = outputs
        self._robot_seen_at = math.inf
        self.fed: frozenset[str] = frozenset()
        self.warning = ""
        if not description.torque_servers:
            self._warn(missing_servers_text(robot, [], description))

    def connect(self, exists: Callable[[str], bool], boards: list[str]) -> None:
        """Connect the servers, and miss those of the `boards` that are being read."""
        for part, output in self._outputs.items():
            server = server_name(self._robot, part)
            if not exists(server):
                continue
            if server in (network.readers(output.handle) or ()):
                self.fed |= {part}
            elif network.connect(output.name, server, "tcp"):
                self.fed |= {part}
                log.info("connected %s to %s", output.name, server)

        if boards:
            self._robot_seen_at = min(self._robot_seen_at, time.monotonic())
        missing = [part for part in boards if part in self._outputs.keys() - self.fed]
        if self.fed and not missing:
            self.warning = ""
        elif missing and time.monotonic() - self._robot_seen_at > PATIENCE:
            self._warn(missing_servers_text(self._robot, missing, self._description))

    def _warn(self, text: str) -> None:
        if text != self.warning:
            log.warning("%s", text)
        self.warning = text
