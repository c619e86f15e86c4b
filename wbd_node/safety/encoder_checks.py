"""The checks of one control board's joint positions."""

import math
from collections.abc import Sequence

import numpy as np

from wbd_node.model.ratings import JointRating
from wbd_node.model.spatial import Array
from wbd_node.safety import limits
from wbd_node.safety.finding import Context, Finding, Severity
from wbd_node.safety.history import RecentReadings
from wbd_node.safety.signatures import stopped_dead
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source

WAY = 0.6  # s before a stop in which the joints' motion is looked at
SPEED_SPAN = 0.02  # s over which a joint's speed is taken
MAX_JOINTS_AT_ZERO = 4  # a head or torso rests at exactly zero; a limb never does


class EncoderChecks:
    """Readings are in radians, one for each of the part's joints in the model.

    Attributes:
        lower, upper, usual_steps: Per joint, what needs no closer look.
    """

    def __init__(
        self, source: Source, joints: Sequence[JointRating], context: Context
    ) -> None:
        self._source = source
        self._names = [joint.name for joint in joints]
        self._context = context
        margin = context.limits.limit_margin
        self.lower = np.array([joint.lower - margin for joint in joints])
        self.upper = np.array([joint.upper + margin for joint in joints])
        self.usual_steps = np.array(
            [limits.WRIST_STEP if j.is_light else limits.JOINT_STEP for j in joints]
        )
        self._history = RecentReadings()
        self._has_shown_an_angle = len(joints) <= MAX_JOINTS_AT_ZERO
        self.restart()

    def restart(self) -> None:
        """Take the next reading as the truth."""
        self._history.clear()
        self._stamp = math.nan  # of the reading before
        self._slip: Array | None = None  # the sum of the steps that no joint can make
        self._slipped_at = math.nan
        # The stamp and the joints' speeds at the last reading before the slip.
        self._before_slip: tuple[float, Array] = (math.nan, np.zeros(0))
        self._is_frozen = False
        self._freeze_checked_for = 0.0  # s of standing still

    def check(self, reading: list[float], is_unusual: bool) -> Finding | None:
        """What is wrong with a new reading, which is within the encoders' range."""
        if is_unusual or self._slip is not None:
            return self._check_closely(reading)
        if not self._has_shown_an_angle and (finding := self._blank(reading)):
            return finding
        return self._follow(reading)

    def _check_closely(self, reading: list[float]) -> Finding | None:
        angles = np.array(reading)
        if finding := self._leap(angles):
            return finding
        if self._slip is not None:
            # The history goes on as if nothing had slipped, to keep the joints' speed.
            self._follow((angles - self._slip).tolist())
            if not any(reading) and len(reading) > MAX_JOINTS_AT_ZERO:
                return Finding(Problem.ALL_ZERO, self._slipped_at)
            joint = self._names[np.argmax(np.abs(self._slip) / self.usual_steps)]
            return Finding(Problem.JUMP, self._slipped_at, joint)

        finding = self._follow(reading)
        beyond = np.flatnonzero((angles < self.lower) | (angles > self.upper))
        if len(beyond) and not self._context.is_synthetic:
            now = self._context.table.now
            return Finding(Problem.BEYOND_LIMITS, now, self._names[beyond[0]])
        return finding

    def _leap(self, angles: Array) -> Finding | None:
        """Add any impossible step to the slip, unless it is the end of a freeze."""
        slip = np.zeros(len(angles)) if self._slip is None else self._slip
        if not self._history.last:
            return None
        speeds = self._speeds()
        gap = self._source.stamp - self._stamp
        excess = angles - slip - self._history.last - speeds * gap
        excess[np.abs(excess) <= self._leeway(speeds, gap)] = 0.0
        if self._is_frozen or not excess.any():
            return None
        history = self._history
        now = self._context.table.now
        moved = np.abs(angles - slip - history.last) > limits.TRAVEL
        stood_for = self._stamp - history.stamps[-1]
        has_stood = stood_for >= self._context.limits.frozen_after
        has_stood = has_stood and self._context.has_noise and self._slip is None
        # After a freeze, several joints leap at once. In a slip, one does.
        if has_stood and moved.sum() > 1 and angles.any():
            since = history.changed_at
            self.restart()
            return Finding(Problem.FROZEN, since, severity=Severity.FAILURE)

        if self._slip is None:
            self._slipped_at = now
            self._before_slip = (self._stamp, speeds)
        self._slip = slip + excess
        # The joints have gone on moving, which a reading that was stuck has not shown.
        stamp, speeds = self._before_slip
        leeway = self._leeway(2 * speeds, self._source.stamp - stamp)
        has_shrunk = (np.abs(self._slip) < np.abs(slip)).any()
        if has_shrunk and (np.abs(self._slip) <= leeway).all():
            self.restart()
        return None

    def _speeds(self) -> Array:
        """The joints' speeds at the reading before, rad/s."""
        stamps, earlier = self._history.since(self._stamp - SPEED_SPAN)
        span = max(self._stamp - stamps[0], SPEED_SPAN / 2)
        return np.asarray((earlier[-1] - earlier[0]) / span)

    def _leeway(self, speeds: Array, seconds: float) -> Array:
        """How far each joint can get from where these speeds would take it, rad."""
        speeding_up = limits.JOINT_ACCELERATION * seconds**2 / 2
        return np.asarray(self.usual_steps + np.abs(speeds) * seconds + speeding_up)

    def _blank(self, reading: list[float]) -> Finding | None:
        """A real limb that has sent nothing but zeros has a board that is not up."""
        table = self._context.table
        self._has_shown_an_angle = any(reading)
        pose = table.readings[: table.imu.channels.start]
        if self._has_shown_an_angle or not (self._context.has_noise and pose.any()):
            return None
        self.restart()
        return Finding(Problem.ALL_ZERO, table.now)

    def _follow(self, reading: list[float]) -> Finding | None:
        """Keep the reading. Joints at rest repeat themselves, but moving ones not."""
        history = self._history
        context = self._context
        self._stamp = self._source.stamp
        if reading != history.last:
            if self._is_frozen:
                history.clear()
                self._is_frozen = False
            history.add(reading, self._stamp, context.table.now)
            self._freeze_checked_for = 0.0
            return None

        # A slower motion takes longer to be missed, so look again as the time doubles.
        still_for = self._stamp - history.stamps[-1]
        due = max(context.limits.frozen_after, 2 * self._freeze_checked_for)
        is_in_question = context.has_noise and self._slip is None
        if still_for >= due and is_in_question and not self._is_frozen:
            self._freeze_checked_for = still_for
            self._is_frozen = stopped_dead(
                *history.since(history.stamps[-1] - WAY), still_for
            )
        return Finding(Problem.FROZEN, history.changed_at) if self._is_frozen else None
