"""What each link looks like: the URDF's shapes, or simple ones in their place."""

import math
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.frames import origin_of
from wbd_node.model.mesh_files import find_mesh, read_triangles
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array

DENSITY = 1200.0  # kg/m³ of a limb with its covers; it sets a simple shape's thickness
MIN_RADIUS = 0.005  # m
SIZE_RANGE = (1e-3, 5.0)  # m across a link; one outside it has the wrong unit
_SIDES = 24  # of a round shape


@dataclass(frozen=True)
class LinkShapes:
    """The triangles of a robot's links.

    Attributes:
        triangles: By link, (n, 3, 3) in m in its frame. A link may have none.
        simplified: By link, why it has a simple shape and not its own.
    """

    triangles: dict[int, Array]
    simplified: dict[int, str]


def link_shapes(robot: Robot) -> LinkShapes:
    """Read each link's `visual` shapes, or else its `collision` shapes.

    A link gets capsules if those cannot be read, or if no link of its piece has any.
    Other links without a shape are taken to be inside their neighbours.
    """
    triangles = {}
    simplified = {}
    for link, elements in _elements_by_link(robot).items():
        try:
            found = _first_readable(robot, elements)
        except InputError as error:
            simplified[link] = str(error)
            continue
        if found is not None:
            triangles[link] = found
    drawn = {robot.piece_of_link[link] for link in (*triangles, *simplified)}
    for link, piece in enumerate(robot.piece_of_link):
        if piece not in drawn:
            simplified[link] = "the URDF has no shape there"
    for link in simplified:
        triangles[link] = _capsules(robot, link)
    return LinkShapes(triangles, simplified)


def _elements_by_link(robot: Robot) -> dict[int, list[ET.Element]]:
    """The URDF's `link` elements; one without mass is a frame of another link."""
    elements: dict[int, list[ET.Element]] = {}
    for element in robot.document.iterfind("link"):
        name = element.get("name", "")
        if robot.has_frame(name):
            elements.setdefault(robot.frame(name).link, []).append(element)
    return elements


def _first_readable(robot: Robot, elements: list[ET.Element]) -> Array | None:
    errors = []
    for tag in ("visual", "collision"):
        try:
            parts = [
                robot.frame(element.attrib["name"]).pose.to_parent(
                    _triangles_of(shape, robot.path)
                )
                for element in elements
                for shape in element.iterfind(tag)
            ]
        except InputError as error:
            errors.append(error)
            continue
        if parts:
            return np.concatenate(parts)
    if errors:
        raise errors[0]
    return None


def _triangles_of(shape: ET.Element, urdf: Path) -> Array:
    """A `visual` or `collision` element's triangles, in its link element's frame."""
    try:
        geometry = shape.findall("geometry/*")[0]
        triangles = origin_of(shape).to_parent(_geometry(geometry, urdf))
    except InputError:
        raise
    except (ValueError, LookupError):
        raise InputError(f"a <{shape.tag}> lacks a size, or has a bad one") from None
    size = float(np.ptp(triangles.reshape(-1, 3), axis=0).max())
    if not SIZE_RANGE[0] < size < SIZE_RANGE[1]:
        name = geometry.get("filename", f"a {geometry.tag}")
        raise InputError(f"{name} is {size:.3g} m across; check its scale")
    return triangles


def _geometry(geometry: ET.Element, urdf: Path) -> Array:
    given = geometry.attrib
    if geometry.tag == "box":
        return np.asarray(_box() * np.array(given["size"].split(), dtype=float))
    if geometry.tag == "cylinder":
        return _cylinder(float(given["radius"]), float(given["length"]), _SIDES)
    if geometry.tag == "sphere":
        return _capsule(np.zeros(3), np.zeros(3), float(given["radius"]))
    if geometry.tag != "mesh":
        raise InputError(f"<{geometry.tag}> is no shape of a URDF")
    file = find_mesh(given["filename"], urdf)
    if file is None:
        raise InputError(f"{given['filename']} was not found")
    scale = np.array(given.get("scale", "1 1 1").split(), dtype=float)
    return np.asarray(read_triangles(file) * scale)


def _capsules(robot: Robot, link: int) -> Array:
    """Capsules from a link's origin to those of its children, that hold its mass.

    The last link of a limb reaches as far beyond its centre of mass again.
    """
    poses = robot.link_poses(np.zeros(len(robot.joint_names)))
    ends = [
        poses[link].from_parent(poses[child].position)
        for child, parent in enumerate(robot.parent_link)
        if parent == link
    ]
    ends = ends or [2 * np.array(robot.centre_of_mass(link))]
    length = sum(math.hypot(*end) for end in ends)
    volume = robot.inertial_parameters()[link, 0] / DENSITY
    # The only root with a positive real part, of 4/3 π r³ + π r² length = volume
    roots = np.roots([4 / 3 * math.pi, math.pi * length, 0.0, -volume])
    radius = max(float(roots.real.max()), MIN_RADIUS)
    return np.concatenate([_capsule(np.zeros(3), end, radius) for end in ends])


def _capsule(start: Array, end: Array, radius: float) -> Array:
    length = math.dist(start, end)
    angles = np.linspace(0, math.pi / 2, _SIDES // 4 + 1)
    radii = radius * np.cos(angles)
    heights = radius * np.sin(angles)
    upright = _revolved(
        np.r_[radii[::-1], radii], np.r_[-heights[::-1], length + heights], _SIDES
    )
    axis = (end - start) / length if length else np.array([0.0, 0.0, 1.0])
    return Pose(axes_around(axis), start).to_parent(upright)


def _box() -> Array:
    """A cube with sides of 1, as a cylinder with four sides."""
    return _cylinder(math.sqrt(0.5), 1.0, 4)


def _cylinder(radius: float, length: float, sides: int) -> Array:
    radii = radius * np.array([0.0, 1.0, 1.0, 0.0])
    heights = length * np.array([-0.5, -0.5, 0.5, 0.5])
    return _revolved(radii, heights, sides)


def _revolved(radii: Array, heights: Array, sides: int) -> Array:
    """The triangles of a profile that is turned about z."""
    angles = (np.arange(sides + 1) + 0.5) * 2 * math.pi / sides
    x = np.outer(radii, np.cos(angles))
    y = np.outer(radii, np.sin(angles))
    grid = np.dstack([x, y, np.broadcast_to(heights[:, None], x.shape)])
    lower = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:]], axis=2)
    upper = np.stack([grid[:-1, :-1], grid[1:, 1:], grid[1:, :-1]], axis=2)
    return np.asarray(np.concatenate([lower, upper])).reshape(-1, 3, 3)


def axes_around(direction: Array) -> Array:
    """A (3, 3) rotation whose z axis is this unit vector."""
    x = np.cross(direction, np.eye(3)[np.abs(direction).argmin()])
    x /= np.linalg.norm(x)
    return np.column_stack([x, np.cross(direction, x), direction])
