"""The `check` command."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from wbd_node.check.finding import Diagnostic, Level, condense
from wbd_node.cli.options import End, FreshStart, Shared, Start, with_shared
from wbd_node.cli.terminal import say
from wbd_node.errors import InputError

_STYLES = {Level.ERROR: "bold red", Level.WARNING: "yellow"}


@with_shared()
def check(
    shared: Shared,
    recording: Annotated[
        Path | None, Argument(metavar="[RECORDING]", help="Check this recording too.")
    ] = None,
    live: Annotated[
        bool,
        Option(
            "--live",
            help="Check the running robot too. Move its neck and limbs meanwhile.",
        ),
    ] = False,
    seconds: Annotated[
        float, Option(min=0.5, max=3600, help="How long --live listens.")
    ] = 5.0,
    autoconnect: Annotated[
        bool,
        Option("--autoconnect", help="With --live, require the torque servers too."),
    ] = False,
    start: Start = 0.0,
    end: End = None,
    fresh_start: FreshStart = False,
) -> None:
    """Preflight of the model and settings, and of a recording or the running robot."""
    from wbd_node.check.configuration import check_configuration
    from wbd_node.cli.progress import progress
    from wbd_node.pipeline.estimator import Estimator

    if live and recording is not None:
        raise InputError("give a RECORDING or --live, not both")
    extra = {"ports.autoconnect": True} if autoconnect else {}
    estimator = Estimator(shared.settings(extra))
    findings = check_configuration(estimator)
    if live:
        from wbd_node.listening.probe import check_live

        with progress(f"Listening for {seconds:g} s; move the neck and limbs"):
            findings += check_live(estimator, seconds)
    elif recording is not None:
        from wbd_node.check.recorded import check_recording
        from wbd_node.recording.window import Window

        window = Window(start, end, fresh_start)
        with progress("Checking") as meter:
            findings += check_recording(recording, estimator, window, meter)
    findings = condense(findings)
    _show(findings)
    say("")
    if not live and recording is None:
        say("No ports were checked: add --live, or a RECORDING.")
    if not _give_verdict(findings):
        raise typer.Exit(1)


def _show(findings: list[Diagnostic]) -> None:
    for finding in findings:
        level = Level(finding.level)
        say(f"{level.value:<8}{finding.text}", _STYLES.get(level, ""))
        if finding.remedy:
            say(f"        -> {finding.remedy}")


def _give_verdict(findings: list[Diagnostic]) -> bool:
    """Print the last line, and return whether the check is passed."""
    counts = Counter(finding.level for finding in findings)
    errors = counts[Level.ERROR]
    warnings = counts[Level.WARNING]
    if errors:
        also = f" and {_counted(warnings, 'warning')}" if warnings else ""
        verdict = f"FAILED, with {_counted(errors, 'error')}{also}"
        say(f"Verdict: {verdict}. Do not rely on the torques yet.", "bold red")
    elif warnings:
        say(f"Verdict: passed, with {_counted(warnings, 'warning')}.", "bold yellow")
    else:
        say("Verdict: passed.", "bold green")
    return not errors


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
