"""YARP 3 and YARP 4 tag their floats differently, and cannot read each other's."""

from collections.abc import Collection

from wbd_node.transport.bindings import yarp

_FLOAT64_TAG_OF_YARP_3 = 10


def own_major_version() -> int:
    """That of the bindings in use, by how they tag a float."""
    bottle = yarp.Bottle()
    bottle.addFloat64(1.0)
    return 3 if bottle.get(0).getCode() == _FLOAT64_TAG_OF_YARP_3 else 4


def version_clash(ports: Collection[str], boards: Collection[str]) -> str | None:
    """Why a robot's messages cannot be read, if its YARP is of the other major version.

    Args:
        ports: The robot's registered ports. YARP 4 moved the boards' RPC port.
        boards: The boards' port prefixes, such as `/icub/torso`.
    """
    is_4 = any(f"{board}/nws/rpc:i" in ports for board in boards)
    is_3 = any(f"{board}/rpc:i" in ports for board in boards)
    theirs = 4 if is_4 else 3
    ours = own_major_version()
    if not (is_3 or is_4) or theirs == ours:
        return None
    return (
        f"the robot runs YARP {theirs} and these bindings are from YARP {ours}, which "
        f"cannot read its numbers: install bindings from YARP {theirs}"
    )
