"""The YARP network and its name server. Nothing here ever scans for one."""

import os
import re
import threading
from typing import Any

from wbd_node.errors import WbdError
from wbd_node.transport import authentication
from wbd_node.transport.bindings import yarp
from wbd_node.transport.bottles import fill, to_items
from wbd_node.transport.sockets import Address
from wbd_node.wire.bottle import Items

TIMEOUT = 1.0  # s, for any one exchange


def start() -> None:
    """Set YARP up in this process. It needs no name server yet."""
    # With YARP_CLOCK set, YARP blocks here until the simulator runs. The node reads
    # that port itself.
    clock = os.environ.pop("YARP_CLOCK", None)
    yarp.Network.init()
    if clock is not None:
        os.environ["YARP_CLOCK"] = clock
    authentication.use_key(_configured_key())


def _configured_key() -> bytes:
    """The key that YARP's own ports authenticate with; empty if they do not."""
    finder = yarp.ResourceFinder.getResourceFinderSingleton()
    path = finder.findFileByName("auth.conf")
    configuration = yarp.Property()
    if not path or not configuration.fromConfigFile(path):
        return b""
    key: str = configuration.findGroup("AUTH").find("key").asString()
    return key.encode(errors="surrogateescape")


def name_server_is_up() -> bool:
    """Whether the configured name server answers."""
    return (
        _exchange(yarp.Network.getNameServerContact(), ["bot", "query", "/root"])
        is not None
    )


def name_server_address() -> Address:
    """Where the name server listens, as configured."""
    contact = yarp.Network.getNameServerContact()
    return contact.getHost(), contact.getPort()


def describe_name_server() -> str:
    """Its address, for a message to the user."""
    contact = yarp.Network.getNameServerContact()
    return (
        f"{contact.getHost()}:{contact.getPort()}"
        if contact.isValid()
        else "no address set; see `yarp conf`"
    )


def require_name_server() -> None:
    """Start YARP, and raise WbdError unless the name server answers."""
    start()
    if not name_server_is_up():
        raise WbdError(
            f"no YARP name server answers ({describe_name_server()}); start "
            "`yarpserver`"
        )


def wait_for_name_server(stop: threading.Event) -> bool:
    """False if told to stop first."""
    while not name_server_is_up():
        if stop.wait(0.25):
            return False
    return True


def names_under(prefix: str) -> set[str] | None:
    """The registered ports below a name, dead ones too; None if the name server is
    away.
    """
    reply = _exchange(yarp.Network.getNameServerContact(), ["bot", "list", prefix])
    return (
        None
        if reply is None
        else set(re.findall(r'\(name "?([^\s")]+)', reply.toString()))
    )


def is_registered(name: str) -> bool:
    """Whether the name server knows this port, which may be dead."""
    return bool(yarp.Network.queryName(name).isValid())


def locate(name: str) -> Address | None:
    """Where a port listens, if it is registered."""
    contact = yarp.Network.queryName(name)
    return (contact.getHost(), contact.getPort()) if contact.isValid() else None


def is_alive(name: str) -> bool:
    """Whether this port answers."""
    contact = yarp.Network.queryName(name)
    return contact.isValid() and _exchange(contact, ["ver"], admin=True) is not None


def answers(name: str) -> bool:
    """Like `is_alive`, but False for a stopped program, which gives an empty reply."""
    reply = _exchange(yarp.Network.queryName(name), ["ver"], admin=True)
    return reply is not None and reply.size() > 0


def connect(source: str, destination: str, carrier: str = "fast_tcp") -> bool:
    """Have one port write to another. False if that fails."""
    style = _style()
    style.carrier = carrier
    return bool(yarp.Network.connect(source, destination, style))


def disconnect(source: str, destination: str) -> None:
    """End a connection between two ports."""
    yarp.Network.disconnect(source, destination, _style())


def ask(name: str, request: Items, timeout: float = TIMEOUT) -> Items | None:
    """One RPC call on a connection of its own. None if nobody answers."""
    reply = _exchange(yarp.Network.queryName(name), request, timeout=timeout)
    return None if reply is None else to_items(reply, [1 << 20])


def readers(port: Any) -> list[str] | None:
    """The ports that one of ours writes to."""
    return _readers_at(port.where())


def readers_of(name: str) -> list[str] | None:
    """The ports that another program's port writes to."""
    return _readers_at(yarp.Network.queryName(name))


def _readers_at(contact: Any) -> list[str] | None:
    reply = _exchange(contact, ["list", "out"], admin=True)
    return None if reply is None else to_items(reply)


def writers_of(name: str) -> list[str] | None:
    """The ports that write to this one, the earliest first; None if it does not answer.

    Callers that are no ports, such as this question, are left out.
    """
    reply = _exchange(yarp.Network.queryName(name), ["list", "in"], admin=True)
    if reply is None:
        return None
    return [item for item in to_items(reply) if str(item).startswith("/")]


def is_connectionless(writer: str, reader: str) -> bool:
    """Whether a connection is of a kind, like udp, whose reader never sees it end."""
    contact = yarp.Network.queryName(reader)
    route = _exchange(contact, ["list", "in", writer], admin=True)
    return route is not None and bool(route.check("connectionless"))


def reader_carriers(port: Any) -> list[str] | None:
    """The carrier to each reader of one of our ports; None if it does not answer."""
    names = readers(port)
    if names is None:
        return None
    routes = [
        _exchange(port.where(), ["list", "out", name], admin=True) for name in names
    ]
    return [
        route.find("carrier").asString() if route is not None else ""
        for route in routes
    ]


def _style(timeout: float = TIMEOUT) -> Any:
    style = yarp.ContactStyle()
    style.quiet = True
    style.timeout = timeout
    return style


def _exchange(
    contact: Any, request: Items, *, admin: bool = False, timeout: float = TIMEOUT
) -> Any:
    if not contact.isValid():
        return None
    command = yarp.Bottle()
    reply = yarp.Bottle()
    style = _style(timeout)
    style.admin = admin
    style.carrier = "tcp"
    fill(command, request)
    return reply if yarp.Network.write(contact, command, reply, style) else None
