"""F/T offsets: measured minus predicted while the robot is still, checked before they
are used.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from wbd_node.contacts.contact import Contact
from wbd_node.errors import InputError
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offset_doubts import doubts_about
from wbd_node.estimation.prediction import Predictor, supports_at
from wbd_node.estimation.stillness import CHANGING_LOAD, IS_MOVING, StillWindow
from wbd_node.model.robot import ROOT, Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.correction import FtCorrection
from wbd_node.sensing.health import HealthMonitor
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.source import Source, State
from wbd_node.settings.schema import Offsets

MAX_WEIGHT_ERROR = 0.1  # share of the model's weight
MAX_SAMPLES = 10_000

log = logging.getLogger("wbd_node")


@dataclass
class OffsetJob:
    """One calibration.

    The old offsets stay in use until its state is `done`, and for good if it is
    `refused`.
    """

    sensors: set[int]
    supports: tuple[Frame, ...] | None  # None follows the estimator's own
    samples: int | None
    window: StillWindow
    automatic: bool = False
    started: float | None = None
    state: Literal["waiting", "done", "refused"] = "waiting"
    reason: str = "collecting a still window"
    warnings: list[str] = field(default_factory=list)
    rejected_samples: int = 0
    support_force: float = 0.0
    model_weight: float = 0.0

    @property
    def moving(self) -> bool:
        """Whether it waits for the robot to come to rest, and not for a sensor."""
        return self.reason.endswith((IS_MOVING, CHANGING_LOAD))


class OffsetCalibrator:
    """Owns the offsets in `correction`.

    `changed` is set when a sensor gains or loses one; the reader clears it.
    """

    def __init__(
        self,
        robot: Robot,
        settings: Offsets,
        correction: FtCorrection,
        health: HealthMonitor,
        journal: Journal,
    ) -> None:
        self._robot, self._settings, self._health, self._journal = (
            robot,
            settings,
            health,
            journal,
        )
        self.correction = correction
        self._undo: tuple[Array, list[bool]] | None = None
        # per sensor, the inputs that its offset had to do without
        self._assumed: dict[int, list[Source]] = {}
        self.job: OffsetJob | None = None
        self.last_job: OffsetJob | None = None
        self.calibrated_on: tuple[str, ...] | None = None
        self.changed = False

    def start(
        self,
        sensors: Sequence[int] | None = None,
        supports: Sequence[str] | None = None,
        samples: int | None = None,
    ) -> OffsetJob:
        """Begin a calibration of some sensors or of all, under the given support frames
        or the present ones.
        """
        if self.job is not None and not self.job.automatic:
            raise InputError("a calibration is running already")
        if samples is not None and not 1 <= samples <= MAX_SAMPLES:
            raise InputError(
                f"the number of samples must be between 1 and {MAX_SAMPLES}"
            )
        frames = (
            None
            if supports is None
            else tuple(map(self._robot.frame, dict.fromkeys(supports)))
        )
        present = [
            index
            for index, source in enumerate(self._health.sensors)
            if source.state is not State.ABSENT
        ]
        chosen = set(present if sensors is None else sensors).intersection(present)
        if not chosen:
            raise InputError("none of these F/T sensors is sending data")
        self.job = self.last_job = OffsetJob(
            chosen, frames, samples, self._new_window()
        )
        return self.job

    def assign(self, offsets: Mapping[int, Array]) -> None:
        """Use these offsets from the next cycle on."""
        self._undo = self.correction.offsets.copy(), list(self.correction.has_offset)
        for sensor, offset in offsets.items():
            self.correction.offsets[sensor], self.correction.has_offset[sensor] = (
                offset,
                True,
            )
            self._assumed.pop(sensor, None)
        self.changed = True

    def undo(self) -> None:
        if self._undo is None or not any(self._undo[1]):
            raise InputError("there are no earlier offsets to return to")
        offsets, had = self._undo
        self.assign(
            {sensor: offsets[sensor] for sensor in range(len(had)) if had[sensor]}
        )

    def sources_changed(self, newcomers: Sequence[Source]) -> None:
        """Look after every sensor that sends data but has no offset yet, or one that
        rests on a guess now ended.
        """
        for source in newcomers:
            outdated = [
                sensor for sensor, absent in self._assumed.items() if source in absent
            ]
            for sensor in outdated:
                self.correction.has_offset[sensor] = False
                del self._assumed[sensor]
            if outdated:
                self._journal.note(
                    f"{source.name} appeared late, so the F/T offsets that need "
                    "it are taken again"
                )
        if self.job is not None and newcomers:
            self.job.window.restart("a sensor has just appeared")
        if self.job is None or self.job.automatic:
            lacking = {
                i
                for i, s in enumerate(self._health.sensors)
                if s.usable and not self.correction.has_offset[i]
            }
            if lacking and self.job is None:
                self.job = self.last_job = OffsetJob(
                    lacking, None, None, self._new_window(), automatic=True
                )
            elif self.job is not None:
                self.job.sensors = lacking
                self.job = self.job if lacking else None

    def observe(
        self, estimate: Estimate, ft_with_offset: Array, hypotheses: Sequence[Contact]
    ) -> None:
        job = self.job
        if job is None:
            return
        job.started = estimate.time if job.started is None else job.started
        inertial = estimate.signals[estimate.situation.dynamics.layout.inertial]
        good = [source.state is State.OK for source in self._health.sensors]
        touched = self._touched(job, estimate, hypotheses)
        for sensor in touched:
            good[sensor] = False
        job.window.add(
            estimate.time, estimate.joint_positions, inertial, ft_with_offset, good
        )
        if touched and (not job.automatic or touched.keys() == job.sensors):
            job.window.restart(
                f"the skin feels a touch on {next(iter(touched.values()))}"
            )
        full = (
            len(job.window) >= job.samples
            if job.samples
            else job.window.duration >= self._settings.still_seconds
        )
        if full:
            self._conclude(job, estimate, hypotheses)
        if job.state == "waiting":
            job.reason = job.window.reason or job.reason
            if (
                not job.automatic
                and estimate.time - job.window.duration - job.started
                > self._settings.timeout
            ):
                job.state = "refused"
                log.warning(
                    "F/T calibration refused, and the old offsets stay: %s", job.reason
                )
        if job.state != "waiting":
            self.job, self.changed = None, True

    def _new_window(self) -> StillWindow:
        return StillWindow(self._robot.joint_names, self._settings.max_joint_motion)

    def _touched(
        self, job: OffsetJob, estimate: Estimate, hypotheses: Sequence[Contact]
    ) -> dict[int, str]:
        """The job's sensors that bear a touch, each with the link.

        Skin may touch a support, or a known load.
        """
        robot = self._robot
        supports = [f.link for f in job.supports or ()] or [
            c.link for c in hypotheses if c.source == "support"
        ]
        expected = {robot.piece_of_link[link] for link in supports}
        expected |= {
            robot.piece_of_link[c.link] for c in hypotheses if c.kind == "known"
        }
        return {
            sensor: robot.link_names[touch.link]
            for subgraph in estimate.graph
            for touch in subgraph.contacts
            if touch.source == "skin"
            and robot.piece_of_link[touch.link] not in expected
            for sensor in job.sensors
            if any(
                robot.sensors[sensor].child_link in robot.path_to_root(link)
                for link in (touch.link, *supports)
            )
        }

    def _conclude(
        self, job: OffsetJob, estimate: Estimate, hypotheses: Sequence[Contact]
    ) -> None:
        motion = job.window.mean_motion()
        if motion is None:
            return
        dynamics, reference = estimate.situation.dynamics, estimate.situation.reference
        contacts = list(hypotheses)
        if job.supports is not None:
            contacts = [contact for contact in contacts if contact.source != "support"]
            contacts += supports_at(job.supports)
        predictor, at_rest = (
            Predictor(dynamics, contacts),
            dynamics.layout.at_rest(*motion),
        )
        prediction = predictor.predict(at_rest, reference)

        mass = float(dynamics.inertial_parameters[:, 0].sum())
        job.model_weight, job.support_force = (
            mass * STANDARD_GRAVITY,
            mass * float(np.linalg.norm(motion[1])),
        )
        if (
            abs(job.support_force - job.model_weight)
            > MAX_WEIGHT_ERROR * job.model_weight
        ):
            felt = (
                f"the support would carry {job.support_force:.0f} N, but the robot "
                f"weighs {job.model_weight:.0f} N"
            )
            job.window.restart(f"{felt}: check the accelerometer's units, or `gravity`")
            return

        found, obstacles = {}, []
        for sensor, (mean, rejected) in enumerate(job.window.mean_ft()):
            if sensor in job.sensors:
                obstacle = self._failed_input(sensor, estimate, predictor) or (
                    mean if isinstance(mean, str) else ""
                )
                if obstacle:
                    obstacles.append(f"{self._robot.sensor_names[sensor]} {obstacle}")
                elif not isinstance(mean, str):
                    found[sensor] = mean - prediction.ft[sensor]
                    job.rejected_samples += rejected
        unsteady = any(obstacle.endswith(CHANGING_LOAD) for obstacle in obstacles)
        if not found or (unsteady and not job.automatic):
            job.window.restart("; ".join(obstacles))
            return
        job.warnings = [
            f"{obstacle}, and is not calibrated{' yet' * job.automatic}"
            for obstacle in obstacles
        ]
        job.warnings += doubts_about(
            found, self.correction, estimate.situation, at_rest, prediction
        )
        self._finish(
            job,
            found,
            tuple(contact.frame for contact in predictor.supports) or (ROOT,),
        )
        for sensor in found:
            self._assumed[sensor] = [
                s
                for s in self._inputs_of(sensor, estimate, predictor)
                if s.state is State.ABSENT
            ]

    def _inputs_of(
        self, sensor: int, estimate: Estimate, predictor: Predictor
    ) -> list[Source]:
        """The encoders and the IMU on which a sensor's predicted reading depends."""
        robot, health, situation = self._robot, self._health, estimate.situation
        carries_body = any(
            robot.sensors[sensor].child_link in robot.path_to_root(c.link)
            for c in predictor.supports
        )
        joints = {
            *robot.joints_felt_by(sensor),
            *robot.joints_moving((situation.imu or situation.reference).link),
        }
        return [
            *(health.parts if carries_body else health.parts_with(joints)),
            *([health.imu] if situation.imu else []),
        ]

    def _failed_input(
        self, sensor: int, estimate: Estimate, predictor: Predictor
    ) -> str:
        """An offset taken at a wrong pose would stay wrong after the
        encoders return.
        """
        failed = (
            s
            for s in self._inputs_of(sensor, estimate, predictor)
            if s.state is State.FAILED
        )
        return next(
            (
                f"needs {source.name}, which is {source.problem or 'recovering'}"
                for source in failed
            ),
            "",
        )

    def _finish(
        self, job: OffsetJob, found: Mapping[int, Array], supports: tuple[str, ...]
    ) -> None:
        self.assign(found)
        self.calibrated_on, job.state, job.reason = supports, "done", ""
        names = ", ".join(self._robot.sensor_names[sensor] for sensor in found)
        text = (
            f"F/T offsets of {names} taken with the robot still on "
            f"{', '.join(supports)} and nothing else touching it"
        )
        for line in (text, *job.warnings):
            if job.automatic:
                self._journal.note(line)
            else:
                log.log(logging.INFO if line is text else logging.WARNING, "%s", line)
