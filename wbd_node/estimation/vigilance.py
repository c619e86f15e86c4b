"""What follows from a fault of one source for the trust in the others.

The health monitor judges each source alone. Here, after an interruption, the sources
are held against each other and against the model before they are believed again.
"""

import logging
import math

from wbd_node.errors import unknown
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offset_job import inputs_of
from wbd_node.estimation.offset_trust import Cause, Origin
from wbd_node.estimation.offsets import OffsetCalibrator
from wbd_node.estimation.reference import ReferenceChooser
from wbd_node.estimation.uprightness import Uprightness
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Point
from wbd_node.sensing.encoders import MAX_JOINTS_AT_ZERO
from wbd_node.sensing.findings import Problem
from wbd_node.sensing.health import HealthMonitor, HealthReport
from wbd_node.sensing.source import Source, State
from wbd_node.settings import Settings

REVIEW_PERIOD = 0.045  # s; these checks cost a prediction or two
BOARDS_IN_A_RESET = 4
SAME_MOMENT = 0.025  # s
LEVEL = math.radians(2)  # a tilt that leaves offsets as good as they were

log = logging.getLogger("wbd_node")


class Vigilance:
    """Raises doubts when sources are interrupted, and clears them on evidence."""

    def __init__(
        self,
        robot: Robot,
        health: HealthMonitor,
        offsets: OffsetCalibrator,
        references: ReferenceChooser,
    ) -> None:
        self._robot = robot
        self._health = health
        self._offsets = offsets
        self._references = references
        self._reviewed_at = -math.inf
        # The boards that were away, or homed, since all offsets were last trusted.
        self._away: set[Source] = set()
        self._homed: set[Source] = set()
        self._imu_is_new = False
        self.uprightness = Uprightness(robot, health)

    def follow(self, report: HealthReport, imu: Frame | None, now: float) -> None:
        """Take what a sample changed. `imu` is its frame, if it is to be used."""
        for source in report.appeared:
            self._welcome(source, imu)
        for source, good_at in report.interrupted.items():
            self._doubt(source, good_at, imu, now)
        faulty = [part for part in self._health.parts if part.problem is not None]
        if faulty:
            self._follow_boards(faulty)

    def review(self, estimate: Estimate, up_in_imu: Point, settings: Settings) -> None:
        """Take a finished cycle, and now and then look for evidence in it."""
        trust = self._offsets.trust
        trust.remember(estimate)
        if abs(estimate.time - self._reviewed_at) < REVIEW_PERIOD:
            return
        self._reviewed_at = estimate.time
        self.uprightness.review(estimate, up_in_imu, settings)
        self._review_gravity_of_offsets()
        if not trust.doubts:
            self._away.clear()
            self._homed.clear()
            return
        if self.uprightness.is_confirmed:
            tilted = [s for s, d in trust.doubts.items() if d.cause is Cause.TILTED]
            self._offsets.retake(tilted, "gravity is now where it should be")
        self._test_offsets(estimate)
        self._notice_power_cycle()

    def vouch(self, name: str) -> None:
        """A person says that something unusual is right.

        Args:
            name: `tilt`, `offsets`, or a source, whose present readings and clock
                are then taken as they are.
        """
        sources = {source.name: source for source in self._health.sources}
        if name not in ("tilt", "offsets", *sources):
            raise unknown("thing to trust", name, ["tilt", "offsets", *sources])
        log.warning("%s is trusted as it is now, by command", name)
        trust = self._offsets.trust
        if name == "tilt" or sources.get(name) in self.uprightness.doubted:
            self.uprightness.vouch()
        if name in sources:
            sources[name].start_afresh()
        for sensor in list(trust.doubts):
            is_tilted = trust.doubts[sensor].cause is Cause.TILTED
            if name in ("offsets", self._robot.sensor_names[sensor]) or (
                name == "tilt" and is_tilted
            ):
                del trust.doubts[sensor]

    def forget_gravity(self) -> None:
        """Void what was concluded about gravity: the IMU's frame or pose was wrong."""
        self.uprightness.restart()
        self._references.forget_since(-math.inf)
        self._reviewed_at = -math.inf

    def _follow_boards(self, faulty: list[Source]) -> None:
        """Note the boards that are homing, and settle those that have jumped."""
        self._homed.update(part for part in faulty if part.problem == Problem.HOMING)
        jumped = [part for part in faulty if _has_jumped(part)]
        for part in jumped:
            if part.state is not State.FAILED:
                continue
            if _jumped_together(part, jumped):
                # No encoder slipped: a simulator was reset. The usual tests follow.
                for other in jumped:
                    other.start_afresh()
            else:
                self._settle_jump(part)

    def _welcome(self, source: Source, imu: Frame | None) -> None:
        """Void what was concluded without a source that has now appeared."""
        if source is self._health.imu and any(self._offsets.correction.has_offset):
            self._imu_is_new = True
        else:
            why = "appeared late"
            self._offsets.drop_those_needing(source, why, only_if_absent=True)
        if source in self.uprightness.chain(imu):
            self.uprightness.restart()
            self._reviewed_at = -math.inf
            if source is not self._health.imu:
                self.forget_gravity()

    def _review_gravity_of_offsets(self) -> None:
        """Void the offsets that were taken under a gravity that has proved wrong."""
        imu = self._health.imu
        tilt = self.uprightness.tilt
        if self.uprightness.was_misled:
            self._references.forget_since(-math.inf)
            self._offsets.drop_those_needing(imu, "showed a tilt that was not real")
        if self._imu_is_new and tilt is not None:
            self._imu_is_new = False
            if tilt > LEVEL:
                why = "appeared late"
                self._offsets.drop_those_needing(imu, why, only_if_absent=True)

    def _doubt(
        self, source: Source, good_at: float, imu: Frame | None, now: float
    ) -> None:
        """Doubt what rests on a source that was interrupted, last good at `good_at`.

        That is an F/T sensor's own offset; gravity, for the IMU or a board between it
        and the root; and for any other board, the offsets of the sensors on its limb.
        """
        health = self._health
        trust = self._offsets.trust
        if health.context.is_made_up:
            return
        if source in health.parts:
            self._away.add(source)
        if source in health.sensors:
            sensor = health.sensors.index(source)
            trust.interrupt([sensor], Cause.INTERRUPTED, good_at, now)
        elif source in self.uprightness.chain(imu):
            self.uprightness.doubt(source)
            self._references.forget_since(good_at)
        else:
            felt = [
                sensor
                for sensor in range(len(health.sensors))
                if source in health.parts_with(self._robot.joints_felt_by(sensor))
            ]
            trust.interrupt(felt, Cause.ENCODER_GAP, good_at, now)

    def _settle_jump(self, part: Source) -> None:
        """Until something has been built on a board's angles, a jump is its homing."""
        health = self._health
        has_offsets = any(self._offsets.correction.has_offset)
        is_established = self.uprightness.was_confirmed and has_offsets
        if health.context.is_made_up:
            part.start_afresh()
        elif not is_established or part in health.limbs_at_zero():
            part.start_afresh()
            self._offsets.drop_those_needing(part, "jumped to another pose")
            # A standing leg is between the IMU and the support too.
            self.forget_gravity()

    def _test_offsets(self, estimate: Estimate) -> None:
        """Hold each doubted offset against the model, once its inputs are sound."""
        health = self._health
        trust = self._offsets.trust
        predictor = estimate.situation.predictor
        testable = []
        for sensor in list(trust.doubts):
            source = health.sensors[sensor]
            if source.state is not State.OK or not source.is_vetted:
                continue
            is_zero = trust.origins[sensor] is Origin.ZERO
            if is_zero and not health.context.has_noisy_ft:
                del trust.doubts[sensor]  # a sensor with no noise has no offset either
                continue
            # A test under a wrong gravity could only fail, and be held against it.
            is_untested = trust.doubts[sensor].cause is Cause.UNTESTED
            if is_untested and not self.uprightness.is_confirmed:
                continue
            inputs = inputs_of(sensor, health, estimate, predictor)
            chain = self.uprightness.chain(estimate.situation.imu)
            if all(s.state is not State.FAILED for s in inputs if s not in chain):
                testable.append(sensor)
        if not self._is_homing():
            trust.test(testable)

    def _is_homing(self) -> bool:
        return any(part.problem == Problem.HOMING for part in self._health.parts)

    def _notice_power_cycle(self) -> None:
        """If the whole robot restarted, begin as at a start."""
        trust = self._offsets.trust
        if self._health.context.is_made_up or Origin.ZERO in trust.origins.values():
            return
        boards = {part for part in self._health.parts if part.state is not State.ABSENT}
        interrupted = trust.cut_out
        all_homed = self._homed >= boards and interrupted == trust.origins.keys()
        all_changed = self._away >= boards and trust.all_limbs_fail(Cause.INTERRUPTED)
        if all_homed or all_changed:
            self._away.clear()
            self._homed.clear()
            self.forget_gravity()
            self._offsets.retake(interrupted, "the whole robot has restarted")
        elif trust.all_limbs_fail(Cause.UNTESTED):
            why = "the stored offsets fit no limb, as after a power cycle"
            self._offsets.retake(list(trust.doubts), why)


def _has_jumped(part: Source) -> bool:
    """Whether a board has gone to a new pose. For a neck, all zeros are one."""
    joints = part.channels.stop - part.channels.start
    is_at_home = part.problem == Problem.ALL_ZERO and joints <= MAX_JOINTS_AT_ZERO
    return is_at_home or part.problem == Problem.JUMP


def _jumped_together(part: Source, jumped: list[Source]) -> bool:
    """Whether most of the robot's boards jumped at the moment when this one did."""
    starts = {other: other.finding.since for other in jumped if other.finding}
    together = sum(abs(start - starts[part]) < SAME_MOMENT for start in starts.values())
    return together >= BOARDS_IN_A_RESET
