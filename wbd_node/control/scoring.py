"""A standing robot's balance and arm forces, by the simulator's truth."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from wbd_node.contacts.stability import Plane, centre_of_pressure
from wbd_node.control.arm_tasks import ArmTask
from wbd_node.errors import WbdError
from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.robot import Truth

FORCE_SETTLE_SECONDS = 2.0  # allowed after an arm finds the table
FALLEN_METRES = 0.15  # of the centre of mass from its target
LIFTED_NEWTONS = 1.0  # a sole with no more load has no centre of pressure
LIFTED_MARGIN = -0.15  # m; what such a sole scores
_NO_WRENCH = [0.0] * 6


class StandingScorer:
    """Collects the errors of a standing experiment.

    Args:
        body: The simulated robot. Its world frame is the controller's stance frame.
        soles: The planes that it stands on.
        arm_force: The upward force that each pressing arm should feel, N.
        settle_seconds: The time at the start that is not scored, s.
    """

    def __init__(
        self,
        body: Body,
        soles: Sequence[Plane],
        arm_force: float,
        settle_seconds: float,
    ) -> None:
        self._body = body
        self._soles = soles
        self._arm_force = arm_force
        self._settle_seconds = settle_seconds
        self._pressing_since: dict[str, float] = {}
        self._com_errors: list[float] = []
        self._cop_margins: list[float] = []
        self._force_errors: dict[str, list[float]] = {}

    def add(
        self,
        truth: Truth,
        com_target: Array,
        arms: Mapping[str, ArmTask],
        elapsed: float,
    ) -> None:
        """Score one period.

        Args:
            truth: The simulator's, for this period.
            com_target: Where the centre of mass should be, (3,), m in the stance frame.
            arms: The active force tasks, by side.
            elapsed: The time since torque control began, s.

        Raises:
            WbdError: If the robot fell.
        """
        centre_of_mass = self._body.data.body(self._body.root).subtree_com
        com_error = float(np.linalg.norm(centre_of_mass - com_target))
        if com_error > FALLEN_METRES:
            raise WbdError(
                f"the simulated robot fell after {elapsed:.1f} s of torque control"
            )
        if elapsed < self._settle_seconds:
            return
        self._com_errors.append(com_error)
        self._cop_margins += [self._cop_margin(truth, sole) for sole in self._soles]
        self._add_arm_forces(truth, arms, elapsed)

    def score(self) -> dict[str, float]:
        """Root mean squares, but for the `min` and the `worst`."""
        score = {}
        if self._com_errors:
            score["com_error_m"] = _rms(self._com_errors)
            score["min_cop_margin_m"] = min(self._cop_margins)
        for side, errors in self._force_errors.items():
            score[f"{side}_arm_force_error_n"] = _rms(errors)
        if self._force_errors:
            both_arms = np.concatenate(list(self._force_errors.values()))
            score["worst_arm_force_error_n"] = float(np.abs(both_arms).max())
        return score

    def _cop_margin(self, truth: Truth, sole: Plane) -> float:
        link = self._body.placement(sole.frame.name).link
        wrench_in_link = truth.wrenches.get(link, _NO_WRENCH)
        wrench_in_sole = np.linalg.solve(sole.frame.wrench_to_link, wrench_in_link)
        if wrench_in_sole[2] <= LIFTED_NEWTONS:
            return LIFTED_MARGIN
        return sole.margin(centre_of_pressure(wrench_in_sole))

    def _add_arm_forces(
        self, truth: Truth, arms: Mapping[str, ArmTask], elapsed: float
    ) -> None:
        for side, task in arms.items():
            since = self._pressing_since.setdefault(side, elapsed)
            if elapsed - since > FORCE_SETTLE_SECONDS:
                error = self._upward_force(truth, task.link) - self._arm_force
                self._force_errors.setdefault(side, []).append(error)
        # An arm that has lost the table misses all of its force.
        for side in self._force_errors.keys() - arms.keys():
            self._force_errors[side].append(-self._arm_force)

    def _upward_force(self, truth: Truth, link: str) -> float:
        rotation_link_to_world, _ = self._body.pose(link)
        force_in_link = truth.wrenches.get(link, _NO_WRENCH)[:3]
        return float((rotation_link_to_world @ force_in_link)[2])


def _rms(values: list[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))
