"""The commands that fit something to a recording: calibrate, identify and
calibrate-skin.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from wbd_node.cli.offline import refuse_to_overwrite
from wbd_node.cli.options import End, Recording, Shared, Start, with_shared
from wbd_node.errors import InputError, unknown

if TYPE_CHECKING:
    from wbd_node.calibration.dataset import Dataset
    from wbd_node.calibration.plots import Residuals

# N; real sensors and models do better than this after a fit
MAX_PLAUSIBLE_RESIDUAL = 15.0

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
    from wbd_node.calibration.ft_matrix import GAIN_BOUNDS, fit_sensors
    from wbd_node.estimation.estimator import Estimator
    from wbd_node.sensing.correction import read_calibration, write_calibration

    estimator = Estimator(shared.settings())
    earlier = estimator.settings.calibration
    sensors = (
        {
            estimator.sensor_names[i]: c
            for i, c in read_calibration(earlier, estimator.robot).items()
        }
        if earlier
        else {}
    )
    data = load_dataset(recording, estimator, start, end)
    fits, remarks = fit_sensors(data), []
    for fit in fits:
        name, gains = fit.residuals.name, fit.force_gains
        if fit.kept:
            thermal = (
                ", with a temperature term" if fit.calibration.temperature_gain else ""
            )
            remarks.append(
                f"{name}: fit kept{thermal}; force gains {gains.min():.2f} to "
                f"{gains.max():.2f}"
            )
        else:
            fallback = (
                "its earlier calibration stays"
                if name in sensors
                else "only its offset is written"
            )
            remarks.append(
                f"{name}: the fit does not win on the held-out stretch, so {fallback}"
            )
        if gains.min() < 1.05 * GAIN_BOUNDS[0]:
            remarks.append(
                f"{name}: a gain is at its lower bound, which points to a model "
                "error; check it with a known weight"
            )
        if fit.unexcited:
            remarks.append(
                f"{name}: not excited, and left alone: {'; '.join(fit.unexcited)}"
            )
        if fit.kept or name not in sensors:
            sensors[name] = fit.calibration
    write_calibration(out, sensors)
    _report(out, "F/T calibration", data, remarks, [fit.residuals for fit in fits])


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
    from wbd_node.estimation.estimator import Estimator

    estimator = Estimator(shared.settings())
    robot = estimator.robot
    refuse_to_overwrite(robot.path, out)
    data = load_dataset(recording, estimator, start, end, derivatives)
    found = run_identification(data, estimator.offsets.correction)
    result = found.result
    if not result.rank:
        raise InputError(
            "nothing can be identified: the robot hardly moves in this recording"
        )
    write_identified_urdf(robot, result, out)
    remarks = [
        f"rank {result.rank}: the model has {result.parameters.size} parameters, "
        "these sensors can see "
        f"{found.base_parameters} combinations of them, and this motion shows "
        f"{result.rank}; the rest stay as in CAD",
        f"{result.changed.sum()} links changed; total mass {robot.mass:.2f} kg before, "
        f"{result.parameters[:, 0].sum():.2f} kg after",
    ]
    worse = [
        r.name
        for r in found.residuals
        if r.held_out_rms()[1] > 1.1 * r.held_out_rms()[0]
    ]
    if worse:
        remarks.append(
            f"worse on the held-out stretch: {', '.join(worse)}; before using "
            "this model, "
            "check --support, or record a wider motion"
        )
    _report(out, "Inertial identification", data, remarks, found.residuals)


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
) -> None:
    """Fit each taxel's pressure calibration, from a vacuum bag or against an F/T
    sensor.
    """
    from wbd_node.calibration.skin_gains import fit_to_ft, fit_to_pressure
    from wbd_node.cli.terminal import console, say, table
    from wbd_node.estimation.estimator import Estimator
    from wbd_node.skin.gains import read_gains, write_gains

    if (pressure is None) == (ft is None) or (ft is not None and part is None):
        raise InputError("give either --pressure PORT, or --ft SENSOR with --part NAME")
    gains = read_gains(out) if out.exists() else {}
    taxels = "compensated" if shared.settings().skin.taxels == "compensated" else "raw"
    estimator = Estimator(
        shared.settings(
            {"skin.taxels": taxels, "skin.mode": "location", "skin.calibration": None}
        )
    )
    if ft is not None and part is not None:
        fits = {part: fit_to_ft(recording, estimator, part, ft, start, end)}
    else:
        fits = fit_to_pressure(recording, estimator, str(pressure), start, end)
        if part is not None and part not in fits:
            raise unknown("skin part in this recording:", part, fits)
        fits = {name: fit for name, fit in fits.items() if part in (None, name)}
    write_gains(out, gains | {name: fit.gains for name, fit in fits.items()})
    rows = [
        [name, fit.error, fit.spread, fit.unit, fit.gains.max_pressure / 1e3]
        for name, fit in fits.items()
    ]
    console.print(
        table(
            ("Skin part", "Held-out error", "of a spread of", "Unit", "Range (kPa)"),
            rows,
            decimals=1,
        )
    )
    say(f"Wrote {out}")


def _report(
    out: Path,
    title: str,
    data: "Dataset",
    remarks: list[str],
    residuals: "list[Residuals]",
) -> None:
    from wbd_node.calibration.plots import COLUMNS, write_comparison
    from wbd_node.cli.terminal import console, say, table

    remarks = [
        *remarks,
        *(f"{name} {why}" for name, why in data.skipped.items()),
        *data.notes,
    ]
    if unexplained := [
        r.name for r in residuals if r.held_out_rms()[1] > MAX_PLAUSIBLE_RESIDUAL
    ]:
        remarks.append(
            f"over {MAX_PLAUSIBLE_RESIDUAL:g} N stay unexplained at "
            f"{', '.join(unexplained)}: is --support right?"
        )
    plots = (
        out.with_suffix(".html")
        if out.suffix != ".html"
        else out.with_suffix(".report.html")
    )
    write_comparison(plots, title, remarks, residuals)
    for remark in remarks:
        say(remark)
    console.print(
        table(
            COLUMNS,
            [[r.name, *r.held_out_rms()] for r in residuals],
            "RMS residual on the held-out stretch",
        )
    )
    say(f"Wrote {out} and {plots}")
