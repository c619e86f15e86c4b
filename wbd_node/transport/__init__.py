"""Ports, the name server and the boards' clients.

Only this package imports yarp, and only through `bindings`.
"""

from wbd_node.errors import WbdError


def yarp_problem() -> str | None:
    """Why YARP cannot be used, or None if it can."""
    try:
        from wbd_node.transport import bindings  # noqa: F401
    except WbdError as error:
        return str(error)
    return None
