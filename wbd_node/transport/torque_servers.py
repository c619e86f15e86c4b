"""The robot's `joint_vsens` ports, which take our torques to its boards."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping

from wbd_node.model.description import Description
from wbd_node.transport import network
from wbd_node.transport.ports import Output
from wbd_node.transport.routes import Path, Routes
from wbd_node.wire.bottle import Items

PATIENCE = 5.0  # s after the robot's first port, in which its servers should appear
NONE_NEEDED = (
    "the simulator has no joint_vsens ports, and Gazebo needs none: its boards know "
    "their own torques, so --autoconnect does nothing"
)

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


def reroute_foreign_servers(outputs: Iterable[Output], routes: Routes) -> None:
    """Move to a socket each server of the other version that was connected by hand.

    The bindings' floats would be wrong torques to it, or abort its program. So across
    versions, a port with a new reader is silent until this has looked at that reader.
    """
    for output in outputs:
        part = _board_of(output.name.split("/")[-2])
        output.drop_ended_socket()
        if routes.suits_bindings(part):
            output.vetted = None
        elif output.vetted != output.handle.getOutputCount():
            output.vetted = 0
            _vet(output, part, routes)


def _vet(output: Output, part: str, routes: Routes) -> None:
    readers = network.readers(output.handle)
    servers = [name for name in readers or () if "/joint_vsens/" in name]
    for server in servers:
        network.disconnect(output.name, server)
        if routes.link(output, server, part):
            log.info("moved the connection to %s onto a plain socket", server)
    if readers is not None:
        output.vetted = len(readers) - len(servers)


def _board_of(part: str) -> str:
    return part.replace("wrist", "arm")


def _has_reader(output: Output, name: str) -> bool:
    return name in (network.readers(output.handle) or ())


class TorqueServers:
    """Connects each server that exists. Only `connect` waits for the network.

    Attributes:
        fed: The parts whose server has been connected at some time.
        warning: Which servers never appeared; empty if none is missing.
        note: That a simulator has none at all, which is no fault; else empty.
    """

    def __init__(
        self,
        robot: str,
        description: Description,
        outputs: Mapping[str, Output],
        *,
        is_simulator: bool = False,
    ) -> None:
        """`outputs` has our port for each part and wrist that a server may take."""
        self._robot = robot
        self._description = description
        self._outputs = outputs
        self._robot_seen_at = math.inf
        self.fed: frozenset[str] = frozenset()
        self.warning = ""
        self.note = ""
        self._is_simulator = is_simulator
        if not description.torque_servers and not is_simulator:
            self._warn(missing_servers_text(robot, [], description))

    def connect(
        self, exists: Callable[[str], bool], boards: list[str], routes: Routes
    ) -> None:
        """Connect the servers, and miss those of the `boards` that are being read."""
        for part, output in self._outputs.items():
            server = server_name(self._robot, part)
            if not exists(server):
                continue
            output.drop_ended_socket()
            if output.direct is None and not _has_reader(output, server):
                if not routes.link(output, server, _board_of(part)):
                    continue
                log.info("connected %s to %s", output.name, server)
            self.fed |= {part}

        if boards:
            self._robot_seen_at = min(self._robot_seen_at, time.monotonic())
        missing = [part for part in boards if part in self._outputs.keys() - self.fed]
        if self.fed and not missing:
            self.warning = ""
        elif not missing or time.monotonic() - self._robot_seen_at < PATIENCE:
            return
        elif self._is_simulator and not self.fed:
            self.note = NONE_NEEDED
        else:
            self._warn(missing_servers_text(self._robot, missing, self._description))

    def streams(self, routes: Routes) -> Items:
        """Per server that has been fed: its name, the path to it, and its tags."""
        rows = []
        for part in sorted(self.fed):
            output = self._outputs[part]
            path = Path.BINDINGS if output.readers() else Path.NONE
            if output.direct is not None:
                path = Path.SOCKET
            version = routes.version_of(_board_of(part))
            rows.append([server_name(self._robot, part), path.value, int(version)])
        return rows

    def _warn(self, text: str) -> None:
        if text != self.warning:
            log.warning("%s", text)
        self.warning = text
