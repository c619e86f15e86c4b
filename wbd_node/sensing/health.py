"""The gate that every reading passes.

Whatever is bad is replaced by its source's last good value.
"""

import math
from collections.abc import Collection
from operator import eq, sub
from typing import Any

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.robot import IMU, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import MAX_STEP, Source, State
from wbd_node.sensing.stuck import ALL_ZERO, StuckDetector
from wbd_node.settings import Settings

MAX_ANGLE = 2 * math.pi
# rad from the last good reading, or as far as MAX_JOINT_SPEED goes in that time
MAX_ANGLE_JUMP = 0.2
MAX_JOINT_SPEED = 15.0  # rad/s
MAX_RATE = 35.0  # rad/s; the full scale of a MEMS gyroscope
MAX_ACCELERATION = 160.0  # m/s²; 16 g
REVIEW_EVERY = 0.095  # s between the slower checks, which take the sensors in turn
DEAD_FROM_START = 0.5  # s of a constant reading beside a noisy one


class HealthMonitor:
    """After `check`, `readings` holds joint positions, gyroscope, accelerometer and
    F/T, all safe to use.

    Most cycles have nothing but fresh, good readings. Those are judged all at once, and
    the sources are only told of them when one next needs a closer look.
    """

    def __init__(
        self, robot: Robot, settings: Settings, imu_link: int | None, journal: Journal
    ) -> None:
        limits, joints, sensors = (
            settings.health,
            len(robot.joint_names),
            len(robot.sensors),
        )
        self._detectors = [
            StuckDetector([] if imu_link is None else robot.joints_moving(imu_link))
        ]
        self._detectors += [
            StuckDetector(robot.joints_felt_by(sensor)) for sensor in range(sensors)
        ]
        self.parts = [
            Source(name, channels, limits, journal)
            for name, channels in robot.parts.items()
        ]
        self.imu, *self.sensors = (
            Source(
                name,
                slice(joints + 6 * i, joints + 6 * i + 6),
                limits,
                journal,
                self._detectors[i],
            )
            for i, name in enumerate((IMU, *robot.sensor_names))
        )
        self.sources = [*self.parts, self.imu, *self.sensors]
        self.readings = np.zeros(joints + 6 + 6 * sensors)
        for name, angle in settings.held_angles.items():
            self.readings[robot.joint_index(name)] = angle
        self.changed = True  # set when a state changes; the reader clears it
        self.newest_stamp = math.nan  # of the readings that the last check accepted

        incoming = self._incoming = self.readings.copy()
        self._joints, self._ft = (
            incoming[:joints],
            incoming[joints + 6 :].reshape(-1, 6),
        )
        self._gyroscope, self._accelerometer = (
            incoming[joints : joints + 3],
            incoming[joints + 3 : joints + 6],
        )
        self._six_axis_rows, self._pose = (
            incoming[joints:].reshape(-1, 6),
            self.readings[:joints],
        )
        endless = {
            joint.get("name")
            for joint in robot.document.iterfind("joint[@type='continuous']")
        }
        self._bounds = np.concatenate(
            [
                [1e9 if name in endless else MAX_ANGLE for name in robot.joint_names],
                np.repeat([MAX_RATE, MAX_ACCELERATION], 3),
                np.tile(np.repeat([limits.max_force, limits.max_moment], 3), sensors),
            ]
        )
        self._all_well = False
        self._time = -math.inf
        self._stamps: list[float] = []
        self._rows: list[list[float]] = []
        self._untold_rows: list[list[list[float]]] = []
        self._next_review, self._reviewed = -math.inf, 0

    def check(self, sample: Sample) -> list[float]:
        """Judge a sample.

        Returns, per source, the time since its last good reading, or HOLD or RESTART.
        """
        stamps = self._load(sample)
        rows = self._six_axis_rows.tolist()
        in_range = np.abs(self._incoming) <= self._bounds
        steps = (
            self._routine_steps(stamps, rows)
            if self._all_well
            and not sample.rejected
            and b"\0" not in in_range.tobytes()
            else None
        )
        if steps is None:
            steps = self._judge_each(sample, stamps, rows, in_range)
        self._time, self._stamps, self._rows = sample.time, stamps, rows
        self.readings[:] = self._incoming
        if sample.time >= self._next_review:
            self._review(sample.time)
        return steps

    def last_heard(self, source: Source) -> float:
        self._tell_sources()
        return source.heard

    def parts_with(self, joints: Collection[int]) -> list[Source]:
        return [
            part
            for part in self.parts
            if any(part.channels.start <= j < part.channels.stop for j in joints)
        ]

    def _load(self, sample: Sample) -> list[float]:
        has_imu = sample.accelerometer is not None and sample.gyroscope is not None
        copy_checked("joint_positions", sample.joint_positions, self._joints)
        if sample.ft is not None:
            copy_checked("ft", sample.ft, self._ft)
        if has_imu:
            copy_checked("accelerometer", sample.accelerometer, self._accelerometer)
            copy_checked("gyroscope", sample.gyroscope, self._gyroscope)
        if not math.isfinite(sample.time):
            raise InputError(f"a sample's time must be finite, not {sample.time}")
        if sample.stamps is None:
            imu_stamp = sample.time if has_imu else math.nan
            ft_stamp = math.nan if sample.ft is None else sample.time
            return (
                [sample.time] * len(self.parts)
                + [imu_stamp]
                + [ft_stamp] * len(self.sensors)
            )
        if len(sample.stamps) != len(self.sources):
            raise InputError(
                f"a sample needs {len(self.sources)} stamps, not {len(sample.stamps)}"
            )
        return list(sample.stamps)

    def _routine_steps(
        self, stamps: list[float], rows: list[list[float]]
    ) -> list[float] | None:
        steps = list(map(sub, stamps, self._stamps))
        if not (min(steps) > 0.0 and max(steps) < MAX_STEP and sum(steps) > 0.0) or any(
            map(eq, rows, self._rows)
        ):
            return None  # the sum finds a NaN, which min and max may pass over
        moved = self._joints - self._pose
        if moved.dot(moved) > MAX_ANGLE_JUMP**2 or ALL_ZERO in rows:
            return None
        self._untold_rows.append(rows)
        self.newest_stamp = max(stamps)
        return steps

    def _tell_sources(self) -> None:
        if self._untold_rows:
            for source, stamp in zip(self.sources, self._stamps, strict=True):
                source.stamp, source.heard, source.good_at = (
                    stamp,
                    self._time,
                    self._time,
                )
            for detector, readings in zip(
                self._detectors, zip(*self._untold_rows, strict=True), strict=True
            ):
                detector.history.extend(readings)
            self._untold_rows.clear()

    def _judge_each(
        self,
        sample: Sample,
        stamps: list[float],
        rows: list[list[float]],
        in_range: Any,
    ) -> list[float]:
        self._tell_sources()
        problems, steps, newest = (
            self._bad_values(sample, stamps, in_range),
            [],
            -math.inf,
        )
        self._all_well = True
        for source, stamp, row in zip(
            self.sources, stamps, [[]] * len(self.parts) + rows, strict=True
        ):
            state = source.state
            accepted, step = source.judge(
                stamp, sample.time, problems.get(source.name), row, self._pose
            )
            if accepted:
                newest = max(newest, stamp)
            else:
                self._incoming[source.channels] = self.readings[source.channels]
            self.changed |= source.state is not state
            self._all_well &= accepted and source.state is State.OK
            steps.append(step)
        self._all_well &= all(
            detector.repeating_since is None for detector in self._detectors
        )
        self.newest_stamp = newest if newest > -math.inf else math.nan
        return steps

    def _bad_values(
        self, sample: Sample, stamps: list[float], in_range: Any
    ) -> dict[str, str]:
        problems = dict(sample.rejected)
        if np.count_nonzero(in_range) < len(in_range):
            for source in self.sources:
                if not in_range[source.channels].all():
                    finite = np.isfinite(self._incoming[source.channels]).all()
                    problems.setdefault(
                        source.name, "out of range" if finite else "non-finite"
                    )
            self._joints[~in_range[: len(self._joints)]] = math.nan
        if sample.joint_velocities is None:
            moved = np.abs(self._joints - self._pose)
            if np.count_nonzero(moved > MAX_ANGLE_JUMP):
                for part, stamp in zip(self.parts, stamps, strict=False):
                    reach = max(
                        MAX_ANGLE_JUMP,
                        MAX_JOINT_SPEED
                        * max(sample.time - part.good_at, stamp - part.stamp),
                    )
                    if part.usable and (moved[part.channels] > reach).any():
                        problems.setdefault(part.name, "jump")
        return problems

    def _review(self, now: float) -> None:
        self._next_review = now + REVIEW_EVERY
        self._tell_sources()
        if self.sensors:
            neighbour = self._detectors[1 + self._reviewed]
            self._reviewed = (self._reviewed + 1) % len(self.sensors)
            stuck = self._detectors[1 + self._reviewed]
            stuck.review_saturation()
            self._all_well &= not stuck.saturated
            constant = (
                stuck.repeating_since is not None
                and now - stuck.repeating_since > DEAD_FROM_START
            )
            if constant and len(stuck.history) == 1 and neighbour.is_noisy():
                stuck.suspect()


def copy_checked(name: str, values: Any, target: Array) -> None:
    """iDynTree checks no sizes, and NumPy would broadcast a wrong one."""
    if (
        getattr(values, "shape", None) != target.shape
        and np.shape(values) != target.shape
    ):
        raise InputError(
            f"a sample's {name} must have shape {target.shape}, not {np.shape(values)}"
        )
    target[...] = values
