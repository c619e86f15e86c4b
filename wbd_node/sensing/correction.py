"""The correction of F/T readings, and its file.

corrected = matrix raw + temperature_gain (T - reference_temperature) - offset
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from wbd_node.errors import InputError
from wbd_node.files import read_yaml, write_yaml
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.settings.validation import Number, Section, Vector6, validate

PLAUSIBLE_CELSIUS = (-20.0, 120.0)
_HEADER = (
    "F/T calibration: corrected = matrix raw + temperature_gain (T - "
    "reference_temperature) - offset"
)


class SensorCalibration(Section):
    """One sensor's terms. Wrenches are in N and Nm, in the sensor's frame.

    Attributes:
        matrix: Six rows of six, from the raw reading to the wrench.
        offset: A wrench; None if it is not known.
        temperature_gain: A wrench per °C.
        reference_temperature: °C.
        calibrated: Whether the matrix is known to be right; see `is_calibrated`.
    """

    matrix: Annotated[tuple[Vector6, ...], Field(min_length=6, max_length=6)] = tuple(
        map(tuple, np.eye(6).tolist())
    )
    offset: Vector6 | None = None
    temperature_gain: Vector6 | None = None
    reference_temperature: Number = 0.0
    calibrated: bool | None = None

    @property
    def is_calibrated(self) -> bool:
        """As `calibrated` says, or else whether the sensor is given a matrix.

        A matrix that only reverses axes mends no gain. Nor does the identity beside an
        offset, which is how the offsets of any sensor are saved.
        """
        if self.calibrated is not None:
            return self.calibrated
        if not np.array_equal(np.abs(self.matrix), np.eye(6)):
            return True
        is_stated = "matrix" in self.model_fields_set and self.offset is None
        return is_stated and np.array_equal(self.matrix, np.eye(6))

    @field_validator("matrix")
    @classmethod
    def _is_invertible(cls, matrix: tuple[Vector6, ...]) -> tuple[Vector6, ...]:
        if np.linalg.matrix_rank(np.array(matrix)) < 6:
            raise ValueError(
                "the matrix is singular, which would blind the sensor in one direction"
            )
        return matrix


class CalibrationFile(Section):
    """What a calibration file holds, by sensor name."""

    format: Literal[1] = 1
    sensors: dict[str, SensorCalibration]


def read_calibration(path: Path, robot: Robot) -> dict[int, SensorCalibration]:
    """A file's sensors, by their index in the robot."""
    content = validate(CalibrationFile, read_yaml(path), str(path))
    try:
        return {
            robot.sensor_index(name): sensor for name, sensor in content.sensors.items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_calibration(path: Path, sensors: Mapping[str, SensorCalibration]) -> None:
    """Write sensors, by name, in the form that `read_calibration` reads."""
    content = {name: _entry_of(sensor) for name, sensor in sensors.items()}
    write_yaml(path, {"format": 1, "sensors": content}, _HEADER)


def _entry_of(sensor: SensorCalibration) -> dict[str, object]:
    """A sensor's keys in the file; `calibrated` only if the others do not imply it."""
    entry = sensor.model_dump(mode="json", exclude_none=True, exclude={"calibrated"})
    if not sensor.temperature_gain:
        del entry["reference_temperature"]
    if SensorCalibration.model_validate(entry).is_calibrated != sensor.is_calibrated:
        entry["calibrated"] = sensor.is_calibrated
    return entry


class FtCorrection:
    """The calibration of every sensor as arrays.

    A sensor is of no use until it `has_offset`.
    """

    def __init__(
        self, sensor_count: int, calibration: Mapping[int, SensorCalibration]
    ) -> None:
        self._stored = [
            calibration.get(index, SensorCalibration()) for index in range(sensor_count)
        ]
        self.matrices = np.array([sensor.matrix for sensor in self._stored]).reshape(
            -1, 6, 6
        )
        self.offsets = np.zeros((sensor_count, 6))
        self.has_offset = [False] * sensor_count
        self._gains = np.array(
            [sensor.temperature_gain or (0.0,) * 6 for sensor in self._stored]
        ).reshape(-1, 6)
        self._references = np.array(
            [sensor.reference_temperature for sensor in self._stored]
        )
        self._warming = np.zeros(sensor_count)
        self._uses_matrix = bool((self.matrices != np.eye(6)).any())
        self.uses_temperature = bool(self._gains.any())
        self.changes_readings = self._uses_matrix or self.uses_temperature

    def before_offset(self, raw: Array, temperatures: Array | None) -> Array:
        """Readings with the matrix and the temperature applied, and still the offset.

        Args:
            raw: Shape (sensors, 6). It is itself the result if nothing is to be done.
            temperatures: °C per sensor. An implausible one is ignored.
        """
        corrected = raw
        if self._uses_matrix:
            corrected = (self.matrices @ raw[:, :, None])[:, :, 0]
        if not self.uses_temperature:
            return corrected
        if temperatures is not None:
            self._take_temperatures(temperatures)
        drift: Array = self._gains * self._warming[:, None]
        return corrected + drift

    def _take_temperatures(self, temperatures: Array) -> None:
        if np.shape(temperatures) != self._warming.shape:
            raise InputError(
                f"a sample's temperatures must have shape {self._warming.shape}"
            )
        coldest, hottest = PLAUSIBLE_CELSIUS
        is_plausible = (temperatures > coldest) & (temperatures < hottest)
        np.putmask(self._warming, is_plausible, temperatures - self._references)

    def describe(self, sensor: int) -> SensorCalibration:
        """What is in use now, as a file would store it."""
        offset = (
            tuple(self.offsets[sensor].tolist()) if self.has_offset[sensor] else None
        )
        stored = self._stored[sensor]
        changes = {"offset": offset, "calibrated": stored.is_calibrated}
        return stored.model_copy(update=changes)

    def describe_at_present_temperature(self, sensor: int) -> SensorCalibration:
        """The same for readings that come without their temperature."""
        offset = self.offsets[sensor] - self._gains[sensor] * self._warming[sensor]
        return SensorCalibration(
            matrix=self._stored[sensor].matrix,
            offset=offset.tolist() if self.has_offset[sensor] else None,
            calibrated=self._stored[sensor].is_calibrated,
        )
