"""What holds for many cycles: the cut, each joint's quality, and the supports."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.feet import Foot
from wbd_node.contacts.graph import Cut, Quality, cut_of
from wbd_node.contacts.stability import Plane
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.prediction import Predictor
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.source import State
from wbd_node.sensing.table import ChannelTable


@dataclass(frozen=True, eq=False)
class Situation:
    """What holds for many cycles in a row. A new one is built when any of it changes.

    Attributes:
        dynamics: The model in use.
        predictor: Gives what the F/T sensors should read on the present supports.
        planes: The planar contacts, such as soles, whose stability is reported.
        feet: The robot's.
        stance: For the root and each sole, whether it bears the robot.
        has_still_support: Whether a support is known to be still, and so could stand
            in for the IMU.
        reference: Where the kinematics start: the IMU, or a frame taken to be still.
        imu: The IMU's frame, even while it is out; None if it is not to be used.
        cut: How the working F/T sensors divide the robot.
        quality: (joints,), a `Quality` each.
        working: (sensors,), those that are sound and have an offset in use.
        offsets: (sensors, 6), N and Nm in each sensor's frame.
        ready: Whether there are encoders and offsets, and so any torques at all.
        offsets_revision: The `OffsetCalibrator.revision` that `offsets` are from.
        misnamed_joints: Those whose angles are unknown, on a board that works.
        faulted_joints: Those whose boards report a hardware fault.
        imu_side: Joints whose kinematics start at the IMU, although `reference` is a
            still frame: the encoders between them and the root have failed.
    """

    dynamics: Dynamics
    predictor: Predictor
    planes: list[Plane]
    feet: tuple[Foot, ...]
    stance: Mapping[str, bool]
    has_still_support: bool
    reference: Frame
    imu: Frame | None
    cut: Cut
    quality: NDArray[np.int8]
    working: NDArray[np.bool_]
    offsets: Array
    ready: bool
    offsets_revision: int
    misnamed_joints: frozenset[str]
    faulted_joints: frozenset[str]
    imu_side: tuple[int, ...] = ()

    @cached_property
    def is_on_feet(self) -> bool:
        """Whether a sole bears the robot."""
        return any(self.stance[foot.name] for foot in self.feet)

    @cached_property
    def invalid_joints(self) -> NDArray[np.intp]:
        """The indices of the joints that have no estimate."""
        return np.flatnonzero(self.quality == Quality.INVALID)

    @cached_property
    def observed_links(self) -> frozenset[int]:
        """All but those whose contact wrench would be a guess: in a limb whose sensor
        or encoders are lost.
        """
        if not self.ready:
            return frozenset()
        robot = self.dynamics.robot
        # The root has piece 0 and region 0. A limb with no sensor left joins it.
        is_in_limb = np.array(robot.piece_of_link) > 0
        has_lost_sensor = is_in_limb & (np.array(self.cut.region_of_link) == 0)
        has_lost_pose = robot.is_moved_by[:, self.invalid_joints].any(axis=1)
        return frozenset(np.flatnonzero(~(has_lost_sensor | has_lost_pose)).tolist())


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
    return cut_of(
        robot, frozenset(np.flatnonzero(working).tolist()), frozenset(measured)
    )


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
