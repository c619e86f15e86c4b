"""Where a URDF's frames and F/T sensors are, on the links that MuJoCo simulates."""

import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.model.spatial import Array
from wbd_node.model.urdf import joined_link


@dataclass(frozen=True)
class Placement:
    """A frame that is fixed to a link.

    Attributes:
        link: The link's name.
        rotation: (3, 3), the frame's axes as columns, in the link's frame.
        position: (3,), the frame's origin in the link's frame, m.
    """

    link: str
    rotation: Array
    position: Array

    def then(self, rotation: Array, position: Array) -> "Placement":
        """The frame that has this rotation, (3, 3), and position, m, in this one."""
        return Placement(
            self.link,
            self.rotation @ rotation,
            self.position + self.rotation @ position,
        )

    def before(self, rotation: Array, position: Array) -> "Placement":
        """The frame in which this one has this rotation and position; undoes `then`."""
        return self.then(rotation.T, -position @ rotation)

    @property
    def quaternion(self) -> Array:
        """The rotation in MuJoCo's form."""
        return quaternion_of(self.rotation)


@dataclass(frozen=True)
class FtMount:
    """How an F/T sensor reads.

    Attributes:
        placement: The frame of its reading, on its joint's child link.
        sign: 1 if it reads the parent's wrench on the child, -1 if the opposite.
    """

    placement: Placement
    sign: float


def quaternion_of(rotation: Array) -> Array:
    """A (3, 3) rotation as MuJoCo orders a quaternion: w, x, y, z."""
    return np.roll(Rotation.from_matrix(rotation).as_quat(), 1)


def origin_of(element: ET.Element) -> tuple[Array, Array]:
    """The rotation, (3, 3), and the position, m, in a URDF element's `origin`."""
    origin = element.find("origin")
    given = {} if origin is None else origin.attrib
    angles = np.array(given.get("rpy", "0 0 0").split(), dtype=float)
    position = np.array(given.get("xyz", "0 0 0").split(), dtype=float)
    return Rotation.from_euler("xyz", angles).as_matrix(), position


def fold_massless_links(urdf: ET.Element) -> dict[str, Placement]:
    """Take out the links that are only frames, which would triple the cost of a step.

    Returns:
        The frame of every link, removed or not, on a link that stays.
    """
    links = {link.get("name", ""): link for link in urdf.iterfind("link")}
    massless = {name for name, link in links.items() if not _has_mass(link)}
    removed = []
    while leaves := _fixed_leaves(urdf, massless):
        for joint, name in leaves:
            urdf.remove(joint)
            urdf.remove(links[name])
        removed += leaves

    frames = {name: Placement(name, np.eye(3), np.zeros(3)) for name in links}
    # Last removed first: by then, the link that each one hung on has been placed.
    for joint, name in reversed(removed):
        parent = joined_link(joint, "parent")
        child = joined_link(joint, "child")
        if name == child:
            frames[child] = frames[parent].then(*origin_of(joint))
        else:
            frames[parent] = frames[child].before(*origin_of(joint))
    return frames


def ft_mounts(urdf: ET.Element, frames: Mapping[str, Placement]) -> dict[str, FtMount]:
    """Each F/T sensor's mount, by name, given the frames of the links."""
    joints = {joint.get("name"): joint for joint in urdf.iterfind("joint")}
    mounts = {}
    for sensor in urdf.iterfind("sensor[@type='force_torque']"):
        joint = joints[next(sensor.iterfind("parent")).get("joint")]
        placement = frames[joined_link(joint, "child")]
        reading_frame = sensor.findtext("force_torque/frame", "child").strip()
        if reading_frame == "sensor":
            placement = placement.then(*origin_of(sensor))
        elif reading_frame == "parent":
            placement = placement.before(*origin_of(joint))
        direction = sensor.findtext("force_torque/measure_direction", "").strip()
        sign = 1.0 if direction == "parent_to_child" else -1.0
        mounts[sensor.get("name", "")] = FtMount(placement, sign)
    return mounts


def add_sensor_frames(urdf: ET.Element, frames: dict[str, Placement]) -> None:
    """Give each sensor that sits on a link a frame of its name, as iDynTree does."""
    for sensor in urdf.iterfind("sensor"):
        name = sensor.get("name", "")
        host = sensor.find("parent[@link]")
        if name not in frames and host is not None and host.attrib["link"] in frames:
            frames[name] = frames[host.attrib["link"]].then(*origin_of(sensor))


def _has_mass(link: ET.Element) -> bool:
    return any(float(mass.attrib["value"]) for mass in link.iterfind("inertial/mass"))


def _fixed_leaves(urdf: ET.Element, among: set[str]) -> list[tuple[ET.Element, str]]:
    """The links among these whose only joint is a fixed one, each after that joint."""
    ends = [
        (joint, joined_link(joint, end))
        for joint in urdf.iterfind("joint")
        for end in ("child", "parent")
    ]
    joint_counts = Counter(link for _, link in ends)
    return [
        (joint, link)
        for joint, link in ends
        if joint.get("type") == "fixed" and link in among and joint_counts[link] == 1
    ]
