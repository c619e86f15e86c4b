"""Estimates against the simulator's truth."""

import math
from collections import defaultdict

from wbd_node.messages.snapshot import Snapshot
from wbd_node.model.robot import ROOT
from wbd_node.sim.robot import Truth
from wbd_node.sim.scenarios import STILL_SECONDS

SETTLE_SECONDS = 0.2  # allowed after a load comes or goes
NO_FORCE = (0.0, 0.0, 0.0)


class _RootMeanSquare:
    def __init__(self) -> None:
        self._sum = 0.0
        self._count = 0

    def add(self, error: float) -> None:
        self._sum += error * error
        self._count += 1

    @property
    def value(self) -> float:
        return math.sqrt(self._sum / self._count)


class Scorer:
    """Give it each truth with the newest estimate at or before its time, so that lag
    counts as error.
    """

    def __init__(self) -> None:
        self._torques: dict[str, _RootMeanSquare] = defaultdict(_RootMeanSquare)
        self._touches: dict[str, _RootMeanSquare] = defaultdict(_RootMeanSquare)
        self._phantoms: dict[str, _RootMeanSquare] = defaultdict(_RootMeanSquare)
        self._touched: set[str] = set()
        self._changed_at = -math.inf
        self._scored = self._missing = 0

    def add(self, truth: Truth, snapshot: Snapshot | None) -> None:
        """Take a moment; `snapshot` is None while there is no estimate yet."""
        if truth.wrenches.keys() != self._touched:
            self._touched = set(truth.wrenches)
            self._changed_at = truth.time
        if truth.script_time < STILL_SECONDS and not self._scored:
            return
        self._scored += 1
        if snapshot is None or not all(snapshot.quality):
            self._missing += 1
            return
        for joint, torque in zip(snapshot.joint_names, snapshot.torques, strict=True):
            if joint in truth.torques:  # fingers are not simulated
                self._torques[joint].add(torque - truth.torques[joint])
        if truth.time - self._changed_at >= SETTLE_SECONDS:
            self._add_forces(truth, net_forces(snapshot))

    def _add_forces(self, truth: Truth, forces: dict[str, list[float]]) -> None:
        for link in {*forces, *truth.wrenches} - {ROOT}:
            estimated = forces.get(link, NO_FORCE)
            true = truth.wrenches.get(link, NO_FORCE)[:3]
            errors = self._touches if link in truth.wrenches else self._phantoms
            errors[link].add(math.dist(estimated, true))

    def score(self) -> dict[str, float]:
        """Root mean squares. Empty if nothing was estimated after the still seconds."""
        if not self._torques:
            return {}
        joints = [error.value for error in self._torques.values()]
        score = {
            "torque_rms_nm": math.hypot(*joints) / math.sqrt(len(joints)),
            "worst_joint_nm": max(joints),
        }
        for name, errors in (
            ("worst_phantom_n", self._phantoms),
            ("worst_contact_error_n", self._touches),
        ):
            if errors:
                score[name] = max(error.value for error in errors.values())
        score["missing_share"] = self._missing / self._scored
        return {name: round(value, 4) for name, value in score.items()}


def net_forces(snapshot: Snapshot) -> dict[str, list[float]]:
    """By link, the sum of its contacts' forces, N in that link's axes."""
    forces: dict[str, list[float]] = {}
    for link, _, wrench, _, _ in snapshot.contacts:
        earlier = forces.get(link, NO_FORCE)
        forces[link] = [a + b for a, b in zip(earlier, wrench[:3], strict=True)]
    return forces
