"""The gate that every reading passes. A bad one is replaced by the last good one."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.ratings import joint_ratings
from wbd_node.model.robot import IMU, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.encoders import EncoderInspector
from wbd_node.sensing.inspector import Context
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.six_axis import SixAxisInspector, ft_kind, imu_kind
from wbd_node.sensing.source import MAX_STEP, RESTART, Source, State
from wbd_node.settings import Settings
from wbd_node.settings.schema import Health

SAME_BLOW = 0.035  # s within which one blow reaches all the sensors that feel it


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
        self._seen: set[Source] = set()

        ratings = joint_ratings(robot)
        self._encoders = {
            name: EncoderInspector(ratings[channels], limits)
            for name, channels in robot.parts.items()
        }
        self.parts = [
            Source(name, channels, self._encoders[name], limits, journal)
            for name, channels in robot.parts.items()
        ]

        self._six_axis = {IMU: SixAxisInspector(imu_kind(limits), neck, self._was_hit)}
        for index, name in enumerate(robot.sensor_names):
            felt = robot.joints_felt_by(index)
            self._six_axis[name] = SixAxisInspector(
                ft_kind(limits), felt, self._was_hit
            )
        six_axis = []
        for index, (name, inspector) in enumerate(self._six_axis.items()):
            channels = slice(joints + 6 * index, joints + 6 * index + 6)
            six_axis.append(Source(name, channels, inspector, limits, journal))
        self.imu = six_axis[0]
        self.sensors = six_axis[1:]
        self.sources = [*self.parts, *six_axis]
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
        incoming = self._incoming.tolist()
        report = HealthReport()
        for source, stamp in zip(self.sources, stamps, strict=True):
            was_usable = source.usable
            good_at = source.good_at
            if sample.joint_velocities is not None:
                source.start_afresh()
            if source.name in self.disabled:
                source.switch_off(sample.time)
                self._seen.discard(source)
            else:
                rejection = sample.rejected.get(source.name)
                source.judge(incoming[source.channels], stamp, rejection, self.context)

            report.steps.append(source.step)
            if source.accepted:
                self.readings[source.channels] = self._incoming[source.channels]
                if not stamp <= report.newest_stamp:
                    report.newest_stamp = stamp
            # Who allows long gaps, with `stale_after`, suspects no power cycle in them.
            is_allowed = MAX_STEP <= sample.time - good_at <= self._stale_after
            is_restart = source.step == RESTART and not (is_allowed and source.usable)
            if was_usable and is_restart:
                report.interrupted[source] = min(good_at, source.good_at)
            if source not in self._seen and source.usable:
                self._seen.add(source)
                report.appeared.append(source)
        return report

    def parts_with(self, joints: Collection[int]) -> list[Source]:
        """The boards that have any of these joints."""
        return [
            part
            for part in self.parts
            if any(part.channels.start <= j < part.channels.stop for j in joints)
        ]

    def reads_only_zeros(self, part: Source) -> bool:
        """Whether a real robot's limb has never shown that its encoders work."""
        if part.state is State.ABSENT or not self.context.is_noisy:
            return False
        is_zero = self._encoders[part.name].has_read_only_zeros
        return is_zero and bool(self.context.pose.any())

    def _load(self, sample: Sample) -> list[float]:
        """Copy the sample's values to `_incoming`, and return each source's stamp."""
        joints = len(self.context.pose)
        positions = self._incoming[:joints]
        six_axis = self._incoming[joints:].reshape(-1, 6)
        has_imu = sample.accelerometer is not None and sample.gyroscope is not None
        copy_checked("joint_positions", sample.joint_positions, positions)
        for joint, angle in self._broken.items():
            positions[joint] = angle
        if sample.ft is not None:
            copy_checked("ft", sample.ft, six_axis[1:])
        if has_imu:
            copy_checked("accelerometer", sample.accelerometer, six_axis[0, 3:])
            copy_checked("gyroscope", sample.gyroscope, six_axis[0, :3])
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
        return list(sample.stamps)

    def _update_context(self, sample: Sample, stamps: list[float]) -> None:
        context = self.context
        noisy = [inspector.noise.is_present for inspector in self._six_axis.values()]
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

    def _least_delay(self, stamps: list[float], now: float) -> float:
        delays = [
            source.delay.of(stamp, now)
            for source, stamp in zip(self.sources, stamps, strict=True)
            if source.heard > -math.inf and math.isfinite(stamp)
        ]
        return max(min(delays, default=0.0), 0.0)

    def _was_hit(self, asking: SixAxisInspector, time: float) -> bool:
        return any(
            abs(inspector.jumped_at - time) < SAME_BLOW
            for inspector in self._six_axis.values()
            if inspector is not asking
        )


def copy_checked(name: str, values: Any, target: Array) -> None:
    """Copy a sample's field, whose shape neither iDynTree nor NumPy would check."""
    if np.shape(values) != target.shape:
        raise InputError(
            f"a sample's {name} must have shape {target.shape}, not {np.shape(values)}"
        )
    target[...] = values
