"""The gate that every reading passes. Whatever is bad is replaced by its source's last good value."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.robot import IMU, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.stuck import StuckDetector
from wbd_node.settings import Settings

HOLD = 0.0  # in place of a time step: no new reading
RESTART = -1.0  # in place of a time step: the past says nothing about this reading
MAX_STEP = 0.15  # s
PROBATION = 0.1  # s of good readings before a failed source is used again
FIRST_MESSAGE_WAIT = 0.5  # s
MAX_ANGLE = 2 * math.pi
MAX_ANGLE_JUMP = 0.5  # rad from one reading to the next
MAX_RATE = 35.0  # rad/s; the full scale of a MEMS gyroscope
MAX_ACCELERATION = 160.0  # m/s²; 16 g
REVIEW_EVERY = 0.05  # s between the slower checks, which take the sensors in turn
DEAD_FROM_START = 0.5  # s of a constant reading beside a noisy one


class State(Enum):
    ABSENT = "absent"
    OK = "ok"
    BRIDGED = "bridged"
    FAILED = "failed"


@dataclass(slots=True, eq=False)
class Source:
    """A control board, the IMU or an F/T sensor. Times are on our clock, but for `stamp`."""

    name: str
    channels: slice
    stuck: StuckDetector | None = None
    state: State = State.ABSENT
    problem: str | None = None
    stamp: float = math.nan
    heard: float = -math.inf
    good_at: float = -math.inf
    sound_since: float = math.inf
    expected_since: float = math.inf

    @property
    def usable(self) -> bool:
        return self.state is State.OK or self.state is State.BRIDGED


class HealthMonitor:
    """After `check`, `readings` holds joint positions, gyroscope, accelerometer and F/T, all safe to use."""

    def __init__(self, robot: Robot, settings: Settings, imu_link: int | None, journal: Journal) -> None:
        self._limits, self._journal = settings.health, journal
        joints, sensors = len(robot.joint_names), len(robot.sensors)
        self._joint_count = joints
        self.parts = [Source(name, channels) for name, channels in robot.parts.items()]
        imu_joints = [] if imu_link is None else robot.joints_moving(imu_link)
        self.imu = Source(IMU, slice(joints, joints + 6), StuckDetector(imu_joints))
        self.sensors = [
            Source(name, slice(joints + 6 + 6 * i, joints + 12 + 6 * i), StuckDetector(robot.joints_felt_by(i)))
            for i, name in enumerate(robot.sensor_names)
        ]
        self.sources = [*self.parts, self.imu, *self.sensors]
        self.readings = np.zeros(joints + 6 + 6 * sensors)
        for name, angle in settings.held_angles.items():
            self.readings[robot.joint_index(name)] = angle
        self.changed = True  # set when a state changes; the reader clears it
        self.newest_stamp = math.nan

        incoming = self._incoming = self.readings.copy()
        self._joints, self._ft = incoming[:joints], incoming[joints + 6 :].reshape(-1, 6)
        self._gyroscope, self._accelerometer = incoming[joints : joints + 3], incoming[joints + 3 : joints + 6]
        self._six_axis_rows = incoming[joints:].reshape(-1, 6)
        endless = {joint.get("name") for joint in robot.document.iterfind("joint[@type='continuous']")}
        self._bounds = np.concatenate([
            [1e9 if name in endless else MAX_ANGLE for name in robot.joint_names],
            np.repeat([MAX_RATE, MAX_ACCELERATION], 3),
            np.tile(np.repeat([self._limits.max_force, self._limits.max_moment], 3), sensors),
        ])  # fmt: skip
        self._previous_joints = np.full(joints, math.nan)
        self._next_review, self._reviewed = -math.inf, 0

    def check(self, sample: Sample) -> list[float]:
        """Judge a sample. Returns, per source, the time since its last good reading, or HOLD or RESTART."""
        now = sample.time
        stamps = self._load(sample)
        problems = self._bad_values(sample)
        rows: list[Any] = [None] * len(self.parts) + self._six_axis_rows.tolist()
        steps = []
        for source, stamp, row in zip(self.sources, stamps, rows, strict=True):
            step, stuck = stamp - source.stamp, source.stuck
            routine = 0.0 < step < MAX_STEP and source.problem is None and source.name not in problems
            if routine and source.state is State.OK and (stuck is None or (row != stuck.last and not stuck.saturated)):
                source.stamp, source.heard, source.good_at = stamp, now, now
                if stuck is not None:
                    stuck.changed(row)
            else:
                step = self._judge(source, stamp, now, problems.get(source.name), row)
            if step > 0.0 and not stamp <= self.newest_stamp:
                self.newest_stamp = stamp
            steps.append(step)
        self.readings[:] = self._incoming
        if now >= self._next_review:
            self._review(now)
        return steps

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
        self.newest_stamp = math.nan
        if sample.stamps is None:
            imu_stamp = sample.time if has_imu else math.nan
            ft_stamp = math.nan if sample.ft is None else sample.time
            return [sample.time] * len(self.parts) + [imu_stamp] + [ft_stamp] * len(self.sensors)
        if len(sample.stamps) != len(self.sources):
            raise InputError(f"a sample needs {len(self.sources)} stamps, not {len(sample.stamps)}")
        return sample.stamps if isinstance(sample.stamps, list) else list(sample.stamps)

    def _bad_values(self, sample: Sample) -> dict[str, str]:
        problems = dict(sample.rejected)
        in_range = np.abs(self._incoming) <= self._bounds
        if np.count_nonzero(in_range) < len(in_range):
            for source in self.sources:
                if not in_range[source.channels].all():
                    finite = np.isfinite(self._incoming[source.channels]).all()
                    problems.setdefault(source.name, "out of range" if finite else "non-finite")
            self._joints[~in_range[: self._joint_count]] = math.nan
        if sample.joint_velocities is None:
            jumped = np.abs(self._joints - self._previous_joints) > MAX_ANGLE_JUMP
            if np.count_nonzero(jumped):
                for part in self.parts:
                    if part.usable and jumped[part.channels].any():
                        problems.setdefault(part.name, "jump")
        self._previous_joints[:] = self._joints
        return problems

    def _judge(self, source: Source, stamp: float, now: float, problem: str | None, row: list[float] | None) -> float:
        """Everything but a good reading from a healthy source."""
        is_new = stamp != source.stamp and math.isfinite(stamp)
        step, start = stamp - source.stamp, now
        if is_new:
            if step < 0 and problem is None:
                problem = "time going backwards"
            if problem is None and source.stuck is not None and row is not None:
                problem = self._stuck_problem(source, source.stuck, row, now)
                if problem == "frozen" and source.stuck.repeating_since is not None:
                    start = source.good_at = source.stuck.repeating_since
            source.stamp, source.heard = stamp, now
        elif source.state is State.ABSENT:
            problem = self._first_problem(source, problem, now)
        elif now - source.heard > self._limits.stale_after and source.heard > -math.inf:
            problem, start = "stale", source.heard
        else:
            problem = source.problem

        if is_new and problem is None:
            return self._accept(source, step, now)
        self._incoming[source.channels] = self.readings[source.channels]
        if problem is not None:
            source.problem, source.sound_since = problem, math.inf
            self._journal.begin(source.name, problem, start)
            bridging = source.usable and now - source.good_at <= self._limits.bridge
            self._enter(source, State.BRIDGED if bridging else State.FAILED)
        return HOLD if source.usable or source.sound_since <= now else RESTART

    def _first_problem(self, source: Source, problem: str | None, now: float) -> str | None:
        """A source that was never heard has no values to be wrong, and a new connection gets time to speak."""
        if problem == "missing":
            source.expected_since = min(source.expected_since, now)
            return problem if now - source.expected_since > FIRST_MESSAGE_WAIT else None
        return None if problem in ("non-finite", "out of range") else problem

    def _stuck_problem(self, source: Source, stuck: StuckDetector, row: list[float], now: float) -> str | None:
        if row != stuck.last:
            stuck.changed(row)
            return "saturated" if stuck.saturated else None
        pose = self.readings[: self._joint_count]
        return "frozen" if stuck.repeated(source.heard, now, pose, self._limits.frozen_after) else None

    def _accept(self, source: Source, step: float, now: float) -> float:
        if source.problem is not None or not 0.0 < step < MAX_STEP:
            step = now - source.good_at
        interrupted = source.problem == "jump" or (source.problem is not None and not source.usable)
        if source.problem is not None:
            source.sound_since = now
            self._journal.end(source.name, now)
        first = source.good_at == -math.inf
        if source.state is not State.FAILED or first or now - source.sound_since >= PROBATION:
            self._enter(source, State.OK)
        source.problem, source.good_at = None, now
        if math.isnan(self.newest_stamp):
            self.newest_stamp = source.stamp
        return RESTART if interrupted or not 0.0 <= step < MAX_STEP else step

    def _enter(self, source: Source, state: State) -> None:
        if source.state is not state:
            source.state, self.changed = state, True

    def _review(self, now: float) -> None:
        self._next_review = now + REVIEW_EVERY
        detectors = [source.stuck for source in self.sensors if source.stuck is not None]
        if not detectors:
            return
        self._reviewed = (self._reviewed + 1) % len(detectors)
        stuck = detectors[self._reviewed]
        stuck.review_saturation()
        constant = stuck.repeating_since is not None and now - stuck.repeating_since > DEAD_FROM_START
        if constant and len(stuck.history) == 1 and detectors[self._reviewed - 1].is_noisy():
            stuck.suspect()


def copy_checked(name: str, values: Any, target: Array) -> None:
    """iDynTree checks no sizes, and NumPy would broadcast a wrong one."""
    shape = values.shape if isinstance(values, np.ndarray) else np.shape(values)
    if shape != target.shape:
        raise InputError(f"a sample's {name} must have shape {target.shape}, not {shape}")
    target[...] = values
