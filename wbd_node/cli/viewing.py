"""The `view` command."""

import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wbd_node.cli import shutdown
from wbd_node.cli.options import (
    End,
    FreshStart,
    Shared,
    Start,
    warn_of_slips,
    with_shared,
)
from wbd_node.cli.terminal import log_to_terminal
from wbd_node.errors import InputError, WbdError
from wbd_node.settings import Settings


@with_shared()
def view(
    shared: Shared,
    recording: Annotated[
        Path | None,
        Argument(
            metavar="[RECORDING]", help="Play this recording, as `replay` reads it."
        ),
    ] = None,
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
    start: Start = 0.0,
    end: End = None,
    fresh_start: FreshStart = False,
) -> None:
    """Serve a 3D page of a running node, or of a recording."""
    settings = shared.settings()
    require_viewer()
    if recording is not None:
        _play(recording, settings, (start, end, fresh_start), host, port)
        return
    estimating = (shared.support, shared.fixed_frame, shared.calibration)
    if start or end is not None or fresh_start or any(estimating):
        raise InputError(
            "--start, --end, --fresh-start, --support, --fixed-frame and --calibration "
            "need a RECORDING: a running node has its own settings"
        )
    from wbd_node.view.app import serve

    log_to_terminal()
    serve(settings, host, port, shutdown.requested)


def require_viewer() -> None:
    """Raise unless the `view` extra is installed."""
    if not find_spec("viser"):
        raise WbdError(
            "the page needs the `view` extra: in the checkout, run `pip install "
            '".[view]"`'
        )


def _play(
    recording: Path,
    settings: Settings,
    span: tuple[float, float | None, bool],
    host: str,
    port: int,
) -> None:
    from wbd_node.cli.progress import progress
    from wbd_node.recording.replay import Replay
    from wbd_node.recording.window import Window
    from wbd_node.view.app import require_free_port, serve_recording
    from wbd_node.view.scene_cache import Reel

    require_free_port(host, port)
    warn_of_slips(settings)
    run = Replay(recording, settings, Window(*span))
    with tempfile.TemporaryFile() as file:
        reel = Reel(file, run)
        with progress("Replaying", is_animated=False) as meter:
            for cycle in run.cycles(meter):
                reel.add(*cycle)
                if shutdown.requested.is_set():
                    return
        log_to_terminal()
        serve_recording(reel, host, port, shutdown.requested)
