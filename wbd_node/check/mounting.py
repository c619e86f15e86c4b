"""Is each sensor mounted the way that the model says? Found by comparing it with
gravity and with the encoders.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.check.axis_signs import reversed_axes_finding
from wbd_node.check.finding import Finding
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.source import State

SAMPLE_PERIOD = 0.05  # s
MAX_SAMPLES = 20_000
MAX_TILT = math.radians(20)
MIN_TURN = math.radians(25)  # a smaller rotation is put down to calibration
MIN_NECK_RATE = math.radians(3)  # rad/s, root mean square
MIN_FORCE_CHANGE = 0.8  # N, standard deviation in a second direction
MUCH_BETTER = 0.5
MODEL_NOISE = 0.01  # share of a load that errors in the accelerations leave unexplained


class MountingCheck:
    """Everything is predicted from the support, held still and upright, so one wrong
    sensor cannot frame another.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, robot, settings = (
            estimator,
            estimator.robot,
            estimator.settings,
        )
        self._still = robot.frame(
            settings.fixed_frame or estimator.contacts.first_support
        )
        self._imu = estimator.imu_frame
        self._up = -np.array(settings.gravity)
        self._sampled_at = -math.inf
        self._imu_rows: list[Array] = []
        self._ft_rows: list[list[Array]] = [[] for _ in robot.sensors]

    def observe(self, estimate: Estimate) -> None:
        health = self._estimator.health
        if self._imu is not self._estimator.imu_frame:  # it has found another mount
            self._imu = self._estimator.imu_frame
            self._imu_rows.clear()
        too_soon = (
            estimate.time - self._sampled_at < SAMPLE_PERIOD - 1e-4
            or len(self._imu_rows) >= MAX_SAMPLES
        )
        if too_soon or any(
            part.state in (State.BRIDGED, State.FAILED) for part in health.parts
        ):
            return
        self._sampled_at = estimate.time
        layout, signals = estimate.situation.dynamics.layout, estimate.signals.copy()
        signals[layout.inertial] = (*self._up, 0, 0, 0, 0, 0, 0)
        predicted = estimate.situation.predictor.predict(signals, self._still).ft
        measured = estimate.ft_with_offset
        for sensor, source in enumerate(health.sensors):
            if (
                source.state is State.OK
                and not self._estimator.skin.tracker.tracks
                and len(self._ft_rows[sensor]) < MAX_SAMPLES
            ):
                self._ft_rows[sensor].append(
                    np.array([predicted[sensor], measured[sensor]])
                )
        if self._imu is not None and health.imu.state is State.OK:
            now, later = (
                self._imu_in_still_frame(estimate, ahead) for ahead in (0.0, 1e-4)
            )
            rate = Rotation.from_matrix(now.T @ later).as_rotvec() / 1e-4
            gyroscope, accelerometer = health.readings[health.imu.channels].reshape(
                2, 3
            )
            self._imu_rows.append(
                np.array([self._up @ now, accelerometer, rate, gyroscope])
            )

    def findings(self) -> list[Finding]:
        found = (
            self._imu_findings()
            if self._imu_rows and not self._estimator.settings.fixed_frame
            else []
        )
        names, job = self._estimator.sensor_names, self._estimator.offsets.last_job
        found += [
            Finding("warning", text, "see docs/calibration.md on offsets")
            for text in (job.warnings if job else ())
        ]
        return found + [
            self._ft_finding(name, np.array(rows))
            for name, rows in zip(names, self._ft_rows, strict=True)
            if len(rows) > 2
        ]

    def _imu_in_still_frame(self, estimate: Estimate, ahead: float) -> Array:
        dynamics = estimate.situation.dynamics
        poses = dynamics.poses(
            dynamics.layout.at_rest(
                estimate.joint_positions + ahead * estimate.joint_velocities, self._up
            )
        )
        still, imu = (
            poses[f.link, 3:].reshape(3, 3) @ f.rotation
            for f in (self._still, self._imu or self._still)
        )
        return np.asarray(still.T @ imu)

    def _imu_findings(self) -> list[Finding]:
        up, accelerometer, rate, gyroscope = np.transpose(self._imu_rows, (1, 0, 2))
        remedy = (
            "give the IMU's true rotation in imu_mount, set imu_frame to the frame "
            "that it really has, or correct that frame in the URDF"
        )
        magnitude = float(np.linalg.norm(accelerometer, axis=1).mean())
        if abs(magnitude / STANDARD_GRAVITY - 1) > 0.1:
            return [
                Finding(
                    "error",
                    f"the accelerometer reads {magnitude:.2f} m/s², not 9.81",
                    "its port must carry m/s²",
                )
            ]
        cosine = float((up * accelerometer).sum(axis=1).mean()) / (
            magnitude * float(np.linalg.norm(self._up))
        )
        tilt = math.acos(min(1.0, max(-1.0, cosine)))
        text = (
            f"the IMU sees gravity {math.degrees(tilt):.0f}° from where it is with "
            f"{self._still.name} upright"
        )
        mount = self._estimator.vigilance.uprightness.fitting_mount
        if tilt > MAX_TILT and mount is not None:
            return [
                Finding(
                    "error",
                    f"{text}; its data fit the {mount} mount",
                    f"set imu_mount to {mount}, or name the right robot with --model",
                )
            ]
        findings = [
            Finding(
                "error", text, f"check --support; if that frame is upright, {remedy}"
            )
            if tilt > MAX_TILT
            else Finding("ok", text)
        ]

        gyroscope = gyroscope - np.median(gyroscope - rate, axis=0).clip(
            -MIN_NECK_RATE, MIN_NECK_RATE
        )
        sideways = np.cross(rate, up / np.linalg.norm(self._up))
        if np.sqrt(np.square(sideways).sum(axis=1).mean()) < MIN_NECK_RATE:
            return [
                *findings,
                Finding(
                    "warning",
                    "the IMU's heading is unchecked: the head did not nod",
                    "move the neck and check again",
                ),
            ]
        weight = np.sqrt(np.square(rate).sum(axis=1).mean()) / STANDARD_GRAVITY
        turn, improvement = _best_rotation(
            np.vstack([rate, weight * up]),
            np.vstack([gyroscope, weight * accelerometer]),
        )
        gain = float(np.linalg.norm(gyroscope) / np.linalg.norm(rate))
        if turn.magnitude() > MIN_TURN and improvement < MUCH_BETTER:
            return [
                *findings,
                Finding(
                    "error",
                    f"the IMU disagrees with the encoders: it is {_describe(turn)}",
                    remedy,
                ),
            ]
        if not 0.5 < gain < 2 or np.linalg.norm(gyroscope - rate) > np.linalg.norm(
            rate
        ):
            scale = "" if 0.5 < gain < 2 else f" (it reads {gain:.2g} times their rate)"
            text = f"the gyroscope does not follow the encoders{scale}"
            return [
                *findings,
                Finding(
                    "error",
                    text,
                    f"its port must carry deg/s, and {self._still.name} must be "
                    "still: see --support",
                ),
            ]
        return [*findings, Finding("ok", "the gyroscope agrees with the encoders")]

    @staticmethod
    def _ft_finding(name: str, rows: Array) -> Finding:
        changes = (rows - rows.mean(axis=0)).transpose(1, 0, 2)
        predicted, measured = changes[:, :, :3]
        spreads = np.linalg.svd(predicted, compute_uv=False) / math.sqrt(len(rows))
        if spreads[1] < MIN_FORCE_CHANGE:
            return Finding(
                "warning",
                f"{name}'s mounting is unchecked: its load hardly changed",
                "move that limb through several poses",
            )
        reversed_axes = reversed_axes_finding(name, *changes)
        if reversed_axes is not None:
            return reversed_axes
        (turn, improvement), (flipped_turn, flipped) = (
            _best_rotation(predicted, sign * measured) for sign in (1, -1)
        )
        flipped *= float(
            np.linalg.norm(predicted + measured) / np.linalg.norm(predicted - measured)
        )
        # Loads in one plane cannot tell a wrong sign from a half turn; the simpler
        # story wins.
        plain_flip = (
            flipped_turn.magnitude() <= MIN_TURN and flipped < 1.5 * improvement
        )
        if flipped < MUCH_BETTER and (
            plain_flip or flipped < MUCH_BETTER * improvement
        ):
            also = "" if plain_flip else f", and is {_describe(flipped_turn)}"
            return Finding(
                "error",
                f"{name} has the wrong sign{also}",
                "change its measure_direction in the URDF",
            )
        if turn.magnitude() > MIN_TURN and improvement < MUCH_BETTER:
            return Finding(
                "error",
                f"{name} is {_describe(turn)}",
                "turn its frame that way in the URDF",
            )
        error = float(np.linalg.norm(measured - predicted) / np.linalg.norm(predicted))
        noise = MODEL_NOISE * float(np.linalg.norm(rows[:, 0, :3]))
        if error > MUCH_BETTER and np.linalg.norm(measured - predicted) > noise:
            text = (
                f"{name} follows the model poorly ({error:.0%} of its load's change "
                "is unexplained)"
            )
            return Finding(
                "warning",
                text,
                "check --support and --model, then see `calibrate` and `identify`",
            )
        return Finding("ok", f"{name} follows the model")


def _best_rotation(expected: Array, measured: Array) -> tuple[Rotation, float]:
    """The sensor's axes within the model's, and the share of the error that is left
    after turning them so.
    """
    turn = Rotation.align_vectors(expected, measured)[0]
    return turn, float(
        np.linalg.norm(turn.apply(measured) - expected)
        / (np.linalg.norm(measured - expected) + 1e-12)
    )


def _describe(turn: Rotation) -> str:
    axis = turn.as_rotvec() / turn.magnitude()
    main = int(np.abs(axis).argmax())
    degrees = math.degrees(turn.magnitude())
    if abs(axis[main]) > 0.97:
        return (
            "turned by "
            f"{degrees if degrees > 175 else math.copysign(degrees, axis[main]):.0f}° "
            f"about {'xyz'[main]}"
        )
    return (
        f"turned by {degrees:.0f}° about ({axis[0]:.2f}, {axis[1]:.2f}, {axis[2]:.2f})"
    )
