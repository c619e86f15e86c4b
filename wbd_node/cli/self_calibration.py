"""The commands that calibrate the whole robot: record and self-calibrate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from wbd_node.cli import shutdown
from wbd_node.cli.options import (
    End,
    Shared,
    Start,
    open_and_remark,
    warn_of_slips,
    with_shared,
)
from wbd_node.cli.progress import progress
from wbd_node.cli.terminal import console, say, table, warn
from wbd_node.errors import InputError
from wbd_node.settings import Settings, load_settings

if TYPE_CHECKING:
    from rich.table import Table

    from wbd_node.calibration.whole_robot.report import Report
    from wbd_node.listening.recorder import Recorder

MAX_NAMED_JOINTS = 3


@with_shared("model", "robot", "name", "config", "changes")
def record(
    shared: Shared,
    out: Annotated[
        Path, Option(metavar="DIR", help="A new or empty folder for the recording.")
    ],
    seconds: Annotated[
        float | None,
        Option(min=0.1, max=86_400, help="How long to record. Default: until Ctrl-C."),
    ] = None,
) -> None:
    """Record the robot's ports, and show which limbs have moved enough."""
    from rich.live import Live

    from wbd_node.pipeline.estimator import Estimator
    from wbd_node.recording.log_writer import require_empty

    estimator = Estimator(shared.settings())
    warn_of_slips(estimator.settings)
    require_empty(out)
    from wbd_node.listening.recorder import Recorder

    recorder = Recorder(estimator, out)
    say(f"Recording /{estimator.settings.robot} once it is heard. Ctrl-C ends.")
    enough: set[str] = set()
    with Live(console=console, auto_refresh=False) as live:
        for _ in recorder.run(shutdown.requested, seconds):
            live.update(_coverage_table(recorder), refresh=True)
            for part in sorted(set(estimator.robot.boards) - enough):
                if not console.is_terminal and not recorder.coverage.lacking(part):
                    enough.add(part)
                    say(f"{part} has moved enough")
    if missing := recorder.unheard():
        warn(f"Not heard: {', '.join(missing)}")
    say(f"Wrote {out}: {len(recorder.ports)} ports, {recorder.seconds:.1f} s")


def _coverage_table(recorder: "Recorder") -> "Table":
    unheard = recorder.unheard()
    rows = []
    for part in recorder.robot.boards:
        lacking = recorder.coverage.lacking(part)
        advice = ", ".join(lacking[:MAX_NAMED_JOINTS]) or "enough"
        share = f"{int(100 * recorder.coverage.share(part))} %"
        rows.append([part, share, "not heard" if part in unheard else advice])
    title = f"{recorder.seconds:.0f} s, {len(recorder.ports)} ports"
    return table(("Part", "Moved", "Move further"), rows, title)


@with_shared()
def self_calibrate(
    shared: Shared,
    pole: Annotated[
        Path,
        Option(
            metavar="RECORDING",
            help=(
                "Wide motion of every joint, on the pole or on --support. "
                "--start and --end select within this one."
            ),
        ),
    ],
    out: Annotated[
        Path, Option(metavar="DIR", help="Where settings.yaml and the report go.")
    ],
    standing: Annotated[
        Path | None,
        Option(metavar="RECORDING", help="Motion of the upper body, on both soles."),
    ] = None,
    start: Start = 0.0,
    end: End = None,
) -> None:
    """Fit masses, encoder zeros, the IMU, the F/T matrices and delays, all together."""
    from dataclasses import replace

    from wbd_node.calibration.whole_robot import procedure
    from wbd_node.calibration.whole_robot.folder import (
        SETTINGS,
        earlier_result,
        write_result,
    )
    from wbd_node.calibration.whole_robot.report import Report
    from wbd_node.model.robot import ROOT
    from wbd_node.pipeline.estimator import Estimator

    settings = shared.settings()
    warn_of_slips(settings)
    on_pole = shared.settings({} if shared.support else {"contacts.support": [ROOT]})
    selections = [procedure.Selection("pole", pole, on_pole, start, end)]
    if standing is not None:
        if standing.resolve() == pole.resolve():
            raise InputError("--pole and --standing are the same recording")
        selections.append(procedure.Selection("standing", standing, _on_soles(shared)))
    for selection in selections:
        # A wrong second recording is refused before the first is read.
        open_and_remark(selection.folder, Estimator(selection.settings))
    earlier_result(out)

    with progress("Starting") as meter:
        outcome = procedure.self_calibrate(selections, meter.stage)
        meter.stage("Writing the report")
        report = Report.of(replace(outcome, settings=settings))
        remarks = write_result(out, report)
    _show(report)
    if settings.offsets.pre_estimated:
        say("offsets.pre_estimated is not carried over: it fits the earlier matrices.")
    for remark in remarks:
        say(remark)
    if outcome.verdict is not procedure.FitVerdict.ACCEPTED:
        raise typer.Exit(1)
    supports = " and ".join(settings.contacts.support)
    say(f"Run the node with --config {out / SETTINGS}; its support is {supports}.")
    if settings.fixed_frame:
        say(f"It takes {settings.fixed_frame} to be still, and does not use the IMU.")


def _on_soles(shared: Shared) -> Settings:
    soles = load_settings("standing").contacts.support
    # A frame that is still on the pole need not be so on the floor.
    fixed_frame = soles[0] if shared.settings().fixed_frame else None
    return shared.settings({"contacts.support": soles, "fixed_frame": fixed_frame})


def _show(report: "Report") -> None:
    say("")
    for own in report.tables:
        console.print(table(own.columns, own.rows, own.title))
    for heading, lines in report.lists.items():
        say(heading, "bold")
        for line in lines:
            say(f"  - {line}")
    say("")
    say(report.headline, "bold")
