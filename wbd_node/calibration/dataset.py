"""A recording as clean, smoothed samples with their derivatives, for the
offline fits.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import minimum_filter1d

from wbd_node.calibration.derivatives import (
    Method,
    adaptive_window,
    smooth,
    window_length,
)
from wbd_node.calibration.free_side import free_sides
from wbd_node.calibration.reading import (
    MIN_SECONDS,
    Mask,
    Readings,
    held_out_stretch,
    read_recording,
    why_unusable,
)
from wbd_node.errors import InputError
from wbd_node.estimation.assumptions import assumptions
from wbd_node.estimation.estimate import Situation
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.spatial import Array
from wbd_node.sensing.source import State

RATE = 25.0  # Hz after smoothing; more would only repeat the same information
FREEZE_MARGIN = 0.1  # s; a freeze is noticed a little late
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
    good: Mask
    beyond: list[Mask | None]
    situation: Situation
    skipped: dict[str, str]
    notes: list[str]

    def held_out(self, sensor: int | None = None) -> Mask:
        """The stretch to test on, for one sensor or for all."""
        speeds = self.signals[:, self.situation.dynamics.layout.velocities]
        usable = self.good.any(axis=1) if sensor is None else self.good[:, sensor]
        return held_out_stretch(speeds, np.asarray(usable))

    def predicted_ft(self) -> Array:
        """(samples, sensors, 6): what the model expects each sensor to read."""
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
    """Read a recording from `start` to `end`, in s from its first sample."""
    robot = estimator.robot
    sides = free_sides(robot, estimator.contacts.current)
    readings = read_recording(recording, estimator, start, end)
    situation = readings.estimate.situation
    layout = situation.dynamics.layout

    times = readings.times
    step = float(np.median(np.diff(times)))
    grid = np.arange(times[0], times[-1], step)
    even = np.column_stack(
        [np.interp(grid, times, column) for column in readings.values.T]
    )
    signals = _differentiate(even, step, situation, method)
    if situation.reference is not situation.imu:
        signals[:, layout.inertial] = readings.estimate.signals[layout.inertial]

    nearest = np.minimum(np.searchsorted(times, grid - step / 2), len(times) - 1)
    is_near = np.abs(times[nearest] - grid) < 3 * step
    present = _sound_sensors(readings, sides)[nearest] & is_near[:, None]
    # A bad sample spoils all within the smoothing window.
    window = window_length(step) + 2 * round(FREEZE_MARGIN / step)
    good = minimum_filter1d(present, window, axis=0, mode="constant", cval=False)

    kept = slice(None, None, max(1, round(1 / (RATE * step))))
    skipped = _skipped_sensors(estimator, readings, sides, good[kept])
    good[:, [robot.sensor_index(name) for name in skipped]] = False
    if not good.any():
        raise nothing_to_fit(skipped)
    return Dataset(
        times=grid[kept],
        signals=signals[kept],
        raw=signals[kept, layout.ft].reshape(len(grid[kept]), -1, 6),
        celsius=readings.celsius[nearest][kept],
        good=good[kept],
        beyond=sides,
        situation=situation,
        skipped=skipped,
        notes=assumptions(estimator, readings.held_joints),
    )


def nothing_to_fit(skipped: dict[str, str]) -> InputError:
    """The error for a recording in which every sensor is skipped, each for a reason."""
    reasons = "; ".join(f"{name} {why}" for name, why in skipped.items())
    return InputError(f"no F/T sensor can be fitted: {reasons or 'the model has none'}")


def _sound_sensors(readings: Readings, sides: list[Mask | None]) -> Mask:
    """(cycles, sensors): it and the kinematics work, and its free side is untouched."""
    situation = readings.estimate.situation
    boards = len(situation.dynamics.robot.parts)
    inputs = boards + (situation.imu is not None)
    moves_soundly = readings.in_state(State.OK, State.ABSENT)[:, :inputs].all(axis=1)
    sound = readings.in_state(State.OK)[:, boards + 1 :]
    for sensor, side in enumerate(sides):
        is_free = side is not None and ~readings.touched[:, side].any(axis=1)
        sound[:, sensor] &= moves_soundly & is_free
    return sound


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
    estimator: Estimator, readings: Readings, sides: list[Mask | None], good: Mask
) -> dict[str, str]:
    skipped = {}
    for sensor, name in enumerate(estimator.sensor_names):
        if why := why_unusable(estimator, readings, sensor):
            skipped[name] = why
        elif sides[sensor] is None:
            skipped[name] = "has a contact on both sides, so its true load is unknown"
        elif good[:, sensor].sum() < MIN_SECONDS * RATE / 2:
            skipped[name] = "has too few sound, untouched samples"
    return skipped
