"""The commands that fit something to a recording: calibrate, identify and
calibrate-skin.
"""

from collections.abc import Iterator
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
    from wbd_node.calibration.dataset import Dataset
    from wbd_node.calibration.ft_matrix import SensorFit
    from wbd_node.calibration.identification import Identification
    from wbd_node.calibration.plots import Residuals
    from wbd_node.estimation.estimator import Estimator

# N; real sensors and models do better than this after a fit
MAX_PLAUSIBLE_RESIDUAL = 15.0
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
    from wbd_node.calibration.dataset import load_dataset
    from wbd_node.calibration.ft_matrix import fit_sensors
    from wbd_node.sensing.correction import read_calibration, write_calibration

    estimator = _estimator(shared, recording, out)
    earlier = estimator.settings.calibration
    stored = read_calibration(earlier, estimator.robot) if earlier else {}
    sensors = {estimator.sensor_names[index]: own for index, own in stored.items()}
    with writing("calibrate", out, _plots_beside(out)):
        open_and_remark(recording, estimator)
        with progress("Reading") as meter:
            data = load_dataset(recording, estimator, start, end)
            meter.stage("Fitting")
            fits = fit_sensors(data)
        remarks: list[str] = []
        for fit in fits:
            name = fit.residuals.name
            remarks += _remarks_on(fit, has_earlier=name in sensors)
            if fit.kept or name not in sensors:
                sensors[name] = fit.calibration
        write_calibration(out, sensors)
        _report(out, "F/T calibration", data, remarks, [fit.residuals for fit in fits])


def _remarks_on(fit: "SensorFit", *, has_earlier: bool) -> Iterator[str]:
    from wbd_node.calibration.ft_matrix import GAIN_BOUNDS

    name = fit.residuals.name
    gains = fit.force_gains
    if fit.kept:
        is_thermal = fit.calibration.temperature_gain
        yield (
            f"{name}: fit kept{', with a temperature term' if is_thermal else ''}; "
            f"force gains {gains.min():.2f} to {gains.max():.2f}"
        )
    else:
        fallback = "only its offset is written"
        if has_earlier:
            fallback = "its earlier calibration stays"
        yield f"{name}: the fit does not win on the held-out stretch, so {fallback}"
    if gains.min() < 1.05 * GAIN_BOUNDS[0]:
        yield (
            f"{name}: a gain is at its lower bound, which points to a model error; "
            "check it with a known weight"
        )
    if fit.unexcited:
        yield f"{name}: not excited, and left alone: {'; '.join(fit.unexcited)}"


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
    from wbd_node.calibration.dataset import load_dataset
    from wbd_node.calibration.identification import identify as run_identification
    from wbd_node.calibration.urdf_writer import write_identified_urdf

    estimator = _estimator(shared, recording, out)
    with writing("identify", out, _plots_beside(out)):
        open_and_remark(recording, estimator)
        with progress("Reading") as meter:
            data = load_dataset(recording, estimator, start, end, derivatives)
            meter.stage("Fitting")
            found = run_identification(data, estimator.offsets.correction)
        if not found.result.rank:
            raise InputError(
                "nothing can be identified: the robot hardly moves in this recording"
            )
        write_identified_urdf(estimator.robot, found.result, out)
        remarks = list(_remarks_on_model(found, estimator.robot.mass))
        _report(out, "Inertial identification", data, remarks, found.residuals)


def _remarks_on_model(found: "Identification", mass_before: float) -> Iterator[str]:
    result = found.result
    yield (
        f"rank {result.rank}: the model has {result.parameters.size} parameters, these "
        f"sensors can see {found.base_parameters} combinations of them, and this "
        f"motion shows {result.rank}; the rest stay as in CAD"
    )
    yield (
        f"{result.changed.sum()} links changed; total mass {mass_before:.2f} kg "
        f"before, {result.parameters[:, 0].sum():.2f} kg after"
    )
    errors = {sensor.name: sensor.held_out_rms() for sensor in found.residuals}
    worse = [name for name, rms in errors.items() if rms[1] > 1.1 * rms[0]]
    if worse:
        yield (
            f"worse on the held-out stretch: {', '.join(worse)}; before using this "
            "model, check --support, or record a wider motion"
        )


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
    from wbd_node.estimation.estimator import Estimator

    estimator = Estimator(shared.settings(changes))
    refuse_to_overwrite(out, [recording, estimator.robot.path, *(shared.config or ())])
    warn_of_slips(estimator.settings)
    return estimator


def _plots_beside(out: Path) -> Path:
    suffix = ".report.html" if out.suffix == ".html" else ".html"
    return out.parent / f"{out.stem}{suffix}"


def _report(
    out: Path,
    title: str,
    data: "Dataset",
    remarks: list[str],
    residuals: "list[Residuals]",
) -> None:
    from wbd_node.calibration.plots import COLUMNS, write_comparison

    skipped = (f"{name} {why}" for name, why in data.skipped.items())
    remarks = [*remarks, *skipped, *data.notes]
    errors = {sensor.name: sensor.held_out_rms() for sensor in residuals}
    unexplained = [
        name for name, rms in errors.items() if rms[1] > MAX_PLAUSIBLE_RESIDUAL
    ]
    if unexplained:
        remarks.append(
            f"over {MAX_PLAUSIBLE_RESIDUAL:g} N stay unexplained at "
            f"{', '.join(unexplained)}: is --support right?"
        )
    plots = _plots_beside(out)
    with progress("Drawing"):
        write_comparison(plots, title, remarks, residuals)
    for remark in remarks:
        say(remark)
    rows = [[name, *rms] for name, rms in errors.items()]
    console.print(table(COLUMNS, rows, "RMS residual on the held-out stretch"))
    say(f"Wrote {out} and {plots}")
