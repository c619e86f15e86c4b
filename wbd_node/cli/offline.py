"""The commands that turn files into other files: replay, import-config and eog."""

import os
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from wbd_node.cli.options import (
    End,
    FreshStart,
    Recording,
    Shared,
    Start,
    warn_of_slips,
    with_shared,
)
from wbd_node.cli.outputs import refuse_to_overwrite, writing
from wbd_node.cli.summary import show_summary
from wbd_node.cli.terminal import say
from wbd_node.errors import InputError, WbdError

PICTURES = (".svg", ".png", ".pdf")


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
    fresh_start: FreshStart = False,
    mat: Annotated[
        bool, Option("--mat", help="Write results.mat too, for MATLAB.")
    ] = False,
) -> None:
    """Run the estimator on a recording."""
    from wbd_node.backups import remove_if_own
    from wbd_node.cli.progress import progress
    from wbd_node.recording.matlab import MAT_FILE, write_mat
    from wbd_node.recording.replay import replay as run_replay
    from wbd_node.recording.results import CSV_FILES, RESULT_FILES
    from wbd_node.recording.window import Window

    settings = shared.settings()
    slips = warn_of_slips(settings)
    window = Window(start, end, fresh_start)
    names = [*RESULT_FILES, MAT_FILE] if mat else RESULT_FILES
    with writing("replay", *(out / name for name in names)):
        with progress("Replaying", is_animated=False) as meter:
            summary = run_replay(recording, out, settings, window, meter)
        remove_if_own("replay", out / MAT_FILE)
        if mat:
            with progress(f"Writing {MAT_FILE}"):
                write_mat(out, CSV_FILES)
    show_summary(summary, said=slips)
    say(f"Wrote {out}: {', '.join(names)}")
    if all(share["invalid"] == 1 for share in summary["quality"].values()):
        raise WbdError(
            "no torque could be estimated; the notes and problems above say why"
        )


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
    from wbd_node.compat.device_import import DeviceImporter
    from wbd_node.compat.device_xml import read_device_parameters, read_lost_devices
    from wbd_node.files import write_yaml
    from wbd_node.model.robot import Robot
    from wbd_node.pipeline.estimator import Estimator
    from wbd_node.sensing.correction import write_calibration
    from wbd_node.settings import load_settings

    parameters = read_device_parameters(file)
    named = shared.model or _model_beside(file, parameters)
    model = named or shared.settings().model
    robot = Robot(model)
    refuse_to_overwrite(out, [file, robot.path])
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
    beside = out.parent / f"{out.stem}.calibration.yaml"
    imported.remarks += read_lost_devices(file)
    remarks = [f"{fate} {name}: {reason}" for name, fate, reason in imported.remarks]
    with writing("import-config", out, beside):
        if imported.calibration:
            content["calibration"] = beside.name
            write_calibration(beside, imported.calibration)
        write_yaml(out, content, "\n".join([f"Imported from {file.name}.", *remarks]))
        for remark in remarks:
            say(remark)
    warn_of_slips(load_settings(out))
    also = f" and {beside.name}" if imported.calibration else ""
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
    """Export the settings' Enhanced Oriented Graph, as Graphviz text or a picture."""
    import numpy as np

    from wbd_node.files import write_bytes
    from wbd_node.messages.graphviz import to_graphviz
    from wbd_node.pipeline.estimator import Estimator
    from wbd_node.sensing.sample import Sample

    estimator = Estimator(shared.settings({"offsets.at_startup": "zero"}))
    at_rest = Sample(
        time=0.0,
        joint_positions=np.zeros(len(estimator.joint_names)),
        ft=np.zeros((len(estimator.sensor_names), 6)),
        accelerometer=np.zeros(3),
        gyroscope=np.zeros(3),
    )
    text = to_graphviz(estimator.step(at_rest))
    if out is None:
        print(text)
        return
    refuse_to_overwrite(out, [estimator.robot.path, *(shared.config or ())])
    content = f"{text}\n".encode()
    if out.suffix in PICTURES:
        content = _draw(content, out.suffix[1:])
    with writing("eog", out):
        write_bytes(out, content)


def _draw(graph: bytes, kind: str) -> bytes:
    if shutil.which("dot") is None:
        raise WbdError("a picture needs Graphviz: install it, or write a .dot file")
    drawn = subprocess.run(["dot", f"-T{kind}"], input=graph, capture_output=True)
    if drawn.returncode:
        raise WbdError(f"Graphviz failed: {drawn.stderr.decode(errors='replace')}")
    return drawn.stdout
