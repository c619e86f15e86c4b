"""Judges the values of a sample's new readings, test by test.

What every channel needs in every cycle is done for all sources at once, in arrays:
ranges, repeats of single axes, and steps. The rules that are particular to a board or
to a sensor are in their inspectors. A source leaves at the first test that it fails.
"""

import math
from collections.abc import Sequence

from wbd_node.model.ratings import joint_ratings
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing import encoders
from wbd_node.sensing.channels import Channels, Sources
from wbd_node.sensing.context import Context
from wbd_node.sensing.continuity import Continuity
from wbd_node.sensing.encoders import EncoderInspector
from wbd_node.sensing.findings import Finding, Problem
from wbd_node.sensing.ranges import Ranges
from wbd_node.sensing.six_axis import SixAxisInspector, ft_kind, imu_kind
from wbd_node.sensing.stuck_axes import StuckAxes
from wbd_node.settings.schema import Health

SAME_BLOW = 0.035  # s within which one blow reaches all the sensors that feel it


class Inspection:
    """Sources go by their index: the boards, then the IMU, then the F/T sensors.

    Attributes:
        channels: Where each source's values are.
    """

    def __init__(self, robot: Robot, limits: Health, neck: list[int]) -> None:
        """`neck` are the joints between the root and the IMU."""
        joints = joint_ratings(robot)
        parts = list(robot.parts.values())
        kinds = [imu_kind(limits)] + [ft_kind(limits)] * len(robot.sensors)
        starts = [len(joints) + 6 * place for place in range(len(kinds))]
        self.channels = Channels([*parts, *(slice(at, at + 6) for at in starts)])

        full_scales = [largest for kind in kinds for largest in kind.ranges]
        self._ranges = Ranges(self.channels, joints, limits.limit_margin, full_scales)
        floors = [floor for kind in kinds for floor in kind.noise_floors]
        self._stuck_axes = StuckAxes(self.channels, [0.0] * len(joints) + floors)
        free_steps = [encoders.free_step(joint) for joint in joints]
        free_steps += [step for kind in kinds for step in kind.free_steps]
        accelerations = [encoders.FREE_STEPS_PER_SECOND_SQUARED] * len(parts)
        accelerations += [math.inf] * len(kinds)
        self._continuity = Continuity(self.channels, free_steps, accelerations)

        boards = [
            EncoderInspector(source, joints[part], limits, self._continuity)
            for source, part in enumerate(parts)
        ]
        felt = [neck, *map(robot.joints_felt_by, range(len(robot.sensors)))]
        self._sensors = {
            source: SixAxisInspector(
                source, kind, felt[source - len(parts)], self._continuity, self._was_hit
            )
            for source, kind in enumerate(kinds, start=len(parts))
        }
        self._inspectors: list[EncoderInspector | SixAxisInspector] = [
            *boards,
            *self._sensors.values(),
        ]

    def noisy_sensors(self) -> list[bool]:
        """Whether the IMU, and then each F/T sensor, has a real sensor's noise."""
        return [sensor.noise.is_present for sensor in self._sensors.values()]

    def restart(self, source: int) -> None:
        """Do not hold a source's next reading against the earlier ones."""
        self._inspectors[source].restart()

    def inspect(
        self,
        readings: Array,
        stamps: Sequence[float],
        sources: Sources,
        context: Context,
    ) -> dict[int, Finding]:
        """By source, what is wrong with its reading, if anything.

        Args:
            readings: All channels' values, in SI units.
            stamps: Per source, the time of its values on its own clock, s.
            sources: Those whose reading is new, and is to be judged.
            context: What is known about the whole robot.
        """
        findings = self._ranges.check(readings, sources, context)
        findings |= self._lifeless(readings, sources.difference(findings), context)
        findings |= self._silenced(readings, sources.difference(findings), context)
        findings |= self._jumped(
            readings, stamps, sources.difference(findings), context
        )
        return findings

    def _lifeless(
        self, readings: Array, sources: Sources, context: Context
    ) -> dict[int, Finding]:
        """Those that send zeros, or the same reading again."""
        values = readings.tolist()
        slices = self.channels.slices
        findings = {}
        for source in sources:
            finding = self._inspectors[source].lifeless(values[slices[source]], context)
            if finding is not None:
                findings[source] = finding
        return findings

    def _silenced(
        self, readings: Array, sources: Sources, context: Context
    ) -> dict[int, Finding]:
        """The sensors with no noise in an axis, or a direction, while others have."""
        findings = {}
        changed = []
        for source, sensor in self._sensors.items():
            if source in sources:
                if not sensor.repeats:
                    changed.append(source)
                if sensor.noise.is_saturated:
                    findings[source] = Finding(Problem.SATURATED, context.now)
        self._stuck_axes.count(readings, frozenset(changed), context.now)
        for source, (axis, since) in self._stuck_axes.find().items():
            if source in sources and self._sensors[source].noise.is_present:
                findings[source] = self._sensors[source].stuck(axis, since)
        return findings

    def _jumped(
        self,
        readings: Array,
        stamps: Sequence[float],
        sources: Sources,
        context: Context,
    ) -> dict[int, Finding]:
        """Those whose reading cannot have come from the one before it."""
        findings: dict[int, Finding | None] = {}
        held = [
            source
            for source, sensor in self._sensors.items()
            if sensor.repeats and sensor.noise.is_present and source in sources
        ]
        for source in held:
            findings[source] = self._sensors[source].held_jump()
        followed = sources.difference(self._sensors if context.is_made_up else held)
        courses = self._continuity.follow(readings, stamps, followed, context.now)
        for source, course in courses.items():
            findings[source] = self._inspectors[source].jumped(course, context)
        return {source: found for source, found in findings.items() if found}

    def _was_hit(self, asking: SixAxisInspector, time: float) -> bool:
        return any(
            abs(sensor.jumped_at - time) < SAME_BLOW
            for sensor in self._sensors.values()
            if sensor is not asking
        )
