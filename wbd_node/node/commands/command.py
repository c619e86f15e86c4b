"""What an RPC command is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import Items

# Runs a function on the loop's thread, between two cycles, and returns its result.
OnLoop = Callable[[Callable[[], Any]], Any]


@dataclass(frozen=True)
class RpcCommand:
    """One RPC command.

    Attributes:
        usage, purpose: Its arguments and what it does, for `help`.
        handler: It runs whole between two cycles, unless the command `waits`.
        waits: If so, the handler runs on the RPC thread and visits the loop itself.
    """

    usage: str
    purpose: str
    handler: Callable[[Arguments], Items]
    waits: bool = False


def plain(action: Callable[[], Items | None]) -> Callable[[Arguments], Items]:
    """A handler for a command that takes no arguments."""

    def handle(arguments: Arguments) -> Items:
        arguments.end()
        return action() or []

    return handle
