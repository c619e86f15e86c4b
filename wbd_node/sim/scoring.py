"""Estimates against the simulator's truth."""

import math
from collections import defaultdict

from wbd_node.sim.robot import Truth
from wbd_node.sim.scenarios import STILL_SECONDS
from wbd_node.wire.snapshot import Snapshot

SETTLE_SECONDS = 0.2  # allowed after a load comes or goes


class _RootMeanSquare:
    def __init__(self) -> None:
        self._sum, self._count = 0.0, 0

    def add(self, error: float) -> None:
        self._sum, self._count = self._sum + error * error, self._count + 1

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
        if truth.wrenches.keys() != self._touched:
            self._touched, self._changed_at = set(truth.wrenches), truth.time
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
            forces = net_forces(snapshot)
            for link in {*forces, *truth.wrenches} - {"root_link"}:
                error = math.dist(
                    forces.get(link, (0, 0, 0)), truth.wrenches.get(link, (0, 0, 0))[:3]
                )
                (self._touches if link in truth.wrenches else self._phantoms)[link].add(
                    error
                )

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
        return {name: round(value, 4) for name, value in score.items()} | {
            "missing_share": round(self._missing / self._scored, 4)
        }


def net_forces(snapshot: Snapshot) -> dict[str, list[float]]:
    forces: dict[str, list[float]] = {}
    for link, _, wrench, _, _ in snapshot.contacts:
        forces[link] = [
            a + b
            for a, b in zip(forces.get(link, (0.0, 0.0, 0.0)), wrench[:3], strict=True)
        ]
    return forces
