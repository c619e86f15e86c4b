"""Judges the readings of an F/T sensor or of the IMU."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sensing.context import Context
from wbd_node.sensing.continuity import Continuity, Course, Jump
from wbd_node.sensing.findings import Certainty, Finding, Problem
from wbd_node.sensing.noise import Noise
from wbd_node.sensing.stuck_axes import MIN_REPEATS
from wbd_node.settings.schema import Health

MIN_JOINT_TRAVEL = 0.01  # rad; several encoder steps
LONGEST_IMU_HOLD = 0.2  # s; real ones repeat a value for up to 0.13 s in normal use
MAX_RATE = 35.0  # rad/s; the full scale of a MEMS gyroscope
MAX_ACCELERATION = 160.0  # m/s²; 16 g
LONGEST_SPIKE = 0.045  # s for which a jump is held back
IMPOSSIBLE_JUMP = 70.0  # free steps; 420 N, three times a real footfall's first step
MAX_PUSH = (45.0, 9.0)  # N and Nm that a hand can put on at once
PUSH_LEVERS = (0.02, 0.6)  # m from a sensor to the line of a push on its limb
MAX_PUSH_TWIST = 0.3  # cosine between a push's moment and its force


@dataclass(frozen=True)
class SensorKind:
    """The physics of a six-axis sensor. Tuples have one entry per axis, in SI units.

    Attributes:
        axes: The axes' names.
        ranges: The largest readings.
        free_steps: The largest change in 10 ms that is believed at once.
        noise_floors: Less than any real sensor's noise.
        linear_axes: Where the forces or the accelerations are.
        hold: For how many seconds it may repeat a reading.
        small_jump: In free steps, a jump that the next reading is enough to confirm.
        large_jump: In free steps, one that no real load makes in a single step and
            then keeps up with no ringing.
        is_imu: Whether it is the IMU, whose held and zero values are not used.
    """

    axes: tuple[str, ...]
    ranges: tuple[float, ...]
    free_steps: tuple[float, ...]
    noise_floors: tuple[float, ...]
    linear_axes: slice
    hold: float
    small_jump: float
    large_jump: float
    is_imu: bool


def ft_kind(limits: Health) -> SensorKind:
    """An F/T sensor: force, then moment."""
    return SensorKind(
        axes=("Fx", "Fy", "Fz", "Tx", "Ty", "Tz"),
        ranges=(limits.max_force,) * 3 + (limits.max_moment,) * 3,
        free_steps=(6.0,) * 3 + (0.6,) * 3,
        noise_floors=(0.01,) * 3 + (2e-4,) * 3,
        linear_axes=slice(0, 3),
        hold=limits.frozen_after,
        small_jump=2.0,
        large_jump=5.0,
        is_imu=False,
    )


def imu_kind(limits: Health) -> SensorKind:
    """An IMU: angular velocity, then proper acceleration."""
    return SensorKind(
        axes=tuple(
            f"{sensor} {axis}"
            for sensor in ("gyroscope", "accelerometer")
            for axis in "xyz"
        ),
        ranges=(MAX_RATE,) * 3 + (MAX_ACCELERATION,) * 3,
        free_steps=(0.1,) * 3 + (0.5,) * 3,
        noise_floors=(2e-4,) * 3 + (3e-3,) * 3,
        linear_axes=slice(3, 6),
        hold=max(limits.frozen_after, LONGEST_IMU_HOLD),
        small_jump=0.0,
        large_jump=0.0,
        is_imu=True,
    )


class SixAxisInspector:
    """A real sensor is never exactly constant. A noise-free simulator at rest is.

    Attributes:
        noise: What its noise shows.
        repeats: How many readings in a row have been the same as the one before.
        jumped_at: When it last began to jump, in seconds.
    """

    def __init__(
        self,
        source: int,
        kind: SensorKind,
        joints: list[int],
        continuity: Continuity,
        other_jumped: Callable[["SixAxisInspector", float], bool],
    ) -> None:
        """Watch one sensor.

        Args:
            source: Its index in `continuity`.
            kind: Its physics.
            joints: Those whose motion must change its reading.
            continuity: Keeps account of its jumps.
            other_jumped: Whether any sensor but the given one jumped at about the
                given time, as they do when the robot is hit.
        """
        self._source = source
        self._kind = kind
        self._joints = joints
        self._other_jumped = other_jumped
        self._continuity = continuity
        self._previous: list[float] = []
        self._changed_at = 0.0
        self._pose_at_repeat: Array = np.zeros(0)
        self._stopped_dead = False
        self._has_felt_gravity = False
        self._on_probation: Jump | None = None
        self.noise = Noise(
            kind.noise_floors, kind.linear_axes, can_clip=not kind.is_imu
        )
        self.repeats = 0
        self.jumped_at = -math.inf

    def restart(self) -> None:
        """Take the next reading as the truth."""
        self._continuity.restart(self._source)

    def lifeless(self, reading: list[float], context: Context) -> Finding | None:
        """Whether a new reading shows that the sensor has reset, or is frozen."""
        # A board sends zeros after a reset, and an accelerometer does so alone.
        if any(reading[self._kind.linear_axes]):
            self._has_felt_gravity = self._kind.is_imu
        elif self.noise.is_present or (self._has_felt_gravity and context.has_stamps):
            return Finding(Problem.ALL_ZERO, context.now)

        if reading == self._previous:
            return self._repeated(context)
        self._previous = reading
        self._changed_at = context.now
        self.repeats = 0
        self.noise.add(reading)
        return None

    def stuck(self, axis: int, since: float) -> Finding:
        """Fail for an axis that is constant. It will jump when it comes back."""
        self.restart()
        name = self._kind.axes[axis]
        return Finding(Problem.STUCK_AXIS, since, Certainty.LASTING, name)

    def held_jump(self) -> Finding | None:
        """A repeat of a reading that is held back confirms nothing."""
        jump = self._continuity.jumps.get(self._source)
        if jump is None:
            return None
        return Finding(Problem.SPIKE, jump.start, Certainty.PENDING)

    def jumped(self, course: Course, context: Context) -> Finding | None:
        """Hold a jump back until it turns out a spike, a real load, or a fault."""
        if course is Course.RETURNED:
            if self._other_jumped(self, self.jumped_at):
                return None  # a knock, which is over, and no fault
            return Finding(Problem.SPIKE, self.jumped_at, Certainty.OVER)
        jump = self._continuity.jumps[self._source]
        self.jumped_at = jump.start
        size = jump.size
        is_real = self._is_real(jump, course, size, context)
        if is_real and self._is_odd(jump, size):
            self._on_probation = jump
        elif is_real or (jump is self._on_probation and size <= IMPOSSIBLE_JUMP):
            self._continuity.accept_jump(self._source)
            return None
        axis = self._kind.axes[jump.channel]
        if context.now - jump.start <= LONGEST_SPIKE:
            return Finding(Problem.SPIKE, jump.start, Certainty.PENDING, axis)
        # Its offset may have changed, which only the model can tell.
        self.restart()
        return Finding(Problem.JUMP, jump.start, Certainty.LASTING, axis)

    def _repeated(self, context: Context) -> Finding | None:
        if self.repeats == 0:
            self._pose_at_repeat = context.pose[self._joints]
            self.noise.look()
            self._stopped_dead = context.has_stamps and self.noise.stopped_dead()
        self.repeats += 1
        if not self._should_change(context):
            return None
        is_long = context.now - self._changed_at >= self._kind.hold
        if is_long and self.repeats >= MIN_REPEATS:
            return Finding(Problem.FROZEN, self._changed_at)
        if self._kind.is_imu:
            return Finding(Problem.FROZEN, self._changed_at, Certainty.PENDING)
        return None

    def _should_change(self, context: Context) -> bool:
        """Whether it or its fellows are noisy, or it or its joints were moving."""
        if self._kind.is_imu:
            others_are_noisy = context.has_stamps and context.has_noisy_ft
        else:
            imu_is_noisy = context.has_stamps and context.has_noisy_imu
            others_are_noisy = context.has_noisy_ft or imu_is_noisy
        if self.noise.is_present or others_are_noisy or self._stopped_dead:
            return True
        travel = np.abs(context.pose[self._joints] - self._pose_at_repeat)
        return bool(travel.max(initial=0.0) > MIN_JOINT_TRAVEL)

    def _is_odd(self, jump: Jump, size: float) -> bool:
        """A large force with no lever must last for a third reading."""
        is_large = not self._kind.is_imu and size > self._kind.large_jump
        return is_large and jump.readings == 2 and not _has_lever(jump.excess)

    def _is_real(
        self, jump: Jump, course: Course, size: float, context: Context
    ) -> bool:
        if jump.readings == 1:
            return not self._kind.is_imu and _is_a_push(jump.step, context.is_touched)
        if size > IMPOSSIBLE_JUMP:
            return False
        if jump.is_flat and self.noise.is_present:
            return False
        if course is not Course.AWAY and self._other_jumped(self, jump.start):
            return True
        if course is Course.GROWING:
            # A load that is still coming on has made two steps by now.
            return self._kind.is_imu or size < 3 * self._kind.large_jump
        is_old = context.now - jump.start > LONGEST_SPIKE
        return size < (self._kind.large_jump if is_old else self._kind.small_jump)


def _is_a_push(step: Array, is_touched: bool) -> bool:
    """Whether a step of an F/T reading is what a force on the limb would cause.

    Its moment is then at right angles to it, and has a limb's lever. A corrupted
    value hardly ever keeps to that, so a real push need not wait to be confirmed.
    Several forces can twist, which is believed while the skin `is_touched`.
    """
    force = math.hypot(*step[:3])
    moment = math.hypot(*step[3:])
    twist = abs(float(step[:3] @ step[3:]))
    is_moderate = force < MAX_PUSH[0] and moment < MAX_PUSH[1]
    is_one_force = twist < MAX_PUSH_TWIST * force * moment
    return is_moderate and _has_lever(step) and (is_one_force or is_touched)


def _has_lever(wrench: Array) -> bool:
    """Whether its moment is to its force as a length on a limb."""
    force = math.hypot(*wrench[:3])
    return PUSH_LEVERS[0] * force < math.hypot(*wrench[3:]) < PUSH_LEVERS[1] * force
