"""A recording as smooth samples with derivatives, for `calibrate` and `identify`."""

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
from wbd_node.calibration.free_side import FreeSide, free_sides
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
from wbd_node.estimation.prediction import Predictor
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.source import State

RATE = 25.0  # Hz after smoothing; more would only repeat the same information
FREEZE_MARGIN = 0.1  # s; a freeze is noticed a little late
MAX_DISTANCE = 3  # cycles from a sample to a reading; more is a gap in the recording
# For the adaptive window.
ENCODER_TOLERANCE = math.radians(0.1)  # a little over one encoder step
GYROSCOPE_TOLERANCE = math.radians(2.5)  # rad/s


@dataclass
class Dataset:
    """A recording at about `RATE`.

    Attributes:
        times: (samples,), s from the recording's first sample.
        signals: (samples, signals), laid out as `SignalLayout` says.
        raw: (samples, sensors, 6), the smoothed F/T readings, with no calibration.
        celsius: (samples, sensors); NaN where it is not logged.
        good: (samples, sensors): the sensor and the kinematics work, and only gravity
            and motion load its free side.
        free_sides: One for each sensor.
        situation: The model, the supports and the kinematic reference.
        skipped: The sensors that are of no use, each with the reason.
        notes: What had to be assumed.
    """

    times: Array
    signals: Array
    raw: Array
    celsius: Array
    good: Mask
    free_sides: list[FreeSide]
    situation: Situation
    skipped: dict[str, str]
    notes: list[str]

    @property
    def robot(self) -> Robot:
        """The robot as its model has it."""
        return self.situation.dynamics.robot

    def held_out(self, sensor: int | None = None) -> Mask:
        """(samples,): the stretch to test on, for one sensor or for all."""
        speeds = self.signals[:, self.situation.dynamics.layout.velocities]
        usable = self.good.any(axis=1) if sensor is None else self.good[:, sensor]
        return held_out_stretch(speeds, np.asarray(usable))

    def predicted_ft(self, predictor: Predictor | None = None) -> Array:
        """(samples, sensors, 6): what the model, or another, expects them to read."""
        predictor = predictor or self.situation.predictor
        reference = self.situation.reference
        return np.array([predictor.predict(row, reference).ft for row in self.signals])


def load_dataset(
    recording: Path,
    estimator: Estimator,
    start: float = 0.0,
    end: float | None = None,
    method: Method = "smooth",
) -> Dataset:
    """Read a recording, put it on an even grid, differentiate it and thin it out.

    Args:
        recording: Its folder.
        estimator: A new one, whose settings describe the robot and its supports.
        start: Where to begin, in s from the first sample.
        end: Where to stop, likewise.
        method: How derivatives are found.

    Raises:
        InputError: It is too short, or no sensor in it can be used.
    """
    sides = free_sides(estimator.robot, estimator.contacts.current)
    readings = read_recording(recording, estimator, start, end)
    situation = readings.estimate.situation
    times = readings.times
    step = float(np.median(np.diff(times)))
    grid = np.arange(times[0], times[-1], step)
    signals = _signals_on(grid, step, readings, method)

    nearest_cycles = np.searchsorted(times, grid - step / 2).clip(max=len(times) - 1)
    is_recorded = np.abs(times[nearest_cycles] - grid) < MAX_DISTANCE * step
    is_sound = _sound_sensors(readings, sides)[nearest_cycles] & is_recorded[:, None]
    # A bad sample spoils all within the smoothing window.
    window = window_length(step) + 2 * round(FREEZE_MARGIN / step)
    good = minimum_filter1d(is_sound, window, axis=0, mode="constant", cval=False)

    kept = slice(None, None, max(1, round(1 / (RATE * step))))
    skipped = _skipped_sensors(estimator, readings, sides, good[kept])
    good[:, [estimator.robot.sensor_index(name) for name in skipped]] = False
    if not good.any():
        raise nothing_to_fit(skipped)
    wrenches = signals[kept, situation.dynamics.layout.ft]
    return Dataset(
        times=grid[kept],
        signals=signals[kept],
        raw=wrenches.reshape(len(wrenches), -1, 6),
        celsius=readings.celsius[nearest_cycles][kept],
        good=good[kept],
        free_sides=sides,
        situation=situation,
        skipped=skipped,
        notes=assumptions(estimator, readings.held_joints),
    )


def nothing_to_fit(skipped: dict[str, str]) -> InputError:
    """The error for a recording in which every sensor is skipped, each for a reason."""
    reasons = "; ".join(f"{name} {why}" for name, why in skipped.items())
    return InputError(f"no F/T sensor can be fitted: {reasons or 'the model has none'}")


def _signals_on(grid: Array, step: float, readings: Readings, method: Method) -> Array:
    """(grid, signals), laid out as `SignalLayout` says."""
    situation = readings.estimate.situation
    layout = situation.dynamics.layout
    columns = [np.interp(grid, readings.times, column) for column in readings.values.T]
    values = np.column_stack(columns)
    joints = len(situation.dynamics.robot.joint_names)
    angles = slice(0, joints)
    gyroscope = slice(joints, joints + 3)
    accelerometer = slice(joints + 3, joints + 6)
    wrenches = slice(joints + 6, None)

    def derivative(channels: slice, order: int, tolerance: float) -> Array:
        if method == "smooth":
            return smooth(values[:, channels], step, order)
        return adaptive_window(values[:, channels], step, order, tolerance)

    smoothed = smooth(values, step)
    signals = np.empty((len(grid), layout.size))
    signals[:, layout.positions] = smoothed[:, angles]
    signals[:, layout.velocities] = derivative(angles, 1, ENCODER_TOLERANCE)
    signals[:, layout.accelerations] = derivative(angles, 2, ENCODER_TOLERANCE)
    signals[:, layout.ft] = smoothed[:, wrenches]
    if situation.reference is situation.imu:
        angular_acceleration = derivative(gyroscope, 1, GYROSCOPE_TOLERANCE)
        signals[:, layout.proper_acceleration] = smoothed[:, accelerometer]
        signals[:, layout.angular_velocity] = smoothed[:, gyroscope]
        signals[:, layout.angular_acceleration] = angular_acceleration
    else:
        # A fixed frame feels the same gravity, and no motion, all the time.
        signals[:, layout.inertial] = readings.estimate.signals[layout.inertial]
    return signals


def _sound_sensors(readings: Readings, sides: list[FreeSide]) -> Mask:
    """(cycles, sensors): it and the kinematics work, and its free side is untouched."""
    situation = readings.estimate.situation
    boards = len(situation.dynamics.robot.parts)
    kinematic_sources = slice(0, boards if situation.imu is None else boards + 1)
    ft_sources = slice(boards + 1, None)
    has_no_fault = readings.in_state(State.OK, State.ABSENT)
    moves_soundly = has_no_fault[:, kinematic_sources].all(axis=1)
    sound = readings.in_state(State.OK)[:, ft_sources]
    for sensor, side in enumerate(sides):
        is_free = side is not None and ~readings.touched[:, side].any(axis=1)
        sound[:, sensor] &= moves_soundly & is_free
    return sound


def _skipped_sensors(
    estimator: Estimator, readings: Readings, sides: list[FreeSide], good: Mask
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
