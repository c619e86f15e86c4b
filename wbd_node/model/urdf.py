"""Read a URDF, check it, and hand it to iDynTree, which checks little and can crash on
the rest.
"""

import math
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import idyntree.swig as idyn

from wbd_node.errors import InputError, unknown
from wbd_node.files import read_xml
from wbd_node.model.gazebo_tags import adopt_gazebo_sensors
from wbd_node.model.native import captured_stderr

_JOINT_TYPES = ("revolute", "continuous", "prismatic", "fixed")
_SENSOR_CHOICES = {
    "frame": ("child", "parent", "sensor"),
    "measure_direction": ("child_to_parent", "parent_to_child"),
}
_NUMBER_COUNTS = {
    "xyz": 3,
    "rpy": 3,
    "value": 1,
    **dict.fromkeys(("ixx", "ixy", "ixz", "iyy", "iyz", "izz"), 1),
}


def read_urdf(path: Path) -> ET.Element:
    """A URDF's document. One that iDynTree could not take raises InputError."""
    document = read_xml(path)
    try:
        _check_names(document)
        _check_joints(document)
        _check_tree(document)
        adopt_gazebo_sensors(document)
        _check_sensors(document)
        _check_numbers(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return document


def without_shapes(document: ET.Element) -> ET.Element:
    """A copy with only what dynamics needs: links, joints, sensors."""
    bare = ET.Element("robot", name=document.get("name", "robot"))
    for element in document:
        if element.tag == "link":
            link = ET.SubElement(bare, "link", element.attrib)
            link.extend(map(_copy_of, element.findall("inertial")))
        elif element.tag in ("joint", "sensor"):
            bare.append(_copy_of(element))
    return bare


def _copy_of(element: ET.Element) -> ET.Element:
    """`copy.deepcopy` took a quarter of the time that a robot needs to load."""
    copy = ET.Element(element.tag, element.attrib)
    copy.text = element.text
    copy.extend([_copy_of(child) for child in element])
    return copy


def joined_link(joint: ET.Element, end: str) -> str:
    """The name of a joint's `parent` or `child` link."""
    element = joint.find(end)
    return "" if element is None else element.get("link", "")


def load_model(document: ET.Element, path: Path, leading_joints: Sequence[str]) -> Any:
    """The iDynTree model, with those of `leading_joints` that it has numbered first."""
    full = idyn.ModelLoader()
    ordered = idyn.ModelLoader()
    with captured_stderr() as complaints:
        loaded = full.loadModelFromString(
            ET.tostring(without_shapes(document), encoding="unicode")
        )
        if loaded:
            model = full.model()
            joints = [
                model.getJointName(index) for index in range(model.getNrOfJoints())
            ]
            order = dict.fromkeys(
                [*(name for name in leading_joints if name in joints), *joints]
            )
            loaded = ordered.loadReducedModelFromFullModel(model, list(order))
    if not loaded:
        cause = next(
            (line.rpartition(" : ")[2] for line in complaints if "ERROR" in line),
            "no reason given",
        )
        raise InputError(f"{path}: iDynTree cannot load this URDF: {cause}")
    if not ordered.model().getNrOfDOFs():
        raise InputError(f"{path}: the robot has no movable joint")
    return idyn.Model(ordered.model())


def _names(document: ET.Element, tag: str) -> list[str]:
    return [element.get("name", "") for element in document.iterfind(tag)]


def _check_names(document: ET.Element) -> None:
    if document.tag != "robot":
        raise InputError(f"a URDF starts with <robot>, not <{document.tag}>")
    for tag in ("link", "joint"):
        for name, count in Counter(_names(document, tag)).items():
            if not name:
                raise InputError(f"a {tag} has no name")
            if count > 1:
                raise InputError(f"two {tag}s are named {name!r}")


def _check_joints(document: ET.Element) -> None:
    links = dict.fromkeys(_names(document, "link"))
    for joint in document.iterfind("joint"):
        name = joint.get("name")
        if joint.get("type") not in _JOINT_TYPES:
            raise unknown(f"type of joint {name!r}:", joint.get("type"), _JOINT_TYPES)
        for end in ("parent", "child"):
            link = joined_link(joint, end)
            if link not in links:
                raise unknown(f"{end} of joint {name!r}:", link, list(links))


def _check_tree(document: ET.Element) -> None:
    links = set(_names(document, "link"))
    children: dict[str, list[str]] = {}
    for joint in document.iterfind("joint"):
        parent = joined_link(joint, "parent")
        children.setdefault(parent, []).append(joined_link(joint, "child"))
    roots = sorted(links.difference(*children.values()))
    reached = roots[:1]
    for link in reached:
        reached.extend(children.pop(link, ()))
    if len(roots) != 1 or sorted(reached) != sorted(links):
        raise InputError(
            "the links do not form one tree (links with no parent: "
            f"{', '.join(roots) or 'none'})"
        )


def _check_sensors(document: ET.Element) -> None:
    fixed = _names(document, "joint[@type='fixed']")
    for sensor in document.iterfind("sensor[@type='force_torque']"):
        parent = sensor.find("parent")
        host = "" if parent is None else parent.get("joint", "")
        if host not in fixed:
            raise unknown(
                f"fixed joint for F/T sensor {sensor.get('name')!r}:", host, fixed
            )
        for tag, choices in _SENSOR_CHOICES.items():
            for element in sensor.iterfind(f"force_torque/{tag}"):
                element.text = (element.text or "").strip()
            if (text := sensor.findtext(f"force_torque/{tag}", "")) not in choices:
                raise unknown(
                    f"{tag} of F/T sensor {sensor.get('name')!r}:", text, choices
                )


def _check_numbers(document: ET.Element) -> None:
    for owner in (*document.iterfind("link"), *document.iterfind("joint")):
        for element in (
            *owner.iterfind("inertial/*"),
            *owner.iterfind("origin"),
            *owner.iterfind("axis"),
        ):
            for attribute in _NUMBER_COUNTS.keys() & element.attrib.keys():
                _check_attribute(owner, element, attribute)


def _check_attribute(owner: ET.Element, element: ET.Element, attribute: str) -> None:
    """It is also written again, with single spaces between its numbers."""
    text = element.attrib[attribute]
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        numbers = []
    is_complete = len(numbers) == _NUMBER_COUNTS[attribute]
    is_valid = is_complete and all(map(math.isfinite, numbers))
    if not is_valid or (element.tag == "mass" and numbers[0] < 0):
        raise InputError(
            f"{owner.tag} {owner.get('name')!r} has a bad "
            f"{element.tag} {attribute}: {text!r}"
        )
    element.set(attribute, " ".join(text.split()))
