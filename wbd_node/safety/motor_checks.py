"""Shows the motor witness the readings that nothing else is wrong with."""

import math

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.safety.finding import Finding, Severity
from wbd_node.safety.motor_witness import MotorWitness
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source
from wbd_node.sensing.table import ChannelTable, copy_checked
from wbd_node.settings import Settings


class MotorChecks:
    """Turns the witness's word into a finding for each board concerned."""

    def __init__(self, joint_names: tuple[str, ...], table: ChannelTable) -> None:
        self._names = joint_names
        self._table = table
        self._witness = MotorWitness(joint_names)
        count = len(joint_names)
        self._incoming = table.incoming[:count]
        self._incoming_motors = np.full(count, math.nan)
        # Each board's last pair of readings that was fit to be shown.
        self._joints = np.full(count, math.nan)
        self._motors = np.full(count, math.nan)
        self._is_shown = np.zeros(count, dtype=bool)
        self._shown_parts: list[bool] = []

    def run(
        self, motors: Array | None, torques: Array, settings: Settings
    ) -> dict[Source, Finding]:
        """The findings, given a cycle's motor positions, rad, and torques, Nm."""
        table = self._table
        if motors is None or not settings.health.check_motors:
            return {}
        if not self._witness.is_due(table.now):
            return {}
        copy_checked("motor_positions", motors, self._incoming_motors)
        self._choose_boards()
        np.copyto(self._joints, self._incoming, where=self._is_shown)
        np.copyto(self._motors, self._incoming_motors, where=self._is_shown)
        for name in (*settings.health.broken_encoders, *table.unknown_joints):
            self._joints[self._names.index(name)] = math.nan

        findings: dict[Source, Finding] = {}
        blamed = self._witness.step(table.now, self._joints, self._motors, torques)
        for name in sorted(blamed):
            (board,) = table.parts_with([self._names.index(name)])
            finding = Finding(Problem.OFF_MOTOR, table.now, name, Severity.FAILURE)
            findings.setdefault(board, finding)
        return findings

    def forget(self, board: Source) -> None:
        """Learn a board's joints anew, from its next reading."""
        self._joints[board.channels] = math.nan
        self._witness.forget(range(len(self._names))[board.channels])

    def _choose_boards(self) -> None:
        parts = self._table.parts
        shown = [part.accepted or part.problem == Problem.OFF_MOTOR for part in parts]
        if shown != self._shown_parts:
            self._shown_parts = shown
            for part, is_shown in zip(parts, shown, strict=True):
                self._is_shown[part.channels] = is_shown
