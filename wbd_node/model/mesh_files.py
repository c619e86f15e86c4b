"""Find the mesh files that a URDF names, and read their triangles.

A plain install has no mesh library, and only the corners are needed: STL, Wavefront OBJ
and COLLADA are read here.
"""

import math
import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from pathlib import Path

import icub_models
import numpy as np
from numpy.typing import NDArray

from wbd_node.errors import InputError
from wbd_node.model.spatial import Array, skew

_PACKAGE_PATHS = ("ROS_PACKAGE_PATH", "GAZEBO_MODEL_PATH", "GZ_SIM_RESOURCE_PATH")
_PREFIX_PATHS = ("AMENT_PREFIX_PATH", "CONDA_PREFIX")
_STL_HEADER = 84  # bytes, of which the last four count the triangles
_STL_TRIANGLE = np.dtype(
    [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("", "<u2")]
)
_STL_VERTEX = re.compile(rb"^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", re.MULTILINE)


def find_mesh(name: str, urdf: Path) -> Path | None:
    """The file behind a `filename` in this URDF, such as `package://iCub/meshes/a.stl`.

    It is sought in the URDF's folder and those above it, on the paths of ROS and
    Gazebo, and in icub-models.
    """
    relative = re.sub(r"^(package|model|file)://", "", name)
    folders = (
        *urdf.resolve().parents,
        *_listed_folders(_PACKAGE_PATHS),
        *(prefix / "share" for prefix in _listed_folders(_PREFIX_PATHS)),
        icub_models.get_models_path().parents[1],
    )
    files = (folder / relative for folder in folders)
    return next((file for file in files if os.path.isfile(file)), None)  # noqa: PTH113


def read_triangles(path: Path) -> Array:
    """A file's triangles: (n, 3, 3), by triangle, corner and axis.

    Raises:
        InputError: If it is of another format, damaged or empty.
    """
    readers = {".stl": _read_stl, ".obj": _read_obj, ".dae": _read_collada}
    reader = readers.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path.name} is not one of {', '.join(readers)}")
    try:
        triangles = reader(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, LookupError, ET.ParseError, RecursionError):
        raise InputError(f"{path.name} is damaged") from None
    if not triangles.size or not np.isfinite(triangles).all():
        raise InputError(f"{path.name} has no usable triangles")
    return triangles.astype(float)


def _listed_folders(variables: tuple[str, ...]) -> list[Path]:
    listed = os.pathsep.join(os.environ.get(variable, "") for variable in variables)
    return [Path(folder) for folder in listed.split(os.pathsep) if folder]


def _read_stl(content: bytes) -> Array:
    # A binary file may begin with "solid" too, so its length decides.
    count = int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")
    if len(content) >= _STL_HEADER + count * _STL_TRIANGLE.itemsize:
        return np.frombuffer(content, _STL_TRIANGLE, count, _STL_HEADER)["corners"]
    return np.array(_STL_VERTEX.findall(content), dtype=float).reshape(-1, 3, 3)


def _read_obj(content: bytes) -> Array:
    vertices = []
    corners = []
    counts = []
    for words in map(bytes.split, content.splitlines()):
        if words[:1] == [b"v"]:
            vertices.append(words[1:4])
        elif words[:1] == [b"f"]:
            numbers = [int(word.partition(b"/")[0]) for word in words[1:]]
            corners += [n - 1 if n > 0 else len(vertices) + n for n in numbers]
            counts.append(len(numbers))
    triangles = _fans(np.array(corners, dtype=int), np.array(counts, dtype=int))
    return np.array(vertices, dtype=float).reshape(-1, 3).take(triangles, axis=0)


def _fans(corners: NDArray[np.intp], counts: NDArray[np.intp]) -> NDArray[np.intp]:
    """Cut polygons into (n, 3) triangles. `counts` has the corners of each."""
    first = np.repeat(np.cumsum(counts) - counts, counts)
    last = np.flatnonzero(np.arange(len(first)) - first >= 2)
    return np.column_stack([corners[first[last]], corners[last - 1], corners[last]])


def _read_collada(content: bytes) -> Array:
    """As in ROS and Gazebo, the file's unit counts and its up axis does not."""
    document = ET.fromstring(content)
    by_url = {f"#{element.get('id')}": element for element in document.iter()}
    unit = document.find("{*}asset/{*}unit")
    metres = 1.0 if unit is None else float(unit.get("meter", "1"))
    scene = by_url[_child(document, "{*}scene/{*}instance_visual_scene").attrib["url"]]
    triangles = np.concatenate([np.empty((0, 3, 3)), *_node_meshes(scene, by_url)])
    return np.asarray(metres * triangles)


def _node_meshes(node: ET.Element, by_url: dict[str, ET.Element]) -> Iterator[Array]:
    """The triangles of a node and of all below it, in its parent's frame."""
    transform = np.eye(4)
    meshes: list[Array] = []
    for child in node:
        tag = child.tag.rpartition("}")[2]
        if tag == "node":
            meshes += _node_meshes(child, by_url)
        elif tag == "instance_node":
            meshes += _node_meshes(by_url[child.attrib["url"]], by_url)
        elif tag == "instance_geometry":
            meshes += _geometry_meshes(by_url[child.attrib["url"]], by_url)
        elif tag in ("matrix", "translate", "scale", "rotate"):
            transform = transform @ _transform(tag, _numbers(child))
    for triangles in meshes:
        yield triangles @ transform[:3, :3].T + transform[:3, 3]


def _transform(tag: str, numbers: Array) -> Array:
    if tag == "matrix":
        return numbers.reshape(4, 4)
    transform = np.eye(4)
    if tag == "translate":
        transform[:3, 3] = numbers
    elif tag == "scale":
        transform[:3, :3] *= numbers
    elif numbers[:3].any():
        cross = skew(numbers[:3] / np.linalg.norm(numbers[:3]))
        angle = math.radians(numbers[3])
        turn = math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
        transform[:3, :3] += turn
    return transform


def _geometry_meshes(
    geometry: ET.Element, by_url: dict[str, ET.Element]
) -> Iterator[Array]:
    for faces in geometry.iterfind("{*}mesh/*"):
        tag = faces.tag.rpartition("}")[2]
        lists = [_numbers(p).astype(int) for p in faces.iterfind("{*}p")]
        if tag not in ("triangles", "polylist", "polygons") or not lists:
            continue
        vertex = _child(faces, "{*}input[@semantic='VERTEX']")
        vertices = by_url[vertex.attrib["source"]]
        position = _child(vertices, "{*}input[@semantic='POSITION']")
        points = _numbers(_child(by_url[position.attrib["source"]], "{*}float_array"))

        # Each corner has an index for each input, of which we need one.
        stride = 1 + max(int(i.attrib["offset"]) for i in faces.iterfind("{*}input"))
        corners = np.concatenate(lists)[int(vertex.attrib["offset"]) :: stride]
        if tag == "polylist":
            counts = _numbers(_child(faces, "{*}vcount")).astype(int)
        elif tag == "polygons":
            counts = np.array([len(indices) // stride for indices in lists])
        else:
            counts = np.full(len(corners) // 3, 3)
        yield points.reshape(-1, 3)[_fans(corners, counts)]


def _child(element: ET.Element, path: str) -> ET.Element:
    child = element.find(path)
    if child is None:
        raise LookupError(path)
    return child


def _numbers(element: ET.Element) -> Array:
    return np.array((element.text or "").split(), dtype=float)
