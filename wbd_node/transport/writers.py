"""Who writes to a torque server, on that server's own evidence."""

from dataclasses import dataclass

from wbd_node.transport import network
from wbd_node.transport.ports import Output
from wbd_node.transport.sockets import is_refused

LOCAL_TIMEOUT = 0.05  # s; our own computer refuses a connection at once


@dataclass(frozen=True)
class Writers:
    """A server's writers, seen from one of our ports.

    Attributes:
        has_us: Whether that port is connected to it, by a socket or the bindings.
        earlier: Other programs' ports that were there first; all, unless it `has_us`.
        later: Those that came after ours.
    """

    has_us: bool
    earlier: list[str]
    later: list[str]


def survey(server: str, output: Output) -> Writers | None:
    """Ask a server for its writers, and leave the dead ones out. None if it is mute."""
    names = network.writers_of(server)
    if names is None:
        return None
    output.drop_ended_socket()
    is_listed = output.name in names
    # Over udp, each end outlives the other, so both must know of the connection.
    has_us = output.direct is not None or (is_listed and writes_to(output, server))
    place = names.index(output.name) if has_us and is_listed else len(names)

    def rivals(some: list[str]) -> list[str]:
        others = [name for name in some if name != output.name]
        return [name for name in others if _lives(name, server, output)]

    return Writers(has_us, rivals(names[:place]), rivals(names[place:]))


def writes_to(output: Output, server: str) -> bool:
    """Whether our port, as opposed to its socket, believes that it has this reader."""
    return server in (network.readers(output.handle) or ())


def _lives(writer: str, server: str, ours: Output) -> bool:
    """A server goes on listing a dead udp writer, and one whose computer lost power."""
    if not network.answers(writer):
        # A program that is only stopped will feed again. Elsewhere than on our own
        # computer, its silence is that of a computer that is off.
        address = network.locate(writer)
        if address is None or address[0] != ours.handle.where().getHost():
            return False
        return not is_refused(address, LOCAL_TIMEOUT)
    # A port does not list the plain socket that a node feeds through.
    readers = network.readers_of(writer) or ()
    return server in readers or not network.is_connectionless(writer, server)
