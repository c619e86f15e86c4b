"""The F/T calibration that a run starts with, and the file for its offsets."""

from pathlib import Path

from wbd_node.errors import InputError
from wbd_node.model.robot import Robot
from wbd_node.sensing.correction import FtCorrection, read_calibration
from wbd_node.sensing.journal import Journal
from wbd_node.settings import Settings
from wbd_node.settings.validation import Vector6


def initial_correction(
    robot: Robot, settings: Settings, journal: Journal
) -> FtCorrection:
    """The calibration that the settings name, with the offsets to start from."""
    calibration = {}
    if settings.calibration:
        calibration = read_calibration(settings.calibration, robot)
    correction = FtCorrection(len(robot.sensors), calibration)
    offsets = {index: sensor.offset for index, sensor in calibration.items()}
    offsets |= _saved_offsets(robot, settings.offsets.file, correction, journal)

    if settings.offsets.at_startup == "zero":
        correction.has_offset[:] = [True] * len(robot.sensors)
    elif settings.offsets.at_startup == "auto":
        stored = [index for index in sorted(offsets) if offsets[index] is not None]
        for index in stored:
            correction.offsets[index] = offsets[index]
            correction.has_offset[index] = True
        if stored:
            names = ", ".join(robot.sensor_names[index] for index in stored)
            journal.note(f"stored F/T offsets are used for {names}")
    return correction


def _saved_offsets(
    robot: Robot, path: Path | None, correction: FtCorrection, journal: Journal
) -> dict[int, Vector6 | None]:
    """By sensor, the offsets in a file that were taken with the calibration in use."""
    if path is None or not path.exists():
        return {}
    offsets = {}
    for index, sensor in read_calibration(path, robot).items():
        in_use = correction.describe(index).model_dump(exclude={"offset", "calibrated"})
        if sensor.model_dump(exclude={"offset", "calibrated"}) == in_use:
            offsets[index] = sensor.offset
        else:
            journal.note(
                f"{robot.sensor_names[index]}'s saved offset is ignored: it "
                "belongs to another calibration"
            )
    return offsets


def offsets_file(settings: Settings) -> Path:
    """Where offsets are saved: `offsets.file`, or else the calibration's own file."""
    path = settings.offsets.file or settings.calibration
    if path is None:
        raise InputError(
            "there is no file to save to: start the node with --set offsets.file=FILE"
        )
    return path
