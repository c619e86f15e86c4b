"""The commands that calibrate the whole robot: record and self-calibrate."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from wbd_node.cli import shutdown
from wbd_node.cli.options import End, Shared, Start, with_shared
from wbd_node.errors import InputError

if TYPE_CHECKING:
    from rich.table import Table

    from wbd_node.calibration.whole_robot.report import Report
    from wbd_node.node.recorder import Recorder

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

    from wbd_node.cli.terminal import console, say
    from wbd_node.estimation.estimator import Estimator
    from wbd_node.recording.log_writer import require_empty

    estimator = Estimator(shared.settings())
    require_empty(out)
    from wbd_node.node.recorder import Recorder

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
        say(f"Not heard: {', '.join(missing)}", "yellow")
    say(f"Wrote {out}: {len(recorder.ports)} ports, {recorder.seconds:.1f} s")


def _coverage_table(recorder: "Recorder") -> "Table":
    from wbd_node.cli.terminal import table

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
    from wbd_node.cli.terminal import say
    from wbd_node.model.robot import ROOT
    from wbd_node.recording.dumper import find_logs
    from wbd_node.settings import load_settings

    settings = shared.settings()
    on_pole = (
        settings if shared.support else shared.settings({"contacts.support": [ROOT]})
    )
    selections = [procedure.Selection("pole", pole, on_pole, start, end)]
    if standing is not None:
        if standing.resolve() == pole.resolve():
            raise InputError("--pole and --standing are the same recording")
        soles = load_settings("standing").contacts.support
        # A frame that is still on the pole need not be so on the floor.
        fixed_frame = soles[0] if settings.fixed_frame else None
        changes = {"contacts.support": soles, "fixed_frame": fixed_frame}
        selections.append(
            procedure.Selection("standing", standing, shared.settings(changes))
        )
    for selection in selections:
        find_logs(selection.folder)
    earlier_result(out)

    with _stages() as on_stage:
        outcome = procedure.self_calibrate(selections, on_stage)
        on_stage("Writing the report", 0.0)
        report = Report.of(replace(outcome, settings=settings))
        remarks = write_result(out, report)
    _show(report)
    if settings.offsets.pre_estimated:
        say("offsets.pre_estimated is not carried over: it fits the earlier matrices.")
    for remark in remarks:
        say(remark)
    if outcome.verdict is not procedure.Verdict.ACCEPTED:
        raise typer.Exit(1)
    supports = " and ".join(settings.contacts.support)
    say(f"Run the node with --config {out / SETTINGS}; its support is {supports}.")
    if settings.fixed_frame:
        say(f"It takes {settings.fixed_frame} to be still, and does not use the IMU.")


@contextmanager
def _stages() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal; elsewhere, a line for each stage."""
    from rich.progress import Progress

    from wbd_node.cli.terminal import console, say

    is_plain = not console.is_terminal
    with Progress(
        console=console, auto_refresh=False, transient=True, disable=is_plain
    ) as bar:
        task = bar.add_task("", total=1.0)

        def show(stage: str, share: float) -> None:
            if is_plain and stage != bar.tasks[task].description:
                say(f"{stage} ...")
            bar.update(task, description=stage, completed=share, refresh=True)

        yield show


def _show(report: "Report") -> None:
    from wbd_node.cli.terminal import console, say, table

    say("")
    for own in report.tables:
        console.print(table(own.columns, own.rows, own.title))
    for heading, lines in report.lists.items():
        say(heading, "bold")
        for line in lines:
            say(f"  - {line}")
    say("")
    say(report.headline, "bold")
