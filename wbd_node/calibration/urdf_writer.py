"""A copy of a URDF with other inertial parameters, and all else as it was."""

import os
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

from wbd_node.calibration.inertial import Identified, inertia_matrices
from wbd_node.files import read_xml, write_text
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import skew


def write_identified_urdf(robot: Robot, identified: Identified, path: Path) -> None:
    document = read_xml(robot.path, keep_comments=True)
    links = {link.get("name"): link for link in document.iterfind("link")}
    for index in np.flatnonzero(identified.changed):
        link, parameters = links[robot.link_names[index]], identified.parameters[index]
        mass, centre = float(parameters[0]), parameters[1:4] / parameters[0]
        about_centre = inertia_matrices(parameters) + mass * skew(centre) @ skew(centre)
        inertial = link.find("inertial")
        inertial = ET.SubElement(link, "inertial") if inertial is None else inertial
        del inertial[:]
        ET.SubElement(
            inertial, "origin", xyz=" ".join(map(repr, centre.tolist())), rpy="0 0 0"
        )
        ET.SubElement(inertial, "mass", value=repr(mass))
        entries = {
            f"i{'xyz'[a]}{'xyz'[b]}": repr(float(about_centre[a, b]))
            for a in range(3)
            for b in range(a, 3)
        }
        ET.SubElement(inertial, "inertia", entries)
    for mesh in document.iter("mesh"):
        name = mesh.get("filename", "")
        if name and "://" not in name and not Path(name).is_absolute():
            mesh.set(
                "filename",
                os.path.relpath(robot.path.parent / name, path.absolute().parent),
            )
    ET.indent(document)
    write_text(
        path,
        '<?xml version="1.0"?>\n' + ET.tostring(document, encoding="unicode") + "\n",
    )
