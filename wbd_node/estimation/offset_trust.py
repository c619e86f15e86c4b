"""Do the F/T offsets still hold? They change with every power cycle.

Offsets are doubted when they come from a file, and after any interruption. They are
trusted again once measured minus predicted is what it was.
"""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.misfit import NOISE, Misfit, is_one_force, misfits
from wbd_node.estimation.prediction import Predictor, supports_at
from wbd_node.model import icub
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array

MEMORY = 2.0  # s of cycles
TEST_WINDOW = 0.095  # s
BEFORE_FAULT = (0.35, 0.05)  # s before an interruption: the stretch that is compared
MOSTLY_GONE = 0.4  # share of a clear change that may be left when it counts as undone
TESTS_TO_BE_SURE = 8


class Origin(Enum):
    """Where a sensor's offset came from."""

    MEASURED = auto()  # taken on this robot in this run, or vouched for
    STORED = auto()  # from a file or a command
    ZERO = auto()  # a simulator has none
    GUESSED = auto()  # by a program that looks at a whole recording


class Cause(Enum):
    """Why an offset is doubted."""

    UNTESTED = auto()  # nothing yet shows that it belongs to this power cycle
    ENCODER_GAP = auto()  # the limb's encoders were away, and may have been reset
    INTERRUPTED = auto()  # the sensor itself was; it is not used meanwhile
    TILTED = auto()  # it was taken while gravity was not where it should be


@dataclass
class Doubt:
    """An offset on trial.

    Attributes:
        since: When the last reason for doubt arose, in seconds.
        before: The sensor's misfit while it was last trusted.
        change: By how many N the misfit differed in the first test that failed.
        failures: How many tests have failed.
        is_like_a_load: Whether one force would explain the last failure.
    """

    cause: Cause
    since: float = -math.inf
    before: list[Misfit] = field(default_factory=list)
    change: float = 0.0
    failures: int = 0
    is_like_a_load: bool = False


class OffsetTrust:
    """Holds each sensor's `origins` entry and, while it is on trial, its `doubts`."""

    def __init__(self, robot: Robot, offsets: Array, *, enabled: bool) -> None:
        """`offsets` is the correction's array, which is read in place."""
        self._robot = robot
        self._offsets = offsets
        self._enabled = enabled
        self._cycles: deque[Estimate] = deque()
        self._unloaded = [Misfit(np.zeros(6), None)] * len(robot.sensors)
        self.origins: dict[int, Origin] = {}
        self.doubts: dict[int, Doubt] = {}

    @property
    def cut_out(self) -> frozenset[int]:
        """The sensors that the estimate must do without."""
        return frozenset(
            sensor
            for sensor, doubt in self.doubts.items()
            if doubt.cause is Cause.INTERRUPTED
        )

    def renew(self, sensor: int, origin: Origin, load: Array | None = None) -> None:
        """A sensor has a new offset, which was taken under this `load` if known."""
        self.origins[sensor] = origin
        self._unloaded[sensor] = Misfit(np.zeros(6), load)
        self.doubts.pop(sensor, None)
        if self._enabled and origin in (Origin.STORED, Origin.ZERO):
            self.doubts[sensor] = Doubt(Cause.UNTESTED)

    def remember(self, estimate: Estimate) -> None:
        """Keep a cycle. Its prediction is worked out only if a test needs it."""
        self._cycles.append(estimate)
        while not 0.0 <= estimate.time - self._cycles[0].time <= MEMORY:
            self._cycles.popleft()

    def interrupt(
        self, sensors: Collection[int], cause: Cause, good_at: float, now: float
    ) -> None:
        """Put offsets on trial, after a source was last good at `good_at`."""
        if not self._enabled:
            return
        before = self._between(good_at - BEFORE_FAULT[0], good_at - BEFORE_FAULT[1])
        for sensor in self.origins.keys() & sensors:
            if sensor not in self.doubts:
                self.doubts[sensor] = Doubt(cause)
                if before and all(c.situation.working[sensor] for c in before):
                    misfit = misfits(before, self._offsets)[sensor]
                    self.doubts[sensor].before.append(misfit)
            doubt = self.doubts[sensor]
            doubt.since = now
            doubt.change = 0.0
            doubt.failures = 0
            if cause is Cause.INTERRUPTED and doubt.cause is not Cause.TILTED:
                doubt.cause = cause

    def test(self, sensors: Collection[int]) -> None:
        """Clear the doubts about those of these sensors whose misfit is as it was."""
        now = self._cycles[-1].time if self._cycles else -math.inf
        due = [
            sensor
            for sensor in self.doubts.keys() & sensors
            if self.doubts[sensor].cause is not Cause.TILTED
            and now - self.doubts[sensor].since > TEST_WINDOW
        ]
        if not due:
            return
        recent = self._between(now - TEST_WINDOW, now)
        present = misfits(recent, self._offsets)
        for sensor in due:
            if self._holds(sensor, present[sensor]):
                del self.doubts[sensor]
        self._try_standing(recent, self.doubts.keys() & due)

    def all_limbs_fail(self, cause: Cause) -> bool:
        """Whether each of several limbs has a sensor that keeps failing its test.

        A power cycle does that. So does a box in both hands of a standing robot, but
        then the sensors outside the legs each feel one force.
        """
        robot = self._robot
        failing = {
            sensor: doubt
            for sensor, doubt in self.doubts.items()
            if doubt.cause is cause and doubt.failures >= TESTS_TO_BE_SURE
        }
        limbs = {robot.limb_of_sensor[sensor] for sensor in failing}
        if len(limbs) < 2 or limbs != {robot.limb_of_sensor[s] for s in self.origins}:
            return False
        supports = [c.link for c in self._cycles[-1].situation.predictor.supports]
        return not all(
            doubt.is_like_a_load
            for sensor, doubt in failing.items()
            if not robot.sensor_carries(sensor, supports)
        )

    def _holds(self, sensor: int, present: Misfit) -> bool:
        """It may be as before the fault, or unloaded: a push may have ended since."""
        doubt = self.doubts[sensor]
        distances = []
        for earlier in (*doubt.before, self._unloaded[sensor]):
            allowance = present.allowance(earlier)
            if doubt.change:
                # Or a moving limb would in time find a pose that excuses the change.
                allowance = min(allowance, max(MOSTLY_GONE * doubt.change, 2 * NOISE))
            distances.append(present.distance(earlier))
            if distances[-1] <= allowance:
                return True
        doubt.change = doubt.change or min(distances)
        doubt.failures += 1
        first = (*doubt.before, self._unloaded[sensor])[0]
        doubt.is_like_a_load = is_one_force(present.residual - first.residual)
        return False

    def _try_standing(self, recent: list[Estimate], sensors: Collection[int]) -> None:
        """Offsets under which the soles carry the robot's weight are right too.

        With stored offsets, nobody has had to name the true support.
        """
        robot = self._robot
        untested = [s for s in sensors if self.doubts[s].cause is Cause.UNTESTED]
        if not untested or not all(map(robot.has_frame, icub.SOLES)):
            return
        soles = supports_at(map(robot.frame, icub.SOLES))
        predictor = Predictor(recent[-1].situation.dynamics, soles)
        standing = misfits(recent, self._offsets, predictor)
        legs = [
            sensor
            for sensor in self.origins
            if any(
                robot.sensors[sensor].child_link in robot.path_to_root(sole.link)
                for sole in soles
            )
        ]
        unloaded = Misfit(np.zeros(6), None)
        if all(
            standing[sensor].distance(unloaded) <= standing[sensor].allowance(unloaded)
            for sensor in legs
        ):
            for sensor in set(legs).intersection(untested):
                del self.doubts[sensor]

    def _between(self, start: float, end: float) -> list[Estimate]:
        return [cycle for cycle in self._cycles if start <= cycle.time <= end]
