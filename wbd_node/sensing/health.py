"""The gate that every reading passes. A bad one is replaced by the last good one."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.channels import Sources
from wbd_node.sensing.context import Context
from wbd_node.sensing.encoders import MAX_JOINTS_AT_ZERO
from wbd_node.sensing.findings import Finding
from wbd_node.sensing.inspection import Inspection
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import MAX_STEP, RESTART, Source, State
from wbd_node.settings import Settings
from wbd_node.settings.schema import Health


@dataclass
class HealthReport:
    """What one sample changed.

    Attributes:
        steps: Per source, the seconds since its last good reading, or HOLD or RESTART.
        newest_stamp: Of the readings that were accepted; NaN if none was.
        appeared: The sources that are usable for the first time.
        interrupted: The sources that were usable and have failed, or that come back
            from a gap in the samples, each with the time of its last good reading.
    """

    steps: list[float] = field(default_factory=list)
    newest_stamp: float = math.nan
    appeared: list[Source] = field(default_factory=list)
    interrupted: dict[Source, float] = field(default_factory=dict)


class HealthMonitor:
    """Judges each source alone.

    Attributes:
        parts, imu, sensors: The control boards, the IMU and the F/T sensors.
        sources: All of them, in the order of a `Sample`'s stamps.
        readings: Joint positions, gyroscope, accelerometer and F/T, all safe to use.
        disabled: The names of the sources that are turned off, and count as absent.
        context: What was known about the whole robot at the last sample.
    """

    def __init__(
        self, robot: Robot, settings: Settings, neck: list[int], journal: Journal
    ) -> None:
        """`neck` are the joints between the root and the IMU."""
        limits = settings.health
        joints = len(robot.joint_names)
        self._offsets_are_zero = settings.offsets.at_startup == "zero"
        self.readings = np.zeros(joints + 6 + 6 * len(robot.sensors))
        for name, angle in settings.held_angles.items():
            self.readings[robot.joint_index(name)] = angle
        self.context = Context(-math.inf, self.readings[:joints])
        self._incoming = self.readings.copy()
        self._positions = self._incoming[:joints]
        self._gyroscope = self._incoming[joints : joints + 3]
        self._accelerometer = self._incoming[joints + 3 : joints + 6]
        self._ft = self._incoming[joints + 6 :].reshape(-1, 6)
        self._seen: set[Source] = set()

        self._inspection = Inspection(robot, limits, neck)
        self._channels = self._inspection.channels
        boards = len(robot.parts)
        self.sources = [
            Source(
                name,
                self._channels.slices[index],
                limits,
                journal,
                is_board=index < boards,
                forget_readings=partial(self._inspection.restart, index),
            )
            for index, name in enumerate(robot.sources)
        ]
        self.parts = self.sources[:boards]
        self.imu = self.sources[boards]
        self.sensors = self.sources[boards + 1 :]
        # The limbs that have sent nothing but zeros.
        self._blank = [
            part
            for part in self.parts
            if part.channels.stop - part.channels.start > MAX_JOINTS_AT_ZERO
        ]
        self._robot = robot
        self._stale_after = limits.stale_after
        self.disabled: frozenset[str] = frozenset()
        self._broken: dict[int, float] = {}
        self.configure(limits)

    def configure(self, limits: Health) -> None:
        """Take the sources that are turned off, and the encoders that are broken."""
        robot = self._robot
        disabled = frozenset(map(robot.six_axis_source, limits.disabled))
        broken = {
            robot.joint_index(joint): angle
            for joint, angle in limits.broken_encoders.items()
        }
        changed = [joint for joint, _ in broken.items() ^ self._broken.items()]
        for part in self.parts_with(changed):
            part.start_afresh()
        self.disabled = disabled
        self._broken = broken

    def check(self, sample: Sample) -> HealthReport:
        """Judge a sample, and bring `readings` up to date."""
        stamps = self._load(sample)
        self._update_context(sample, stamps)
        if sample.joint_velocities is not None:
            for source in self.sources:
                source.start_afresh()

        heard, findings = self._hear(sample, stamps)
        timely = heard.difference(findings)
        findings |= self._inspection.inspect(
            self._incoming, stamps, timely, self.context
        )
        report = self._conclude(sample, heard, findings)
        self._take_accepted(stamps, report)
        return report

    def parts_with(self, joints: Collection[int]) -> list[Source]:
        """The boards that have any of these joints."""
        return [
            part
            for part in self.parts
            if any(part.channels.start <= j < part.channels.stop for j in joints)
        ]

    def limbs_at_zero(self) -> list[Source]:
        """A real robot's limbs that have never shown that their encoders work."""
        heard = [part for part in self._blank if part.state is not State.ABSENT]
        is_real = heard and self.context.is_noisy and self.context.pose.any()
        return heard if is_real else []

    def _hear(
        self, sample: Sample, stamps: Sequence[float]
    ) -> tuple[Sources, dict[int, Finding]]:
        """The sources with a new message, and what is wrong with their envelopes."""
        heard = []
        findings = {}
        for index, source in enumerate(self.sources):
            stamp = stamps[index]
            is_new = stamp != source.stamp and math.isfinite(stamp)
            if is_new and source.name not in self.disabled:
                heard.append(index)
                rejection = sample.rejected.get(source.name)
                finding = source.hear(stamp, rejection, self.context)
                if finding is not None:
                    findings[index] = finding
        return frozenset(heard), findings

    def _conclude(
        self, sample: Sample, heard: Sources, findings: dict[int, Finding]
    ) -> HealthReport:
        """Bring each source's state up to date, and report how it has changed."""
        now = sample.time
        report = HealthReport()
        for index, source in enumerate(self.sources):
            was_usable = source.usable
            good_at = source.good_at
            if index in heard:
                source.conclude(findings.get(index), now)
            elif source.name in self.disabled:
                source.switch_off(now)
                self._seen.discard(source)
            else:
                source.miss(sample.rejected.get(source.name), now)

            report.steps.append(source.step)
            if was_usable and source.step == RESTART:
                if not self._is_allowed_gap(source, now - good_at):
                    report.interrupted[source] = min(good_at, source.good_at)
            elif not was_usable and source.usable and source not in self._seen:
                self._seen.add(source)
                report.appeared.append(source)
        return report

    def _is_allowed_gap(self, source: Source, gap: float) -> bool:
        """Who allows long gaps, with `stale_after`, suspects no power cycle in them."""
        return source.usable and MAX_STEP <= gap <= self._stale_after

    def _take_accepted(self, stamps: Sequence[float], report: HealthReport) -> None:
        accepted = [at for at, source in enumerate(self.sources) if source.accepted]
        if not accepted:
            return
        is_accepted = self._channels.of(frozenset(accepted))
        np.putmask(self.readings, is_accepted, self._incoming)
        report.newest_stamp = max([stamps[index] for index in accepted])
        if self._blank:
            self._blank = [
                part
                for part in self._blank
                if not (part.accepted and self.readings[part.channels].any())
            ]

    def _load(self, sample: Sample) -> Sequence[float]:
        """Copy the sample's values to `_incoming`, and return each source's stamp."""
        has_imu = sample.accelerometer is not None and sample.gyroscope is not None
        copy_checked("joint_positions", sample.joint_positions, self._positions)
        for joint, angle in self._broken.items():
            self._positions[joint] = angle
        if sample.ft is not None:
            copy_checked("ft", sample.ft, self._ft)
        if has_imu:
            copy_checked("accelerometer", sample.accelerometer, self._accelerometer)
            copy_checked("gyroscope", sample.gyroscope, self._gyroscope)
        if not math.isfinite(sample.time):
            raise InputError(f"a sample's time must be finite, not {sample.time}")

        if sample.stamps is None:
            stamps = [sample.time] * len(self.parts)
            stamps.append(sample.time if has_imu else math.nan)
            ft_stamp = math.nan if sample.ft is None else sample.time
            return stamps + [ft_stamp] * len(self.sensors)
        if len(sample.stamps) != len(self.sources):
            raise InputError(
                f"a sample needs {len(self.sources)} stamps, not {len(sample.stamps)}"
            )
        return sample.stamps

    def _update_context(self, sample: Sample, stamps: Sequence[float]) -> None:
        context = self.context
        noisy = self._inspection.noisy_sensors()
        context.now = sample.time
        if sample.skin_events:
            context.touched_at = sample.time
        # Given derivatives come from a program, which answers for the motion itself.
        is_given = sample.joint_velocities is not None
        context.has_stamps = sample.stamps is not None and not is_given
        context.has_noisy_ft = any(noisy[1:])
        # Gazebo can give its IMU noise and its F/T sensors none.
        context.has_noisy_imu = noisy[0] and not self._offsets_are_zero
        context.clock_lag = 0.0
        if self._offsets_are_zero or not context.is_noisy:
            # A simulator may run slow or pause, which makes all its ports late alike.
            context.clock_lag = self._least_delay(stamps, sample.time)

    def _least_delay(self, stamps: Sequence[float], now: float) -> float:
        delays = [
            source.delay.of(stamp, now)
            for source, stamp in zip(self.sources, stamps, strict=True)
            if source.heard > -math.inf and math.isfinite(stamp)
        ]
        return max(min(delays, default=0.0), 0.0)


def copy_checked(name: str, values: Any, target: Array) -> None:
    """Copy a sample's field, whose shape neither iDynTree nor NumPy would check."""
    values = np.asarray(values)
    if values.shape != target.shape:
        raise InputError(
            f"a sample's {name} must have shape {target.shape}, not {values.shape}"
        )
    target[...] = values
