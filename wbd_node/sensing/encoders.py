"""Judges the joint positions that one control board sends."""

import math
from collections.abc import Sequence

from wbd_node.model.ratings import JointRating
from wbd_node.sensing.continuity import Continuity, Course
from wbd_node.sensing.findings import Certainty, Finding, Problem
from wbd_node.sensing.inspector import Context
from wbd_node.sensing.standstill import MIN_TRAVEL, SLOW_FREEZE, Standstill
from wbd_node.settings.schema import Health

MAX_ANGLE = 2 * math.pi
FREE_STEP = 0.06  # rad in 10 ms from rest; a knock on a real iCub gave 0.02
LIGHT_FREE_STEP = 0.2  # the same for a wrist, which a flick sends through its play
MAX_MOTION = 6.0  # free steps in two readings, which is 18 rad/s
MAX_ACCELERATION = 20.0  # rad/s² that a joint keeps up through a gap in its readings
MAX_JOINTS_AT_ZERO = 4  # a head or torso rests at exactly zero; a limb never does


class EncoderInspector:
    """Readings are in radians, one for each of the part's joints in the model.

    Attributes:
        has_read_only_zeros: Whether this is a limb that has sent nothing but zeros.
    """

    def __init__(self, joints: Sequence[JointRating], limits: Health) -> None:
        self._joints = joints
        self._limits = limits
        self._continuity = Continuity(
            [LIGHT_FREE_STEP if joint.is_light else FREE_STEP for joint in joints],
            MAX_ACCELERATION / FREE_STEP,
        )
        self._standstill = Standstill()
        self._zero_since: float | None = None
        self._was_within_limits = False
        self.has_read_only_zeros = len(joints) > MAX_JOINTS_AT_ZERO

    def restart(self) -> None:
        """Take the next reading as the truth."""
        self._continuity.restart()
        self._standstill.restart()
        self._zero_since = None

    def inspect(
        self, reading: list[float], stamp: float, context: Context
    ) -> Finding | None:
        """What is wrong with a new reading, if anything."""
        finding = (
            self._out_of_range(reading, context)
            or self._fell_to_zero(reading, context)
            or self._frozen(reading, context)
            or self._jumped(reading, stamp, context.now)
        )
        if finding is None and self.has_read_only_zeros:
            self.has_read_only_zeros = not any(reading)
        return finding

    def _out_of_range(self, reading: list[float], context: Context) -> Finding | None:
        margin = self._limits.limit_margin
        for angle, joint in zip(reading, self._joints, strict=True):
            if joint.lower <= angle <= joint.upper and abs(angle) <= MAX_ANGLE:
                continue
            if not math.isfinite(angle):
                return Finding(Problem.NON_FINITE, context.now, channel=joint.name)
            if abs(angle) > (1e9 if joint.is_endless else MAX_ANGLE):
                return Finding(Problem.OUT_OF_RANGE, context.now, channel=joint.name)
            if joint.excess(angle) > margin and not context.is_made_up:
                return self._beyond_limits(joint, context.now)
        self._was_within_limits = True
        return None

    def _beyond_limits(self, joint: JointRating, now: float) -> Finding:
        """A single such reading is a spike. Only the second makes it a pose."""
        problem = Problem.JUMP if self._was_within_limits else Problem.BEYOND_LIMITS
        self._was_within_limits = False
        return Finding(problem, now, channel=joint.name)

    def _fell_to_zero(self, reading: list[float], context: Context) -> Finding | None:
        """Zeros are a pose like any other, if the joints have moved there."""
        last = self._standstill.last
        if any(reading) or last is None or context.is_made_up:
            self._zero_since = None
            return None
        jump = self._continuity.jump
        last_good = last if jump is None else jump.origin
        if self._zero_since is None and max(map(abs, last_good)) > FREE_STEP:
            self._zero_since = context.now
        if self._zero_since is None:
            return None
        return Finding(Problem.ALL_ZERO, self._zero_since)

    def _frozen(self, reading: list[float], context: Context) -> Finding | None:
        standstill = self._standstill
        caught_up = self._caught_up(reading, context.now)
        if not standstill.follow(reading, context.now):
            return caught_up
        if not context.is_noisy or self._continuity.jump is not None:
            return None
        lasted = context.now - standstill.since
        if standstill.was_fast:
            is_long = lasted >= self._limits.frozen_after
            certainty = Certainty.CONFIRMED if is_long else Certainty.PENDING
            return Finding(Problem.FROZEN, standstill.since, certainty)
        if standstill.was_steady and lasted >= SLOW_FREEZE:
            return Finding(Problem.FROZEN, standstill.since)
        return None

    def _caught_up(self, reading: list[float], now: float) -> Finding | None:
        """After a freeze, several joints leap at once. In a slip, one does."""
        standstill = self._standstill
        last = standstill.last
        if last is None or not standstill.was_moving or self._continuity.jump:
            return None
        steps = sorted(abs(new - old) for new, old in zip(reading, last, strict=True))
        leapt = len(steps) > 1 and steps[-1] > FREE_STEP and steps[-2] > 2 * MIN_TRAVEL
        if not leapt or now - standstill.since < SLOW_FREEZE:
            return None
        self._continuity.restart()
        return Finding(Problem.FROZEN, standstill.since, Certainty.LASTING)

    def _jumped(self, reading: list[float], stamp: float, now: float) -> Finding | None:
        """A jump stays a fault until the encoder jumps back: it has slipped."""
        continuity = self._continuity
        course = continuity.follow(reading, stamp, now)
        jump = continuity.jump
        if jump is None:
            return None
        sizes = continuity.sizes
        is_motion = course is Course.GROWING and jump.readings == 2
        if is_motion and max(sizes) < MAX_MOTION:
            continuity.accept_jump()
            return None
        joint = self._joints[sizes.index(max(sizes))]
        return Finding(Problem.JUMP, jump.start, channel=joint.name)
