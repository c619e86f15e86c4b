"""Measures what a foot in the air seems to bear, which is its offsets' error."""

import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wbd_node.contacts.feet import SAME_HEIGHT, SHARING_SD, Foot
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

# Of `SHARING_SD`; more is a load. An encoder's zero and an IMU that are each 1 degree
# off add two of them to the guess's error.
MAX_SIGMAS = 4.0
MAX_FORCE_RANGE = 4.0  # N over a window; noise makes about 1, and a scuff tens
SWING_WINDOW = 0.095  # s, for a foot that is seen to be off the floor
HANGING_WINDOW = 0.995  # s, on a crane, which may take the last newtons slowly


class _Reading(NamedTuple):
    """One cycle of a flight.

    Attributes:
        wrenches: What each measured part seems to bear, in its link's frame.
        residuals: (sensors, 6), measured minus predicted.
        place: The other sole's, m in this one's frame.
    """

    time: float
    wrenches: Array
    residuals: Array
    place: Array


class Flight(NamedTuple):
    """The means over a steady stretch in the air.

    Attributes:
        excess: By the link of each part, the wrench that it seems to bear.
        residuals: (sensors, 6), measured minus predicted.
    """

    excess: dict[int, Array]
    residuals: Array


class LiftedFoot:
    """Collects the cycles of one foot's flight, until it has a steady stretch.

    Attributes:
        sensors: Those that measure it: for each part, the nearest that carries it.
        witnesses: The others that carry it, such as the hip's.
    """

    def __init__(self, robot: Robot, foot: Foot, candidates: Collection[int]) -> None:
        """`candidates` are the sensors whose offsets rest on one guess."""
        self._robot = robot
        self.foot = foot
        self._weight = robot.mass * STANDARD_GRAVITY
        self._readings: deque[_Reading] = deque()
        self._links: dict[int, int] = {}  # by sensor, the part that it answers for
        sensor_at = {robot.sensors[sensor].child_link: sensor for sensor in candidates}
        carriers: set[int] = set()
        for link in foot.links:
            tops = [top for top in robot.path_to_root(link) if top in sensor_at]
            carriers.update(sensor_at[top] for top in tops)
            if tops:
                self._links.setdefault(sensor_at[tops[0]], link)
        self.sensors = frozenset(self._links)
        self.witnesses = frozenset(carriers - self.sensors)

    def restart(self) -> None:
        """The foot is down, or its sensors cannot be believed."""
        self._readings.clear()

    def observe(self, estimate: Estimate, is_level: bool) -> Flight | None:
        """Take a cycle in which the foot is no support.

        Args:
            estimate: The cycle.
            is_level: Whether the soles are at one height.
        """
        standing = [
            name for name in self._other_soles(estimate) if estimate.stance[name]
        ]
        place: Array = np.zeros(3)
        if standing:
            sole = estimate.pose(self.foot.name)
            place = sole.from_parent(estimate.pose(standing[0]).position)
        readings = self._readings
        residuals = estimate.ft - estimate.predicted_ft
        wrenches = self._wrenches(estimate, residuals)
        readings.append(_Reading(estimate.time, wrenches, residuals, place))

        window = SWING_WINDOW if standing else HANGING_WINDOW
        if not 0.0 <= estimate.time - readings[0].time < 2 * HANGING_WINDOW:
            self.restart()  # a gap, or a clock that was reset
        if len(readings) < 2 or estimate.time - readings[0].time < window:
            return None
        has_moved = math.dist(place, readings[0].place) > SAME_HEIGHT
        wrenches = np.array([reading.wrenches for reading in readings])
        residuals = np.mean([reading.residuals for reading in readings], axis=0)
        while estimate.time - readings[0].time >= window:
            readings.popleft()

        # A foot that rests on the floor bears a small, steady load too.
        may_rest = bool(standing) and is_level and not has_moved
        if may_rest or np.ptp(wrenches[:, :, :3], axis=0).max() > MAX_FORCE_RANGE:
            return None
        excess: dict[int, Array] = dict.fromkeys(self.foot.links, np.zeros(6))
        excess |= dict(zip(self._links.values(), wrenches.mean(axis=0), strict=True))
        if not self._could_be_the_guess(estimate, excess):
            return None
        return Flight(excess, residuals)

    def _other_soles(self, estimate: Estimate) -> list[str]:
        feet = estimate.situation.feet
        return [foot.name for foot in feet if foot.name != self.foot.name]

    def _wrenches(self, estimate: Estimate, residuals: Array) -> Array:
        """(sensors, 6): what the world must apply to make each read as it does."""
        wrenches = []
        for sensor, link in self._links.items():
            mounted = self._robot.sensors[sensor]
            on_child = -mounted.reading_to_child @ residuals[sensor]
            in_root = estimate.link_pose(mounted.child_link).wrench_matrix() @ on_child
            wrenches.append(estimate.link_pose(link).wrench_from_parent(in_root))
        return np.array(wrenches)

    def _could_be_the_guess(self, estimate: Estimate, excess: dict[int, Array]) -> bool:
        sole = self.foot.name
        total = sum(
            estimate.express(link, wrench, origin=sole, axes=sole)
            for link, wrench in excess.items()
        )
        sizes = np.linalg.norm(np.reshape(total, (2, 3)), axis=1)
        return bool((sizes <= MAX_SIGMAS * self._weight * np.array(SHARING_SD)).all())
