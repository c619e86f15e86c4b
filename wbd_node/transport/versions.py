"""YARP 3 and YARP 4 tag their floats differently, and cannot read each other's.

Our plain sockets speak both. The bindings speak their own version only, and YARP 4 can
abort its process on a message from YARP 3.
"""

from collections.abc import Collection

from wbd_node.transport.bindings import yarp
from wbd_node.wire.binary import Version

_FLOAT64_TAG_OF_YARP_3 = 10


def own_major_version() -> Version:
    """That of the bindings in use, by how they tag a float."""
    bottle = yarp.Bottle()
    bottle.addFloat64(1.0)
    is_3 = bottle.get(0).getCode() == _FLOAT64_TAG_OF_YARP_3
    return Version.YARP_3 if is_3 else Version.YARP_4


def version_by_ports(ports: Collection[str], boards: Collection[str]) -> Version | None:
    """A robot's version by its boards' RPC port, which YARP 4 moved. None if unclear.

    Args:
        ports: The robot's registered ports.
        boards: The boards' port prefixes, such as `/icub/torso`.
    """
    is_4 = any(f"{board}/nws/rpc:i" in ports for board in boards)
    is_3 = any(f"{board}/rpc:i" in ports for board in boards)
    if is_3 == is_4:
        return None
    return Version.YARP_4 if is_4 else Version.YARP_3


def version_clash(ports: Collection[str], boards: Collection[str]) -> str | None:
    """Why the bindings cannot read a robot, for the arguments of `version_by_ports`."""
    theirs = version_by_ports(ports, boards)
    return None if theirs in (None, own_major_version()) else clash_text(theirs)


def clash_text(theirs: Version | None) -> str:
    """What to tell a user whose robot is of the other version, and gets no socket."""
    return (
        f"the robot runs YARP {theirs} and these bindings are from YARP "
        f"{own_major_version()}, which cannot read its numbers. Plain sockets can, if "
        "ports.sockets is true, ports.carrier is fast_tcp and the robot accepts them; "
        f"otherwise install bindings from YARP {theirs}"
    )


def mixed_versions_text(theirs: Version) -> str:
    """What to tell a user whose robot is of the other version, and is served."""
    ours = own_major_version()
    return (
        f"the robot runs YARP {theirs} and these bindings are from YARP {ours}. Its "
        "sensors, torque servers and boards work, but only programs from YARP "
        f"{ours} can read the node's own ports"
    )
