"""A copy of a URDF with other masses or frames, and all else as it was."""

import os
import warnings
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.calibration.mass_moments import Inertias
from wbd_node.calibration.reading import Mask
from wbd_node.files import read_xml, write_text
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array


def write_identified_urdf(
    robot: Robot, inertias: Inertias, changed: Mask, path: Path
) -> None:
    """The robot's file, with these inertias for the links that `changed`."""
    document = read_xml(robot.path, keep_comments=True)
    set_inertias(document, robot, inertias, changed)
    for mesh, file in local_meshes(document, robot.path):
        mesh.set("filename", os.path.relpath(file, path.absolute().parent))
    write_urdf(document, path)


def write_urdf(document: ET.Element, path: Path) -> None:
    """Write a document, indented."""
    ET.indent(document)
    text = ET.tostring(document, encoding="unicode")
    write_text(path, f'<?xml version="1.0"?>\n{text}\n')


def by_name(document: ET.Element, tag: str) -> dict[str, ET.Element]:
    """The document's links or joints."""
    return {element.get("name", ""): element for element in document.iterfind(tag)}


def local_meshes(document: ET.Element, path: Path) -> Iterator[tuple[ET.Element, Path]]:
    """Each mesh whose name counts from the document's `path`, with its file."""
    for mesh in document.iter("mesh"):
        name = mesh.get("filename", "")
        if name and "://" not in name and not Path(name).is_absolute():
            yield mesh, path.absolute().parent / name


def set_inertias(
    document: ET.Element, robot: Robot, inertias: Inertias, changed: Mask
) -> None:
    """Give the links that `changed`, (links,), their new `inertial` elements."""
    links = by_name(document, "link")
    for link in np.flatnonzero(changed):
        set_inertial(
            links[robot.link_names[link]],
            float(inertias.masses[link]),
            inertias.centres[link],
            inertias.about_centres[link],
        )


def set_inertial(link: ET.Element, mass: float, centre: Array, inertia: Array) -> None:
    """Replace a link's `inertial` element.

    Args:
        link: The link's element. The rest is in its frame.
        mass: kg.
        centre: (3,), that of its mass, m.
        inertia: (3, 3), about that centre, kg m².
    """
    inertial = _child(link, "inertial")
    del inertial[:]
    ET.SubElement(inertial, "origin", xyz=_words(centre), rpy="0 0 0")
    ET.SubElement(inertial, "mass", value=repr(mass))
    entries = {
        f"i{'xyz'[row]}{'xyz'[column]}": repr(float(inertia[row, column]))
        for row in range(3)
        for column in range(row, 3)
    }
    ET.SubElement(inertial, "inertia", entries)


def turn_origin(element: ET.Element, rotation_vector: Array) -> None:
    """Turn a joint's or a sensor's frame about its own axes, in rad."""
    origin = _child(element, "origin")
    turned = _orientation(origin) * Rotation.from_rotvec(rotation_vector)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles are still right
        origin.set("rpy", _words(turned.as_euler("xyz")))


def shift_zero(joint: ET.Element, zero: float) -> None:
    """Make a joint stand at 0 where it stood at `zero`, in rad or m."""
    given = joint.find("axis")
    axis = _numbers("1 0 0" if given is None else given.get("xyz", "1 0 0"))
    travel = zero * axis / np.linalg.norm(axis)
    if joint.get("type") != "prismatic":
        turn_origin(joint, travel)
        return
    origin = _child(joint, "origin")
    position = _numbers(origin.get("xyz", "0 0 0"))
    origin.set("xyz", _words(position + _orientation(origin).apply(travel)))


def _child(element: ET.Element, tag: str) -> ET.Element:
    """The element's child with this tag, which is added if it has none."""
    child = element.find(tag)
    return ET.SubElement(element, tag) if child is None else child


def _orientation(origin: ET.Element) -> Rotation:
    return Rotation.from_euler("xyz", _numbers(origin.get("rpy", "0 0 0")))


def _numbers(words: str) -> Array:
    return np.array(words.split(), dtype=float)


def _words(numbers: Array) -> str:
    return " ".join(map(repr, numbers.tolist()))
