"""Judges the joint positions that one control board sends."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from wbd_node.model.ratings import JointRating
from wbd_node.sensing.continuity import Continuity, Course
from wbd_node.sensing.findings import Certainty, Finding, Problem
from wbd_node.sensing.inspector import Context
from wbd_node.settings.schema import Health

MAX_ANGLE = 2 * math.pi
FREE_STEP = 0.06  # rad in 10 ms from rest; a knock on a real iCub gave 0.02
LIGHT_FREE_STEP = 0.2  # the same for a wrist, which a flick sends through its play
MAX_MOTION = 6.0  # free steps in two readings, which is 18 rad/s
SUDDEN_STOP = 0.005  # rad in the last step, over all joints: more than their flicker
MIN_TRAVEL = 0.005  # rad in the last three steps, for a joint to count as moving
MAX_JOINTS_AT_ZERO = 3  # a neck or torso rests at exactly zero; a limb never does


class EncoderInspector:
    """Readings are in radians, one for each of the part's joints in the model.

    Attributes:
        has_read_only_zeros: Whether this is a limb that has sent nothing but zeros.
    """

    def __init__(self, joints: Sequence[JointRating], limits: Health) -> None:
        self._joints = joints
        self._limits = limits
        self._continuity = Continuity(
            [LIGHT_FREE_STEP if joint.is_light else FREE_STEP for joint in joints]
        )
        self._recent: deque[list[float]] = deque(maxlen=4)
        self._changed_at = 0.0
        self._stopped_dead: bool | None = None
        self._zero_since: float | None = None
        self._was_within_limits = False
        self.has_read_only_zeros = len(joints) > MAX_JOINTS_AT_ZERO

    def restart(self) -> None:
        """Take the next reading as the truth."""
        self._continuity.restart()
        self._recent.clear()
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
        if any(reading) or not self._recent or context.is_made_up:
            self._zero_since = None
            return None
        jump = self._continuity.jump
        last_good = self._recent[-1] if jump is None else jump.origin
        if self._zero_since is None and max(map(abs, last_good)) > FREE_STEP:
            self._zero_since = context.now
        if self._zero_since is None:
            return None
        return Finding(Problem.ALL_ZERO, self._zero_since)

    def _frozen(self, reading: list[float], context: Context) -> Finding | None:
        """Joints at rest repeat themselves, but moving ones cannot all stop dead."""
        if not self._recent or reading != self._recent[-1]:
            self._recent.append(reading)
            self._changed_at = context.now
            self._stopped_dead = None
            return None
        if self._stopped_dead is None:
            self._stopped_dead = context.is_noisy and self._was_moving()
            self._recent = deque([reading], maxlen=4)
        if not self._stopped_dead:
            return None
        is_long = context.now - self._changed_at >= self._limits.frozen_after
        certainty = Certainty.CONFIRMED if is_long else Certainty.PENDING
        return Finding(Problem.FROZEN, self._changed_at, certainty)

    def _was_moving(self) -> bool:
        if len(self._recent) < 4 or self._continuity.jump is not None:
            return False
        recent = np.array(self._recent)
        steps = np.abs(np.diff(recent, axis=0)).sum(axis=1)
        moving = np.count_nonzero(np.abs(recent[-1] - recent[0]) > MIN_TRAVEL)
        return bool(steps.min() > SUDDEN_STOP and moving >= 2)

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
