"""The one way back: a source is in doubt until it reads as it did before.

An F/T sensor is tested by its balance, a limb's encoders by that of the sensors on the
limb, and the IMU, neck and torso by where they put gravity.
"""

import logging
import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto

from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offsets import OffsetCalibrator, Origin
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.model.ratings import joint_ratings
from wbd_node.model.robot import Robot
from wbd_node.safety import limits
from wbd_node.safety.balance import BalanceTest, Cycle
from wbd_node.safety.checks import Checks
from wbd_node.safety.gravity import GravityCheck
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.safety.signatures import is_one_force
from wbd_node.sensing.source import Source, State
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings

MEMORY = 3.0  # s of cycles that are kept
KEEP_EVERY = 0.045  # s
BEFORE = (0.3, 0.01)  # s before the last good reading: the stretch that is compared
WINDOW = 0.15  # s of the present that are compared with it

log = logging.getLogger("wbd_node")


class Cause(Enum):
    """Why a source is in doubt."""

    NEW = auto()  # it has only just appeared
    FAILURE = auto()
    GAP = auto()  # a brief one; it is still believed while `health.bridge` lasts
    OFFSET = auto()  # nothing shows that a given offset belongs to this power cycle
    TORQUE = auto()  # a torque that rests on it was implausible
    GRAVITY = auto()  # gravity is not known to be where it should be


@dataclass
class Doubt:
    """A source on trial.

    Attributes:
        since: When the doubt arose, s.
        before: Cycles in which the source was last trusted.
        is_left_out: Whether the estimate does without it meanwhile.
        obstacle: What its last test found; None until it has failed one.
        failing_since: When it first did, s.
        sizes: By F/T sensor, the size of the change that was seen then.
        is_like_a_load: Whether one force would explain the last failure.
        vouched_at: When a person, or a new offset, last spoke for it, s.
    """

    cause: Cause
    since: float
    before: list[Cycle]
    is_left_out: bool
    sizes: dict[int, float]
    obstacle: Obstacle | None = None
    failing_since: float = math.inf
    is_like_a_load: bool = False
    vouched_at: float = -math.inf


class Recovery:
    """Owns the doubts.

    Attributes:
        doubts: By source.
        chain: The IMU and the boards between it and the root, if the IMU is in use.
    """

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        table: ChannelTable,
        checks: Checks,
        errors: ErrorModel,
        offsets: OffsetCalibrator,
        gravity: GravityCheck,
    ) -> None:
        self._table = table
        self._checks = checks
        self._offsets = offsets
        self._gravity = gravity
        self._settings = settings
        self._ratings = joint_ratings(robot)
        self._balance = BalanceTest(robot, errors)
        self._sensors_of = {source: [i] for i, source in enumerate(table.sensors)}
        for sensor in range(len(table.sensors)):
            for part in table.parts_with(robot.joints_felt_by(sensor)):
                self._sensors_of.setdefault(part, []).append(sensor)
        self._memory: deque[Cycle] = deque(maxlen=round(MEMORY / KEEP_EVERY))
        self.doubts: dict[Source, Doubt] = {}
        self.chain: list[Source] = []

    def doubt(
        self,
        source: Source,
        cause: Cause,
        good_at: float,
        *,
        leave_out: bool = False,
        obstacle: Obstacle | None = None,
    ) -> Doubt:
        """Put a source on trial. It was last good at `good_at`, s.

        If it is on trial already, it is still held against the time before that.
        """
        earlier = self.doubts.get(source)
        if earlier is not None and cause is Cause.GAP:
            earlier.vouched_at = -math.inf
            return earlier
        before = earlier.before if earlier else self._cycles_before(good_at)
        doubt = Doubt(cause, self._table.now, before, leave_out, {}, obstacle)
        self.doubts[source] = doubt
        source.is_unverified = cause not in (Cause.GAP, Cause.TORQUE)
        return doubt

    def doubt_for_torque(
        self, source: Source, obstacle: Obstacle, estimate: Estimate
    ) -> None:
        """Put a source on trial for an implausible torque, unless it is on trial.

        It may have been drifting for long. So it is held against the earliest that is
        remembered, and only if most of what it reads too much has come since.
        """
        earlier = self.doubts.get(source)
        if earlier is not None and earlier.cause is not Cause.GAP:
            return
        self.doubts.pop(source, None)
        oldest = self._memory[0].estimate.time if self._memory else estimate.time
        doubt = self.doubt(source, Cause.TORQUE, oldest + BEFORE[0], obstacle=obstacle)
        sensors = self._sensors_of.get(source, [])
        if sensors and doubt.before:
            then, now = (
                max(cycle.excess_forces[sensor] for sensor in sensors)
                for cycle in (doubt.before[-1], self._cycle(estimate))
            )
            if then > max(limits.MOSTLY_GONE * now, limits.OFFSET_STEP):
                doubt.before = []

    def use_meanwhile(self, source: Source) -> None:
        """The estimate is better with this source, although its trial goes on."""
        if source in self.doubts:
            self.doubts[source].is_left_out = False

    def vouch(self, source: Source) -> None:
        """A source's present readings need no test. They must still be vetted."""
        if source in self.doubts:
            self.doubts[source].vouched_at = self._table.now

    def vouch_for_sensor(self, sensor: int) -> None:
        """The same for an F/T sensor, and for encoders that it spoke against."""
        for source, doubt in self.doubts.items():
            if source is self._table.sensors[sensor] or doubt.sizes.keys() == {sensor}:
                self.vouch(source)
            doubt.sizes.pop(sensor, None)

    def remember(self, estimate: Estimate) -> None:
        """Keep a cycle now and then. Its prediction is made if a test needs it."""
        memory = self._memory
        if memory and estimate.time < memory[-1].estimate.time:
            memory.clear()
        if not memory or estimate.time - memory[-1].estimate.time >= KEEP_EVERY:
            memory.append(self._cycle(estimate))

    def review(self, estimate: Estimate, *, is_due: bool) -> list[Source]:
        """Test the sources in doubt: all if it `is_due`, and else the urgent ones.

        Returns:
            Those that have passed.
        """
        now = estimate.time
        cycle = self._cycle(estimate)
        passed = []
        for source, doubt in self.doubts.items():
            if source.sound_since > doubt.since or doubt.since > now:
                self._start_trial_again(doubt, source.sound_since)
            if source.state is not State.OK or not self._is_vetted(source):
                continue
            # A part that is being fed must not wait for the next review.
            is_urgent = doubt.cause is Cause.GAP or doubt.failing_since == math.inf
            if doubt.vouched_at >= source.sound_since or (
                (is_due or is_urgent) and self._passes(source, doubt, cycle)
            ):
                passed.append(source)
        for source in passed:
            if self.doubts.pop(source).failing_since < now - limits.VETTING:
                log.info("%s reads as it should again", source.name)
            source.is_unverified = False
        return passed

    def _is_vetted(self, source: Source) -> bool:
        """Whether it has sent good readings for long enough for a fault to show."""
        is_simulator = self._settings.is_simulator
        needed = limits.SIMULATOR_VETTING if is_simulator else limits.VETTING
        return source.usable and self._table.now - source.sound_since >= needed

    def _start_trial_again(self, doubt: Doubt, since: float) -> None:
        """What was seen before its latest fault says nothing of it now."""
        doubt.since = since
        doubt.obstacle = None
        doubt.failing_since = math.inf
        doubt.is_like_a_load = False
        doubt.sizes.clear()

    def _passes(self, source: Source, doubt: Doubt, cycle: Cycle) -> bool:
        now = cycle.estimate.time
        # With a link of the chain gone, neck and torso are tested as a limb is.
        is_whole = all(other.state is not State.FAILED for other in self.chain)
        has_gravity = is_whole or source is self._table.imu
        if source in self.chain and has_gravity and doubt.cause is not Cause.TORQUE:
            obstacle = self._test_gravity(source, doubt, cycle.estimate)
        else:
            obstacle = self._test_balance(source, doubt, cycle)
        obstacle = obstacle or self._beyond_limits(source)
        if obstacle is None:
            return True
        if obstacle.why is Why.VETTING:
            return False

        if doubt.cause is Cause.GAP:
            # A push may have begun or changed in the gap, as at any other time.
            if doubt.is_like_a_load:
                return True
            if now - doubt.since < self._settings.health.bridge:
                return False
            doubt.cause = Cause.FAILURE
            doubt.is_left_out = source.is_unverified = True
        # These say no more than that the first reason still holds.
        is_vague = obstacle.why in (Why.OFFSET_CHANGED, Why.GRAVITY_MOVED)
        if doubt.obstacle is None or not is_vague:
            doubt.obstacle = obstacle
        if doubt.failing_since == math.inf and doubt.is_left_out:
            log.warning("%s is not used: %s", source.name, obstacle.reason)
        doubt.failing_since = min(doubt.failing_since, now)
        return False

    def _test_gravity(
        self, source: Source, doubt: Doubt, estimate: Estimate
    ) -> Obstacle | None:
        imu = self._table.imu
        if source is not imu and doubt.cause is Cause.NEW:
            return None  # the IMU's own trial covers it
        for other in self.chain:
            if other.state is State.FAILED and other.problem:
                return Obstacle(Why.BAD_SOURCE, other.name, other.condition)
            if other.state is not State.ABSENT and not self._is_vetted(other):
                return Obstacle(Why.VETTING, other.name)
        return self._gravity.test(estimate, source.name)

    def _test_balance(
        self, source: Source, doubt: Doubt, cycle: Cycle
    ) -> Obstacle | None:
        is_board = source in self._table.parts
        is_wanted = self._settings.safety.check_offsets or doubt.cause is Cause.TORQUE
        if not is_wanted or (is_board and doubt.cause is Cause.NEW):
            return None
        for sensor in self._sensors_of.get(source, ()):
            if self._waits_for_encoders(sensor):
                return Obstacle(Why.VETTING, source.name)
            if self._can_test(sensor, cycle) and not self._holds(sensor, doubt, cycle):
                is_own = self._offsets.origins.get(sensor) is Origin.MEASURED
                is_new = doubt.cause is Cause.NEW and not is_own
                is_given = is_new or doubt.cause is Cause.OFFSET
                why = Why.OFFSET_UNTESTED if is_given else Why.OFFSET_CHANGED
                return Obstacle(why, self._table.sensors[sensor].name)
        return None

    def _waits_for_encoders(self, sensor: int) -> bool:
        """A test at a wrong pose, or under a wrong gravity, could only fail."""
        imu = self.doubts.get(self._table.imu) if self.chain else None
        if imu is not None and not imu.is_left_out:
            return True
        return any(
            part.state is State.FAILED and sensor in self._sensors_of.get(part, ())
            for part in self._table.parts
            if part not in self.chain
        )

    def _can_test(self, sensor: int, cycle: Cycle) -> bool:
        """A simulator's sensor with no noise has no offset either."""
        is_real = not self._settings.is_simulator
        is_real = is_real or self._checks.is_noisy(self._table.sensors[sensor])
        return is_real and sensor in cycle.sensors

    def _holds(self, sensor: int, doubt: Doubt, cycle: Cycle) -> bool:
        start = max(cycle.estimate.time - WINDOW, doubt.since)
        recent = [
            past
            for past in self._memory
            if start <= past.estimate.time < cycle.estimate.time
            if past.sensors >= cycle.sensors
        ]
        outcome = self._balance.run(
            sensor,
            [*recent, cycle],
            doubt.before,
            self._offsets.loads,
            doubt.sizes.get(sensor, 0.0),
        )
        if not outcome.holds:
            doubt.is_like_a_load = is_one_force(outcome.change)
            if doubt.cause is not Cause.GAP:
                doubt.sizes.setdefault(sensor, outcome.size)
        return outcome.holds

    def _beyond_limits(self, source: Source) -> Obstacle | None:
        if source not in self._table.parts or self._checks.context.is_synthetic:
            return None
        margin = limits.ARMING_MARGIN * self._settings.health.limit_margin
        angles = self._table.readings[source.channels].tolist()
        for rating, angle in zip(self._ratings[source.channels], angles, strict=True):
            if rating.excess(angle) > margin:
                return Obstacle(Why.BEYOND_LIMITS, rating.name)
        return None

    def _cycle(self, estimate: Estimate) -> Cycle:
        has_offset = self._offsets.correction.has_offset
        sensors = [
            index
            for index, source in enumerate(self._table.sensors)
            if source.state is State.OK and has_offset[index]
        ]
        return Cycle(estimate, frozenset(sensors))

    def _cycles_before(self, good_at: float) -> list[Cycle]:
        """A short stretch up to that time, with only the sensors that it used."""
        start, end = (good_at - age for age in BEFORE)
        stretch = [c for c in self._memory if start <= c.estimate.time <= end]
        # Every second one will do, and each costs a prediction.
        return [cycle.as_used for cycle in stretch[::-2][::-1]]
