"""Each link's visual shapes from the URDF, as one mesh in the link's frame."""

import logging
import os
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any

import icub_models
import numpy as np
import trimesh

from wbd_node.model.robot import Robot

CELL = 0.006  # m

log = logging.getLogger("wbd_node")


def link_meshes(robot: Robot) -> dict[int, Any]:
    """By link index.

    A shape that cannot be read is left out, and the skeleton stands in for it.
    """
    shapes: dict[int, list[Any]] = {}
    for link in robot.document.iterfind("link[visual]"):
        name = link.get("name", "")
        for visual in link.iterfind("visual") if robot.has_frame(name) else ():
            try:
                mesh = _shape(visual, robot.path)
            except Exception as error:
                log.warning("cannot draw %s: %s", name, error)
                continue
            frame, origin = robot.frame(name), visual.find("origin")
            given = {} if origin is None else origin.attrib
            placement = trimesh.transformations.euler_matrix(
                *_numbers(given.get("rpy", "0 0 0"))
            )  # type: ignore[no-untyped-call]
            placement[:3, 3] = _numbers(given.get("xyz", "0 0 0"))
            in_link = np.block(
                [[frame.rotation, frame.position[:, None]], [np.zeros(3), 1.0]]
            )
            shapes.setdefault(frame.link, []).append(
                mesh.apply_transform(in_link @ placement)
            )
    return {
        link: _coarsened(trimesh.util.concatenate(meshes))
        for link, meshes in shapes.items()
    }


def _coarsened(mesh: Any) -> Any:
    """Merge the vertices in each small cell: the CAD meshes have more triangles than a
    laptop draws smoothly.
    """
    cell = min(CELL, mesh.scale / 30)
    _, cell_of, counts = np.unique(
        np.round(mesh.vertices / cell), axis=0, return_inverse=True, return_counts=True
    )
    vertices = np.zeros((len(counts), 3))
    np.add.at(vertices, cell_of.ravel(), mesh.vertices)
    faces = cell_of.ravel()[mesh.faces]
    return trimesh.Trimesh(
        vertices / counts[:, None],
        faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)],
    )


def _numbers(text: str) -> list[float]:
    return [float(word) for word in text.split()]


def _shape(visual: ET.Element, urdf: Path) -> Any:
    shape = next(visual.iterfind("geometry/*"))
    if shape.tag == "box":
        return trimesh.creation.box(_numbers(shape.attrib["size"]))
    if shape.tag == "cylinder":
        return trimesh.creation.cylinder(
            float(shape.attrib["radius"]), float(shape.attrib["length"])
        )
    if shape.tag == "sphere":
        return trimesh.creation.icosphere(2, float(shape.attrib["radius"]))
    mesh: Any = trimesh.load_mesh(_locate(shape.attrib["filename"], urdf))
    return mesh.apply_scale(_numbers(shape.get("scale", "1 1 1")))


def _locate(name: str, urdf: Path) -> Path:
    relative = (
        name.removeprefix("package://").removeprefix("model://").removeprefix("file://")
    )
    packages = [
        Path(folder)
        for folder in os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep)
        if folder
    ]
    for folder in (
        *urdf.resolve().parents,
        *packages,
        icub_models.get_models_path().parents[1],
    ):
        if (folder / relative).is_file():
            return Path(folder / relative)
    raise FileNotFoundError(f"there is no {name}")
