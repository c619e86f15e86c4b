"""The fit's parameters as what the node reads: a URDF, an F/T calibration, settings."""

import copy
import xml.etree.ElementTree as ET
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.calibration import urdf_writer
from wbd_node.calibration.whole_robot.dataset import Take
from wbd_node.calibration.whole_robot.parameters import Parameters
from wbd_node.calibration.whole_robot.rig import Rig
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array
from wbd_node.model.urdf import joined_link
from wbd_node.sensing.correction import SensorCalibration, read_calibration
from wbd_node.settings import Settings

DELAY_LIMITS = (-0.05, 0.1)  # s; what `sensors.delays` takes
OWN_IMU_FRAME = "calibrated_imu"


def calibrated_urdf(rig: Rig, parameters: Parameters) -> ET.Element:
    """The model with the fit's masses, encoder zeros and IMU mounting.

    The zeros go into the joints' origins, so that the encoders are used as they read.
    """
    robot = rig.robot
    document = copy.deepcopy(robot.document)
    log_factors = parameters.get(Kind.MASS)
    shifts = parameters.get(Kind.CENTRE)
    inertias = rig.inertias.changed(log_factors, shifts)
    has_changed = shifts.any(axis=1) | (log_factors != 0)
    urdf_writer.set_inertias(document, robot, inertias, has_changed)

    joints = urdf_writer.by_name(document, "joint")
    zeros = parameters.get(Kind.ENCODER_ZERO)
    for joint in np.flatnonzero(zeros):
        urdf_writer.shift_zero(joints[robot.joint_names[joint]], zeros[joint])

    mounting = parameters.get(Kind.IMU_MOUNTING)
    if rig.imu is not None and mounting.any():
        if _is_link(rig, rig.imu):
            _add_frame(document, rig.imu, mounting)
        else:
            _turn_frame(document, rig.imu, mounting)
    for mesh, file in urdf_writer.local_meshes(document, robot.path):
        mesh.set("filename", str(file))
    return document


def ft_calibration(
    takes: list[Take],
    parameters: Parameters,
    earlier: Path | None,
    calibrated: Collection[str] = (),
) -> dict[str, SensorCalibration]:
    """The fit on top of the `earlier` calibration, which it was made under.

    The fit has reading = G · wrench + drift · warming, and the node wants the reverse:
    its matrix is G⁻¹ times the earlier one, and its temperature gain is G⁻¹ times the
    earlier gain less the drift. It has no offsets: those belong to the recordings'
    power cycles. `calibrated` names the sensors that now count as that.
    """
    robot = takes[0].rig.robot
    known = read_calibration(earlier, robot) if earlier else {}
    celsius = np.vstack([take.celsius for take in takes])
    sensors = {}
    for sensor, name in enumerate(robot.sensor_names):
        before = known.get(sensor, SensorCalibration())
        inverse = np.linalg.inv(np.eye(6) + parameters.get(Kind.FT_MATRIX)[sensor])
        drift = parameters.get(Kind.THERMAL_DRIFT)[sensor]
        earlier_gain = np.array(before.temperature_gain or np.zeros(6))
        gain = inverse @ (earlier_gain - drift)
        reference = before.reference_temperature
        if drift.any() and before.temperature_gain is None:
            reference = round(float(np.nanmean(celsius[:, sensor])), 2)
        sensors[name] = SensorCalibration(
            matrix=(inverse @ np.array(before.matrix)).round(9).tolist(),
            temperature_gain=gain.round(7).tolist() if gain.any() else None,
            reference_temperature=reference,
            calibrated=name in calibrated,
        )
    return sensors


def calibrated_settings(
    settings: Settings, rig: Rig, parameters: Parameters
) -> dict[str, Any]:
    """What the user had set, with the fit's bias and delays, as a file's content."""
    content: dict[str, Any] = {"format": 1}
    content |= settings.model_dump(mode="json", exclude_unset=True)
    content.get("offsets", {}).pop("pre_estimated", None)  # of the earlier matrices
    bias = parameters.get(Kind.ACCELEROMETER_BIAS).round(5).tolist()
    sensors = content.setdefault("sensors", {})
    sensors.update(accelerometer_bias=bias, delays=_delays(rig, parameters))

    if rig.imu is not None and parameters.get(Kind.IMU_MOUNTING).any():
        if _is_link(rig, rig.imu):
            content["imu_frame"] = OWN_IMU_FRAME
        elif not settings.imu_mount:
            content["imu_frame"] = rig.imu.name  # no other mount has been calibrated
    # The model is now a file, which the table of robots does not know.
    if aliases := _aliases_from_table(rig):
        content["axis_aliases"] = aliases | settings.axis_aliases
    return content


def _delays(rig: Rig, parameters: Parameters) -> dict[str, float]:
    """By source, s, for those that have one."""
    delays = np.clip(parameters.get(Kind.DELAY), *DELAY_LIMITS).round(5).tolist()
    pairs = zip(rig.robot.sources, delays, strict=True)
    return {source: delay for source, delay in pairs if delay}


def _aliases_from_table(rig: Rig) -> dict[str, str]:
    row = rig.robot.description.row
    aliases = row.aliases if row else {}
    joints = rig.robot.joint_names
    return {axis: joint for axis, joint in aliases.items() if joint in joints}


def _is_link(rig: Rig, frame: Frame) -> bool:
    """A frame that is a link with mass cannot be turned without turning that link."""
    return frame.name in rig.robot.link_names


def _turn_frame(document: ET.Element, frame: Frame, mounting: Array) -> None:
    """A frame may be given as a link without mass, as a sensor, or as both."""
    for joint in document.iterfind("joint"):
        if joined_link(joint, "child") == frame.name:
            urdf_writer.turn_origin(joint, mounting)
    for sensor in document.iterfind("sensor"):
        if sensor.get("name") == frame.name:
            urdf_writer.turn_origin(sensor, mounting)


def _add_frame(document: ET.Element, link: Frame, mounting: Array) -> None:
    """Give the IMU a frame of its own, turned by `mounting` from its link's."""
    ET.SubElement(document, "link", name=OWN_IMU_FRAME)
    joint = ET.SubElement(document, "joint", name=f"{OWN_IMU_FRAME}_joint")
    joint.set("type", "fixed")
    ET.SubElement(joint, "origin", xyz="0 0 0")
    ET.SubElement(joint, "parent", link=link.name)
    ET.SubElement(joint, "child", link=OWN_IMU_FRAME)
    urdf_writer.turn_origin(joint, mounting)
