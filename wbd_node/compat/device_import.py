"""Turns the wholeBodyDynamics device's parameters into our settings.

Whatever is dropped or corrected on the way gets a remark.
"""

from typing import Any

from wbd_node.compat import device_contacts, device_sensors
from wbd_node.compat.conversion import Conversion, Fate, Imported
from wbd_node.compat.device_names import CUTOFFS, SWITCHES
from wbd_node.errors import InputError
from wbd_node.model.robot import Robot

DEVICE_CUTOFF_HZ = 3.0  # what the device used before these became parameters
FASTEST_PERIOD = 0.001  # s

_FRAMES = {"imuFrameName": "imu_frame", "assume_fixed": "fixed_frame"}
_GRAVITY_COMPENSATION = {
    "enableGravityCompensation": "gravity_compensation.enabled",
    "gravityCompensationBaseLink": "gravity_compensation.base",
    "gravityCompensationAxesNames": "gravity_compensation.joints",
}

_UNREAD = "the device never read it"
_OWN_DERIVATIVES = (
    "speeds and accelerations always come from our own Kalman filter; see "
    "filters.derivative_hz"
)
_ALWAYS_THERE = "that port is always there, and is free when unread"
_WHY_DROPPED = {
    "publishOnROS": _UNREAD,
    "forceTorqueEstimateConfidence": _UNREAD,
    "alwaysUpdateAllVirtualTorqueSensors": _UNREAD,
    "estimateJointVelocityAcceleration": _OWN_DERIVATIVES,
    "processNoiseCovariance": _OWN_DERIVATIVES,
    "measurementNoiseCovariance": _OWN_DERIVATIVES,
    "stateCovariance": _OWN_DERIVATIVES,
    "streamFilteredFT": _ALWAYS_THERE,
    "publishNetExternalWrenches": _ALWAYS_THERE,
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
        "the usual table puts the forearms on the wrong link and never matches the "
        "legs, so the built-in map is used; skin.parts overrides it"
    ),
}


class DeviceImporter:
    """Converts one device's configuration.

    Args:
        parameters: From `read_device_parameters`.
        robot: The model, whose frames and sensors the parameters should name.
    """

    def __init__(self, parameters: dict[str, Any], robot: Robot) -> None:
        self._parameters = parameters
        self._robot = robot

    def convert(self) -> Imported:
        """The settings, the F/T calibration, and the remarks.

        Raises:
            InputError: A parameter makes no sense.
        """
        conversion = Conversion(self._parameters, self._robot)
        steps = (
            _import_name_and_period,
            _import_general,
            device_sensors.import_imu,  # needs the IMU's frame
            _import_joints,
            _import_filters,
            device_contacts.import_default_contacts,
            device_contacts.import_override_contacts,  # may replace the support
            _import_wrench_ports,  # needs the name
            _import_gravity_compensation,
            device_sensors.import_sensor_list,
            device_sensors.import_calibration,
            device_sensors.import_offsets,
        )
        try:
            for step in steps:
                step(conversion)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError, IndexError):
            name = conversion.last_taken
            raise InputError(f"{name} has a value of the wrong shape") from None

        for name in conversion.unread:
            reason = _WHY_DROPPED.get(name, "the device has no such parameter")
            conversion.remark(name, Fate.DROPPED, reason)
        return conversion.result


def _import_name_and_period(conversion: Conversion) -> None:
    conversion.copy("portPrefix", "name")
    conversion.copy("devicePeriodInSeconds", "period")
    period = conversion.settings.get("period", FASTEST_PERIOD)
    if 0 < period < FASTEST_PERIOD:
        del conversion.settings["period"]
        reason = f"the node cannot run at {1 / period:g} Hz, so at 100"
        conversion.remark("devicePeriodInSeconds", Fate.CORRECTED, reason)


def _import_general(conversion: Conversion) -> None:
    conversion.copy("fixedFrameGravity", "gravity")
    conversion.copy("useSkinForContacts", "skin.enabled")
    for name, key in _FRAMES.items():
        frame = conversion.take(name)
        if frame is not None and conversion.check_frames(name, [frame]):
            conversion.settings[key] = frame
    if conversion.take("startWithZeroFTSensorOffsets"):
        conversion.settings["offsets.at_startup"] = "zero"

    model = conversion.take("modelFile")
    if model is not None:
        reason = (
            f"the device looked {model} up by YARP_ROBOT_NAME; the model here is "
            f"{conversion.robot.path}"
        )
        conversion.remark("modelFile", Fate.DROPPED, reason)
    reason = (
        "the robot is read through its ports; add --autoconnect to feed its torque "
        "controllers"
    )
    conversion.remark("attach", Fate.DROPPED, reason)


def _import_joints(conversion: Conversion) -> None:
    robot = conversion.robot
    if axes := conversion.take_list("axesNames"):
        left_out = ", ".join(
            joint
            for part in robot.boards
            for joint in robot.joint_names[robot.parts[part]]
            if joint not in axes
        )
        reason = "every joint that the robot reports is read"
        if left_out:
            reason += f", also {left_out}, which the device held at zero"
        fate = Fate.CORRECTED if left_out else Fate.DROPPED
        conversion.remark("axesNames", fate, reason)
    if held := conversion.take_list("nonConsideredAxesPositions"):
        conversion.settings["held_angles"] = dict(held)


def _import_filters(conversion: Conversion) -> None:
    for name, key in CUTOFFS.items():
        if name not in conversion.unread:
            usual = f"{DEVICE_CUTOFF_HZ:g} Hz"
            reason = f"missing, so it is the {usual} that older devices used"
            conversion.remark(name, Fate.CORRECTED, reason)
        conversion.settings[key] = conversion.take(name, DEVICE_CUTOFF_HZ)
    for name, key in SWITCHES.items():
        conversion.settings[key] = bool(conversion.take(name, True))
    # The device took it to be zero.
    conversion.settings["filters.use_angular_acceleration"] = False


def _import_wrench_ports(conversion: Conversion) -> None:
    per_contact = conversion.take("outputWrenchPortInfoType") == "contactWrenches"
    if per_contact:
        reason = "each moment is now truly about the port's origin"
        conversion.remark("outputWrenchPortInfoType", Fate.CORRECTED, reason)

    # A name within the node's own follows --name, so that two can run side by side.
    own_prefix = f"{conversion.settings.get('name', '/wholeBodyDynamics')}/"
    ports = {}
    for name, frames in conversion.take("WBD_OUTPUT_EXTERNAL_WRENCH_PORTS", {}).items():
        # With only two frames, the second gives both the origin and the axes.
        link, origin, axes = frames if len(frames) == 3 else [*frames, frames[-1]]
        if conversion.check_frames(name, frames):
            ports[name.removeprefix(own_prefix)] = {
                "link": link,
                "origin": origin,
                "axes": axes,
                "per_contact": per_contact,
            }
    if ports:
        conversion.settings["ports.wrenches"] = ports


def _import_gravity_compensation(conversion: Conversion) -> None:
    group = dict(conversion.take("GRAVITY_COMPENSATION", {}))
    for name, key in _GRAVITY_COMPENSATION.items():
        if name in group:
            conversion.settings[key] = group.pop(name)
    conversion.unread |= group
