"""The state machine of Nori et al. 2015, 4.2: a skin contact on an arm adds its force
task, and release removes it.
"""

from dataclasses import dataclass

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.model import icub
from wbd_node.model.spatial import Array

FORCE_RATE = 6.0  # N/s, at which a new task takes up its force
FIRST_FORCE = 1.5  # N; enough for the skin to keep feeling the contact
INTEGRAL_GAIN = 2.0  # 1/s
MAX_CORRECTION = 4.0  # N
_STATES = {(): "S2", ("right",): "S3", ("left",): "S4", ("left", "right"): "S5"}


@dataclass
class ArmTask:
    """Press down at `point` of `link`, so that the world pushes up with `force`
    newtons.
    """

    link: str
    point: Array
    reference: float = FIRST_FORCE
    correction: float = 0.0

    @property
    def force(self) -> float:
        return max(self.reference + self.correction, FIRST_FORCE)


class ArmTasks:
    """S1, posture alone, is the robot in position mode before the controller starts."""

    def __init__(self, target_force: float, period: float = 0.01) -> None:
        self._target, self._period = target_force, period
        self.active: dict[str, ArmTask] = {}

    @property
    def state(self) -> str:
        return _STATES[tuple(sorted(self.active))]

    def update(self, estimate: Estimate) -> None:
        up = -estimate.gravity / np.linalg.norm(estimate.gravity)
        for side in icub.SIDES:
            parts = (f"{side}_hand", f"{side}_forearm", f"{side}_upper_arm")
            touch = next(
                (
                    c
                    for c in estimate.contacts
                    if c.event is not None and c.event.part in parts
                ),
                None,
            )
            if touch is None:
                self.active.pop(side, None)
                continue
            task = self.active.setdefault(side, ArmTask(touch.link, touch.point))
            task.link, task.point = touch.link, touch.point
            task.reference = min(
                task.reference + FORCE_RATE * self._period, self._target
            )
            error = task.reference - float(
                up @ estimate.pose(touch.link)[0] @ touch.wrench[:3]
            )
            task.correction = min(
                max(
                    task.correction + INTEGRAL_GAIN * self._period * error,
                    -MAX_CORRECTION,
                ),
                MAX_CORRECTION,
            )
