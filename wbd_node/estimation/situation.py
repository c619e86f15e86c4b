"""What the sources' health means for the cut, and for each joint's quality."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.graph import Cut, Quality
from wbd_node.model.robot import Robot
from wbd_node.sensing.source import State
from wbd_node.sensing.table import ChannelTable


def cut_at(
    robot: Robot,
    health: ChannelTable,
    working: NDArray[np.bool_],
    felt_links: Collection[int],
) -> Cut:
    """Cut the robot at its working sensors.

    Calibrated skin on `felt_links` measures a limb that has no F/T sensor. It does not
    stand in for one that has failed: it covers only part of the limb.
    """
    lost = [
        sensor
        for sensor, source in enumerate(health.sensors)
        if source.state is not State.ABSENT and not working[sensor]
    ]
    measured = [
        link
        for link in felt_links
        if not any(robot.sensor_carries(sensor, [link]) for sensor in lost)
    ]
    return Cut(robot, np.flatnonzero(working).tolist(), measured)


def joint_quality(
    robot: Robot,
    health: ChannelTable,
    cut: Cut,
    held_joints: Collection[str],
    misnamed_joints: Collection[str],
) -> NDArray[np.int8]:
    """A `Quality` per joint, from the cut and from the state of the encoders."""
    quality = cut.quality.copy()
    quality[[robot.joint_index(name) for name in held_joints]] = Quality.MODEL_ONLY
    # Such a joint moves, so nothing on its limb is where the model has it.
    for part in health.parts_with([robot.joint_index(j) for j in misnamed_joints]):
        quality[part.channels] = Quality.MODEL_ONLY
    for part in health.parts:
        if part.state is State.ABSENT:
            quality[part.channels] = Quality.MODEL_ONLY
        elif part.state is State.FAILED:
            quality[part.channels] = Quality.INVALID
    return quality
