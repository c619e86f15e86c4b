"""Holds a sample's values against what a sound robot could read.

All channels are screened at once, in the flat table. Only a source that is out of
bounds, takes a large step or repeats itself is looked at more closely, by
`encoder_checks` or `sensor_checks`.
"""

import math
from collections.abc import Sequence

import numpy as np

from wbd_node.contacts.feet import sole_links
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.model.ratings import joint_ratings
from wbd_node.model.robot import Robot
from wbd_node.safety import limits
from wbd_node.safety.encoder_checks import EncoderChecks
from wbd_node.safety.finding import Context, Finding
from wbd_node.safety.sensor_checks import SensorChecks, ft_kind, imu_kind
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings


class Checks:
    """The checks of all sources' values.

    Attributes:
        context: What is known of the whole robot, which every check goes by.
        witnessed: What the motors said of the boards' last readings.
    """

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        table: ChannelTable,
        errors: ErrorModel,
        neck: list[int],
    ) -> None:
        """`neck` are the joints between the root and the IMU."""
        self._table = table
        self.context = context = Context(table, settings)
        self.witnessed: dict[Source, Finding] = {}
        joints = joint_ratings(robot)
        self._joint_names = robot.joint_names
        boards = [
            EncoderChecks(part, joints[part.channels], context) for part in table.parts
        ]
        self._sensors = [SensorChecks(table.imu, imu_kind(settings), neck, context)]
        for index, source in enumerate(table.sensors):
            kind = ft_kind(settings, robot.mass, errors.is_calibrated(source.name))
            felt = robot.joints_felt_by(index)
            self._sensors.append(SensorChecks(source, kind, felt, context))
        force_sensors = self._sensors[1:]
        for sensor in force_sensors:
            sensor.others = [other for other in force_sensors if other is not sensor]
        # A leg that bears the robot is never at rest, so the arms are better witnesses.
        soles = sole_links(robot)
        self._sensors[0].others = [
            sensor
            for index, sensor in enumerate(force_sensors)
            if not robot.sensor_carries(index, soles)
        ]
        self._own: list[EncoderChecks | SensorChecks] = [*boards, *self._sensors]

        angles = [1e9 if joint.is_endless else limits.MAX_ANGLE for joint in joints]
        scales = [scale for sensor in self._sensors for scale in sensor.kind.ranges]
        self._ranges = np.array([*angles, *scales])
        self._lower = np.concatenate([own.lower for own in self._own])
        self._upper = np.concatenate([own.upper for own in self._own])
        np.clip(self._lower, -self._ranges, self._ranges, out=self._lower)
        np.clip(self._upper, -self._ranges, self._ranges, out=self._upper)
        self._usual_steps = np.concatenate([own.usual_steps for own in self._own])
        self._source_of_channel = np.concatenate(
            [np.full(len(own.lower), index) for index, own in enumerate(self._own)]
        )

    def is_noisy(self, source: Source) -> bool:
        """Whether an F/T sensor or the IMU should have a real sensor's noise."""
        return self._sensors[source.index - self._table.imu.index].expects_noise()

    def restart(self, source: Source) -> None:
        """Do not hold a source's next reading against the earlier ones."""
        self._own[source.index].restart()
        self.witnessed.pop(source, None)

    def run(self, sources: Sequence[Source]) -> dict[Source, Finding]:
        """What is wrong with the `incoming` values of these sources, which are new."""
        incoming = self._table.incoming
        is_usual = np.abs(incoming - self._table.readings) <= self._usual_steps
        is_usual &= incoming >= self._lower
        is_usual &= incoming <= self._upper
        unusual = self._source_of_channel[~is_usual].tolist()

        values = incoming.tolist()
        findings = {}
        for source in sources:
            is_unusual = source.index in unusual
            finding = self._out_of_range(source) if is_unusual else None
            if finding is None:
                own = self._own[source.index]
                finding = own.check(values[source.channels], is_unusual)
            if finding is None and self.witnessed:
                finding = self.witnessed.get(source)
            if finding is not None:
                findings[source] = finding
        return findings

    def _out_of_range(self, source: Source) -> Finding | None:
        values = self._table.incoming[source.channels]
        (beyond,) = (~(np.abs(values) <= self._ranges[source.channels])).nonzero()
        if not len(beyond):
            return None
        names = self._joint_names[source.channels]
        joint = names[beyond[0]] if names and len(beyond) == 1 else ""
        is_finite = math.isfinite(values[beyond[0]])
        problem = Problem.OUT_OF_RANGE if is_finite else Problem.NON_FINITE
        return Finding(problem, self._table.now, joint)
