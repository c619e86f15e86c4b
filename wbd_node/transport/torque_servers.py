"""The robot's `joint_vsens` ports, which take our torques to its boards."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping

from wbd_node.model.description import Description
from wbd_node.transport import network
from wbd_node.transport.ports import Output
from wbd_node.transport.routes import Path, Routes
from wbd_node.transport.sockets import Address
from wbd_node.transport.writers import Writers, survey, writes_to
from wbd_node.wire.bottle import Items

PATIENCE = 5.0  # s after the robot's first port, in which its servers should appear
# s for which a part is left alone after its feeder has gone: that one's guardian may be
# handing the joints over, or the robot has restarted and it is about to connect again
VACANCY = 3.0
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


def _disconnect(output: Output, server: str) -> None:
    """End our connection to a server, by either path."""
    direct = output.direct
    output.direct = None
    if direct is not None:
        direct.close()
    if writes_to(output, server):
        network.disconnect(output.name, server)


def _programs_text(ports: Mapping[str, str]) -> str:
    """Such as `/wholeBodyDynamics feeds torso, left_arm`, from each part's writer."""
    parts: dict[str, list[str]] = {}
    for part, port in ports.items():
        parts.setdefault(port.removesuffix(f"/{part}/Torques:o"), []).append(part)
    return "; ".join(f"{name} feeds {', '.join(own)}" for name, own in parts.items())


class TorqueServers:
    """Connects each server that exists, unless another program was there first.

    Only `connect` waits for the network.

    Attributes:
        fed: The parts whose server has been connected, and is no other program's since.
        addresses: Where those parts' servers listen.
        owners: Per part that another program fed first, that program's port.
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
        self.addresses: dict[str, Address] = {}
        self.owners: dict[str, str] = {}
        self._vacant_since: dict[str, float] = {}
        self._intruders: dict[str, str] = {}  # like `owners`, for those that came later
        self._confirmed: set[str] = set()  # the parts whose servers list us
        self._missing = ""
        self._rivalry = ""
        self.note = ""
        self._is_simulator = is_simulator
        if not description.torque_servers and not is_simulator:
            self._warn(missing_servers_text(robot, [], description))

    @property
    def warning(self) -> str:
        """Which servers never appeared, and who else feeds some; or empty."""
        return "; ".join(filter(None, [self._rivalry, self._missing]))

    def connect(
        self, exists: Callable[[str], bool], boards: list[str], routes: Routes
    ) -> None:
        """Connect the servers, and miss those of the `boards` that are being read."""
        for part, output in self._outputs.items():
            server = server_name(self._robot, part)
            writers = survey(server, output) if exists(server) else None
            if writers is None:
                output.drop_ended_socket()
                self._confirmed.discard(part)
                self._vacant_since.pop(part, None)
            else:
                self._claim(part, writers, routes)
        self._note_rivals()
        self._note_missing(boards)

    def _claim(self, part: str, writers: Writers, routes: Routes) -> None:
        """Feed a part that is free or ours, and leave one that is not."""
        output = self._outputs[part]
        server = server_name(self._robot, part)
        if not writers.has_us:
            self._confirmed.discard(part)
        if not writers.has_us and not writers.earlier:
            if self._is_reserved(part):
                return
            _disconnect(output, server)  # what udp has left of a restarted robot
            if not routes.link(output, server, _board_of(part)):
                return
            log.info("connected %s to %s", output.name, server)
            # Another node may have found it free at the same moment.
            writers = survey(server, output) or Writers(True, [], [])
        if writers.earlier:
            self._yield(part, writers.earlier[0])
        elif writers.has_us:
            self._keep(part, writers.later)

    def _is_reserved(self, part: str) -> bool:
        """Whether its last feeder has only just gone, or a wrist's arm is another's."""
        now = time.monotonic()
        vacant_for = now - self._vacant_since.setdefault(part, now)
        if part in self.owners and vacant_for < VACANCY:
            return True
        self.owners = {name: port for name, port in self.owners.items() if name != part}
        return _board_of(part) in self.owners

    def _yield(self, part: str, owner: str) -> None:
        self.owners = self.owners | {part: owner}
        self._vacant_since.pop(part, None)
        self.fed -= {part}
        self.addresses = {n: at for n, at in self.addresses.items() if n != part}
        self._confirmed.discard(part)
        self._intruders.pop(part, None)
        _disconnect(self._outputs[part], server_name(self._robot, part))

    def _keep(self, part: str, intruders: list[str]) -> None:
        self.owners = {name: port for name, port in self.owners.items() if name != part}
        if address := network.locate(server_name(self._robot, part)):
            self.addresses = self.addresses | {part: address}
        self.fed |= {part}
        self._confirmed.add(part)
        self._intruders.pop(part, None)
        if intruders:
            self._intruders[part] = intruders[0]

    def _note_rivals(self) -> None:
        clauses = []
        if self.owners:
            clauses.append(
                f"{_programs_text(self.owners)}, so this node neither feeds nor "
                "commands those parts until that program ends"
            )
        if self._intruders:
            clauses.append(
                f"{_programs_text(self._intruders)} too, so the controllers get two "
                "programs' torques: stop that one, which came later"
            )
        text = "; ".join(clauses)
        if text and text != self._rivalry:
            log.warning("%s", text)
        self._rivalry = text

    def _note_missing(self, boards: list[str]) -> None:
        if boards:
            self._robot_seen_at = min(self._robot_seen_at, time.monotonic())
        found = self.fed.union(self.owners)
        missing = [part for part in boards if part in self._outputs.keys() - found]
        if found and not missing:
            self._missing = ""
        elif not missing or time.monotonic() - self._robot_seen_at < PATIENCE:
            return
        elif self._is_simulator and not found:
            self.note = NONE_NEEDED
        else:
            self._warn(missing_servers_text(self._robot, missing, self._description))

    def streams(self, routes: Routes) -> Items:
        """Per server that has been fed: its name, the path to it, and its tags."""
        rows = []
        for part in sorted(self.fed):
            output = self._outputs[part]
            path = Path.BINDINGS if part in self._confirmed else Path.NONE
            if output.direct is not None:
                path = Path.SOCKET
            version = routes.version_of(_board_of(part))
            rows.append([server_name(self._robot, part), path.value, int(version)])
        return rows

    def _warn(self, text: str) -> None:
        if text != self._missing:
            log.warning("%s", text)
        self._missing = text
