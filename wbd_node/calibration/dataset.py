"""A recording as clean, smoothed samples with their derivatives, for the
offline fits.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from wbd_node.calibration.derivatives import (
    Method,
    adaptive_window,
    smooth,
    window_length,
)
from wbd_node.calibration.free_side import free_sides
from wbd_node.errors import InputError
from wbd_node.estimation.assumptions import assumptions
from wbd_node.estimation.estimate import Situation
from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.offset_trust import Origin
from wbd_node.model.spatial import Array
from wbd_node.recording.timeline import Timeline
from wbd_node.sensing.source import State

RATE = 25.0  # Hz after smoothing; more would only repeat the same information
MIN_SECONDS = 4.0
HELD_OUT = (0.5, 0.75)
ENCODER_TOLERANCE = math.radians(0.1)  # a little over one encoder step
GYROSCOPE_TOLERANCE = math.radians(2.5)


@dataclass
class Dataset:
    """`good[n, s]`: sensor s is sound at sample n, and only gravity and motion load its
    `beyond` side.
    """

    times: Array
    signals: Array
    raw: Array
    celsius: Array
    good: NDArray[np.bool_]
    beyond: list[NDArray[np.bool_] | None]
    situation: Situation
    skipped: dict[str, str]
    notes: list[str]

    def held_out(self, sensor: int | None = None) -> NDArray[np.bool_]:
        """The third quarter of the motion.

        A still stretch would test nothing, and the ends often hold transitions.
        """
        speeds = self.signals[:, self.situation.dynamics.layout.velocities]
        usable = self.good.any(axis=1) if sensor is None else self.good[:, sensor]
        travel = np.cumsum((np.linalg.norm(speeds, axis=1) + 1e-6) * usable)
        return np.asarray(
            (travel > HELD_OUT[0] * travel[-1]) & (travel <= HELD_OUT[1] * travel[-1])
        )

    def predicted_ft(self) -> Array:
        situation = self.situation
        return np.array(
            [
                situation.predictor.predict(row, situation.reference).ft
                for row in self.signals
            ]
        )


def load_dataset(
    recording: Path,
    estimator: Estimator,
    start: float = 0.0,
    end: float | None = None,
    method: Method = "smooth",
) -> Dataset:
    timeline = Timeline(recording, estimator, with_temperatures=True)
    health, robot = estimator.health, estimator.robot
    # the fits find their own
    estimator.offsets.assign(
        {sensor: np.zeros(6) for sensor in range(len(robot.sensors))}, Origin.GUESSED
    )
    sides = free_sides(robot, estimator.contacts.current)
    times, readings, temperatures, sound = [], [], [], []
    for sample in timeline.samples(start, end):
        estimate = estimator.step(sample)
        touched = [touch.site.frame.link for touch in estimator.skin.tracker.tracks]
        inputs = [*health.parts, health.imu] if estimate.situation.imu else health.parts
        moving_soundly = all(
            source.state in (State.OK, State.ABSENT) for source in inputs
        )
        times.append(sample.time - timeline.origin)
        readings.append(health.readings.copy())
        temperatures.append(np.array(sample.temperatures))
        sound.append(
            [
                moving_soundly
                and source.state is State.OK
                and side is not None
                and not side[touched].any()
                for source, side in zip(health.sensors, sides, strict=True)
            ]
        )
        if not times[1:] or (moving_soundly and health.imu.usable):
            situation = estimate.situation
            still_inertial = (
                None
                if situation.reference is situation.imu
                else estimate.signals.copy()
            )
    if times[-1] - times[0] < MIN_SECONDS:
        raise InputError(
            f"only {times[-1] - times[0]:.1f} s of data are selected; a fit needs "
            f"{MIN_SECONDS:g} s or more"
        )

    step = float(np.median(np.diff(times)))
    grid = np.arange(times[0], times[-1], step)
    even = np.column_stack(
        [np.interp(grid, times, column) for column in np.transpose(readings)]
    )
    nearest = np.minimum(np.searchsorted(times, grid - step / 2), len(times) - 1)
    present = (
        np.array(sound).reshape(len(times), -1)[nearest]
        & (np.abs(np.take(times, nearest) - grid) < 3 * step)[:, None]
    )
    # A bad sample spoils all within the smoothing window, and a freeze is noticed a
    # little late.
    good = minimum_filter1d(
        present,
        window_length(step) + 2 * round(0.1 / step),
        axis=0,
        mode="constant",
        cval=False,
    )
    signals = _differentiate(even, step, situation, method)
    layout, kept = (
        situation.dynamics.layout,
        slice(None, None, max(1, round(1 / (RATE * step)))),
    )
    if still_inertial is not None:
        signals[:, layout.inertial] = still_inertial[layout.inertial]

    skipped = _skipped_sensors(
        estimator, sides, good[kept], timeline.assembler.held_joints
    )
    good[:, [robot.sensor_index(name) for name in skipped]] = False
    if not good.any():
        raise InputError(
            "no F/T sensor can be fitted: "
            + "; ".join(f"{name} {why}" for name, why in skipped.items())
        )
    raw, celsius = (
        signals[kept, layout.ft].reshape(len(grid[kept]), -1, 6),
        np.array(temperatures)[nearest][kept],
    )
    notes = assumptions(estimator, timeline.assembler.held_joints)
    return Dataset(
        grid[kept],
        signals[kept],
        raw,
        celsius,
        good[kept],
        sides,
        situation,
        skipped,
        notes,
    )


def _differentiate(
    readings: Array, step: float, situation: Situation, method: Method
) -> Array:
    joints = len(situation.dynamics.robot.joint_names)
    positions, gyroscope = readings[:, :joints], readings[:, joints : joints + 3]
    if method == "smooth":
        rates = (
            smooth(positions, step, 1),
            smooth(positions, step, 2),
            smooth(gyroscope, step, 1),
        )
    else:
        rates = (
            adaptive_window(positions, step, 1, ENCODER_TOLERANCE),
            adaptive_window(positions, step, 2, ENCODER_TOLERANCE),
            adaptive_window(gyroscope, step, 1, GYROSCOPE_TOLERANCE),
        )
    positions, gyroscope, accelerometer, ft = np.split(
        smooth(readings, step), [joints, joints + 3, joints + 6], axis=1
    )
    return np.hstack(
        [positions, rates[0], rates[1], accelerometer, gyroscope, rates[2], ft]
    )


def _skipped_sensors(
    estimator: Estimator,
    sides: list[NDArray[np.bool_] | None],
    good: NDArray[np.bool_],
    held_joints: frozenset[str],
) -> dict[str, str]:
    robot, skipped = estimator.robot, {}
    absent = [
        part.channels for part in estimator.health.parts if part.state is State.ABSENT
    ]
    unread = {
        *held_joints,
        *(name for joints in absent for name in robot.joint_names[joints]),
    }
    for index, (source, side) in enumerate(
        zip(estimator.health.sensors, sides, strict=True)
    ):
        own_joints = [robot.joint_names[joint] for joint in robot.joints_felt_by(index)]
        if source.state is State.ABSENT:
            skipped[source.name] = "is not in the recording"
        elif side is None:
            skipped[source.name] = (
                "has a contact on both sides, so its true load is unknown"
            )
        elif 2 * len(unread.intersection(own_joints)) > len(own_joints):
            skipped[source.name] = (
                "is in a limb whose encoders are not in the recording"
            )
        elif good[:, index].sum() < MIN_SECONDS * RATE / 2:
            skipped[source.name] = "has too few sound, untouched samples"
    return skipped
