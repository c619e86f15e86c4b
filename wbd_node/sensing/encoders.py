"""Judges the joint positions that one control board sends."""

from collections.abc import Sequence

from wbd_node.model.ratings import JointRating
from wbd_node.sensing.context import Context
from wbd_node.sensing.continuity import Continuity, Course
from wbd_node.sensing.findings import Certainty, Finding, Problem
from wbd_node.sensing.standstill import (
    MIN_TRAVEL,
    SLOW_FREEZE,
    Standstill,
    Stop,
    distances,
)
from wbd_node.settings.schema import Health

FREE_STEP = 0.06  # rad in 10 ms from rest; a knock on a real iCub gave 0.02
LIGHT_FREE_STEP = 0.2  # the same for a wrist, which a flick sends through its play
MAX_MOTION = 6.0  # free steps in two readings, which is 18 rad/s
MAX_ACCELERATION = 20.0  # rad/s² that a joint keeps up through a gap in its readings
FREE_STEPS_PER_SECOND_SQUARED = MAX_ACCELERATION / FREE_STEP
MAX_JOINTS_AT_ZERO = 4  # a head or torso rests at exactly zero; a limb never does


def free_step(joint: JointRating) -> float:
    """How many radians a joint can turn in 10 ms, from rest."""
    return LIGHT_FREE_STEP if joint.is_light else FREE_STEP


class EncoderInspector:
    """Readings are in radians, one for each of the part's joints in the model."""

    def __init__(
        self,
        source: int,
        joints: Sequence[JointRating],
        limits: Health,
        continuity: Continuity,
    ) -> None:
        """Watch the board that `continuity` knows by the index `source`."""
        self._source = source
        self._joints = joints
        self._limits = limits
        self._continuity = continuity
        self._standstill = Standstill()
        self._zero_since: float | None = None

    def restart(self) -> None:
        """Take the next reading as the truth."""
        self._continuity.restart(self._source)
        self._standstill.restart()
        self._zero_since = None

    def lifeless(self, reading: list[float], context: Context) -> Finding | None:
        """Whether a new reading shows that the board has reset, or is frozen."""
        if any(reading):
            self._zero_since = None
        elif (finding := self._fell_to_zero(context)) is not None:
            return finding

        standstill = self._standstill
        stop = standstill.stop
        standstill.follow(reading, context.now)
        if standstill.stop is not None:
            return self._frozen(standstill.stop, context)
        return None if stop is None else self._caught_up(stop, reading, context.now)

    def jumped(self, course: Course, context: Context) -> Finding | None:
        """A jump stays a fault until the encoder jumps back: it has slipped."""
        if course is Course.RETURNED:
            return None
        jump = self._continuity.jumps[self._source]
        is_motion = course is Course.GROWING and jump.readings == 2
        if is_motion and jump.size < MAX_MOTION:
            self._continuity.accept_jump(self._source)
            return None
        joint = self._joints[jump.channel]
        return Finding(Problem.JUMP, jump.start, channel=joint.name)

    def _fell_to_zero(self, context: Context) -> Finding | None:
        """Zeros are a pose like any other, if the joints have moved there."""
        last = self._standstill.last
        if last is None or context.is_made_up:
            self._zero_since = None
            return None
        jump = self._continuity.jumps.get(self._source)
        last_good = last if jump is None else jump.origin.tolist()
        if self._zero_since is None and max(map(abs, last_good)) > FREE_STEP:
            self._zero_since = context.now
        if self._zero_since is None:
            return None
        return Finding(Problem.ALL_ZERO, self._zero_since)

    def _frozen(self, stop: Stop, context: Context) -> Finding | None:
        if not context.is_noisy or self._source in self._continuity.jumps:
            return None
        lasted = context.now - stop.since
        if stop.was_fast:
            is_long = lasted >= self._limits.frozen_after
            certainty = Certainty.CONFIRMED if is_long else Certainty.PENDING
            return Finding(Problem.FROZEN, stop.since, certainty)
        if lasted >= SLOW_FREEZE and stop.was_steady:
            return Finding(Problem.FROZEN, stop.since)
        return None

    def _caught_up(
        self, stop: Stop, reading: list[float], now: float
    ) -> Finding | None:
        """After a freeze, several joints leap at once. In a slip, one does."""
        if now - stop.since < SLOW_FREEZE or not stop.was_moving:
            return None
        steps = sorted(distances(reading, stop.readings[-1]))
        leapt = len(steps) > 1 and steps[-1] > FREE_STEP and steps[-2] > 2 * MIN_TRAVEL
        if not leapt or self._source in self._continuity.jumps:
            return None
        self._continuity.restart(self._source)
        return Finding(Problem.FROZEN, stop.since, Certainty.LASTING)
