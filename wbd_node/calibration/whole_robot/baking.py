"""The fit's parameters as what the node reads: a URDF, an F/T calibration, settings."""

import copy
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.calibration import urdf_writer
from wbd_node.calibration.whole_robot.parameters import Kind, Parameters
from wbd_node.calibration.whole_robot.rig import Rig
from wbd_node.calibration.whole_robot.take import Take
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
    links = urdf_writer.by_name(document, "link")
    for link in np.flatnonzero(shifts.any(axis=1) | (log_factors != 0)):
        urdf_writer.set_inertial(
            links[robot.link_names[link]],
            float(inertias.masses[link]),
            inertias.centres[link],
            inertias.about_centres[link],
        )

    joints = urdf_writer.by_name(document, "joint")
    zeros = parameters.get(Kind.ENCODER_ZERO)
    for joint in np.flatnonzero(zeros):
        urdf_writer.shift_zero(joints[robot.joint_names[joint]], zeros[joint])

    if rig.imu is not None and _needs_own_imu_frame(rig, parameters):
        _add_frame(document, rig.imu, parameters.get(Kind.IMU_MOUNTING))
    elif rig.imu is not None and parameters.get(Kind.IMU_MOUNTING).any():
        _turn_frame(document, rig.imu, parameters.get(Kind.IMU_MOUNTING))
    for mesh, file in urdf_writer.local_meshes(document, robot.path):
        mesh.set("filename", str(file))
    return document


def ft_calibration(
    takes: list[Take], parameters: Parameters, earlier: Path | None
) -> dict[str, SensorCalibration]:
    """The fit on top of the `earlier` calibration, which it was made under.

    It has no offsets: those belong to the recordings' power cycles.
    """
    robot = takes[0].rig.robot
    known = read_calibration(earlier, robot) if earlier else {}
    celsius = np.vstack([take.celsius for take in takes])
    sensors = {}
    for sensor, name in enumerate(robot.sensor_names):
        before = known.get(sensor, SensorCalibration())
        inverse = np.linalg.inv(np.eye(6) + parameters.get(Kind.FT_MATRIX)[sensor])
        drift = parameters.get(Kind.THERMAL_DRIFT)[sensor]
        gain = inverse @ (np.array(before.temperature_gain or np.zeros(6)) - drift)
        reference = before.reference_temperature
        if drift.any() and before.temperature_gain is None:
            reference = round(float(np.nanmean(celsius[:, sensor])), 2)
        sensors[name] = SensorCalibration(
            matrix=(inverse @ np.array(before.matrix)).round(9).tolist(),
            temperature_gain=gain.round(7).tolist() if gain.any() else None,
            reference_temperature=reference,
        )
    return sensors


def calibrated_settings(
    settings: Settings, rig: Rig, parameters: Parameters
) -> dict[str, Any]:
    """What the user had set, with the fit's bias and delays, as a file's content."""
    content: dict[str, Any] = {"format": 1}
    content |= settings.model_dump(mode="json", exclude_unset=True)
    content.get("offsets", {}).pop("pre_estimated", None)  # of the earlier matrices
    delays = np.clip(parameters.get(Kind.DELAY), *DELAY_LIMITS).round(5).tolist()
    bias = parameters.get(Kind.ACCELEROMETER_BIAS).round(5).tolist()
    content.setdefault("sensors", {}).update(
        accelerometer_bias=bias,
        delays={
            source: delay
            for source, delay in zip(rig.robot.sources, delays, strict=True)
            if delay
        },
    )
    if _needs_own_imu_frame(rig, parameters):
        content["imu_frame"] = OWN_IMU_FRAME
    elif rig.imu and parameters.get(Kind.IMU_MOUNTING).any() and not settings.imu_mount:
        content["imu_frame"] = rig.imu.name  # no other mount has been calibrated

    # The model is now a file, which the table of robots does not know.
    row = rig.robot.description.row
    known = row.aliases.items() if row else ()
    if aliases := {axis: j for axis, j in known if j in rig.robot.joint_names}:
        content["axis_aliases"] = aliases | settings.axis_aliases
    return content


def _needs_own_imu_frame(rig: Rig, parameters: Parameters) -> bool:
    """An IMU that is named by a link with mass cannot be turned without that link."""
    is_link = rig.imu is not None and rig.imu.name in rig.robot.link_names
    return is_link and bool(parameters.get(Kind.IMU_MOUNTING).any())


def _turn_frame(document: ET.Element, frame: Frame, mounting: Array) -> None:
    """A frame may be given as a link without mass, as a sensor, or as both."""
    for joint in document.iterfind("joint"):
        if joined_link(joint, "child") == frame.name:
            urdf_writer.turn_origin(joint, mounting)
    for sensor in document.iterfind("sensor"):
        if sensor.get("name") == frame.name:
            urdf_writer.turn_origin(sensor, mounting)


def _add_frame(document: ET.Element, link: Frame, mounting: Array) -> None:
    ET.SubElement(document, "link", name=OWN_IMU_FRAME)
    joint = ET.SubElement(document, "joint", name=f"{OWN_IMU_FRAME}_joint")
    joint.set("type", "fixed")
    ET.SubElement(joint, "origin", xyz="0 0 0")
    ET.SubElement(joint, "parent", link=link.name)
    ET.SubElement(joint, "child", link=OWN_IMU_FRAME)
    urdf_writer.turn_origin(joint, mounting)
