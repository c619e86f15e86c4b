"""Imports what the device knows of the IMU and of the F/T sensors."""

import math
from collections import defaultdict
from typing import Any

from wbd_node.compat.conversion import Conversion, Fate, as_list
from wbd_node.errors import InputError
from wbd_node.model.imu import XSENS, waist_servers
from wbd_node.sensing.correction import SensorCalibration
from wbd_node.settings.validation import validate

_SENSOR_LIST = "SixAxisForceTorqueSensorsNames"
_NO_SUCH_SENSOR = "the model has no such sensor"
_COPIED_MATRICES = (0.5969361, 0.7619710)  # their first entries: left hip, right hip
_COPIED = (
    "but eleven robots' files have this same matrix, which cannot fit them all; unless "
    "it was made for this sensor, remove it, or fit your own with `calibrate`"
)


def import_imu(conversion: Conversion) -> None:
    """The port follows from a known IMU frame; else from the attached device's name."""
    body = conversion.robot.description.body
    device = conversion.take("attach", {}).get("imu", "")
    sensors = conversion.take("HW_USE_MAS_IMU", {}).values()
    names = " ".join([device, *sensors]).lower()
    place_of_frame = body.place_of_imu(conversion.settings.get("imu_frame", ""))
    if "waist" in names or device == XSENS or place_of_frame == "waist":
        server = XSENS if device == XSENS else waist_servers(conversion.robot)[0]
        port = f"/{body.prefix}/{server}/measures:o"
        if place_of_frame == "head":
            raise InputError(f"imuFrameName is in the head, but the IMU is {names}")
        if place_of_frame is None:
            conversion.settings["ports.imu"] = port
        conversion.remark("the IMU", Fate.KEPT, f"it is the waist's, on {port}")
    elif sensors:
        reason = "the first IMU on the head's port is read; see ports.imu"
        conversion.remark("HW_USE_MAS_IMU", Fate.DROPPED, reason)


def import_sensor_list(conversion: Conversion) -> None:
    """The device reads only the sensors that it lists, so turn the others off."""
    robot = conversion.robot
    group = dict(conversion.take("multipleAnalogSensorsNames", {}))
    listed = group.pop(_SENSOR_LIST, None)
    for name in group:
        conversion.remark(name, Fate.DROPPED, "temperatures come with the F/T readings")
    if listed is None:
        return

    found = set()
    for name in as_list(listed):
        sensor = robot.find_sensor(name)
        found.add(sensor)
        if sensor is None:
            conversion.remark(f"{_SENSOR_LIST}: {name}", Fate.DROPPED, _NO_SUCH_SENSOR)
    if found == {None}:
        return  # such a list is for another model, and says nothing about this one
    unlisted = [name for i, name in enumerate(robot.sensor_names) if i not in found]
    if unlisted:
        conversion.settings["health.disabled"] = unlisted
        reason = f"it leaves out {', '.join(unlisted)}, so those are turned off"
        conversion.remark(_SENSOR_LIST, Fate.KEPT, reason)


def import_calibration(conversion: Conversion) -> None:
    """Each F/T sensor's matrix, row by row, and its temperature term."""
    fields: dict[str, dict[str, Any]] = defaultdict(dict)
    group = "FT_SECONDARY_CALIBRATION"
    for sensor, numbers in _take_per_sensor(conversion, group, 36):
        fields[sensor]["matrix"] = [numbers[i : i + 6] for i in range(0, 36, 6)]
        if any(math.isclose(numbers[0], x, abs_tol=1e-6) for x in _COPIED_MATRICES):
            conversion.remark(f"{group}: {sensor}", Fate.KEPT, _COPIED)

    group = "FT_TEMPERATURE_COEFFICIENTS"
    for sensor, numbers in _take_per_sensor(conversion, group, 7):
        fields[sensor]["temperature_gain"] = numbers[:6]
        fields[sensor]["reference_temperature"] = numbers[6]
        reason = "they now take effect; the device never loaded them"
        conversion.remark(f"{group}: {sensor}", Fate.CORRECTED, reason)

    conversion.result.calibration = {
        sensor: validate(SensorCalibration, own, sensor)
        for sensor, own in fields.items()
    }


def import_offsets(conversion: Conversion) -> None:
    """The offsets that `usePreEstimatedOffset` brings in."""
    offsets = {
        sensor: [-number for number in numbers]
        for sensor, numbers in _take_per_sensor(conversion, "FT_OFFSET", 6)
    }
    if offsets:
        conversion.settings["offsets.pre_estimated"] = offsets
        reason = "negated: the device added these, and our offsets are subtracted"
        conversion.remark("FT_OFFSET", Fate.CORRECTED, reason)


def _take_per_sensor(
    conversion: Conversion, group: str, count: int
) -> list[tuple[str, list[Any]]]:
    """A group's lists of `count` numbers, each after its sensor's name."""
    robot = conversion.robot
    found = []
    for name, numbers in conversion.take(group, {}).items():
        if not isinstance(numbers, list) or len(numbers) != count:
            raise InputError(f"{group}: {name} needs {count} numbers")
        sensor = robot.find_sensor(name)
        if sensor is None:
            conversion.remark(f"{group}: {name}", Fate.DROPPED, _NO_SUCH_SENSOR)
        else:
            found.append((robot.sensor_names[sensor], numbers))
    return found
