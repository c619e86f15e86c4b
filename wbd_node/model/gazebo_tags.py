"""What a URDF's `<gazebo>` elements say of its F/T sensors."""

import math
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wbd_node.model.spatial import Array

_FT_SENSOR = "sensor[@type='force_torque']"


@dataclass(frozen=True)
class GazeboSensor:
    """An F/T sensor as Gazebo builds it.

    Attributes:
        name: Its own.
        joint: The joint that it measures.
        frame: Whose axes it reads in: `child`, `parent` or `sensor`.
        direction: `child_to_parent` or `parent_to_child`.
        pose: (6,), its position in m and its roll, pitch and yaw in rad, in the
            joint's frame.
    """

    name: str
    joint: str
    frame: str
    direction: str
    pose: Array

    def urdf_element(self) -> ET.Element:
        """The same sensor as a URDF describes it."""
        element = ET.Element("sensor", name=self.name, type="force_torque")
        ET.SubElement(element, "parent", joint=self.joint)
        kind = ET.SubElement(element, "force_torque")
        ET.SubElement(kind, "frame").text = self.frame
        ET.SubElement(kind, "measure_direction").text = self.direction
        numbers = [repr(number) for number in self.pose.tolist()]
        ET.SubElement(
            element, "origin", xyz=" ".join(numbers[:3]), rpy=" ".join(numbers[3:])
        )
        return element


def gazebo_sensors(document: ET.Element) -> Iterator[GazeboSensor]:
    """Those that can be read, with SDFormat's defaults for whatever is left out."""
    for block in document.iterfind("gazebo[@reference]"):
        for sensor in block.iterfind(_FT_SENSOR):
            pose = _pose(sensor.find("pose"))
            if pose is None or not sensor.get("name"):
                continue
            frame = sensor.findtext("force_torque/frame", "child")
            direction = sensor.findtext(
                "force_torque/measure_direction", "child_to_parent"
            )
            yield GazeboSensor(
                name=sensor.attrib["name"],
                joint=block.attrib["reference"],
                frame=frame.strip(),
                direction=direction.strip(),
                pose=pose,
            )


def adopt_gazebo_sensors(document: ET.Element) -> None:
    """Give a URDF that has no F/T sensor of its own those that it describes for Gazebo.

    iDynTree reads only the former, and only on a fixed joint.
    """
    if document.find(_FT_SENSOR) is not None:
        return
    free = {joint.get("name") for joint in document.iterfind("joint[@type='fixed']")}
    for sensor in list(gazebo_sensors(document)):
        is_valid = sensor.frame in ("child", "parent", "sensor") and (
            sensor.direction in ("child_to_parent", "parent_to_child")
        )
        if is_valid and sensor.joint in free:
            free.remove(sensor.joint)
            document.append(sensor.urdf_element())


def _pose(element: ET.Element | None) -> Array | None:
    """None unless it is six numbers in the joint's frame."""
    if element is None:
        return np.zeros(6)
    try:
        numbers = [float(word) for word in (element.text or "").split()] or [0.0] * 6
    except ValueError:
        return None
    is_plain = len(numbers) == 6 and not element.get("relative_to")
    if not is_plain or not all(map(math.isfinite, numbers)):
        return None
    pose = np.array(numbers)
    if element.get("degrees") in ("true", "1"):
        pose[3:] = np.radians(pose[3:])
    return pose
