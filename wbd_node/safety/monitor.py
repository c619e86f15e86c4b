"""All judgement of one robot's sources, before and after the solve.

Before it, `admit` lets the good readings into the table. After it, `review` holds the
sources against each other and against the model, and sums that up as a `Trust`.
"""

import logging
import math

import numpy as np

from wbd_node.errors import InputError, unknown
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offsets import OffsetCalibrator, Origin
from wbd_node.estimation.reference import ReferenceChooser
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array, Point
from wbd_node.safety import limits
from wbd_node.safety.assessment import Assessment
from wbd_node.safety.checks import Checks
from wbd_node.safety.gravity import GravityCheck
from wbd_node.safety.motor_checks import MotorChecks
from wbd_node.safety.obstacles import Why
from wbd_node.safety.plausibility import Plausibility
from wbd_node.safety.power_cycle import PowerCycleWatch
from wbd_node.safety.recovery import Cause, Recovery
from wbd_node.safety.sources import Admission, SourceEvent, SourceStates
from wbd_node.safety.trust import Trust
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import Source, State
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings

SIZE_ONSET = 1.0  # s within which a wrong size of gravity is found

log = logging.getLogger("wbd_node")


class Monitor:
    """Turns what happens to the sources into doubts, and their tests into trust.

    Attributes:
        trust: In the sources of the newest estimate.
        left_out: The sources with good readings that the estimate must do without.
        gravity: Where the IMU puts it.
    """

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        table: ChannelTable,
        errors: ErrorModel,
        offsets: OffsetCalibrator,
        references: ReferenceChooser,
        journal: Journal,
        neck: list[int],
    ) -> None:
        """`neck` are the joints between the root and the IMU."""
        self._table = table
        self._offsets = offsets
        self._references = references
        self._checks = checks = Checks(robot, settings, table, errors, neck)
        self._states = SourceStates(table, checks, journal)
        self._motor_checks = MotorChecks(robot.joint_names, table)
        self._motors: Array | None = None  # the newest sample's positions
        self.gravity = GravityCheck(robot)
        self._recovery = recovery = Recovery(
            robot, settings, table, checks, errors, offsets, self.gravity
        )
        self._plausibility = Plausibility(robot, settings, table)
        self._power_cycle = PowerCycleWatch(robot, table, offsets)
        self._assessment = Assessment(robot, settings, table, offsets, recovery)

        self.trust = Trust(absent=frozenset(robot.sources))
        self.left_out: frozenset[Source] = frozenset()
        self._imu: Frame | None = None
        self._reviewed_at = -math.inf
        self._situation: object = None
        self._has_news = True
        self._is_running = False  # whether offsets and gravity have been established
        self._restarted: set[Source] = set()  # the boards that may still be homing
        self._lean_of_offsets: Array | None = None  # if gravity was not confirmed then

    @property
    def chain(self) -> list[Source]:
        """The IMU and the boards between it and the root, if the IMU is in use."""
        return self._recovery.chain

    @property
    def knows_gravity(self) -> bool:
        """Whether gravity is confirmed. With no IMU, it is taken on trust."""
        doubt = self._recovery.doubts.get(self._table.imu)
        return not self._recovery.chain or doubt is None or doubt.is_left_out

    def restart(self, source: Source) -> None:
        """Take a source's next reading, and its clock, as they come."""
        self._states.restart(source)
        if source in self._table.parts:
            self._motor_checks.forget(source)

    def repose(self, board: Source) -> None:
        """A joint of this board is held at another angle, or is read again."""
        self.restart(board)
        self._states.restart_filters(board)

    def admit(self, sample: Sample, imu: Frame | None) -> Admission:
        """Judge a sample. `imu` is the frame of the IMU, if that is to be used."""
        table = self._table
        unknown_joints = table.unknown_joints
        may_home = self._restarted if self._is_running else set(table.parts)
        admission = self._states.admit(sample, may_home)
        self._motors = sample.motor_positions
        if admission.has_changed or imu is not self._imu:
            self._has_news = True
            self._follow_imu(imu)
            self._power_cycle.note_homing()
        if table.unknown_joints != unknown_joints:
            self._has_news = True
        for event, source, good_at in admission.events:
            self._follow_event(event, source, good_at)
        for sensor, origin in self._offsets.take_changes().items():
            self._follow_offset(sensor, origin)
        if admission.events or self._has_news:
            self._note_left_out()
        return admission

    def review(self, estimate: Estimate, up_in_imu: Point, settings: Settings) -> None:
        """Take a finished cycle, and bring `trust` up to date."""
        recovery = self._recovery
        is_due = abs(estimate.time - self._reviewed_at) >= limits.REVIEW_PERIOD
        if is_due:
            self._reviewed_at = estimate.time
            self._watch_gravity(estimate, up_in_imu, settings)
        self._checks.witnessed = self._motor_checks.run(
            self._motors, estimate.torques, settings
        )
        implausible = self._plausibility.check(estimate)
        for source, obstacle in implausible.items():
            if self._plausibility.is_lasting(source):
                recovery.doubt_for_torque(source, obstacle, estimate)

        # A source that has failed, or is turned off, has no readings to be tested.
        has_trials = bool(recovery.doubts) and (
            is_due or self._has_news or any(source.usable for source in recovery.doubts)
        )
        if has_trials:
            self._follow_trials(recovery.review(estimate, is_due=is_due))
        recovery.remember(estimate)

        # With no doubt, all else that the trust rests on makes a new situation.
        is_new = self._has_news or estimate.situation is not self._situation
        is_open = implausible or self.trust.implausible or self._offsets.job
        if is_new or has_trials or is_open:
            self._has_news = False
            self._situation = estimate.situation
            by_name = {source.name: found for source, found in implausible.items()}
            self.trust = self._assessment.trust(estimate, by_name)
        if not self._is_running:
            has_offsets = bool(self._offsets.origins)
            is_vetted = any(
                p.usable and p not in recovery.doubts for p in self._table.parts
            )
            self._is_running = has_offsets and is_vetted and self.knows_gravity

    def vouch(self, name: str) -> None:
        """A person says that something unusual is right, as it reads now.

        Args:
            name: `tilt`, `offsets`, or a source, whose clock is then taken too.
        """
        table = self._table
        sources = {source.name: source for source in table.sources}
        if name not in ("tilt", "offsets", *sources):
            raise unknown("thing to trust", name, ["tilt", "offsets", *sources])
        recovery = self._recovery
        named = recovery.chain if name == "tilt" else [sources.get(name)]
        for source in filter(None, named):
            is_silent = source.problem in (Problem.STALE, Problem.MISSING)
            if is_silent or (name == "tilt" and source.state is State.FAILED):
                raise InputError(
                    f"{source.name} has no readings to trust ({source.condition}); "
                    "say it again when they are back"
                )
        is_gravity = table.imu in named and table.imu.usable and bool(recovery.chain)
        if is_gravity and (obstacle := self.gravity.wrong_size()):
            raise InputError(f"{obstacle.reason}: {obstacle.remedy}")

        log.warning("%s is trusted as it is now, by command", name)
        for source in filter(None, named):
            recovery.vouch(source)
        if name in sources:
            self.restart(sources[name])
        for sensor, source in enumerate(table.sensors):
            if name in ("offsets", source.name):
                recovery.vouch_for_sensor(sensor)
                self._offsets.contradicted.pop(sensor, None)
                self._has_news = True

    def _follow_imu(self, imu: Frame | None) -> None:
        """Gravity must be confirmed anew for another IMU, or another mount."""
        table = self._table
        is_used = imu is not None and table.imu.state is not State.ABSENT
        chain = [table.imu, *table.parts_moving(imu)] if imu and is_used else []
        self._recovery.chain = chain
        if not chain:
            self._void_offsets_unless_at(np.zeros(3))
        if imu is not self._imu:
            self._imu = imu
            self._doubt_gravity()

    def _doubt_gravity(self) -> None:
        self.gravity.restart()
        self._references.forget_since(-math.inf)
        self._reviewed_at = -math.inf
        if self._recovery.chain:
            self._recovery.doubt(self._table.imu, Cause.GRAVITY, self._table.now)

    def _follow_event(self, event: SourceEvent, source: Source, good_at: float) -> None:
        table = self._table
        recovery = self._recovery
        is_board = source in table.parts
        if is_board and event is SourceEvent.RESTARTED:
            self._motor_checks.forget(source)
        if event is SourceEvent.APPEARED:
            self._follow_appearance(source)
        elif self._checks.context.is_synthetic:
            return
        elif event is SourceEvent.TURNED_OFF:
            # It will be held against this moment when it is turned on again.
            recovery.doubt(source, Cause.NEW, table.now, leave_out=True)
        elif event is SourceEvent.BRIDGED_A_GAP:
            # The size of their step has tested the encoders, and gravity tests the IMU.
            if source in table.sensors:
                recovery.doubt(source, Cause.GAP, good_at)
        elif event is SourceEvent.RESTARTED and is_board and not self._is_running:
            self._offsets.void(source, "jumped to another pose")
            recovery.doubt(source, Cause.NEW, table.now)
            self._doubt_gravity()
        else:
            if event is SourceEvent.RESTARTED and is_board:
                self._restarted.add(source)
            self._doubt_for_failure(source, good_at)

    def _follow_appearance(self, source: Source) -> None:
        """A source that joins a running robot is not used before it has passed."""
        table = self._table
        is_board = source in table.parts
        is_joining = self._is_running and not self._checks.context.is_synthetic
        leave_out = is_joining and not is_board
        if source in table.sensors:
            leave_out &= table.sensors.index(source) in self._offsets.origins
        self._recovery.doubt(source, Cause.NEW, table.now, leave_out=leave_out)
        if source is table.imu:
            self.gravity.restart()
        elif is_board:
            self._restarted.add(source)
            self._offsets.void(source, "appeared late", only_if_absent=True)
            if source in self._recovery.chain:
                self._doubt_gravity()

    def _doubt_for_failure(self, source: Source, good_at: float) -> None:
        recovery = self._recovery
        leave_out = source in self._table.sensors
        if source is self._table.imu or source in recovery.chain:
            leave_out = self.knows_gravity
            self._references.forget_since(good_at)
        recovery.doubt(source, Cause.FAILURE, good_at, leave_out=leave_out)

    def _follow_offset(self, sensor: int, origin: Origin) -> None:
        source = self._table.sensors[sensor]
        self._has_news = True
        if origin is Origin.MEASURED or origin is Origin.GUESSED:
            self._recovery.vouch_for_sensor(sensor)
            if source.state is State.OK:
                self._recovery.use_meanwhile(source)
            is_known = self.gravity.is_confirmed and self._recovery.chain
            lean = self.gravity.lean if self._recovery.chain else np.zeros(3)
            self._lean_of_offsets = None if is_known and self.knows_gravity else lean
        elif source.state is not State.ABSENT:
            self._recovery.doubt(source, Cause.OFFSET, self._table.now)

    def _watch_gravity(
        self, estimate: Estimate, up_in_imu: Point, settings: Settings
    ) -> None:
        chain = self._recovery.chain
        if self._imu is None or not chain:
            return
        if any(source.state is State.FAILED for source in chain):
            return
        self.gravity.measure(estimate, self._imu, up_in_imu, settings)
        if any(source in self._recovery.doubts for source in chain):
            return
        if obstacle := self.gravity.watch(estimate):
            log.warning("%s, and the F/T sensors do not feel that", obstacle.reason)
            # A tilt may be the encoders' fault, so a still support is no way out.
            leave_out = obstacle.why is Why.GRAVITY_SIZE
            self._recovery.doubt(
                chain[0],
                Cause.GRAVITY,
                estimate.time,
                leave_out=leave_out,
                obstacle=obstacle,
            )
            # A tilt may have crept up for long. A size goes wrong at once.
            began = estimate.time - SIZE_ONSET if leave_out else -math.inf
            self._references.forget_since(began)

    def _follow_trials(self, passed: list[Source]) -> None:
        table = self._table
        doubts = self._recovery.doubts
        self._restarted.difference_update(passed)
        if table.imu in passed and self._recovery.chain:
            self._confirm_gravity()
        imu = doubts.get(table.imu)
        if imu and imu.cause is Cause.NEW and imu.obstacle:
            # The robot is not as upright as was assumed.
            self._recovery.use_meanwhile(table.imu)
        self._offsets.keep_retaking(
            [i for i, s in enumerate(table.sensors) if s in doubts]
        )
        self._power_cycle.review(doubts)
        self._note_left_out()

    def _confirm_gravity(self) -> None:
        self.gravity.confirm()
        self._void_offsets_unless_at(self.gravity.lean)
        self._lean_of_offsets = None

    def _void_offsets_unless_at(self, lean: Array) -> None:
        """Void the offsets that were taken under another gravity than holds now."""
        earlier = self._lean_of_offsets
        if earlier is not None and math.dist(lean, earlier) > limits.SAME_GRAVITY:
            self._lean_of_offsets = None
            self._offsets.void(self._table.imu, "gave another gravity")

    def _note_left_out(self) -> None:
        doubts = self._recovery.doubts
        self.left_out = frozenset(s for s, doubt in doubts.items() if doubt.is_left_out)
