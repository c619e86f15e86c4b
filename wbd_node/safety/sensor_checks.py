"""The checks of an F/T sensor's readings, or of the IMU's."""

import math
import operator
from collections import deque
from dataclasses import dataclass

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.safety import limits, signatures
from wbd_node.safety.finding import Context, Finding, Severity
from wbd_node.safety.history import RecentReadings
from wbd_node.safety.signatures import CLIPPING_READINGS, NOISE_READINGS, SETTLED
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source
from wbd_node.settings import Settings

SUDDEN_READINGS = 12  # of the last `NOISE_READINGS`, if it is noise and not a few blows
LOOK_EVERY = 4  # readings, while there is nothing to watch
CLIPPING_EVERY = 48  # readings
FRESH_NOISE = 0.01  # s; a faster sensor may be smoothed, and its noise not be new
LASTING = 0.55  # s for which a finding stands that is not looked for in every reading
RISE = 0.025  # s that an offset's step may take


@dataclass(frozen=True)
class SensorKind:
    """The physics of a six-axis sensor. Arrays have one entry per axis, in SI units.

    Attributes:
        linear: Where the forces or the accelerations are.
        steps: The largest from one reading to the next.
        steps_to_zero: The largest that ends at exactly zero.
        sudden: The steps from which it is looked at more closely.
        noise_floor, roughness: Less and more than a sound sensor has, on those axes.
        repeats: For how many seconds it may send one reading again.
        is_imu: Whether it is the IMU, and no F/T sensor.
        is_calibrated: Whether a push reads as one force. Cross-talk adds a twist.
    """

    axes: tuple[str, ...]
    linear: slice
    ranges: Array
    steps: Array
    steps_to_zero: Array
    sudden: Array
    noise_floor: float
    roughness: float
    repeats: float
    is_imu: bool
    is_calibrated: bool = False


def ft_kind(settings: Settings, mass: float, is_calibrated: bool) -> SensorKind:
    """An F/T sensor on a robot of this mass, kg: force, then moment."""
    health = settings.health
    return SensorKind(
        axes=("Fx", "Fy", "Fz", "Tx", "Ty", "Tz"),
        linear=slice(0, 3),
        ranges=np.repeat([health.max_force, health.max_moment], 3),
        steps=np.repeat(limits.FT_STEP, 3) * mass * STANDARD_GRAVITY,
        steps_to_zero=np.repeat(limits.FT_STEP_TO_ZERO, 3),
        sudden=np.repeat(limits.FT_SUDDEN, 3),
        noise_floor=limits.FT_NOISE_FLOOR[0],
        roughness=limits.FT_ROUGHNESS,
        repeats=health.frozen_after,
        is_imu=False,
        is_calibrated=is_calibrated,
    )


def imu_kind(settings: Settings) -> SensorKind:
    """An IMU: angular velocity, then proper acceleration."""
    sensors = ("gyroscope", "accelerometer")
    return SensorKind(
        axes=tuple(f"{sensor} {axis}" for sensor in sensors for axis in "xyz"),
        linear=slice(3, 6),
        ranges=np.repeat(limits.IMU_RANGE, 3),
        steps=np.repeat(limits.IMU_STEP, 3),
        steps_to_zero=np.repeat(limits.IMU_STEP_TO_ZERO, 3),
        sudden=np.repeat(limits.IMU_SUDDEN, 3),
        noise_floor=limits.IMU_NOISE_FLOOR,
        roughness=limits.IMU_ROUGHNESS,
        repeats=max(settings.health.frozen_after, limits.IMU_REPEATS),
        is_imu=True,
    )


class SensorChecks:
    """What a blow could cause is let through, and then known by how it goes on.

    Attributes:
        lower, upper, usual_steps: Per axis, what needs no closer look.
        others: The F/T sensors that would feel the same blow or shaking.
    """

    def __init__(
        self, source: Source, kind: SensorKind, joints: list[int], context: Context
    ) -> None:
        """`joints` are those whose motion must change the reading."""
        self._source = source
        self.kind = kind
        self._joints = joints
        self._context = context
        self.lower = -kind.ranges
        self.upper = kind.ranges
        self.usual_steps = np.minimum(kind.sudden, kind.steps)
        self.others: list[SensorChecks] = []
        self._history = RecentReadings()
        self._sudden: deque[int] = deque(maxlen=SUDDEN_READINGS)  # by their count
        self._noise_seen = (-1, False)  # at which count, and whether
        self._pose_at_repeat: Array | None = None
        self.restart()

    def restart(self) -> None:
        """Take the next reading as the truth."""
        self._history.clear()
        self._sudden.clear()
        self._step_stamp: float | None = None  # of a step that is yet to be judged
        self._lasting: Finding | None = None
        self._lasts_until = -math.inf
        self._is_watched = False
        self._unfelt_since = math.nan

    def expects_noise(self) -> bool:
        """Whether this is a real robot, or its own last readings had noise."""
        context = self._context
        if context.has_noise and context.has_stamps:
            return True
        history = self._history
        seen_at, has_noise = self._noise_seen
        if has_noise and not context.is_simulator:
            return True
        if history.count >= NOISE_READINGS and history.count != seen_at:
            readings = history.newest(NOISE_READINGS)[:, self.kind.linear]
            has_noise = signatures.has_noise(readings, self.kind.noise_floor)
            self._noise_seen = (history.count, has_noise)
        return self._noise_seen[1]

    def check(self, reading: list[float], is_unusual: bool) -> Finding | None:
        """What is wrong with a new reading, which is within the sensor's range."""
        history = self._history
        context = self._context
        if 0.0 in reading and (finding := self._fell_to_zero(reading)):
            return finding
        if reading == history.last:
            return self._repeated()
        if is_unusual and (finding := self._stepped(reading)):
            return finding

        history.add(reading, self._source.stamp, context.table.now)
        self._pose_at_repeat = None
        if is_unusual or self._is_watched or history.count % LOOK_EVERY == 0:
            finding = self._check_course(reading, is_unusual=is_unusual)
            self._is_watched = finding is not None or self._step_stamp is not None
            return finding
        return None

    def _check_course(
        self, reading: list[float], *, is_unusual: bool
    ) -> Finding | None:
        """The faults that are known by how the readings go on."""
        history = self._history
        context = self._context
        if not (context.has_noise or context.is_simulator):
            context.has_noise = self.expects_noise()
        if is_unusual:
            self._check_roughness()
        # The sensors take turns, so that no one cycle is long.
        turn = history.count + LOOK_EVERY * self._source.index
        is_due = history.count >= CLIPPING_EVERY and turn % CLIPPING_EVERY == 0
        if is_due and not self.kind.is_imu:
            self._check_clipping()
        if context.table.now < self._lasts_until:
            return self._lasting
        return self._stuck_axis(reading) or self._offset_step()

    def _fell_to_zero(self, reading: list[float]) -> Finding | None:
        """A board sends zeros after a reset, and a broken channel does so alone."""
        history = self._history
        if not history.last:
            return None
        has_fallen = np.equal(reading, 0.0)
        has_fallen &= np.abs(history.last) > self.kind.steps_to_zero
        if not has_fallen.any() or not self.expects_noise():
            return None
        now = self._context.table.now
        if not any(reading[self.kind.linear]):
            return Finding(Problem.ALL_ZERO, now)
        # A blow can land one axis on zero by chance.
        is_long = now - history.changed_at > self._context.limits.stale_after
        severity = Severity.FAULT if is_long else Severity.NO_FAULT
        axis = self.kind.axes[has_fallen.argmax()]
        return Finding(Problem.STUCK_AXIS, history.changed_at, axis, severity)

    def _repeated(self) -> Finding | None:
        """A real sensor is never exactly constant. A noise-free one at rest is."""
        context = self._context
        since = self._history.changed_at
        pose = context.table.readings[self._joints]
        if self._pose_at_repeat is None:
            self._pose_at_repeat = pose
        elif context.table.now - since >= self.kind.repeats:
            travel = np.abs(pose - self._pose_at_repeat).max(initial=0.0)
            if travel > limits.TRAVEL or self.expects_noise():
                return Finding(Problem.FROZEN, since)
        if context.table.now < self._lasts_until:
            return self._lasting
        if self.kind.is_imu and context.has_noise and self.expects_noise():
            # Taken as new, it would show as a jolt of a head that is turning.
            return Finding(Problem.FROZEN, since, severity=Severity.NO_FAULT)
        return None

    def _stepped(self, reading: list[float]) -> Finding | None:
        """Withhold a step that no blow makes, and note a sudden one."""
        history = self._history
        context = self._context
        if not history.last:
            return None
        steps = np.abs(np.subtract(reading, history.last))
        is_real_robot = not (context.is_simulator or context.is_synthetic)
        # A sensor that has failed may come back with any offset.
        if is_real_robot and self._source.usable and (steps > self.kind.steps).any():
            axis = self.kind.axes[np.argmax(steps / self.kind.steps)]
            now = context.table.now
            is_long = now - history.changed_at > context.limits.stale_after
            return Finding(Problem.JUMP if is_long else Problem.SPIKE, now, axis)

        sizes = steps / self.kind.sudden
        if sizes[self.kind.linear].max() > 1.0:
            self._sudden.append(history.count)
            if self.kind.is_calibrated and is_real_robot and self._step_stamp is None:
                self._step_stamp = history.stamps[-1]
        if self.kind.is_imu and not context.is_synthetic:
            return self._unfelt(*sizes.reshape(2, 3).max(axis=1).tolist())
        return None

    def _unfelt(self, turn: float, jerk: float) -> Finding | None:
        """The trunk cannot jerk without the F/T sensors' feeling it, so that can wait.

        `turn` and `jerk` are the steps of the gyroscope and of the accelerometer, in
        multiples of a sudden one.
        """
        now = self._context.table.now
        since = self._history.changed_at
        unrests = [s._unrest() for s in self.others if s._source.usable]
        size = max(turn, jerk)
        if size <= 1.0 or not unrests or max(unrests) >= limits.FELT * size:
            return None
        if now - since <= self._context.limits.stale_after:
            self._unfelt_since = since
            return Finding(Problem.SPIKE, since, severity=Severity.NO_FAULT)
        # The neck alone could keep an acceleration up, but only by turning faster.
        if since != self._unfelt_since or turn > 1.0 or self._context.is_simulator:
            return None
        self.restart()
        return Finding(Problem.JUMP, since, severity=Severity.FAILURE)

    def _unrest(self) -> float:
        """By how many N a force has ranged in the last moment, up to this sample."""
        if not self._history.last:
            return 0.0
        _, wrenches = self._history.since(self._source.stamp - 2 * RISE)
        newest = self._context.table.incoming[self._source.channels]
        return float(np.ptp(np.vstack([wrenches, newest])[:, :3], axis=0).max())

    def _check_roughness(self) -> None:
        """Noise that does not die away. Shaking that another sensor feels gets more."""
        sudden = self._sudden
        if len(sudden) < SUDDEN_READINGS or self._context.is_synthetic:
            return
        if self._history.count - sudden[0] > NOISE_READINGS:
            return
        own = self._roughness()
        fellows = [] if self.kind.is_imu else self.others
        is_shared = any(s._roughness() > limits.SHARED * own for s in fellows)
        if own > self.kind.roughness * (2 if is_shared else 1):
            stamps = self._history.stamps
            self._let_last(Problem.NOISY, stamps[-1] - stamps[-NOISE_READINGS])

    def _roughness(self) -> float:
        if self._history.count < NOISE_READINGS or self._source.heard < (
            self._context.table.now - LASTING
        ):
            return 0.0
        readings = self._history.newest(NOISE_READINGS)
        return signatures.roughness(readings[:, self.kind.linear])

    def _check_clipping(self) -> None:
        history = self._history
        age = history.stamps[-1] - history.stamps[-CLIPPING_EVERY]
        if not self._context.has_noise or age <= 0.0:
            return
        stride = max(round(FRESH_NOISE * CLIPPING_EVERY / age), 1)
        readings = history.newest(CLIPPING_READINGS, stride)
        if len(readings) == CLIPPING_READINGS and signatures.is_clipped(readings):
            self._let_last(Problem.SATURATED, age)

    def _let_last(self, problem: Problem, age: float) -> None:
        """Fail for a problem that began `age` seconds ago."""
        now = self._context.table.now
        self._lasting = Finding(problem, now - age, severity=Severity.FAILURE)
        self._lasts_until = now + max(LASTING, 1.1 * age)

    def _stuck_axis(self, reading: list[float]) -> Finding | None:
        """One axis keeps its value, while the others go on changing."""
        history = self._history
        if history.count <= limits.STUCK_READINGS:
            return None
        earlier = history.readings[-limits.STUCK_READINGS - 1]
        if not any(map(operator.eq, reading, earlier)):
            return None
        for axis, value in enumerate(reading):
            if value != earlier[axis]:
                continue
            count = 0
            for past in reversed(history.readings):
                if past[axis] != value:
                    break
                count += 1
            age = history.stamps[-1] - history.stamps[-count]
            is_long = count > limits.STUCK_READINGS and age >= limits.STUCK_SECONDS
            if is_long and self.expects_noise():
                since = self._context.table.now - age
                name = self.kind.axes[axis]
                return Finding(Problem.STUCK_AXIS, since, name, Severity.FAILURE)
        return None

    def _offset_step(self) -> Finding | None:
        """A sudden step that stays, that no other sensor felt and no force gives."""
        began = self._step_stamp
        if began is None or self._source.stamp < began + RISE + SETTLED:
            return None
        self._step_stamp = None
        age = self._source.stamp - began
        step = signatures.flat_step(*self._history.since(began - SETTLED))
        size = 0.0 if step is None else math.hypot(*step[:3])
        if step is None or size < limits.OFFSET_STEP:
            return None
        if any(other._change(age) > limits.SHARED * size for other in self.others):
            return None
        if not signatures.is_twisted(step, limits.OFFSET_TWIST):
            return None
        since = self._context.table.now - age
        return Finding(Problem.JUMP, since, severity=Severity.FAILURE)

    def _change(self, seconds: float) -> float:
        """By how many N the force has changed in the last `seconds`."""
        if not self._history.last or not self._source.usable:
            return 0.0
        _, wrenches = self._history.since(self._source.stamp - seconds - RISE)
        return math.hypot(*(wrenches[-1] - wrenches[0])[:3])
