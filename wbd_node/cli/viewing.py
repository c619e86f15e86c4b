"""The `view` command."""

from typing import Annotated

from typer import Option

from wbd_node.cli import shutdown
from wbd_node.cli.options import Shared, with_shared
from wbd_node.cli.terminal import log_to_terminal
from wbd_node.errors import WbdError


@with_shared("model", "robot", "name", "config", "changes")
def view(
    shared: Shared,
    host: Annotated[
        str,
        Option(
            help=(
                "The address to serve on. Whoever reaches the page can reconfigure "
                "the node."
            )
        ),
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=1, max=65535, help="The page's TCP port.")] = 8080,
) -> None:
    """Serve a live 3D page of a running node."""
    settings = shared.settings()
    require_viewer()
    from wbd_node.view.app import serve

    log_to_terminal()
    serve(settings, host, port, shutdown.requested)


def require_viewer() -> None:
    from importlib.util import find_spec

    if not all(map(find_spec, ("viser", "trimesh"))):
        raise WbdError(
            "the page needs the `view` extra: in the checkout, run `pip install "
            '".[view]"`'
        )
