"""The commands that read files: replay, check, import-config and eog."""

import os
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from wbd_node.cli.options import End, Recording, Shared, Start, with_shared
from wbd_node.errors import InputError, WbdError


@with_shared()
def replay(
    shared: Shared,
    recording: Recording,
    out: Annotated[
        Path,
        Option(
            metavar="DIR", help="Where the CSV files, summary.json and report.html go."
        ),
    ],
    start: Start = 0.0,
    end: End = None,
) -> None:
    """Run the estimator on a recording."""
    from rich.progress import Progress

    from wbd_node.cli.terminal import console, say
    from wbd_node.recording.replay import replay as run_replay
    from wbd_node.recording.results import RESULT_FILES

    settings = shared.settings()
    with Progress(
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("Replaying", total=None)
        summary = run_replay(
            recording,
            out,
            settings,
            start,
            end,
            lambda done, size: bar.update(
                task, completed=done, total=size, refresh=True
            ),
        )
    show_summary(summary)
    say(f"Wrote {out}: {', '.join(RESULT_FILES)}")
    if all(share["invalid"] == 1 for share in summary["quality"].values()):
        raise WbdError(
            "no torque could be estimated; the notes and faults above say why"
        )


def show_summary(summary: Mapping[str, Any]) -> None:
    from wbd_node.cli.terminal import console, say, table

    for note in summary["notes"]:
        say(f"note: {note}")
    lengths: dict[str, list[float]] = {}
    for fault in summary["faults"]:
        channel = f" ({fault['channel']})" if fault.get("channel") else ""
        what = f"{fault['source']} was {fault['kind']}{channel}"
        lengths.setdefault(what, []).append(fault["end"] - fault["start"])
    for what, seconds in lengths.items():
        say(
            f"fault: {what} {len(seconds)} time(s), {sum(seconds):.2f} s in all",
            "yellow",
        )
    _show_feeding(summary["feedback"])
    if summary["ft_residual_sd"] and "score" not in summary:
        rows = [[name, *values] for name, values in summary["ft_residual_sd"].items()]
        console.print(
            table(("Residual sd", "Fx (N)", "Fy", "Fz", "Tx (Nm)", "Ty", "Tz"), rows)
        )


def _show_feeding(parts: Mapping[str, Any]) -> None:
    """Parts that stopped, or never started; those with one cause share a line."""
    from wbd_node.cli.terminal import say

    stopped: dict[tuple[str, str], list[str]] = {}
    for part, record in parts.items():
        # Every run begins with a silence, which is news only if it never ends.
        stops = record["silences"][1:] if record["share"] else record["silences"]
        if stops:
            longest = max(stops, key=lambda stop: stop["end"] - stop["start"])
            cause = longest["reason"], longest["remedy"]
            stopped.setdefault(cause, []).append(f"{part} ({record['share']:.0%} fed)")
    for (reason, remedy), names in stopped.items():
        say(f"not fed: {', '.join(names)}: {reason}", "yellow")
        say(f"         -> {remedy}")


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
) -> None:
    """Preflight of the model and settings, and of a recording or the running robot."""
    from wbd_node.check.configuration import check_configuration
    from wbd_node.cli.terminal import say
    from wbd_node.estimation.estimator import Estimator

    if live and recording is not None:
        raise InputError("give a RECORDING or --live, not both")
    extra = {"ports.autoconnect": True} if autoconnect else {}
    estimator = Estimator(shared.settings(extra))
    findings = check_configuration(estimator)
    if live:
        from wbd_node.node.probe import check_live

        findings += check_live(estimator, seconds)
    elif recording is not None:
        from wbd_node.check.recorded import check_recording

        findings += check_recording(recording, estimator, start, end)
    for finding in findings:
        say(
            f"{finding.level:<8}{finding.text}",
            {"ok": "", "warning": "yellow", "error": "bold red"}[finding.level],
        )
        if finding.remedy:
            say(f"        -> {finding.remedy}")
    if not live and recording is None:
        say("No ports were checked: add --live, or a RECORDING.")
    if any(finding.level == "error" for finding in findings):
        raise typer.Exit(1)


@with_shared("model")
def import_config(
    shared: Shared,
    file: Annotated[
        Path, Argument(metavar="FILE.xml", help="A robot's wholebodydynamics.xml.")
    ],
    out: Annotated[
        Path, Option(metavar="FILE.yaml", help="The settings file to write.")
    ],
) -> None:
    """Convert a wholeBodyDynamics configuration."""
    from wbd_node.check.configuration import check_configuration
    from wbd_node.cli.terminal import say
    from wbd_node.compat.device_import import DeviceImporter
    from wbd_node.compat.device_xml import read_device_parameters
    from wbd_node.estimation.estimator import Estimator
    from wbd_node.files import backed_up, write_yaml
    from wbd_node.model.robot import Robot
    from wbd_node.sensing.correction import write_calibration
    from wbd_node.settings import load_settings

    refuse_to_overwrite(file, out)
    parameters = read_device_parameters(file)
    named = shared.model or _model_beside(file, parameters)
    model = named or shared.settings().model
    robot = Robot(model)
    try:
        imported = DeviceImporter(parameters, robot).convert()
        settings = load_settings(
            overrides=imported.settings | ({"model": model} if named else {})
        )
        check_configuration(Estimator(settings))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    content = settings.model_dump(mode="json", exclude_unset=True)
    if Path(model).is_file():
        content["model"] = str(Path(model).resolve())
    beside = out.with_name(f"{out.stem}.calibration.yaml")
    remarks = [f"{fate} {name}: {reason}" for name, fate, reason in imported.remarks]
    with backed_up(out) as old_settings, backed_up(beside) as old_calibration:
        if imported.calibration:
            content["calibration"] = beside.name
            write_calibration(beside, imported.calibration)
        write_yaml(out, content, "\n".join([f"Imported from {file.name}.", *remarks]))
    for remark in (
        *remarks,
        *(
            f"The file that was replaced is kept as {p}"
            for p in old_settings + old_calibration
        ),
    ):
        say(remark)
    also = f" and {content['calibration']}" if imported.calibration else ""
    say(f"Wrote {out}{also}. The filter cut-offs are the device's.")


def _model_beside(file: Path, parameters: Mapping[str, Any]) -> str | None:
    """The URDF that the file names, if it lies beside it and no robot is named."""
    path = file.parent / str(parameters.get("modelFile", "model.urdf"))
    is_meant = path.is_file() and not os.environ.get("YARP_ROBOT_NAME")
    return str(path) if is_meant else None


@with_shared()
def eog(
    shared: Shared,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A .dot, .svg, .png or .pdf file. Default: print the text.",
        ),
    ] = None,
) -> None:
    """Export the Enhanced Oriented Graph that the settings give, as Graphviz text or a
    picture.
    """
    import numpy as np

    from wbd_node.estimation.estimator import Estimator
    from wbd_node.estimation.graphviz import to_graphviz
    from wbd_node.files import write_bytes, write_text
    from wbd_node.sensing.sample import Sample

    estimator = Estimator(shared.settings({"offsets.at_startup": "zero"}))
    joints, ft, zeros = (
        np.zeros(len(estimator.joint_names)),
        np.zeros((len(estimator.sensor_names), 6)),
        np.zeros(3),
    )
    text = to_graphviz(
        estimator.step(
            Sample(
                time=0.0,
                joint_positions=joints,
                ft=ft,
                accelerometer=zeros,
                gyroscope=zeros,
            )
        )
    )
    if out is None:
        print(text)
    elif out.suffix not in (".svg", ".png", ".pdf"):
        write_text(out, text + "\n")
    elif shutil.which("dot") is None:
        raise WbdError("a picture needs Graphviz: install it, or write a .dot file")
    else:
        write_bytes(
            out,
            subprocess.run(
                ["dot", f"-T{out.suffix[1:]}"],
                input=text.encode(),
                capture_output=True,
                check=True,
            ).stdout,
        )


def refuse_to_overwrite(source: Path, out: Path) -> None:
    if out.exists() and source.exists() and out.samefile(source):
        raise InputError(f"--out {out} is the input itself; choose another name")
