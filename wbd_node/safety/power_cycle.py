"""Notices that the whole robot has restarted, so that all its F/T offsets are new.

Either every board has homed, or every limb fails its test. A weight on each limb would
do that too, but then each feels one force.
"""

from collections.abc import Mapping

from wbd_node.estimation.offsets import OffsetCalibrator, Origin
from wbd_node.model.robot import Robot
from wbd_node.safety import limits
from wbd_node.safety.recovery import Cause, Doubt
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source, State
from wbd_node.sensing.table import ChannelTable


class PowerCycleWatch:
    """Has the offsets taken again, as at a start."""

    def __init__(
        self, robot: Robot, table: ChannelTable, offsets: OffsetCalibrator
    ) -> None:
        self._limb_of = robot.limb_of_sensor
        self._table = table
        self._offsets = offsets
        self._homed: set[Source] = set()  # since no board was last in doubt

    def note_homing(self) -> None:
        """Call it when a source's problem has changed."""
        self._homed.update(p for p in self._table.parts if p.problem == Problem.HOMING)

    def review(self, doubts: Mapping[Source, Doubt]) -> None:
        """Call it when the sources in doubt have been tested."""
        parts = self._table.parts
        # One that has just homed has no problem, but is not usable yet.
        coming_up = [
            p for p in parts if p.usable or p.problem in (None, Problem.HOMING)
        ]
        if doubts.keys().isdisjoint(coming_up):
            self._homed.clear()
        failing = self._failing_sensors(doubts)
        if not failing or Origin.ZERO in self._offsets.origins.values():
            return
        heard = {part for part in parts if part.state is not State.ABSENT}
        if self._homed >= heard or self._is_every_limb(failing):
            is_start = all(doubt.cause is Cause.NEW for doubt in failing.values())
            why = "the whole robot has restarted"
            if is_start:
                why = "the stored offsets fit no limb, as after a power cycle"
            self._offsets.retake(failing, why, may_be_lifted=not is_start)

    def _failing_sensors(self, doubts: Mapping[Source, Doubt]) -> dict[int, Doubt]:
        table = self._table
        return {
            sensor: doubts[source]
            for sensor, source in enumerate(table.sensors)
            if source in doubts and doubts[source].cause is not Cause.TORQUE
            if table.now - doubts[source].failing_since >= limits.VETTING
        }

    def _is_every_limb(self, failing: Mapping[int, Doubt]) -> bool:
        limbs = {self._limb_of[sensor] for sensor in failing}
        measured = {self._limb_of[sensor] for sensor in self._offsets.origins}
        are_loads = all(doubt.is_like_a_load for doubt in failing.values())
        return len(limbs) > 1 and limbs == measured and not are_loads
