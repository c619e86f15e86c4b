"""Which readings are used: each source's messages, its findings, and its state."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from wbd_node.safety import limits
from wbd_node.safety.checks import Checks
from wbd_node.safety.finding import Finding, Severity
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import HOLD, MAX_STEP, POWER_CYCLE, RESTART, Source, State
from wbd_node.sensing.table import ChannelTable

FIRST_MESSAGE_WAIT = 0.5  # s
CLOCK_DRIFT = 1e-3  # s per s; twice what NTP slews a clock by

_NEW_START = (Problem.HOMING, Problem.UNNAMED)
_OF_THE_VALUES = (Problem.NON_FINITE, Problem.OUT_OF_RANGE, Problem.JUMP)
# Such messages keep coming but bring no stamp: the source is wrong, not silent.
_OF_THE_MESSAGE = (
    Problem.WRONG_SIZE,
    Problem.NOT_NUMBERS,
    Problem.FLAGGED_INVALID,
    Problem.UNNAMED,
)


class Arrival(Enum):
    """What a sample brings for one source."""

    GOOD = auto()  # a good reading
    RECOVERED = auto()  # one that ends the probation
    BAD = auto()  # a fault, within the time that the last good reading may stand in
    SPENT = auto()  # a fault beyond that time
    OFF = auto()  # the user has turned it off


class SourceEvent(Enum):
    """A change that bears on the trust in a source."""

    APPEARED = auto()
    BRIDGED_A_GAP = auto()
    FAILED = auto()
    RESTARTED = auto()  # its board was away for long, is homing, or has been reset
    TURNED_OFF = auto()


# Any other input leaves the state as it is.
TRANSITIONS = {
    (State.ABSENT, Arrival.GOOD): State.OK,
    (State.ABSENT, Arrival.BAD): State.FAILED,
    (State.ABSENT, Arrival.SPENT): State.FAILED,
    (State.OK, Arrival.BAD): State.BRIDGED,
    (State.OK, Arrival.SPENT): State.FAILED,
    (State.OK, Arrival.OFF): State.ABSENT,
    (State.BRIDGED, Arrival.GOOD): State.OK,
    (State.BRIDGED, Arrival.SPENT): State.FAILED,
    (State.BRIDGED, Arrival.OFF): State.ABSENT,
    (State.FAILED, Arrival.RECOVERED): State.OK,
    (State.FAILED, Arrival.OFF): State.ABSENT,
}


@dataclass(slots=True)
class Admission:
    """What became of one sample.

    Attributes:
        steps: Per source, the seconds since its last good reading, or HOLD or RESTART.
        newest_stamp: Of the readings that were accepted; -inf if none was.
        has_changed: Whether any source's state or problem has.
        events: Each with its source, and when that was last good before it, s.
    """

    steps: list[float]
    newest_stamp: float = -math.inf
    has_changed: bool = False
    events: list[tuple[SourceEvent, Source, float]] = field(default_factory=list)


@dataclass(slots=True)
class _Timing:
    """One source's clock and budget, in seconds.

    Attributes:
        least_lag: Our time minus the stamp of its quickest message.
        good_stamp: Of its last good reading.
        debt: How much of `health.bridge` its recent gaps have used up.
        expected_since: When its port was connected, while it has sent nothing.
    """

    least_lag: float = math.inf
    good_stamp: float = math.nan
    debt: float = 0.0
    expected_since: float = math.inf


class SourceStates:
    """Lets good readings into the table. The last good one stands in for a bad one."""

    def __init__(self, table: ChannelTable, checks: Checks, journal: Journal) -> None:
        self._table = table
        self._checks = checks
        self._context = checks.context
        self._limits = checks.context.limits
        self._journal = journal
        self._timings = [_Timing() for _ in table.sources]
        self._admission = Admission([])

    def restart(self, source: Source) -> None:
        """Take a source's next reading, and its clock, as they come."""
        self._checks.restart(source)
        self._timings[source.index].least_lag = math.inf

    def restart_filters(self, source: Source) -> None:
        """No motion leads to a source's next reading, so its filters must see none."""
        self._timings[source.index].good_stamp = -math.inf

    def admit(self, sample: Sample, may_home: set[Source]) -> Admission:
        """Judge a sample, and bring the table up to date.

        A jump of a board that `may_home` is no fault, but its new start.
        """
        table = self._table
        earlier = table.now
        stamps = table.load(sample)
        if table.now < earlier:
            self._follow_clock_back()
        self._context.has_stamps = sample.stamps is not None
        self._context.has_velocities = sample.joint_velocities is not None
        self._admission = admission = Admission([HOLD] * len(stamps))

        heard = []
        rejected = sample.rejected
        for source, stamp in zip(table.sources, stamps, strict=True):
            rejection = rejected.get(source.name) if rejected else None
            if source.name in table.disabled:
                self._turn_off(source)
            elif stamp == source.stamp or not math.isfinite(stamp):
                self._withhold(source, self._check_silence(source, rejection))
            elif finding := self._check_envelope(source, stamp, rejection):
                self._withhold(source, finding)
            else:
                heard.append(source)

        findings = self._checks.run(heard)
        if findings:
            findings = self._excuse_new_starts(findings, may_home)
        for source in heard:
            if source in findings:
                self._withhold(source, findings[source])
            else:
                self._accept(source)
        return admission

    def _check_envelope(
        self, source: Source, stamp: float, rejection: str | None
    ) -> Finding | None:
        """Take a new message, and say what is wrong with it apart from its values."""
        now = self._table.now
        timing = self._timings[source.index]
        silence = now - source.heard
        went_back = stamp < source.stamp
        if silence > POWER_CYCLE or went_back or rejection is not None:
            self._start_anew(source, stamp, rejection)
        source.stamp = stamp
        source.heard = now

        # The quickest message so far gives the clocks' offset; the others are late.
        lag = now - stamp
        least_lag = timing.least_lag + CLOCK_DRIFT * silence
        # A simulator, which has no noise unless it is given some, may run slow.
        is_quickest = lag < least_lag or not self._context.has_noise
        timing.least_lag = lag if is_quickest else least_lag
        if rejection is not None:
            return Finding(rejection, now)
        if went_back:
            return Finding(Problem.BACKWARDS, now)
        if lag - timing.least_lag > self._limits.stale_after:
            return Finding(Problem.LATE, now)
        return None

    def _start_anew(self, source: Source, stamp: float, rejection: str | None) -> None:
        if stamp < source.stamp:
            self._timings[source.index].least_lag = math.inf
        was_away = self._table.now - source.heard > POWER_CYCLE
        if was_away or rejection in _NEW_START or stamp < source.stamp - POWER_CYCLE:
            self._checks.restart(source)
            if source.state is not State.ABSENT:
                self._report(SourceEvent.RESTARTED, source)

    def _check_silence(self, source: Source, rejection: str | None) -> Finding | None:
        """What is wrong with a source that has sent nothing new."""
        now = self._table.now
        if source.state is State.ABSENT:
            # It has no values to be wrong, and a new connection gets time to speak.
            timing = self._timings[source.index]
            if rejection == Problem.MISSING:
                timing.expected_since = min(timing.expected_since, now)
                if now - timing.expected_since <= FIRST_MESSAGE_WAIT:
                    return None
            if rejection is None or rejection in _OF_THE_VALUES:
                return None
            return Finding(rejection, now)
        if rejection is not None and rejection in _OF_THE_MESSAGE:
            return Finding(rejection, now)
        if self._limits.stale_after < now - source.heard < math.inf:
            return Finding(Problem.STALE, source.heard)
        if source.state is State.BRIDGED and source.problem is not None:
            return Finding(source.problem, now, source.channel)
        return None

    def _excuse_new_starts(
        self, findings: dict[Source, Finding], may_home: set[Source]
    ) -> dict[Source, Finding]:
        """A simulator may be reset, and a board may home before it is relied on."""
        context = self._context
        may_reset = context.is_simulator or context.is_synthetic
        table = self._table
        jumped = [
            part
            for part in table.parts
            if part in findings and (may_reset or part in may_home)
            if findings[part].problem == Problem.JUMP
            or (may_reset and findings[part].problem == Problem.ALL_ZERO)
        ]
        if not jumped:
            return findings
        restarted = table.sources if context.is_synthetic else jumped
        for source in restarted:
            self._checks.restart(source)
        for part in jumped:
            self.restart_filters(part)
            if not context.is_synthetic:
                part.sound_since = table.now
                self._report(SourceEvent.RESTARTED, part)
        kept = {s: found for s, found in findings.items() if s not in jumped}
        return kept | self._checks.run(jumped)

    def _accept(self, source: Source) -> None:
        timing = self._timings[source.index]
        stamp = source.stamp
        step = stamp - timing.good_stamp
        if source.state is not State.OK or not 0.0 < step < MAX_STEP:
            step = self._resume(source, step)
        elif timing.debt:
            timing.debt = max(timing.debt - step, 0.0)

        self._table.accept(source)
        timing.good_stamp = stamp
        admission = self._admission
        admission.steps[source.index] = step
        if stamp > admission.newest_stamp:
            admission.newest_stamp = stamp

    def _resume(self, source: Source, step: float) -> float:
        """Take a good reading after a fault or a gap. Returns the filters' step."""
        now = self._table.now
        gap = now - source.good_at
        stale_after = self._limits.stale_after
        if source.good_at == -math.inf:
            source.sound_since = now
            self._report(SourceEvent.APPEARED, source)
        elif source.usable and gap > max(MAX_STEP, stale_after, self._limits.bridge):
            # The samples themselves have paused, so nobody saw it fail.
            source.sound_since = now
            self._report(SourceEvent.FAILED, source)
        elif source.state is State.BRIDGED and gap > stale_after:
            self._timings[source.index].debt += gap - stale_after
            self._report(SourceEvent.BRIDGED_A_GAP, source)

        has_failed = source.state is State.FAILED
        is_new_start = step == math.inf or (has_failed and source.problem is not None)
        if source.problem is not None or not 0.0 < step < MAX_STEP:
            step = gap
        if source.problem is not None:
            if has_failed and source.problem == Problem.STALE:
                source.sound_since = now
            self._journal.end(source.name, now)
            source.problem = None
            self._admission.has_changed = True

        is_first = source.good_at == -math.inf
        has_served = is_first or now - source.sound_since >= limits.PROBATION
        self._move(
            source, Arrival.RECOVERED if has_failed and has_served else Arrival.GOOD
        )
        return step if 0.0 <= step < MAX_STEP and not is_new_start else RESTART

    def _withhold(self, source: Source, finding: Finding | None) -> None:
        """Do without a new reading, for this reason or for none."""
        source.accepted = False
        if finding is not None and finding.severity is not Severity.NO_FAULT:
            self._charge(source, finding)
        if not source.usable and (source.problem or source.state is State.ABSENT):
            self._admission.steps[source.index] = RESTART

    def _charge(self, source: Source, finding: Finding) -> None:
        now = self._table.now
        problem = str(finding.problem)
        if (problem, finding.channel) != (source.problem, source.channel):
            source.problem = problem
            source.channel = finding.channel
            self._journal.begin(source.name, problem, finding.since, finding.channel)
            self._admission.has_changed = True
        # The readings that it took to notice the fault were bad already.
        source.good_at = min(source.good_at, finding.since)

        timing = self._timings[source.index]
        is_spent = now - source.good_at + timing.debt > self._limits.bridge
        is_spent = is_spent or finding.severity is Severity.FAILURE
        was_usable = source.usable
        self._move(source, Arrival.SPENT if is_spent else Arrival.BAD)
        if not source.usable:
            source.sound_since = now
            timing.debt = 0.0
            if was_usable:
                self._report(SourceEvent.FAILED, source)

    def _turn_off(self, source: Source) -> None:
        self._admission.steps[source.index] = RESTART
        if source.state is State.ABSENT:
            return
        self._report(SourceEvent.TURNED_OFF, source)
        self._journal.end(source.name, self._table.now)
        self.restart(source)
        self._move(source, Arrival.OFF)
        source.problem = None
        source.accepted = False
        source.good_at = -math.inf

    def _report(self, event: SourceEvent, source: Source) -> None:
        self._admission.events.append((event, source, source.good_at))

    def _move(self, source: Source, given: Arrival) -> None:
        state = TRANSITIONS.get((source.state, given), source.state)
        if state is not source.state:
            source.state = state
            source.usable = state in (State.OK, State.BRIDGED)
            self._table.state_changes += 1
            self._admission.has_changed = True

    def _follow_clock_back(self) -> None:
        """Our own clock was set back, as when a simulator is reset."""
        now = self._table.now
        for source in self._table.sources:
            self.restart(source)
            source.heard = min(source.heard, now)
            source.good_at = min(source.good_at, now)
            if source.state is not State.ABSENT:
                source.sound_since = min(source.sound_since, now)
