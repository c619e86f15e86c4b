"""The `status` command: a running node's state, for a person."""

import time
from typing import Annotated, Any

import typer
from typer import Option

from wbd_node.cli import shutdown
from wbd_node.cli.options import Shared, with_shared
from wbd_node.cli.terminal import console, say
from wbd_node.errors import WbdError

WATCH_PERIOD = 0.5  # s
REPLY_TIMEOUT = 3.0  # s

Status = dict[str, Any]  # the groups of the RPC reply, by name


@with_shared("name", "config", "changes")
def status(
    shared: Shared,
    watch: Annotated[
        bool, Option("--watch", help="Keep it up to date, until Ctrl-C.")
    ] = False,
) -> None:
    """Show a running node's state. Exit status 0 means that it is `running`."""
    from wbd_node.cli.status_text import render

    name = shared.plain_settings().name
    if watch:
        newest = _watch(name)
    else:
        newest = ask_status(name)
        console.print(render(name, newest))
    if newest is None or newest["state"] != ["running"]:
        raise typer.Exit(1)


def ask_status(name: str) -> Status:
    """Ask the node with this port prefix. Raises WbdError if it does not tell."""
    from wbd_node.transport import network
    from wbd_node.transport.client import full_name
    from wbd_node.wire.bottle import fields

    network.require_name_server()
    port = full_name(f"{name}/rpc")
    if not network.is_registered(port):
        raise WbdError(
            f"no node is running as {name}: start `wbd-node run`, or give its --name"
        )
    reply = network.ask(port, ["status"], REPLY_TIMEOUT)
    if reply is None:
        raise WbdError(f"{port} does not answer: the node has died, or is stopped")
    groups = fields(reply)
    if not groups.get("state"):
        said = " ".join(map(str, reply))[:200]
        raise WbdError(f"{port} gave no status, but: {said}. Is it wbd-node's?")
    return groups


def _watch(name: str) -> Status | None:
    """Redraw on a terminal; elsewhere, print a line for each change.

    Returns:
        The last status, or None if the node was away then.
    """
    from rich.live import Live
    from rich.text import Text

    from wbd_node.cli.status_text import headline, render
    from wbd_node.errors import printable

    said = None
    with Live(
        console=console, auto_refresh=False, transient=not console.is_terminal
    ) as live:
        while True:
            try:
                newest = ask_status(name)
                line = headline(name, newest)
            except WbdError as error:
                newest = None
                line = str(error)
            if console.is_terminal:
                away = Text(printable(line), "bold red")
                live.update(render(name, newest) if newest else away, refresh=True)
            elif line != said:
                said = line
                say(f"{time.strftime('%H:%M:%S')} {line}")
            if shutdown.requested.wait(WATCH_PERIOD):
                return newest
