"""One source's health over time: sound, bridged with its last good value, failed, and
back.
"""

import math
from enum import Enum

from wbd_node.model.spatial import Array
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.stuck import StuckDetector
from wbd_node.settings.schema import Health

HOLD = 0.0  # in place of a time step: no new reading
RESTART = -1.0  # in place of a time step: the past says nothing about this reading
MAX_STEP = 0.15  # s
PROBATION = 0.1  # s of good readings before a failed source is used again
FIRST_MESSAGE_WAIT = 0.5  # s


class State(Enum):
    ABSENT = "absent"
    OK = "ok"
    BRIDGED = "bridged"
    FAILED = "failed"


class Source:
    """A control board, the IMU or an F/T sensor.

    Times are on our clock, but for `stamp`.
    """

    def __init__(
        self,
        name: str,
        channels: slice,
        limits: Health,
        journal: Journal,
        stuck: StuckDetector | None = None,
    ):
        self.name, self.channels, self.stuck = name, channels, stuck
        self._limits, self._journal = limits, journal
        self.state = State.ABSENT
        self.problem: str | None = None
        self.stamp = math.nan
        self.heard = self.good_at = -math.inf
        self._sound_since = self._expected_since = math.inf

    @property
    def usable(self) -> bool:
        return self.state is State.OK or self.state is State.BRIDGED

    def judge(
        self,
        stamp: float,
        now: float,
        problem: str | None,
        reading: list[float],
        pose: Array,
    ) -> tuple[bool, float]:
        """Whether to use the reading, and the time since the last good one, or HOLD or
        RESTART.

        `problem` is what is known to be wrong with it already; `pose` is the robot's
        joint positions.
        """
        is_new = stamp != self.stamp and math.isfinite(stamp)
        step, start = stamp - self.stamp, now
        if is_new:
            if step < 0 and problem is None:
                problem = "time going backwards"
            if problem is None and self.stuck is not None:
                problem = self.stuck.judge(
                    reading, self.heard, now, pose, self._limits.frozen_after
                )
                if problem == "frozen" and self.stuck.repeating_since is not None:
                    start = self.good_at = self.stuck.repeating_since
            self.stamp, self.heard = stamp, now
            if problem is None:
                return True, self._accept(step, now)
        elif self.state is State.ABSENT:
            problem = self._first_problem(problem, now)
        elif problem in _OF_THE_MESSAGE:
            # such messages keep coming but bring no stamp, so the source is wrong, not
            # silent
            pass
        elif now - self.heard > self._limits.stale_after and self.heard > -math.inf:
            problem, start = "stale", self.heard
        else:
            problem = self.problem

        if problem is not None:
            self.problem, self._sound_since = problem, math.inf
            self._journal.begin(self.name, problem, start)
            self.state = (
                State.BRIDGED
                if self.usable and now - self.good_at <= self._limits.bridge
                else State.FAILED
            )
        return False, HOLD if self.usable or self._sound_since <= now else RESTART

    def _first_problem(self, problem: str | None, now: float) -> str | None:
        """A source that was never heard has no values to be wrong, and a new connection
        gets time to speak.
        """
        if problem == "missing":
            self._expected_since = min(self._expected_since, now)
            return problem if now - self._expected_since > FIRST_MESSAGE_WAIT else None
        return None if problem in _OF_THE_VALUES else problem

    def _accept(self, step: float, now: float) -> float:
        if self.problem is not None or not 0.0 < step < MAX_STEP:
            step = now - self.good_at
        interrupted = self.problem == "jump" or (
            self.problem is not None and not self.usable
        )
        if self.problem is not None:
            self._sound_since = now
            self._journal.end(self.name, now)
        if (
            self.state is not State.FAILED
            or self.good_at == -math.inf
            or now - self._sound_since >= PROBATION
        ):
            self.state = State.OK
        self.problem, self.good_at = None, now
        return RESTART if interrupted or not 0.0 <= step < MAX_STEP else step


_OF_THE_VALUES = ("non-finite", "out of range", "jump")
_OF_THE_MESSAGE = ("wrong size", "not numbers", "flagged invalid")
