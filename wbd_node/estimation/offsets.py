"""The F/T offsets in use: when they are taken, changed, voided and taken again."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from wbd_node.contacts.feet import feet_of, with_other_halves
from wbd_node.errors import InputError
from wbd_node.estimation.assumed_load import AssumedLoad
from wbd_node.estimation.offset_job import JobState, Observation, OffsetJob, TakenOffset
from wbd_node.estimation.stillness import Hindrance, Reason
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.correction import FtCorrection
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.source import Source, State
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings

MAX_SAMPLES = 10_000

log = logging.getLogger("wbd_node")


class Origin(Enum):
    """Where a sensor's offset came from."""

    MEASURED = auto()  # taken on this robot in this run
    STORED = auto()  # from a file or a command
    ZERO = auto()  # a simulator has none
    GUESSED = auto()  # by a program that looks at a whole recording


@dataclass(frozen=True)
class _Replaced:
    """An offset that `undo` can return to, with all that was known of it."""

    offset: Array
    origin: Origin
    load: Array | None
    inputs: dict[Source, State] | None
    assumed: AssumedLoad | None
    contradicted: tuple[str, ...] | None


class OffsetCalibrator:
    """Owns the offsets in `correction`.

    Attributes:
        origins: By sensor, where its offset came from.
        loads: By sensor, what it bore when its offset was taken, if that is known.
        assumed: By the same sensors, the supports that this load rests on.
        contradicted: By each sensor whose offset was taken on the wrong support, the
            frames that seem to have held the robot then.
        job: The calibration in progress.
        last_job: The newest one, in progress or not.
        calibrated_on: The supports of the newest one that was done.
        retaking: The sensors whose offsets are to be taken again, after a power cycle.
        revision: Rises whenever an offset changes.
    """

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        correction: FtCorrection,
        health: ChannelTable,
        journal: Journal,
    ) -> None:
        self._robot = robot
        self._settings = settings.offsets
        self._health = health
        self._journal = journal
        self._undo: dict[int, _Replaced] = {}
        self._undo_supports: tuple[str, ...] | None = None
        self.retaking: set[int] = set()
        self._failing: set[int] = set()  # those on whose evidence that is done
        self._follows_supports = settings.contacts.follow_supports
        self._may_be_lifted = False
        # Per offset that we took, the sources that it needed, and their states then.
        self._inputs: dict[int, dict[Source, State]] = {}
        self.correction = correction
        self.job: OffsetJob | None = None
        self.last_job: OffsetJob | None = None
        self.calibrated_on: tuple[str, ...] | None = None
        self.revision = 0
        are_zero = settings.offsets.at_startup == "zero"
        origin = Origin.ZERO if are_zero else Origin.STORED
        self.origins = dict.fromkeys(self._in_use(), origin)
        self.loads: dict[int, Array] = {}
        self.assumed: dict[int, AssumedLoad] = {}
        self.contradicted: dict[int, tuple[str, ...]] = {}
        self._changes: dict[int, Origin] = {}

    def start(
        self,
        sensors: Sequence[int] | None = None,
        supports: Sequence[str] | None = None,
        samples: int | None = None,
    ) -> OffsetJob:
        """Begin a calibration of some sensors, or of all.

        Args:
            sensors: Their indices in `sensor_names`.
            supports: The frames that hold the robot, if not the present ones.
            samples: How many to average, if not those of `offsets.still_seconds`.
        """
        if self.job is not None and not self.job.automatic:
            raise InputError("a calibration is running already")
        if samples is not None and not 1 <= samples <= MAX_SAMPLES:
            raise InputError(
                f"the number of samples must be between 1 and {MAX_SAMPLES}"
            )
        frames = None
        if supports is not None:
            names = with_other_halves(supports, feet_of(self._robot))
            frames = tuple(map(self._robot.frame, names))
        chosen = {
            sensor
            for sensor, source in enumerate(self._health.sensors)
            if source.state is not State.ABSENT
        }
        if sensors is not None:
            chosen.intersection_update(sensors)
        if not chosen:
            raise InputError("none of these F/T sensors is sending data")
        self.job = self.last_job = OffsetJob(
            self._robot, self._health, self._settings, chosen, frames, samples
        )
        return self.job

    def assign(
        self, offsets: Mapping[int, Array], origin: Origin = Origin.STORED
    ) -> None:
        """Use these offsets, by sensor, from the next cycle on."""
        self._undo_supports = self.calibrated_on
        self._undo = {
            sensor: _Replaced(
                offset,
                self.origins[sensor],
                self.loads.get(sensor),
                self._inputs.get(sensor),
                self.assumed.get(sensor),
                self.contradicted.get(sensor),
            )
            for sensor, offset in self._in_use().items()
            if sensor in offsets
        }
        for sensor, offset in offsets.items():
            self.correction.offsets[sensor] = offset
            self.correction.has_offset[sensor] = True
            self.origins[sensor] = self._changes[sensor] = origin
            self._forget_taking(sensor)
            self.retaking.discard(sensor)
        # They did not pass by themselves, so the power cycle was real.
        if not self._failing.isdisjoint(offsets):
            self._failing.clear()
        self.revision += 1

    def taken_under(self, load: AssumedLoad) -> set[int]:
        """The sensors whose offsets rest on this load."""
        return {sensor for sensor, own in self.assumed.items() if own is load}

    def correct(self, old: AssumedLoad, new: AssumedLoad, changes: Array) -> None:
        """Add `changes`, (sensors, 6), to the offsets that rested on `old`."""
        for sensor in self.taken_under(old):
            self.correction.offsets[sensor] += changes[sensor]
            self.loads[sensor] = self.loads[sensor] - changes[sensor]
            self.assumed[sensor] = new
        self.revision += 1

    def take_changes(self) -> dict[int, Origin]:
        """By sensor, the origins of the offsets that are new since the last call."""
        changes = self._changes
        self._changes = {}
        return changes

    def undo(self) -> None:
        """Return to the offsets before the last change. It cannot itself be undone."""
        earlier = self._undo
        if not earlier:
            raise InputError(
                "there are no earlier offsets of this model to return to: only the "
                "last change can be undone, and only once"
            )
        self.calibrated_on = self._undo_supports
        # They count as stored ones until they are tested: the robot may have changed.
        self.assign({sensor: old.offset for sensor, old in earlier.items()})
        self._undo = {}
        for sensor, old in earlier.items():
            self.origins[sensor] = old.origin
            if old.load is not None:
                self.loads[sensor] = old.load
            if old.inputs is not None:
                self._inputs[sensor] = old.inputs
            if old.assumed is not None:
                self.assumed[sensor] = old.assumed
            if old.contradicted is not None:
                self.contradicted[sensor] = old.contradicted

    def change_model(self, offsets: Mapping[int, Array]) -> None:
        """Use the offsets that belong to a new model, which leaves nothing to undo."""
        changes = self.take_changes()
        self.assign(offsets, Origin.MEASURED)
        # They say the same of the sensors as those that they replace.
        self._changes = changes
        self._undo = {}

    def void(self, source: Source, why: str, *, only_if_absent: bool = False) -> None:
        """Take again the offsets that were taken with a wrong idea of this source.

        With `only_if_absent`, those that were taken while it worked are kept.
        """
        outdated = [
            sensor
            for sensor, inputs in self._inputs.items()
            if source in inputs
            and (inputs[source] is State.ABSENT or not only_if_absent)
        ]
        for sensor in outdated:
            self.correction.has_offset[sensor] = False
            self.origins.pop(sensor, None)
            self._forget_taking(sensor)
            self.revision += 1
        if outdated:
            self._journal.note(
                f"{source.name} {why}, so the F/T offsets that need it are taken again"
            )
        if self.job is not None and source in self._health.parts:
            self.job.window.restart(Reason(Hindrance.SENSOR, f"{source.name} {why}"))

    def retake(
        self, failing: Collection[int], why: str, *, may_be_lifted: bool
    ) -> None:
        """Take all offsets again in the next still second, unless the `failing` pass.

        A power cycle changes every offset. That of a leg whose load has changed too can
        pass its test all the same.

        Args:
            failing: The sensors that show the power cycle.
            why: For the note.
            may_be_lifted: Whether the robot may have left its feet unseen.
        """
        if self.retaking.issuperset(failing):
            return
        self._failing.update(failing)
        self._may_be_lifted = may_be_lifted and self._follows_supports
        self.retaking.update(failing)
        self.retaking.update(s for s in self.origins if self._health.sensors[s].usable)
        self._journal.note(f"{why}: the F/T offsets are taken again")

    def keep_retaking(self, doubted: Collection[int]) -> None:
        """If all that failed have passed after all, there was no power cycle."""
        if self._failing and self._failing.isdisjoint(doubted):
            self._failing.clear()
            self.retaking.clear()

    def plan(self) -> None:
        """Keep a job going for every working sensor that needs an offset."""
        if self.job is not None and not self.job.automatic:
            return
        if not self.retaking and all(self.correction.has_offset):
            self.job = None
            return
        wanted = {
            sensor
            for sensor, has_offset in enumerate(self.correction.has_offset)
            if not has_offset or sensor in self.retaking
            if self._health.sensors[sensor].usable and self._has_known_pose(sensor)
        }
        if not wanted:
            self.job = None
        elif self.job is not None:
            self.job.sensors = wanted
        else:
            self.job = self.last_job = OffsetJob(
                self._robot, self._health, self._settings, wanted, automatic=True
            )

    def observe(self, seen: Observation) -> None:
        """Give a cycle to the job in progress, and use what it finds."""
        job = self.job
        if job is None:
            return
        is_retaking = job.automatic and bool(self.retaking)
        job.may_be_lifted = is_retaking and self._may_be_lifted
        taken = job.observe(seen, self.correction)
        if job.state is JobState.DONE:
            self._finish(job, taken)
        elif job.state is JobState.REFUSED:
            log.warning(
                "F/T calibration refused, and the old offsets stay: %s", job.reason
            )
        if job.state is not JobState.WAITING:
            self.job = None

    def _in_use(self) -> dict[int, Array]:
        return {
            sensor: self.correction.offsets[sensor].copy()
            for sensor, has_offset in enumerate(self.correction.has_offset)
            if has_offset
        }

    def _forget_taking(self, sensor: int) -> None:
        for known in (self.loads, self.assumed, self.contradicted, self._inputs):
            known.pop(sensor, None)

    def _has_known_pose(self, sensor: int) -> bool:
        """Whether the robot has calibrated every joint that this sensor feels."""
        unknown = self._health.unknown_joints
        felt = self._robot.joints_felt_by(sensor) if unknown else []
        return unknown.isdisjoint(self._robot.joint_names[joint] for joint in felt)

    def _finish(self, job: OffsetJob, taken: Mapping[int, TakenOffset]) -> None:
        offsets = {sensor: new.offset for sensor, new in taken.items()}
        self.assign(offsets, Origin.MEASURED)
        for sensor, new in taken.items():
            self.loads[sensor] = new.load
            self.assumed[sensor] = new.assumed
            self._inputs[sensor] = {source: source.state for source in new.inputs}
        self.calibrated_on = job.calibrated_on

        names = ", ".join(self._robot.sensor_names[sensor] for sensor in taken)
        text = (
            f"F/T offsets of {names} taken with the robot still on "
            f"{', '.join(job.calibrated_on)} and nothing else touching it"
        )
        if job.automatic:
            for line in (text, *job.warnings):
                self._journal.note(line)
            return
        log.info("%s", text)
        for warning in job.warnings:
            log.warning("%s", warning)
