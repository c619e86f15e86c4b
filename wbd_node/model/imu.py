"""Which of a robot's IMUs is used, and how it is mounted."""

import math
import xml.etree.ElementTree as ET

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.frames import (
    IMU_MOUNTS,
    ZeroPose,
    add_frame,
    mount_frame,
    zero_poses,
)
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.model.table import ICUB
from wbd_node.settings import Settings

SAME_MOUNT = math.radians(10)  # a calibrated frame is a few degrees off its mount
XSENS = "xsens_inertial"  # iCubGenova11's name for its waist IMU, and for that port


def open_robot(settings: Settings) -> Robot:
    """The settings' robot, with a frame for `imu_mount` if that is a rotation."""
    robot = Robot(settings.model, settings.parts)
    own = _own_frame(robot, settings)
    if settings.imu_mount is None or isinstance(settings.imu_mount, str):
        return robot
    if own is None:
        raise InputError("imu_mount needs the IMU's place: set imu_frame too")
    link = robot.link_names[own.link]
    x, y, z = Pose.from_matrix(robot.zero_pose(own)).position.tolist()
    pose = ZeroPose(link, _nearest_rotation(np.array(settings.imu_mount)), (x, y, z))

    def add_mount(document: ET.Element) -> None:
        poses = zero_poses(document)
        if mount_frame("given") not in poses:
            add_frame(document, mount_frame("given"), pose, poses)

    return Robot(settings.model, settings.parts, amend=add_mount)


def imu_frame(robot: Robot, settings: Settings) -> Frame | None:
    """The frame in which the IMU reads; None if the model has none."""
    own = _own_frame(robot, settings)
    mount = settings.imu_mount
    if mount is None:
        return own
    if not isinstance(mount, str):
        return robot.frame(mount_frame("given"))
    mounts = mount_frames(robot, own)
    if mount not in mounts:
        raise InputError(
            f"imu_mount: {mount} is a mount in the head of an iCub 1 or 2, which this "
            "IMU is not; give a rotation"
        )
    return mounts[mount]


def mount_frames(robot: Robot, own: Frame | None) -> dict[str, Frame]:
    """The frame of each standard mount, where an iCub's head IMU is used.

    The model's `own` frame stands for the mount that it has.
    """
    frames = {}
    for name, pose in IMU_MOUNTS.items():
        if not robot.has_frame(mount_frame(name)):
            continue
        frame = robot.frame(mount_frame(name))
        if own is None:
            frames[name] = frame
        elif own.link == frame.link:
            rotation = Pose.from_matrix(robot.zero_pose(own)).rotation
            trace = np.trace(rotation.T @ pose.rotation)
            is_same = (trace - 1) / 2 > math.cos(SAME_MOUNT)
            frames[name] = own if is_same else frame
    return frames


def imu_place(robot: Robot, settings: Settings) -> str:
    """`head` or `waist`, from which both its frame and its port follow."""
    body = robot.description.body
    if settings.imu_frame:
        return body.place_of_imu(settings.imu_frame) or "head"
    if settings.ports.imu:
        port = settings.ports.imu
        return "waist" if "/waist/" in port or f"/{XSENS}/" in port else "head"
    if settings.parts is not None:
        return "head"  # who describes the boards by hand also names another IMU
    places = (place for place, frames in body.imus.items() if robot.first_frame(frames))
    return next(places, "head")


def waist_servers(robot: Robot) -> list[str]:
    """What the waist IMU's server may be called below the robot, likeliest first.

    On most iCubs the IMU is an Xsens, and `waist/inertials` has only a gyroscope.
    """
    if robot.description.kind != ICUB:
        return ["waist/inertials"]
    return ["waist/xsens_inertials", XSENS, "waist/inertials"]


def _own_frame(robot: Robot, settings: Settings) -> Frame | None:
    if settings.imu_frame:
        return robot.frame(settings.imu_frame)
    imus = robot.description.body.imus
    return robot.first_frame((*imus.get(imu_place(robot, settings), ()), *imus["head"]))


def _nearest_rotation(matrix: Array) -> Array:
    """People write rotations with three digits."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)
