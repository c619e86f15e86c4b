"""The commands that fit something to a recording: calibrate, identify and
calibrate-skin.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from wbd_node.cli.options import (
    End,
    Recording,
    Shared,
    Start,
    open_and_remark,
    warn_of_slips,
    with_shared,
)
from wbd_node.cli.outputs import refuse_to_overwrite, writing
from wbd_node.cli.progress import progress
from wbd_node.cli.terminal import console, say, table
from wbd_node.errors import InputError, unknown

if TYPE_CHECKING:
    from wbd_node.calibration.whole_robot.procedure import FitOutcome
    from wbd_node.pipeline.estimator import Estimator

_SKIN_COLUMNS = ("Skin part", "Held-out error", "of a spread of", "Unit", "Range (kPa)")

Derivatives = Annotated[
    Literal["smooth", "adaptive-window"],
    Option(help="How speeds and accelerations are estimated."),
]


@with_shared()
def calibrate(
    shared: Shared,
    recording: Recording,
    out: Annotated[
        Path,
        Option(
            metavar="FILE.yaml",
            help="The calibration to write; its plots go beside it.",
        ),
    ],
    start: Start = 0.0,
    end: End = None,
) -> None:
    """Fit each F/T sensor's matrix, offset and temperature term."""
    from wbd_node.calibration.sensors_only import calibrate_sensors
    from wbd_node.calibration.whole_robot.procedure import Selection, read_take
    from wbd_node.sensing.correction import write_calibration

    estimator = _estimator(shared, recording, out)
    selection = Selection(
        "", recording, shared.settings(), start, end, follows_imu=True
    )
    with writing("calibrate", out, _plots_beside(out)):
        open_and_remark(recording, estimator)
        with progress("Reading") as meter:
            take = read_take(selection, meter.stage)
            result = calibrate_sensors(take, selection.settings, meter.stage)
        write_calibration(out, result.sensors)
        _report(out, "F/T calibration", result.outcome, result.remarks)


@with_shared()
def identify(
    shared: Shared,
    recording: Recording,
    out: Annotated[
        Path,
        Option(metavar="FILE.urdf", help="The model to write; its plots go beside it."),
    ],
    start: Start = 0.0,
    end: End = None,
    derivatives: Derivatives = "smooth",
) -> None:
    """Identify the links' inertial parameters from the F/T sensors."""
    from wbd_node.calibration.links_only import identify_links
    from wbd_node.calibration.urdf_writer import write_identified_urdf
    from wbd_node.calibration.whole_robot.procedure import Selection, read_take

    estimator = _estimator(shared, recording, out)
    selection = Selection(
        "", recording, shared.settings(), start, end, derivatives, follows_imu=True
    )
    with writing("identify", out, _plots_beside(out)):
        open_and_remark(recording, estimator)
        with progress("Reading") as meter:
            take = read_take(selection, meter.stage)
            result = identify_links(take, selection.settings, meter.stage)
        write_identified_urdf(estimator.robot, result.inertias, result.changed, out)
        _report(out, "Inertial identification", result.outcome, result.remarks)


@with_shared()
def calibrate_skin(
    shared: Shared,
    recording: Recording,
    out: Annotated[
        Path,
        Option(
            metavar="FILE.yaml",
            help="The skin calibration to write. Its other parts are kept.",
        ),
    ],
    pressure: Annotated[
        str | None,
        Option(metavar="PORT", help="The logged port with the even pressure, in Pa."),
    ] = None,
    ft: Annotated[
        str | None,
        Option(metavar="SENSOR", help="Fit --part against this F/T sensor instead."),
    ] = None,
    part: Annotated[
        str | None,
        Option(metavar="NAME", help="One skin part, such as right_lower_leg."),
    ] = None,
    start: Start = 0.0,
    end: End = None,
    fresh_start: Annotated[
        bool,
        Option(
            "--fresh-start",
            help="Ignore all before --start, and so take the rest values there.",
        ),
    ] = False,
) -> None:
    """Fit each taxel's pressure curve, in a vacuum bag or against an F/T sensor."""
    from wbd_node.calibration.skin_gains import fit_to_ft, fit_to_pressure
    from wbd_node.recording.window import Window
    from wbd_node.skin.gains import read_gains, write_gains

    if (pressure is None) == (ft is None) or (ft is not None and part is None):
        raise InputError("give either --pressure PORT, or --ft SENSOR with --part NAME")
    window = Window(start, end, fresh_start)
    gains = read_gains(out) if out.exists() else {}
    taxels = "compensated" if shared.settings().skin.taxels == "compensated" else "raw"
    changes = {"skin.taxels": taxels, "skin.mode": "location", "skin.calibration": None}
    estimator = _estimator(shared, recording, out, changes)
    with writing("calibrate-skin", out):
        open_and_remark(recording, estimator, needs_encoders=ft is not None)
        with progress("Fitting the skin"):
            if ft is not None and part is not None:
                fits = {part: fit_to_ft(recording, estimator, part, ft, window)}
            else:
                fits = fit_to_pressure(recording, estimator, str(pressure), window)
        if part is not None:
            if part not in fits:
                raise unknown("skin part in this recording:", part, fits)
            fits = {part: fits[part]}
        write_gains(out, gains | {name: fit.gains for name, fit in fits.items()})
    rows = [
        [name, fit.error, fit.spread, fit.unit, fit.gains.max_pressure / 1e3]
        for name, fit in fits.items()
    ]
    console.print(table(_SKIN_COLUMNS, rows, decimals=1))
    say(f"Wrote {out}")


def _estimator(
    shared: Shared, recording: Path, out: Path, changes: dict[str, Any] | None = None
) -> "Estimator":
    """The estimator for a fit, once it is sure that `out` is none of its inputs."""
    from wbd_node.pipeline.estimator import Estimator

    estimator = Estimator(shared.settings(changes))
    refuse_to_overwrite(out, [recording, estimator.robot.path, *(shared.config or ())])
    warn_of_slips(estimator.settings)
    return estimator


def _plots_beside(out: Path) -> Path:
    suffix = ".report.html" if out.suffix == ".html" else ".html"
    return out.parent / f"{out.stem}{suffix}"


def _report(out: Path, title: str, outcome: "FitOutcome", remarks: list[str]) -> None:
    from wbd_node.calibration.plots import COLUMNS, write_comparison
    from wbd_node.calibration.whole_robot.diagnosis import on_steps
    from wbd_node.calibration.whole_robot.instruments import THE_IMU
    from wbd_node.calibration.whole_robot.procedure import UNSTEADY, FitVerdict

    remarks = [*remarks, *on_steps(outcome), *outcome.takes[0].notes]
    has_steps = bool(outcome.takes[0].stepping.any())
    has_steps = has_steps or UNSTEADY in outcome.uncalibrated.values()
    if outcome.verdict in (FitVerdict.SENSORS_UNEXPLAINED, FitVerdict.IMU_UNEXPLAINED):
        remarks.append(f"{outcome.verdict.value}: is --support right?")
    elif outcome.refused or has_steps:
        remarks.append("not every reading could be explained: is --support right?")
    residuals = [own for index, own in outcome.residuals[0].items() if index != THE_IMU]
    plots = _plots_beside(out)
    with progress("Drawing"):
        write_comparison(plots, title, remarks, residuals)
    for remark in remarks:
        say(remark)
    rows = [[sensor.name, *sensor.held_out_rms()] for sensor in residuals]
    console.print(table(COLUMNS, rows, "RMS residual on the held-out stretch"))
    say(f"Wrote {out} and {plots}")
