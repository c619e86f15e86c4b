"""The state machine of Nori et al. 2015, 4.2: a skin contact on an arm adds its force
task, and release removes it.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from wbd_node.estimation.estimate import ContactWrench, Estimate
from wbd_node.model import icub
from wbd_node.model.spatial import Array

FORCE_RATE = 6.0  # N/s, at which a new task takes up its force
FIRST_FORCE = 1.5  # N; enough for the skin to keep feeling the contact
INTEGRAL_GAIN = 2.0  # 1/s
MAX_CORRECTION = 4.0  # N


class ArmState(str, Enum):
    """Which arms press. The values are the paper's names.

    Its S1, posture alone, is the robot in position mode before the controller starts.
    """

    NEITHER = "S2"
    RIGHT = "S3"
    LEFT = "S4"
    BOTH = "S5"


_STATE_BY_SIDES = {
    (): ArmState.NEITHER,
    ("right",): ArmState.RIGHT,
    ("left",): ArmState.LEFT,
    ("left", "right"): ArmState.BOTH,
}


@dataclass
class ArmTask:
    """Press down with one point of an arm.

    Attributes:
        link: The link that touches.
        point: Where it touches, (3,), m in that link's frame.
        reference: The upward force that the world should exert there, N.
        correction: The integral of that force's error, N.
    """

    link: str
    point: Array
    reference: float = FIRST_FORCE
    correction: float = 0.0

    @property
    def force(self) -> float:
        """The upward force to plan for, N."""
        return max(self.reference + self.correction, FIRST_FORCE)


class ArmTasks:
    """The force tasks of the arms that touch something.

    Args:
        target_force: The upward force that each task rises to, N.
        period: The time between two calls of `update`, s.

    Attributes:
        active: The tasks by side, `left` or `right`.
    """

    def __init__(self, target_force: float, period: float = 0.01) -> None:
        self._target_force = target_force
        self._period = period
        self.active: dict[str, ArmTask] = {}

    @property
    def state(self) -> ArmState:
        """Which arms have a task."""
        return _STATE_BY_SIDES[tuple(sorted(self.active))]

    def update(self, estimate: Estimate) -> None:
        """Add, move or remove each arm's task, and correct its force."""
        for side in icub.SIDES:
            touch = _touch_on_arm(estimate, side)
            if touch is None:
                self.active.pop(side, None)
                continue
            task = self.active.setdefault(side, ArmTask(touch.link, touch.point))
            task.link = touch.link
            task.point = touch.point
            self._regulate(task, _upward_force(estimate, touch))

    def _regulate(self, task: ArmTask, measured_force: float) -> None:
        raised = task.reference + FORCE_RATE * self._period
        task.reference = min(raised, self._target_force)
        error = task.reference - measured_force
        correction = task.correction + INTEGRAL_GAIN * self._period * error
        task.correction = min(max(correction, -MAX_CORRECTION), MAX_CORRECTION)


def _touch_on_arm(estimate: Estimate, side: str) -> ContactWrench | None:
    parts = (f"{side}_hand", f"{side}_forearm", f"{side}_upper_arm")
    for contact in estimate.contacts:
        if contact.event is not None and contact.event.part in parts:
            return contact
    return None


def _upward_force(estimate: Estimate, touch: ContactWrench) -> float:
    up_in_root = -estimate.gravity / np.linalg.norm(estimate.gravity)
    rotation_link_to_root, _ = estimate.pose(touch.link)
    return float(up_in_root @ rotation_link_to_root @ touch.wrench[:3])
