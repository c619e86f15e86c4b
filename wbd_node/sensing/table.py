"""Every value that the robot sends, in one flat array."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import Source
from wbd_node.settings import Settings


class ChannelTable:
    """Joint positions, then gyroscope and accelerometer, then each F/T sensor.

    All are in SI units. It judges nothing: the safety package says which of the
    `incoming` values become `readings`.

    Attributes:
        parts, imu, sensors: The control boards, the IMU and the F/T sensors.
        sources: All of them, in the order of a `Sample`'s stamps.
        incoming: The newest sample's values, whatever they are.
        readings: Each source's last good values.
        now: The newest sample's time, s.
        disabled: The names of the sources that are turned off, and count as absent.
        unknown_joints: Those that were never calibrated, and have no angle given.
        state_changes: How often a source's state has changed.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self._robot = robot
        joints = len(robot.joint_names)
        self.readings = np.zeros(joints + 6 + 6 * len(robot.sensors))
        for name, angle in settings.held_angles.items():
            self.readings[robot.joint_index(name)] = angle
        self.incoming = self.readings.copy()
        self._positions = self.incoming[:joints]
        self._gyroscope = self.incoming[joints : joints + 3]
        self._accelerometer = self.incoming[joints + 3 : joints + 6]
        self._ft = self.incoming[joints + 6 :].reshape(-1, 6)

        six_axis = [slice(at, at + 6) for at in range(joints, len(self.readings), 6)]
        slices = [*robot.parts.values(), *six_axis]
        self.sources = [
            Source(name, index, slices[index])
            for index, name in enumerate(robot.sources)
        ]
        boards = len(robot.parts)
        self.parts = self.sources[:boards]
        self._part_of_joint = [
            part for part in self.parts for _ in robot.joint_names[part.channels]
        ]
        self.imu = self.sources[boards]
        self.sensors = self.sources[boards + 1 :]

        self._views = [(self.readings[own], self.incoming[own]) for own in slices]

        self.now = -math.inf
        self.state_changes = 0
        self.disabled: frozenset[str] = frozenset()
        self.unknown_joints: frozenset[str] = frozenset()
        self._held_angles = settings.held_angles
        self._broken: dict[str, float] = {}
        self.configure(settings)

    def configure(self, settings: Settings) -> list[Source]:
        """Take the sources that are turned off, and the encoders that are broken.

        Returns:
            The boards on which other angles are given from now on.
        """
        robot = self._robot
        limits = settings.health
        disabled = frozenset(map(robot.six_axis_source, limits.disabled))
        changed = limits.broken_encoders.items() ^ self._broken.items()
        boards = self.parts_with([robot.joint_index(name) for name, _ in changed])
        self.disabled = disabled
        self._broken = dict(limits.broken_encoders)
        return boards

    def load(self, sample: Sample) -> Sequence[float]:
        """Copy a sample's values to `incoming`, and return each source's stamp."""
        has_imu = sample.accelerometer is not None and sample.gyroscope is not None
        copy_checked("joint_positions", sample.joint_positions, self._positions)
        if sample.ft is not None:
            copy_checked("ft", sample.ft, self._ft)
        if has_imu:
            copy_checked("accelerometer", sample.accelerometer, self._accelerometer)
            copy_checked("gyroscope", sample.gyroscope, self._gyroscope)
        if not math.isfinite(sample.time):
            raise InputError(f"a sample's time must be finite, not {sample.time}")
        stamps = self._stamps_of(sample, has_imu=has_imu)

        self.now = sample.time
        self.unknown_joints = sample.uncalibrated_joints.difference(self._broken)
        for name in self.unknown_joints:
            angle = self._held_angles.get(name, 0.0)
            self._positions[self._robot.joint_index(name)] = angle
        for name, angle in self._broken.items():
            self._positions[self._robot.joint_index(name)] = angle
        return stamps

    def accept(self, source: Source) -> None:
        """Make a source's `incoming` values its `readings`."""
        readings, incoming = self._views[source.index]
        readings[...] = incoming
        source.accepted = True
        source.good_at = self.now

    def parts_with(self, joints: Collection[int]) -> list[Source]:
        """The boards that have any of these joints."""
        owners = {self._part_of_joint[joint] for joint in joints}
        return [part for part in self.parts if part in owners]

    def parts_moving(self, frame: Frame) -> list[Source]:
        """The boards between the root and a frame."""
        return self.parts_with(self._robot.joints_moving(frame.link))

    def _stamps_of(self, sample: Sample, *, has_imu: bool) -> Sequence[float]:
        if sample.stamps is None:
            stamps = [sample.time] * len(self.parts)
            stamps.append(sample.time if has_imu else math.nan)
            ft_stamp = math.nan if sample.ft is None else sample.time
            return stamps + [ft_stamp] * len(self.sensors)
        if len(sample.stamps) != len(self.sources):
            raise InputError(
                f"a sample needs {len(self.sources)} stamps, not {len(sample.stamps)}"
            )
        return sample.stamps


def copy_checked(name: str, values: Any, target: Array) -> None:
    """Copy a sample's field, whose shape neither iDynTree nor NumPy would check."""
    values = np.asarray(values)
    if values.shape != target.shape:
        raise InputError(
            f"a sample's {name} must have shape {target.shape}, not {values.shape}"
        )
    target[...] = values
