"""One calibration of F/T offsets: measured minus predicted while the robot is still."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from wbd_node.contacts.contact import Contact
from wbd_node.contacts.feet import feet_of
from wbd_node.estimation.assumed_load import AssumedLoad
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offset_warnings import split_foot_warnings, warnings_about
from wbd_node.estimation.prediction import Predictor, supports_at
from wbd_node.estimation.stillness import Hindrance, Reason, StillWindow
from wbd_node.model.robot import ROOT, Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.correction import FtCorrection
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.source import Source, State
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings.schema import Offsets

MAX_WEIGHT_ERROR = 0.1  # share of the model's weight


class JobState(str, Enum):
    """How far a calibration is."""

    WAITING = "waiting"
    DONE = "done"
    REFUSED = "refused"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class Observation:
    """What a calibration needs from one cycle.

    Attributes:
        estimate: The cycle.
        frame: The IMU's frame while it works, whatever pauses it makes; else the
            frame that is taken to be still.
        inertial: That frame's proper acceleration and angular velocity.
        ft_with_offset: The corrected readings, unfiltered, one row per sensor.
        hypotheses: The contacts that do not come from the skin.
        doubted: Sources that send good readings, but are not believed yet.
    """

    estimate: Estimate
    frame: Frame
    inertial: Array
    ft_with_offset: Array
    hypotheses: Sequence[Contact]
    doubted: Collection[Source]


@dataclass(frozen=True)
class TakenOffset:
    """A new offset, the load that it was taken under, and the sources that it needs."""

    offset: Array
    load: Array
    inputs: list[Source]
    assumed: AssumedLoad


@dataclass
class OffsetJob:
    """The old offsets stay in use until it is done, and for good if it is refused.

    Attributes:
        sensors: Those to calibrate.
        supports: What holds the robot; None follows the estimator's own supports.
        samples: How many to average; None takes `offsets.still_seconds`.
        automatic: Whether the estimator began it. Such a job never gives up.
        may_be_lifted: Whether the robot may hang, although it was last seen to stand.
        reason: Why it waits, or was refused: what held for the longest time.
        support_force, model_weight: N, by the accelerometer and by the model.
    """

    robot: Robot
    health: ChannelTable
    settings: Offsets
    sensors: set[int]
    supports: tuple[Frame, ...] | None = None
    samples: int | None = None
    automatic: bool = False
    may_be_lifted: bool = False
    state: JobState = JobState.WAITING
    reason: str = "collecting a still window"
    warnings: list[str] = field(default_factory=list)
    rejected_samples: int = 0
    support_force: float = 0.0
    model_weight: float = 0.0
    calibrated_on: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.window = StillWindow(
            self.robot.joint_names, self.settings.max_joint_motion
        )
        self._started: float | None = None
        self._frame: Frame | None = None

    @property
    def moving(self) -> bool:
        """Whether it waits for the robot to come to rest, and not for a sensor."""
        return self.window.reason is not None and self.window.reason.is_motion

    def observe(
        self, seen: Observation, earlier: FtCorrection
    ) -> dict[int, TakenOffset]:
        """Take a cycle. Returns the new offsets by sensor, once there are any."""
        now = seen.estimate.time
        if self._started is None:
            self._started = now
        self._collect(seen)
        if self.samples:
            is_full = len(self.window) >= self.samples
        else:
            is_full = self.window.duration >= self.settings.still_seconds
        taken = self._conclude(seen, earlier) if is_full else {}
        if taken:
            self.state = JobState.DONE
            self.reason = ""
            return taken

        if self.window.reason is not None:
            self.reason = self.window.reason.text
        waited = now - self.window.duration - self._started
        if not self.automatic and waited > self.settings.timeout:
            self.state = JobState.REFUSED
        return {}

    def _collect(self, seen: Observation) -> None:
        estimate = seen.estimate
        if self._frame not in (None, seen.frame):
            self.window.restart(Reason(Hindrance.SENSOR, "the IMU comes and goes"))
        self._frame = seen.frame
        touched = self._touched(seen)
        good = [
            source.state is State.OK and sensor not in touched
            for sensor, source in enumerate(self.health.sensors)
        ]
        positions = estimate.joint_positions
        self.window.add(
            estimate.time, positions, seen.inertial, seen.ft_with_offset, good
        )

        homing = [part for part in self.health.parts if part.problem == Problem.HOMING]
        if homing:
            self.window.restart(Reason(Hindrance.SENSOR, f"{homing[0].name} is homing"))
        elif touched and (not self.automatic or touched.keys() == self.sensors):
            text = f"the skin feels a touch on {next(iter(touched.values()))}"
            self.window.restart(Reason(Hindrance.TOUCH, text))

    def _touched(self, seen: Observation) -> dict[int, str]:
        """The sensors that bear a touch, each with the touched link.

        The skin may feel a support, or a known load.
        """
        robot = self.robot
        supports = [frame.link for frame in self.supports or ()]
        supports = supports or [
            c.link for c in seen.hypotheses if c.source == "support"
        ]
        known = [c.link for c in seen.hypotheses if c.kind == "known"]
        expected = {robot.piece_of_link[link] for link in (*supports, *known)}
        touched = {}
        for subgraph in seen.estimate.graph:
            for touch in subgraph.contacts:
                if (
                    touch.source != "skin"
                    or robot.piece_of_link[touch.link] in expected
                ):
                    continue
                for sensor in self.sensors:
                    if robot.sensor_carries(sensor, [touch.link, *supports]):
                        touched[sensor] = robot.link_names[touch.link]
        return touched

    def _conclude(
        self, seen: Observation, earlier: FtCorrection
    ) -> dict[int, TakenOffset]:
        motion = self.window.mean_motion()
        situation = seen.estimate.situation
        if motion is None or not self._weight_is_right(seen.estimate, motion[1]):
            return {}
        contacts = list(seen.hypotheses)
        if self.supports is not None:
            contacts = [contact for contact in contacts if contact.source != "support"]
            contacts += supports_at(self.supports)
        at_rest = situation.dynamics.layout.at_rest(*motion)
        assumed = AssumedLoad(situation.dynamics, at_rest, seen.frame, tuple(contacts))
        if self.may_be_lifted:
            assumed = self._standing_or_lifted(assumed, earlier)
        predictor = Predictor(situation.dynamics, assumed.contacts)
        if self.may_be_lifted:
            # The stance follows the new offsets, so no warning is due if it differs.
            situation = replace(situation, predictor=predictor)
        prediction = assumed.prediction

        taken = {}
        reasons = []
        for sensor in sorted(self.sensors):
            mean = self.window.mean_ft(sensor, self.robot.sensor_names[sensor])
            inputs = inputs_of(sensor, self.health, seen.estimate, predictor)
            reason = self._failed_input(sensor, inputs, seen) or mean.reason
            if reason is not None:
                reasons.append(reason)
                continue
            load = prediction.ft[sensor]
            taken[sensor] = TakenOffset(mean.wrench - load, load, inputs, assumed)
            self.rejected_samples += mean.rejected
        unsteady = [r for r in reasons if r.kind is Hindrance.CHANGING_LOAD]
        if not taken or (unsteady and not self.automatic):
            kind = Hindrance.CHANGING_LOAD if unsteady else Hindrance.SENSOR
            self.window.restart(Reason(kind, "; ".join(r.text for r in reasons)))
            return {}

        left_out = "is not calibrated yet" if self.automatic else "is not calibrated"
        offsets = {sensor: new.offset for sensor, new in taken.items()}
        self.warnings = [f"{reason.text}, and {left_out}" for reason in reasons]
        self.warnings += warnings_about(
            offsets, earlier, situation, seen.frame, at_rest, prediction
        )
        self.warnings += split_foot_warnings(situation.feet, assumed.guessed_links)
        self.calibrated_on = tuple(c.frame for c in predictor.supports) or (ROOT,)
        return taken

    def _standing_or_lifted(
        self, standing: AssumedLoad, earlier: FtCorrection
    ) -> AssumedLoad:
        """The one that changes the offsets less, since a wrong one adds the weight."""
        soles = [link for foot in feet_of(self.robot) for link in foot.links]
        followed = {self.robot.root, *soles}
        if any(support.link not in followed for support in standing.supports):
            return standing  # a seat or the like stays as declared
        readings = {}
        for sensor in self.sensors:
            mean = self.window.mean_ft(sensor, self.robot.sensor_names[sensor])
            if mean.reason is None and earlier.has_offset[sensor]:
                readings[sensor] = mean.wrench - earlier.offsets[sensor]

        def change(load: AssumedLoad) -> float:
            predicted = load.prediction.ft
            forces = [(own - predicted[i])[:3] for i, own in readings.items()]
            return float(np.linalg.norm(forces))

        return min(standing, standing.held_at([self.robot.frame(ROOT)]), key=change)

    def _weight_is_right(self, estimate: Estimate, acceleration: Array) -> bool:
        mass = float(estimate.situation.dynamics.inertial_parameters[:, 0].sum())
        self.model_weight = mass * STANDARD_GRAVITY
        self.support_force = mass * float(np.linalg.norm(acceleration))
        error = abs(self.support_force - self.model_weight)
        if error <= MAX_WEIGHT_ERROR * self.model_weight:
            return True
        text = (
            f"the support would carry {self.support_force:.0f} N, but the robot weighs "
            f"{self.model_weight:.0f} N: check the accelerometer's units, or `gravity`"
        )
        self.window.restart(Reason(Hindrance.SENSOR, text))
        return False

    def _failed_input(
        self, sensor: int, inputs: list[Source], seen: Observation
    ) -> Reason | None:
        """An offset taken at a wrong pose would stay wrong once the encoders return."""
        for source in inputs:
            if source.state is State.FAILED or source in seen.doubted:
                name = self.robot.sensor_names[sensor]
                text = f"{name} needs {source.name} ({source.condition})"
                return Reason(Hindrance.SENSOR, text)
        return None


def inputs_of(
    sensor: int, health: ChannelTable, estimate: Estimate, predictor: Predictor
) -> list[Source]:
    """The encoders and the IMU on which a sensor's predicted reading depends."""
    situation = estimate.situation
    robot = situation.dynamics.robot
    imu = [health.imu] if situation.imu else []
    if robot.sensor_carries(sensor, [contact.link for contact in predictor.supports]):
        return [*health.parts, *imu]
    reference = situation.imu or situation.reference
    joints = {*robot.joints_felt_by(sensor), *robot.joints_moving(reference.link)}
    return [*health.parts_with(joints), *imu]
