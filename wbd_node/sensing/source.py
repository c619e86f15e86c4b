"""One source's health over time: sound, bridged, failed, and back."""

import math
from collections.abc import Callable
from enum import Enum

from wbd_node.sensing.context import Context
from wbd_node.sensing.delay import Delay
from wbd_node.sensing.findings import Certainty, Finding, Problem
from wbd_node.sensing.journal import Journal
from wbd_node.settings.schema import Health

HOLD = 0.0  # in place of a time step: no new reading
RESTART = -1.0  # in place of a time step: the past says nothing about this reading
MAX_STEP = 0.15  # s
PROBATION = 0.1  # s of good readings before a failed source is used again
FIRST_MESSAGE_WAIT = 0.5  # s
POWER_CYCLE = 1.0  # s of silence in which a board may have restarted
HARMLESS_GAP = 0.025  # s; one lost reading
READINGS_TO_VET = 36  # enough to find a sensor or an axis that was dead from the start

_NEW_START = (Problem.HOMING, Problem.UNNAMED)
_OF_THE_VALUES = (Problem.NON_FINITE, Problem.OUT_OF_RANGE, Problem.JUMP)
# Such messages keep coming but bring no stamp: the source is wrong, not silent.
_OF_THE_MESSAGE = (
    Problem.WRONG_SIZE,
    Problem.NOT_NUMBERS,
    Problem.FLAGGED_INVALID,
    Problem.UNNAMED,
)


class State(Enum):
    """Whether a source's readings are used."""

    ABSENT = "absent"  # never heard, and not expected
    OK = "ok"
    BRIDGED = "bridged"  # its last good reading stands in
    FAILED = "failed"


class Source:
    """A control board, the IMU or an F/T sensor. Times are seconds on our clock.

    Attributes:
        channels: Where its values are in the health monitor's `readings`.
        is_board: Whether it is a control board's encoders.
        usable: Whether the estimate may rest on it: its `state` is OK or BRIDGED.
        finding: The open fault, or the last one while the source recovers from it.
        problem: The kind of the open fault.
        stamp: The newest message's time, on the source's own clock.
        heard: When that message came.
        good_at: When the last reading came that is known to be good.
        withheld: How many readings in a row were not used.
        step: What became of the last sample: the time since the good reading before
            it, or `HOLD` or `RESTART`.
        accepted: Whether the last sample brought a reading that is used.
    """

    def __init__(
        self,
        name: str,
        channels: slice,
        limits: Health,
        journal: Journal,
        *,
        is_board: bool,
        forget_readings: Callable[[], None],
    ) -> None:
        """`forget_readings` keeps its next values from being held against the last."""
        self.name = name
        self.channels = channels
        self.is_board = is_board
        self._forget_readings = forget_readings
        self._limits = limits
        self._journal = journal
        self.delay = Delay()
        self.state = State.ABSENT
        self.usable = False
        self.finding: Finding | None = None
        self.problem: str | None = None
        self.stamp = math.nan
        self.heard = -math.inf
        self.good_at = -math.inf
        self.withheld = 0
        self.step = RESTART
        self.accepted = False
        self._good_stamp = math.nan
        self._good_readings = 0
        self._sound_since = math.inf
        self._expected_since = math.inf
        self._bridge_used = 0.0

    @property
    def is_vetted(self) -> bool:
        """Whether it has sent enough for a fault to have shown."""
        return self._good_readings >= READINGS_TO_VET

    @property
    def condition(self) -> str:
        """What is wrong with it, in a few words."""
        if self.problem is None or self.finding is None:
            return "recovering"
        channel = self.finding.channel
        return f"{self.problem}, {channel}" if channel else self.problem

    def start_afresh(self) -> None:
        """Take its next reading, and its clock, as they come."""
        self._forget_readings()
        self.delay.restart()

    def switch_off(self, now: float) -> None:
        """Count as absent from now on, until it is judged again."""
        self._journal.end(self.name, now)
        self.start_afresh()
        self._enter(State.ABSENT)
        self.problem = None
        self.accepted = False
        self.withheld = 0
        self.step = RESTART
        self.good_at = -math.inf

    def hear(
        self, stamp: float, rejection: str | None, context: Context
    ) -> Finding | None:
        """Take a new message, and say what is wrong with it apart from its values.

        Args:
            stamp: Its time, on the source's own clock.
            rejection: Why it could not be decoded or used, if it could not.
            context: What is known about the whole robot.
        """
        now = context.now
        went_back = stamp < self.stamp
        was_away = now - self.heard > POWER_CYCLE or stamp < self.stamp - POWER_CYCLE
        if was_away or rejection in _NEW_START:
            self._forget_readings()
        if went_back:
            self.delay.restart()
        self.stamp = stamp
        self.heard = now
        delay = self.delay.measure(stamp, now)

        if rejection is not None:
            return Finding(rejection, now)
        if went_back:
            return Finding(Problem.BACKWARDS, now)
        if delay - context.clock_lag > self._limits.stale_after:
            return Finding(Problem.LATE, now)
        return None

    def conclude(self, finding: Finding | None, now: float) -> None:
        """Use the message that was just heard, or withhold it for this finding."""
        if finding is not None:
            if finding.certainty is not Certainty.OVER:
                self.withheld += 1
                self._do_without(finding, now)
                return
            self._journal.begin(self.name, str(finding.problem), finding.since)
            self._journal.end(self.name, now)

        step = self.stamp - self._good_stamp
        if self.problem is not None or not 0.0 < step < MAX_STEP:
            step = now - self.good_at
        self.step = step if 0.0 <= step < MAX_STEP else RESTART
        if self.state is not State.OK or self._bridge_used:
            self._recover(step, now)
        self.accepted = True
        self.good_at = now
        self.withheld = 0
        self._good_stamp = self.stamp
        self._good_readings += 1

    def miss(self, rejection: str | None, now: float) -> None:
        """Take a sample with nothing new from it, and the reason if there is one."""
        self._do_without(self._inspect_silence(rejection, now), now)

    def _enter(self, state: State) -> None:
        self.state = state
        self.usable = state is State.OK or state is State.BRIDGED

    def _do_without(self, finding: Finding | None, now: float) -> None:
        self.accepted = False
        if finding is not None and finding.certainty is not Certainty.PENDING:
            self._fail(finding, now)
        self.step = HOLD if self.usable or self._sound_since <= now else RESTART

    def _inspect_silence(self, rejection: str | None, now: float) -> Finding | None:
        if self.state is State.ABSENT:
            return self._inspect_absence(rejection, now)
        if rejection in _OF_THE_MESSAGE and rejection is not None:
            return Finding(rejection, now)
        if self.heard > -math.inf and now - self.heard > self._limits.stale_after:
            return Finding(Problem.STALE, self.heard)
        return self.finding if self.problem is not None else None

    def _inspect_absence(self, rejection: str | None, now: float) -> Finding | None:
        """It has no values to be wrong, and a new connection gets time to speak."""
        if rejection is None or rejection in _OF_THE_VALUES:
            return None
        if rejection == Problem.MISSING:
            self._expected_since = min(self._expected_since, now)
            if now - self._expected_since <= FIRST_MESSAGE_WAIT:
                return None
        return Finding(rejection, now)

    def _fail(self, finding: Finding, now: float) -> None:
        self.finding = finding
        self.problem = str(finding.problem)
        self._sound_since = math.inf
        self._journal.begin(self.name, self.problem, finding.since, finding.channel)
        # The readings that it took to notice the fault were bad already.
        self.good_at = min(self.good_at, finding.since)
        can_bridge = (
            self.usable
            and finding.certainty is not Certainty.LASTING
            and now - self.good_at + self._bridge_used <= self._limits.bridge
        )
        self._enter(State.BRIDGED if can_bridge else State.FAILED)

    def _recover(self, step: float, now: float) -> None:
        """A good reading ends a fault, and a run of them ends the probation."""
        self._settle_bridge(step)
        if self.problem is not None:
            self._journal.end(self.name, now)
            self.problem = None
            self._sound_since = now
            if not self.usable:
                self.step = RESTART
        is_first = self.good_at == -math.inf
        served_probation = now - self._sound_since >= PROBATION
        if self.state is not State.FAILED or is_first or served_probation:
            self._enter(State.OK)

    def _settle_bridge(self, step: float) -> None:
        """Only good readings earn the bridge back, so rare ones keep no source up."""
        if self.state is State.BRIDGED:
            self._bridge_used += max(step - HARMLESS_GAP, 0.0)
        elif self._bridge_used:
            self._bridge_used = max(self._bridge_used - abs(step), 0.0)
