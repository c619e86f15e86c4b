"""Frames that the iCub's URDFs lack, added to the document as massless links.

Each is given by its pose in the root's frame with all joints at zero, so that it lands
on the same spot of the body whichever way a URDF turns its links.
"""

import math
import xml.etree.ElementTree as ET
from dataclasses import dataclass

import numpy as np

from wbd_node.model.pose import Pose
from wbd_node.model.spatial import Array, Point
from wbd_node.model.urdf import joined_link

_DIRECTIONS = dict(zip("xyz", np.eye(3), strict=True))


def _axes(words: str) -> Array:
    """The rotation whose x, y and z axes point along these, as in `-x z y`."""
    columns = [_DIRECTIONS[w[-1]] * (-1 if "-" in w else 1) for w in words.split()]
    return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class ZeroPose:
    """A frame on `link`: metres from the origin of `anchor`, all in the root's axes."""

    link: str
    rotation: Array
    position: Point
    anchor: str | None = None


# The head IMU's two mounts, as iCubGenova11's and iCubGenova04's models have them.
IMU_MOUNTS = {
    "rfe": ZeroPose("head", _axes("y x -z"), (0.012, -0.023, 0.447)),
    "bno055": ZeroPose("head", _axes("x y z"), (-0.020, -0.010, 0.375)),
}

# The Denavit-Hartenberg frames on which iCubGui draws, worked out from its skeleton.
_GUI_FRAMES = {
    "chest": ZeroPose("chest", _axes("-x z y"), (-0.0078, 0.0, 0.2253)),
    "head": ZeroPose("head", _axes("x -z y"), (-0.0628, 0.0, 0.3408)),
    "l_upper_arm": ZeroPose("l_upper_arm", _axes("-x z y"), (-0.0258, -0.1101, 0.023)),
    "r_upper_arm": ZeroPose("r_upper_arm", _axes("x -z y"), (-0.0258, 0.1101, 0.023)),
}

# The stock taxel files fit these frames of an iCub 2.5. Older URDFs have the same
# names for other frames, 5 to 13 cm away.
_UPPER_ARM_BOARD = np.array([[0.788, 0, -0.6157], [0.6157, 0, 0.788], [0, -1, 0]])
_TAXEL_FRAMES = {
    "l_upper_arm": ZeroPose("l_upper_arm", _axes("-x y -z"), (-0.0256, -0.1094, 0.095)),
    "r_upper_arm": ZeroPose("r_upper_arm", _UPPER_ARM_BOARD, (-0.0362, 0.1377, 0.1057)),
}
for _side in "lr":
    _thigh = f"{_side}_upper_leg"
    _shin = f"{_side}_lower_leg"  # its origin is the knee
    _foot = f"{_side}_foot"
    _GUI_FRAMES[_thigh] = ZeroPose(_thigh, _axes("-x z y"), (0, 0, 0), _shin)
    _GUI_FRAMES[_shin] = ZeroPose(_shin, _axes("z -x -y"), (0, 0, -0.213), _shin)
    _TAXEL_FRAMES[_thigh] = ZeroPose(_thigh, _axes("-x -y z"), (0, 0, 0.1458), _shin)
    _TAXEL_FRAMES[_shin] = ZeroPose(_shin, _axes("-x -y z"), (0, 0, 0), _shin)
    _TAXEL_FRAMES[_foot] = ZeroPose(
        _foot, _axes("-x y -z"), (0.0035, 0, 0.004), f"{_side}_sole"
    )


def mount_frame(mount: str) -> str:
    """The name of the frame that `add_icub_frames` gives one of `IMU_MOUNTS`."""
    return f"imu_{mount}_frame"


def add_icub_frames(document: ET.Element) -> None:
    """Add both IMU mounts, iCubGui's frames, and for an old URDF the taxels' frames."""
    poses = zero_poses(document)
    wanted = {mount_frame(name): pose for name, pose in IMU_MOUNTS.items()}
    wanted |= {f"{link}_gui_frame": pose for link, pose in _GUI_FRAMES.items()}
    # Only the URDFs from before the iCub 2.5's CAD export have this frame.
    if "l_upper_arm_dh_frame" in poses:
        wanted |= {f"{link}_taxel_frame": pose for link, pose in _TAXEL_FRAMES.items()}
    for name, pose in wanted.items():
        if name not in poses and {pose.link, pose.anchor or pose.link} <= poses.keys():
            add_frame(document, name, pose, poses)


def add_frame(
    document: ET.Element, name: str, pose: ZeroPose, poses: dict[str, Array]
) -> None:
    """Add one frame, given the document's `zero_poses`."""
    position = np.array(pose.position, dtype=float)
    if pose.anchor is not None:
        position += Pose.from_matrix(poses[pose.anchor]).position
    frame_in_root = Pose(pose.rotation, position).matrix()
    frame_in_link = Pose.from_matrix(np.linalg.solve(poses[pose.link], frame_in_root))

    ET.SubElement(document, "link", name=name)
    joint = ET.SubElement(document, "joint", name=f"{name}_joint", type="fixed")
    xyz = " ".join(map(repr, frame_in_link.position.tolist()))
    rpy = " ".join(map(repr, _roll_pitch_yaw(frame_in_link.rotation)))
    ET.SubElement(joint, "origin", xyz=xyz, rpy=rpy)
    ET.SubElement(joint, "parent", link=pose.link)
    ET.SubElement(joint, "child", link=name)


def zero_poses(document: ET.Element) -> dict[str, Array]:
    """Each link's 4x4 pose in the root's frame, with all joints at zero."""
    joints = {joined_link(j, "child"): j for j in document.iterfind("joint")}
    poses: dict[str, Array] = {}
    for link in document.iterfind("link"):
        path = [link.get("name", "")]
        while path[-1] in joints and path[-1] not in poses:
            path.append(joined_link(joints[path[-1]], "parent"))
        pose = poses.setdefault(path.pop(), np.eye(4))
        for child in reversed(path):
            pose = pose @ origin_of(joints[child]).matrix()
            poses[child] = pose
    to_root = np.linalg.inv(poses.get("root_link", np.eye(4)))
    return {name: to_root @ pose for name, pose in poses.items()}


def origin_of(element: ET.Element) -> Pose:
    """The pose that the `origin` of a joint or a shape gives it in its link."""
    origin = element.find("origin")
    given = {} if origin is None else origin.attrib
    rotation = np.eye(3)
    for axis, word in enumerate(given.get("rpy", "0 0 0").split()):
        rotation = _turn(axis, float(word)) @ rotation
    return Pose(rotation, np.array(given.get("xyz", "0 0 0").split(), dtype=float))


def _turn(axis: int, angle: float) -> Array:
    first = (axis + 1) % 3
    second = (axis + 2) % 3
    rotation = np.eye(3)
    rotation[first, first] = rotation[second, second] = math.cos(angle)
    rotation[second, first] = math.sin(angle)
    rotation[first, second] = -math.sin(angle)
    return rotation


def _roll_pitch_yaw(rotation: Array) -> tuple[float, float, float]:
    """Exact at a pitch of 90 degrees too, where any yaw will do if the roll fits it."""
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    rest = _turn(2, -yaw) @ rotation
    pitch = math.atan2(-rest[2, 0], rest[0, 0])
    roll = math.atan2(-rest[1, 2], rest[1, 1])
    return roll, pitch, yaw
