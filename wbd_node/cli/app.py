"""The commands by name, and what becomes of their errors.

Each command imports what it needs when it runs.
"""

import io
import logging
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from wbd_node.cli import (
    checking,
    fitting,
    live,
    offline,
    self_calibration,
    status,
    viewing,
)
from wbd_node.errors import ChoiceError, InputError, WbdError, printable

app = typer.Typer(
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for _command in (
    live.demo,
    live.run,
    status.status,
    offline.replay,
    live.sim,
    checking.check,
    offline.import_config,
    self_calibration.record,
    self_calibration.self_calibrate,
    fitting.calibrate,
    fitting.identify,
    fitting.calibrate_skin,
    viewing.view,
    offline.eog,
):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wbd-node {version('wbd-node')}")
        raise typer.Exit


@app.callback()
def _about(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version."
        ),
    ] = False,
) -> None:
    """Joint torques and contact wrenches for the iCub, from its IMU, encoders, F/T
    sensors and skin.
    """


def run_command_line(arguments: list[str]) -> int:
    """Exit status 0: done. 1: a failed check or run. 2: bad usage or input."""
    # offline commands report in their own words
    logging.getLogger("wbd_node").addHandler(logging.NullHandler())
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Not every terminal's encoding has every character of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="wbd-node")
    except ChoiceError as error:
        lines = [f"wbd-node: {error.question}", *(f"  {c}" for c in error.choices)]
        print(*map(printable, lines), sep="\n", file=sys.stderr)
        return 2
    except WbdError as error:
        print(f"wbd-node: {printable(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except SystemExit as leaving:
        return int(leaving.code or 0)
    return 0
