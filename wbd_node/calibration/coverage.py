"""Whether each part of the robot has moved enough to be calibrated."""

import math

import numpy as np

from wbd_node.model.ratings import joint_ratings
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array

ENOUGH = math.radians(40.0)
SHARE_OF_RANGE = 0.3  # is enough too, for a joint with a short range


class Coverage:
    """The span of angles that each joint has been through."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        ranges = [joint.upper - joint.lower for joint in joint_ratings(robot)]
        self._needed = np.minimum(ENOUGH, SHARE_OF_RANGE * np.array(ranges))
        self._lowest = np.full(len(ranges), np.inf)
        self._highest = np.full(len(ranges), -np.inf)

    def add(self, part: str, angles: Array) -> None:
        """Take a part's share of the whole robot's (samples, joints) angles, in rad."""
        joints = self._robot.parts[part]
        own = angles[:, joints]
        self._lowest[joints] = np.fmin(self._lowest[joints], own.min(axis=0))
        self._highest[joints] = np.fmax(self._highest[joints], own.max(axis=0))

    def share(self, part: str) -> float:
        """How much of the motion that it needs a part has made, from 0 to 1."""
        return float(self._shares()[self._robot.parts[part]].mean())

    def lacking(self, part: str) -> list[str]:
        """The part's joints that have not moved enough, the stillest first."""
        joints = self._robot.parts[part]
        pairs = zip(
            self._shares()[joints], self._robot.joint_names[joints], strict=True
        )
        return [name for share, name in sorted(pairs) if share < 1.0]

    def _shares(self) -> Array:
        spans = self._highest - self._lowest
        return np.asarray(np.clip(spans / self._needed, 0.0, 1.0))
