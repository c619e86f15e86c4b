"""The F/T calibration that a run starts with, and the file that its offsets are saved
to.
"""

from pathlib import Path

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.robot import Robot
from wbd_node.sensing.correction import FtCorrection, read_calibration
from wbd_node.sensing.journal import Journal
from wbd_node.settings import Settings


def initial_correction(
    robot: Robot, settings: Settings, journal: Journal
) -> FtCorrection:
    calibration = (
        read_calibration(settings.calibration, robot) if settings.calibration else {}
    )
    correction = FtCorrection(len(robot.sensors), calibration)
    offsets = {index: sensor.offset for index, sensor in calibration.items()}
    saved = settings.offsets.file
    if saved is not None and saved.exists():
        for index, sensor in read_calibration(saved, robot).items():
            if sensor.model_dump(exclude={"offset"}) == correction.describe(
                index
            ).model_dump(exclude={"offset"}):
                offsets[index] = sensor.offset
            else:
                journal.note(
                    f"{robot.sensor_names[index]}'s saved offset is ignored: it "
                    "belongs to another calibration"
                )
    if settings.offsets.at_startup == "zero":
        correction.has_offset[:] = [True] * len(robot.sensors)
    elif settings.offsets.at_startup == "auto":
        for index, offset in offsets.items():
            if offset is not None:
                correction.offsets[index], correction.has_offset[index] = (
                    np.array(offset),
                    True,
                )
        if stored := [
            name
            for name, has in zip(robot.sensor_names, correction.has_offset, strict=True)
            if has
        ]:
            journal.note(f"stored F/T offsets are used for {', '.join(stored)}")
    return correction


def offsets_file(settings: Settings) -> Path:
    path = settings.offsets.file or settings.calibration
    if path is None:
        raise InputError(
            "there is no file to save to: start the node with --set offsets.file=FILE"
        )
    return path
