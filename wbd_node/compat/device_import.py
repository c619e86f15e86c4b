"""Convert the wholeBodyDynamics device's parameters to our settings, saying what was
dropped or corrected.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from wbd_node.compat.device_names import CUTOFFS, SWITCHES
from wbd_node.errors import InputError, unknown
from wbd_node.model.robot import Robot
from wbd_node.sensing.correction import SensorCalibration
from wbd_node.settings.validation import validate

DEVICE_CUTOFF_HZ = 3.0  # what the device used before these became parameters
FASTEST_PERIOD = 0.004  # s
_KINDS = {"full": "wrench", "pure": "force", "pureKnown": "normal"}
_UNREAD = "the device never read it"
_OWN_DERIVATIVES = (
    "speeds and accelerations always come from our own Kalman filter; see "
    "filters.derivative_hz"
)
_SENSOR_LIST = "SixAxisForceTorqueSensorsNames"
_COPIED_MATRICES = (0.5969361, 0.7619710)  # their first entries: left hip, right hip
_COPIED = (
    "but eleven robots' files have this same matrix, which cannot fit them all; unless "
    "it was made for this sensor, remove it, or fit your own with `calibrate`"
)
_DROPPED = {
    **dict.fromkeys(
        (
            "publishOnROS",
            "forceTorqueEstimateConfidence",
            "alwaysUpdateAllVirtualTorqueSensors",
        ),
        _UNREAD,
    ),
    **dict.fromkeys(
        ("estimateJointVelocityAcceleration", "processNoiseCovariance"),
        _OWN_DERIVATIVES,
    ),
    **dict.fromkeys(
        ("measurementNoiseCovariance", "stateCovariance"), _OWN_DERIVATIVES
    ),
    **dict.fromkeys(
        ("streamFilteredFT", "publishNetExternalWrenches"),
        "that port is always there, and is free when unread",
    ),
    "assumeFixed": (
        "the device ignored it, its own key being assume_fixed; use --fixed-frame if "
        "it was meant"
    ),
    "disableSensorReadCheckAtStartup": (
        "the node starts in any order, and always checks its sensors"
    ),
    "checkTemperatureEvery_seconds": "temperatures are read with every F/T message",
    "additionalConsideredFixedJoints": "every joint of the URDF is kept",
    "IDYNTREE_SKINDYNLIB_LINKS": (
        "the usual table puts the forearms on the wrong link and never matches "
        "the legs, so the built-in "
        "map is used; skin.parts overrides it"
    ),
}


@dataclass
class Imported:
    """`settings` has dotted keys.

    Each remark is a parameter, `kept`, `dropped` or `corrected`, and the reason.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    calibration: dict[str, SensorCalibration] = field(default_factory=dict)
    remarks: list[tuple[str, str, str]] = field(default_factory=list)


class DeviceImporter:
    def __init__(self, parameters: dict[str, Any], robot: Robot) -> None:
        self._left = dict(parameters)
        self._robot = robot
        self._result = Imported({"format": 1, "ports.dialect": "device"})
        self._settings = self._result.settings

    def convert(self) -> Imported:
        steps: list[Callable[[], None]] = [
            self._general,
            self._imu,
            self._joints,
            self._filters,
            self._contacts,
            self._wrench_ports,
            self._gravity,
            self._sensor_list,
            self._calibration,
        ]
        for step in steps:
            try:
                step()
            except InputError:
                raise
            except (TypeError, ValueError, AttributeError, IndexError):
                raise InputError(
                    f"{self._reading} has a value of the wrong shape"
                ) from None
        for name in self._left:
            self._remark(
                name, "dropped", _DROPPED.get(name, "the device has no such parameter")
            )
        return self._result

    def _take(self, name: str, default: Any = None) -> Any:
        self._reading = name
        return self._left.pop(name, default)

    def _take_list(self, name: str) -> list[Any]:
        value = self._take(name, [])
        return value if isinstance(value, list) else [value]

    def _copy(self, name: str, key: str) -> None:
        if name in self._left:
            self._settings[key] = self._take(name)

    def _remark(self, name: str, fate: str, reason: str) -> None:
        self._result.remarks.append((name, fate, reason))

    def _known_frames(self, name: str, frames: list[Any]) -> bool:
        missing = [
            str(frame) for frame in frames if not self._robot.has_frame(str(frame))
        ]
        if missing:
            self._remark(
                name, "dropped", f"the model has no frame {', '.join(missing)}"
            )
        return not missing

    def _general(self) -> None:
        self._copy("portPrefix", "name")
        self._copy("devicePeriodInSeconds", "period")
        if 0 < self._settings.get("period", FASTEST_PERIOD) < FASTEST_PERIOD:
            reason = f"the node cannot run at {1 / self._settings.pop('period'):g} Hz"
            self._remark("devicePeriodInSeconds", "corrected", f"{reason}, so at 100")
        self._copy("fixedFrameGravity", "gravity")
        self._copy("useSkinForContacts", "skin.enabled")
        for name, key in (
            ("imuFrameName", "imu_frame"),
            ("assume_fixed", "fixed_frame"),
        ):
            if (frame := self._take(name)) is not None and self._known_frames(
                name, [frame]
            ):
                self._settings[key] = frame
        if self._take("startWithZeroFTSensorOffsets"):
            self._settings["offsets.at_startup"] = "zero"
        if (model := self._take("modelFile")) is not None:
            self._remark(
                "modelFile",
                "dropped",
                f"the device looked {model} up by YARP_ROBOT_NAME; the model here is "
                f"{self._robot.path}",
            )
        self._remark(
            "attach",
            "dropped",
            "the robot is read through its ports; add --autoconnect to feed its "
            "torque controllers",
        )

    def _imu(self) -> None:
        """The port follows from a known IMU frame; else from the attached device."""
        body = self._robot.description.body
        device = self._take("attach", {}).get("imu", "")
        sensors = self._take("HW_USE_MAS_IMU", {}).values()
        names = " ".join([device, *sensors]).lower()
        of_frame = body.place_of_imu(self._settings.get("imu_frame", ""))
        if "waist" in names or of_frame == "waist":
            port = f"/{body.prefix}/waist/inertials/measures:o"
            if of_frame == "head":
                raise InputError(f"imuFrameName is in the head, but the IMU is {names}")
            if of_frame is None:
                self._settings["ports.imu"] = port
            self._remark("the IMU", "kept", f"it is the waist's, on {port}")
        elif sensors:
            reason = "the first IMU on the head's port is read; see ports.imu"
            self._remark("HW_USE_MAS_IMU", "dropped", reason)

    def _joints(self) -> None:
        if axes := self._take_list("axesNames"):
            robot = self._robot
            left_out = [
                joint
                for part in robot.boards
                for joint in robot.joint_names[robot.parts[part]]
                if joint not in axes
            ]
            also = (
                f", also {', '.join(left_out)}, which the device held at zero"
                if left_out
                else ""
            )
            self._remark(
                "axesNames",
                "corrected" if left_out else "dropped",
                f"every joint that the robot reports is read{also}",
            )
        if held := self._take_list("nonConsideredAxesPositions"):
            self._settings["held_angles"] = dict(held)

    def _filters(self) -> None:
        for name, key in CUTOFFS.items():
            if name not in self._left:
                self._remark(
                    name,
                    "corrected",
                    f"missing, so it is the {DEVICE_CUTOFF_HZ:g} Hz that older "
                    "devices used",
                )
            self._settings[key] = self._take(name, DEVICE_CUTOFF_HZ)
        for name, key in SWITCHES.items():
            self._settings[key] = bool(self._take(name, True))
        # the device took it to be zero
        self._settings["filters.use_angular_acceleration"] = False

    def _contacts(self) -> None:
        chosen: dict[int, str] = {}
        for frame in self._take_list("defaultContactFrames"):
            if self._known_frames(f"defaultContactFrames: {frame}", [frame]):
                winner = chosen.setdefault(
                    self._robot.piece_of_link[self._robot.frame(frame).link], frame
                )
                if winner != frame:
                    self._remark(
                        f"defaultContactFrames: {frame}",
                        "dropped",
                        f"shadowed by {winner}, earlier in the same subgraph",
                    )
        if chosen:
            self._settings["contacts.assumed"] = [
                chosen[piece] for piece in sorted(chosen, key=bool)
            ]
            if 0 in chosen:
                self._settings["contacts.support"] = [chosen[0]]
        frames, kinds = (
            self._take_list("overrideContactFrames"),
            self._take_list("contactWrenchType"),
        )
        directions, points = (
            self._take_list("contactWrenchDirection"),
            self._take_list("contactWrenchPosition"),
        )
        hypotheses = []
        for index, frame in enumerate(frames):
            kind = kinds[index] if index < len(kinds) else "full"
            if kind not in _KINDS:
                raise unknown("contactWrenchType", kind, _KINDS)
            hypothesis = {
                "frame": frame,
                "kind": _KINDS[kind],
                "point": points[3 * index : 3 * index + 3] or [0, 0, 0],
            }
            if kind == "pureKnown":
                hypothesis["direction"] = directions[3 * index : 3 * index + 3]
            if not self._known_frames(f"overrideContactFrames: {frame}", [frame]):
                continue
            if (
                kind == "full"
                and self._robot.piece_of_link[self._robot.frame(frame).link] == 0
            ):
                # a second full wrench there would take half the weight
                self._settings["contacts.support"] = [frame]
            else:
                hypotheses.append(hypothesis)
        if hypotheses:
            self._settings["contacts.hypotheses"] = hypotheses

    def _wrench_ports(self) -> None:
        per_contact = self._take("outputWrenchPortInfoType") == "contactWrenches"
        if per_contact:
            self._remark(
                "outputWrenchPortInfoType",
                "corrected",
                "each moment is now truly about the port's origin",
            )
        ports, prefix = {}, f"{self._settings.get('name', '/wholeBodyDynamics')}/"
        for name, frames in self._take("WBD_OUTPUT_EXTERNAL_WRENCH_PORTS", {}).items():
            link, origin, axes = frames if len(frames) == 3 else (*frames, frames[-1])
            if self._known_frames(name, frames):
                # A name within the node's own follows --name, so that two nodes can run
                # side by side.
                ports[name.removeprefix(prefix)] = {
                    "link": link,
                    "origin": origin,
                    "axes": axes,
                    "per_contact": per_contact,
                }
        if ports:
            self._settings["ports.wrenches"] = ports

    def _gravity(self) -> None:
        group = dict(self._take("GRAVITY_COMPENSATION", {}))
        for name, key in (
            ("enableGravityCompensation", "enabled"),
            ("gravityCompensationBaseLink", "base"),
            ("gravityCompensationAxesNames", "joints"),
        ):
            if name in group:
                self._settings[f"gravity_compensation.{key}"] = group.pop(name)
        self._left |= group

    def _sensor_list(self) -> None:
        """The device reads only the sensors that it lists, so turn the others off."""
        robot = self._robot
        group = dict(self._take("multipleAnalogSensorsNames", {}))
        listed = group.pop(_SENSOR_LIST, None)
        for name in group:
            self._remark(name, "dropped", "temperatures come with the F/T readings")
        if listed is None:
            return
        found = set()
        for name in listed if isinstance(listed, list) else [listed]:
            found.add(robot.find_sensor(name))
            if robot.find_sensor(name) is None:
                reason = "the model has no such sensor"
                self._remark(f"{_SENSOR_LIST}: {name}", "dropped", reason)
        if found == {None}:
            return  # such a list is for another model, and says nothing about this one
        unlisted = [name for i, name in enumerate(robot.sensor_names) if i not in found]
        if unlisted:
            self._settings["health.disabled"] = unlisted
            reason = f"it leaves out {', '.join(unlisted)}, so those are turned off"
            self._remark(_SENSOR_LIST, "kept", reason)

    def _calibration(self) -> None:
        fields: dict[str, dict[str, Any]] = {}
        for sensor, numbers in self._per_sensor("FT_SECONDARY_CALIBRATION", 36):
            fields.setdefault(sensor, {})["matrix"] = [
                numbers[row : row + 6] for row in range(0, 36, 6)
            ]
            if any(math.isclose(numbers[0], x, abs_tol=1e-6) for x in _COPIED_MATRICES):
                self._remark(f"FT_SECONDARY_CALIBRATION: {sensor}", "kept", _COPIED)
        for sensor, numbers in self._per_sensor("FT_TEMPERATURE_COEFFICIENTS", 7):
            fields.setdefault(sensor, {}).update(
                temperature_gain=numbers[:6], reference_temperature=numbers[6]
            )
            self._remark(
                f"FT_TEMPERATURE_COEFFICIENTS: {sensor}",
                "corrected",
                "they now take effect; the device never loaded them",
            )
        if offsets := {
            sensor: [-x for x in numbers]
            for sensor, numbers in self._per_sensor("FT_OFFSET", 6)
        }:
            self._settings["offsets.pre_estimated"] = offsets
            self._remark(
                "FT_OFFSET",
                "corrected",
                "negated: the device added these, and our offsets are subtracted",
            )
        self._result.calibration = {
            name: validate(SensorCalibration, given, name)
            for name, given in fields.items()
        }

    def _per_sensor(self, group: str, count: int) -> list[tuple[str, list[Any]]]:
        found = []
        for name, numbers in self._take(group, {}).items():
            sensor = self._robot.find_sensor(name)
            if not isinstance(numbers, list) or len(numbers) != count:
                raise InputError(f"{group}: {name} needs {count} numbers")
            if sensor is None:
                self._remark(
                    f"{group}: {name}", "dropped", "the model has no such sensor"
                )
            else:
                found.append((self._robot.sensor_names[sensor], numbers))
        return found
