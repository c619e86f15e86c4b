"""The folder that `self-calibrate` writes. It replaces only what it wrote itself."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.backups import backed_up
from wbd_node.calibration.urdf_writer import write_urdf
from wbd_node.calibration.whole_robot import assessment, export
from wbd_node.calibration.whole_robot.instruments import instrument_of
from wbd_node.calibration.whole_robot.procedure import FitOutcome, FitVerdict
from wbd_node.calibration.whole_robot.report import Report
from wbd_node.errors import InputError
from wbd_node.estimation.uncertainty.error_model import calibrated_sensors
from wbd_node.estimation.uncertainty.stored_fit import (
    CALIBRATION,
    COVARIANCE,
    FIT,
    MODEL,
    StoredFit,
    digest,
    read_fit,
)
from wbd_node.files import write_bytes, write_yaml
from wbd_node.sensing.correction import write_calibration
from wbd_node.settings import Settings

SETTINGS = "settings.yaml"
REPORT = "report.html"
REJECTED_REPORT = "report-rejected.html"
_APPLIED = (MODEL, CALIBRATION, SETTINGS)
_ALL = (FIT, MODEL, CALIBRATION, COVARIANCE, REPORT, REJECTED_REPORT, SETTINGS)

_FIT_HEADER = f"""\
What `wbd-node self-calibrate` found. The node takes the torques'
uncertainty from it; the values themselves are in the other files.
Each parameter is [value, standard deviation, the prior's], in SI units and radians.
{COVARIANCE} has their covariance, in this order."""
_SETTINGS_HEADERS = {
    True: "Written by `wbd-node self-calibrate`. Give this file to --config.",
    False: "NOT CALIBRATED: the fit was rejected, so this file changes nothing.",
}


def earlier_result(folder: Path) -> StoredFit | None:
    """The result that is in the folder already, if any.

    Raises:
        InputError: Writing there would replace something else.
    """
    nearest = next(
        path for path in (folder, *folder.absolute().parents) if path.exists()
    )
    if not nearest.is_dir():
        raise InputError(f"--out {folder}: {nearest} is a file, not a folder")
    refusal = "is no result of self-calibrate, and stays; choose another --out"
    earlier = None
    if (folder / FIT).exists():
        try:
            earlier = read_fit(folder / FIT)
        except InputError as error:
            raise InputError(f"{error}. That file {refusal}") from None
    ours = {FIT, *earlier.files} if earlier else set()
    for name in _ALL:
        if name not in ours and (folder / name).exists():
            raise InputError(f"{folder / name} {refusal}")
    return earlier


def write_result(folder: Path, report: Report) -> list[str]:
    """Write the folder, and say what was done.

    A rejected fit never replaces an accepted one, and applies nothing.
    """
    earlier = earlier_result(folder)
    accepted = report.outcome.verdict is FitVerdict.ACCEPTED
    with tempfile.TemporaryDirectory() as name:
        staging = Path(name)
        if earlier is not None and earlier.accepted and not accepted:
            report.write_page(staging / REJECTED_REPORT)
            fit = earlier
            summary = f"The earlier result stays. Wrote {folder / REJECTED_REPORT}"
        else:
            report.write_page(staging / REPORT)
            fit = _stage(staging, report.outcome, folder)
            remark = "" if accepted else ", which changes nothing,"
            summary = f"Wrote {folder / SETTINGS}{remark} and {folder / REPORT}"
        contents = {path.name: path.read_bytes() for path in staging.iterdir()}
    return [*_install(folder, fit, contents, earlier), summary]


def _stage(staging: Path, outcome: FitOutcome, folder: Path) -> StoredFit:
    """Write to `staging` the files that will go to `folder`.

    Returns:
        The content of `fit.yaml`, which still lacks the files' digests.
    """
    accepted = outcome.verdict is FitVerdict.ACCEPTED
    found = outcome.solution.parameters
    applied = found if accepted else found.with_values(found.start)
    rig = outcome.takes[0].rig
    settings = outcome.settings

    write_urdf(export.calibrated_urdf(rig, applied), staging / MODEL)
    calibrated = calibrated_sensors(rig.robot, settings)
    if accepted:
        calibrated |= set(rig.robot.sensor_names) - outcome.uncalibrated.keys()
    earlier = settings.calibration
    sensors = export.ft_calibration(outcome.takes, applied, earlier, calibrated)
    write_calibration(staging / CALIBRATION, sensors)
    content = export.calibrated_settings(settings, rig, applied)
    _anchor_paths(content, settings, folder)
    content |= {"model": MODEL, "calibration": CALIBRATION}
    if accepted:
        content["fit"] = FIT
    else:
        content.pop("fit", None)
    write_yaml(staging / SETTINGS, content, _SETTINGS_HEADERS[accepted])

    own = len(found.entries)
    covariance = outcome.solution.covariance[:own, :own]
    np.save(staging / COVARIANCE, covariance.astype(np.float32))
    columns = np.column_stack([found.values, outcome.deviations, found.spreads])
    parameters = {
        entry.name: columns[entry.index].round(8).tolist() for entry in found.entries
    }
    unexplained = {
        name: assessment.unexplained(outcome.residuals, instrument_of(sensor))
        for sensor, name in enumerate(rig.robot.sensor_names)
    }
    return StoredFit(
        format=1,
        accepted=accepted,
        files={},
        unexplained={name: own.round(5).tolist() for name, own in unexplained.items()},
        parameters=parameters,
    )


def _anchor_paths(content: dict[str, Any], settings: Settings, folder: Path) -> None:
    """Make the user's paths in `content` good from `folder`, even if it moves."""
    home = folder.absolute()
    for section, values in settings.model_dump(exclude_unset=True).items():
        for key, value in values.items() if isinstance(values, dict) else ():
            if isinstance(value, Path):
                path = value.expanduser().absolute()
                if path.is_relative_to(home):
                    path = path.relative_to(home)
                content[section][key] = str(path)


def _install(
    folder: Path, fit: StoredFit, contents: dict[str, bytes], earlier: StoredFit | None
) -> list[str]:
    """Write these files by name, and return a remark for each backup that is kept.

    `fit.yaml` goes first, so that what an interrupted run leaves can be replaced.
    Its digests say which files were edited: folders of earlier releases have no ledger.
    """
    written = earlier.files if earlier else {}
    digests = {name: digest(content) for name, content in contents.items()}
    stored = fit.model_copy(update={"files": written | digests})
    write_yaml(folder / FIT, stored.model_dump(mode="json"), _FIT_HEADER)
    remarks: list[str] = []
    for name in filter(contents.__contains__, _ALL):
        path = folder / name
        is_edited = path.exists() and not _is_as_written(path, written)
        is_in_use = earlier is not None and earlier.accepted and name in _APPLIED
        if is_edited or is_in_use:
            why = (
                "had been edited" if is_edited else "of the earlier result is replaced"
            )
            with backed_up(path, remarks.append, f"{why}, and is kept as"):
                write_bytes(path, contents[name])
        else:
            write_bytes(path, contents[name])
    stale = folder / REJECTED_REPORT
    if REPORT in contents and _is_as_written(stale, written):
        stale.unlink()
    return remarks


def _is_as_written(path: Path, digests: dict[str, str]) -> bool:
    return path.is_file() and digest(path.read_bytes()) == digests.get(path.name)
