"""Is each sensor mounted the way that the model says? This collects the evidence."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.check.excerpt import Excerpt
from wbd_node.check.finding import Diagnostic, Level
from wbd_node.check.ft_sensors import Verdicts, judge_sensors
from wbd_node.check.gazebo_moments import GazeboMomentCheck
from wbd_node.check.imu_mounting import imu_findings
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import State

SAMPLE_PERIOD = 0.05  # s
MAX_SAMPLES = 20_000
TIME_STEP = 1e-4  # s, for the rate that the encoders imply


class MountingCheck:
    """Everything is predicted from the support, held still and upright, so one wrong
    sensor cannot frame another.
    """

    def __init__(self, estimator: Estimator) -> None:
        robot = estimator.robot
        settings = estimator.settings
        self._estimator = estimator
        self._still = robot.frame(
            settings.fixed_frame or estimator.contacts.first_support
        )
        self._imu = estimator.imu_frame
        self._up = -np.array(settings.gravity)
        self._sampled_at = -math.inf
        self._imu_rows: list[Array] = []
        self._excerpt = Excerpt(estimator)
        self._moments = GazeboMomentCheck(estimator)

    def observe(self, sample: Sample, estimate: Estimate) -> None:
        """Take the newest sample, and what the estimator made of it."""
        self._excerpt.add(sample)
        health = self._estimator.health
        if self._imu is not self._estimator.imu_frame:  # it has found another mount
            self._imu = self._estimator.imu_frame
            self._imu_rows.clear()
        is_too_soon = estimate.time - self._sampled_at < SAMPLE_PERIOD - 1e-4
        if is_too_soon or len(self._imu_rows) >= MAX_SAMPLES:
            return
        if any(part.state in (State.BRIDGED, State.FAILED) for part in health.parts):
            return
        self._sampled_at = estimate.time
        if not self._estimator.skin.tracker.tracks:
            self._moments.observe(estimate)
        if self._imu is not None and health.imu.state is State.OK:
            self._observe_imu(estimate, self._imu)

    def findings(self, ports: Mapping[str, str]) -> list[Diagnostic]:
        """On the IMU, the offsets and each F/T sensor. `ports` is by source."""
        estimator = self._estimator
        readings = self._excerpt.readings()
        verdicts = judge_sensors(estimator, readings, ports) if readings else Verdicts()
        found = list(verdicts.mistakes)
        is_imu_in_question = not (
            estimator.settings.fixed_frame or verdicts.imu_is_cleared
        )
        if self._imu_rows and is_imu_in_question:
            mount = estimator.monitor.gravity.fitting_mount
            found += imu_findings(np.array(self._imu_rows), self._still.name, mount)
        job = estimator.offsets.last_job
        remedy = "see docs/calibration.md on offsets"
        for text in job.warnings if job else ():
            cause = "the F/T offsets are doubtful"
            found.append(Diagnostic(Level.WARNING, text, remedy, cause, text))
        return [*found, *(verdicts.by_sensor | self._moments.findings()).values()]

    def _observe_imu(self, estimate: Estimate, imu: Frame) -> None:
        health = self._estimator.health
        now = self._rotation_to_still_frame(estimate, imu, 0.0)
        later = self._rotation_to_still_frame(estimate, imu, TIME_STEP)
        rate = Rotation.from_matrix(now.T @ later).as_rotvec() / TIME_STEP
        gyroscope, accelerometer = health.readings[health.imu.channels].reshape(2, 3)
        row = [self._up @ now, accelerometer, rate, gyroscope]
        self._imu_rows.append(np.array(row))

    def _rotation_to_still_frame(
        self, estimate: Estimate, frame: Frame, ahead: float
    ) -> Array:
        """As it will be `ahead` seconds from now."""
        dynamics = estimate.situation.dynamics
        angles = estimate.joint_positions + ahead * estimate.joint_velocities
        poses = dynamics.poses(dynamics.layout.at_rest(angles, self._up))
        still, other = (
            Pose.from_row(poses[own.link]).rotation @ own.rotation
            for own in (self._still, frame)
        )
        return np.asarray(still.T @ other)
