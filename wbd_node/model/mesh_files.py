"""Find the mesh files that a URDF names, and read their triangles."""

import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

import icub_models
import numpy as np
import trimesh

from wbd_node.errors import InputError
from wbd_node.model.spatial import Array

FORMATS = (".stl", ".obj", ".dae")
_PACKAGE_PATHS = ("ROS_PACKAGE_PATH", "GAZEBO_MODEL_PATH", "GZ_SIM_RESOURCE_PATH")
_PREFIX_PATHS = ("AMENT_PREFIX_PATH", "CONDA_PREFIX")
_STL_HEADER = 84  # bytes, of which the last four count the triangles
_STL_TRIANGLE = 50  # bytes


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

    As in ROS and Gazebo, a COLLADA file's unit counts and its up axis does not.

    Raises:
        InputError: If it is of another format, damaged or empty.
    """
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path.name} is not one of {', '.join(FORMATS)}")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        file = io.BytesIO(_tidied(content, suffix))
        scene = trimesh.load_scene(file, suffix[1:], process=False, skip_materials=True)
        mesh = scene.to_mesh()
        metres = trimesh.units.unit_conversion(scene.units or "meters", "meters")
        triangles: Array = metres * np.asarray(mesh.triangles, dtype=float)
    except Exception:  # its parsers raise whatever the damage leads to
        raise InputError(f"{path.name} is damaged") from None
    if not triangles.size or not np.isfinite(triangles).all():
        raise InputError(f"{path.name} has no usable triangles")
    return triangles


def _tidied(content: bytes, suffix: str) -> bytes:
    """A file without what trimesh refuses or misreads."""
    if suffix == ".obj":
        return b"\n".join(_plain_obj_lines(content))
    if suffix != ".stl":
        return content
    count = int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")
    length = _STL_HEADER + count * _STL_TRIANGLE
    if len(content) >= length:
        return content[:length]  # a binary file may be padded
    return content.decode("ascii", errors="ignore").encode()


def _plain_obj_lines(content: bytes) -> Iterator[bytes]:
    """Only vertices and faces. A negative index counts back from the vertices so far,
    where trimesh would count back from the file's last.
    """
    vertices = 0
    for words in map(bytes.split, content.splitlines()):
        if words[:1] == [b"v"]:
            vertices += 1
            yield b" ".join(words[:4])
        elif words[:1] == [b"f"]:
            given = (int(word.partition(b"/")[0]) for word in words[1:])
            corners = (b"%d" % (n if n > 0 else vertices + 1 + n) for n in given)
            yield b" ".join([b"f", *corners])


def _listed_folders(variables: tuple[str, ...]) -> list[Path]:
    listed = os.pathsep.join(os.environ.get(variable, "") for variable in variables)
    return [Path(folder) for folder in listed.split(os.pathsep) if folder]
