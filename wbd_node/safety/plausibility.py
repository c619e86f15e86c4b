"""The last line of defence, whatever the cause: no joint bears more than its limit."""

import math

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.model.ratings import joint_ratings
from wbd_node.model.robot import Robot
from wbd_node.safety import limits
from wbd_node.safety.needs import Needs
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.sensing.source import Source
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings


class Plausibility:
    """Finds implausible torques, and the sources that they speak against."""

    def __init__(self, robot: Robot, settings: Settings, table: ChannelTable) -> None:
        self._table = table
        self._limits = np.array(
            [
                settings.safety.max_torque.get(rating.name, rating.max_torque)
                for rating in joint_ratings(robot)
            ]
        )
        self._needs = {part: Needs(robot, table, part) for part in table.parts}
        self._seconds: dict[Source, float] = {}  # of implausible torques, lately
        self._time = math.nan

    def check(self, estimate: Estimate) -> dict[Source, Obstacle]:
        """Per source, an implausible torque that rests on it. Call it once a cycle."""
        is_implausible = np.abs(estimate.torques) > self._limits
        found: dict[Source, Obstacle] = {}
        if np.count_nonzero(is_implausible):
            found = self._blame(estimate, np.flatnonzero(is_implausible).tolist())
        if found or self._seconds:
            self._count(found, abs(estimate.time - self._time))
        self._time = estimate.time
        return found

    def is_lasting(self, source: Source) -> bool:
        """Whether it has been blamed for longer than a spike or a blow explains."""
        return self._seconds.get(source, 0.0) > limits.LONGEST_HOLD

    def _blame(self, estimate: Estimate, joints: list[int]) -> dict[Source, Obstacle]:
        found: dict[Source, Obstacle] = {}
        for part in self._table.parts_with(joints):
            own = range(part.channels.start, part.channels.stop)
            joint = next(joint for joint in joints if joint in own)
            name = estimate.joint_names[joint]
            torque = f"{estimate.torques[joint]:.0f}"
            for source in self._suspects(part, joint, estimate):
                found[source] = Obstacle(Why.TORQUE_TOO_LARGE, name, torque)
        return found

    def _suspects(self, part: Source, joint: int, estimate: Estimate) -> list[Source]:
        """A limb's encoders and F/T sensors.

        For a part that carries several limbs, it is the sensor that feels the most, if
        that could explain much of the torque; and else the part's own encoders.
        """
        needs = self._needs[part]
        sensors = {
            source: index
            for index, source in enumerate(self._table.sensors)
            if source.name in needs.sensors and estimate.situation.working[index]
        }
        if len(needs.boards) == 1 or not sensors:
            return [part, *sensors]
        # Taken as torques, with a metre for the forces' lever.
        sizes = np.linalg.norm(estimate.ft - estimate.predicted_ft, axis=1)
        loudest = max(sensors, key=lambda source: sizes[sensors[source]])
        share = sizes[sensors[loudest]] / abs(estimate.torques[joint])
        return [loudest if share > limits.SHARED else part]

    def _count(self, found: dict[Source, Obstacle], step: float) -> None:
        """Brief ones add up, unless they come less often than once a second."""
        step = step if step < limits.LONGEST_HOLD else limits.LONGEST_HOLD
        for source in {*found, *self._seconds}:
            change = step if source in found else -step * limits.LONGEST_HOLD
            seconds = self._seconds.pop(source, 0.0) + change
            if seconds > 0.0:
                self._seconds[source] = min(seconds, 2 * limits.LONGEST_HOLD)
