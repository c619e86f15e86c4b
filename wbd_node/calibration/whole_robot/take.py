"""One recording as the fit sees it: smooth signals, and when to believe them.

The IMU and the F/T sensors are treated alike, as *instruments* of six channels each.
The IMU is the first: gyroscope in rad/s, then accelerometer in m/s².
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d
from scipy.signal import firwin

from wbd_node.calibration.dataset import nothing_to_fit
from wbd_node.calibration.reading import (
    MIN_SECONDS,
    Mask,
    Readings,
    held_out_stretch,
    why_unusable,
)
from wbd_node.calibration.whole_robot.rig import Rig
from wbd_node.estimation.assumptions import assumptions
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.spatial import Array
from wbd_node.sensing.correction import PLAUSIBLE_CELSIUS
from wbd_node.sensing.source import POWER_CYCLE, State

RATE = 10.0  # Hz, of the samples that are fitted
STEP = 0.01  # s, of the grid on which the signals are smoothed
MAX_GAP = 0.06  # s between readings, which can still be interpolated
MAX_AGE = 0.25  # s; a stamp further than this from its cycle is on another clock
MARGIN = 0.5  # s that a bad reading spoils on each side: the filter's reach, and a bit
MIN_SAMPLES = MIN_SECONDS * RATE / 2
_MARGIN_WINDOW = 2 * round(MARGIN / STEP) + 1

# Flat to 2 Hz. Angles, their derivatives and wrenches all pass through this one filter,
# so it takes the same from both sides of the equations of motion.
_LOW_PASS = firwin(81, 4.0, window=("kaiser", 5.0), fs=1 / STEP)


@dataclass(frozen=True)
class Batch:
    """Some samples, with every source brought to the same instants.

    Attributes:
        joints: (4, samples, joints): encoder angles in rad, and three derivatives.
        measured: (2, samples, instruments, 6): the readings, and their rates.
        warming: (samples, sensors), °C above the mean of the recording.
        minutes: (samples,), since the middle of the recording.
        epochs: (samples, sensors): which row of the offsets applies.
    """

    joints: Array
    measured: Array
    warming: Array
    minutes: Array
    epochs: NDArray[np.intp]


@dataclass(frozen=True)
class Take:
    """A recording, at `RATE`.

    Attributes:
        name: What the report calls it.
        times: (samples,), s from the recording's first sample.
        curves: Per source, a spline of its readings over its own stamps.
        usable: (samples, instruments): it and its encoders work, and no skin on what it
            carries is touched.
        felt: (samples, instruments): left out for a touch on the skin.
        held_out: (samples,), the stretch on which the fit is tested.
        celsius: (samples, sensors); NaN for a sensor that does not tell.
        epochs: (samples, sensors). A sensor gets new offsets after a long silence.
        unread: (joints,), those without encoders.
        skipped: The F/T sensors that are of no use, each with the reason.
        faults: The seconds for which each source had each kind of fault.
        notes: What had to be assumed.
    """

    name: str
    rig: Rig
    times: Array
    curves: list[Any]
    usable: Mask
    felt: Mask
    held_out: Mask
    celsius: Array
    epochs: NDArray[np.intp]
    unread: Mask
    skipped: dict[str, str]
    faults: dict[tuple[str, str], float]
    notes: list[str]

    def batch(self, samples: NDArray[np.intp], delays: Array) -> Batch:
        """These samples, if each source is older than its stamps by `delays`, in s."""
        times = self.times[samples]
        boards = len(self.rig.robot.parts)
        pairs = list(zip(self.curves, delays, strict=True))
        joints = [
            np.hstack([curve(times + delay, order) for curve, delay in pairs[:boards]])
            for order in range(4)
        ]
        measured = [
            [curve(times + delay, order) for curve, delay in pairs[boards:]]
            for order in range(2)
        ]
        return Batch(
            joints=np.array(joints),
            measured=np.array(measured).transpose(0, 2, 1, 3),
            warming=np.nan_to_num(self.celsius[samples] - self.celsius.mean(axis=0)),
            minutes=(times - self.times.mean()) / 60,
            epochs=self.epochs[samples],
        )

    def angles(self) -> Array:
        """(samples, joints), rad, as the encoders read."""
        boards = self.curves[: len(self.rig.robot.parts)]
        return np.hstack([curve(self.times) for curve in boards])

    def without(self, instruments: list[int]) -> "Take":
        """A copy in which these instruments are never used."""
        usable = self.usable.copy()
        usable[:, instruments] = False
        return replace(self, usable=usable)


def make_take(name: str, estimator: Estimator, readings: Readings) -> Take:
    """Smooth what `estimator` has read, under its present F/T calibration."""
    robot = estimator.robot
    rig = Rig.of(estimator)
    boards = len(robot.parts)
    grid = np.arange(readings.times[0], readings.times[-1], STEP)
    cycles = np.searchsorted(readings.times, grid, side="right") - 1
    kept = slice(None, None, round(1 / (RATE * STEP)))
    celsius = _temperatures(readings, grid)

    values = _corrected(estimator, readings)
    failed = readings.in_state(State.FAILED)[cycles]
    curves = []
    sound = np.zeros_like(failed)
    for index, source in enumerate(estimator.health.sources):
        even, is_heard = _resample(readings, index, values[:, source.channels], grid)
        smooth = convolve1d(even, _LOW_PASS, axis=0, mode="nearest")
        curves.append(make_interp_spline(grid[::2], smooth[::2], k=5))
        is_held = index < boards and source.state is State.ABSENT
        sound[:, index] = is_held | (is_heard & ~failed[:, index])

    encoders_fail = ~sound[:, :boards] @ rig.boards_needed().T
    works = _with_margin(sound[:, boards:] & ~encoders_fail)[kept]
    is_touched = readings.touched[cycles] @ rig.links_felt().T
    is_free = ~_near(is_touched)[kept]
    usable = works & is_free
    usable[:, 0] &= rig.imu is not None
    skipped = _skipped_sensors(estimator, readings, usable)
    usable[:, [1 + robot.sensor_index(sensor) for sensor in skipped]] = False
    usable[:, usable.sum(axis=0) < MIN_SAMPLES] = False
    if not usable[:, 1:].any():
        raise nothing_to_fit(skipped)

    times = grid[kept]
    speeds = np.hstack([curve(times, 1) for curve in curves[:boards]])
    return Take(
        name=name,
        rig=rig,
        times=times,
        curves=curves,
        usable=usable,
        felt=works & ~is_free,
        held_out=held_out_stretch(speeds, np.asarray(usable[:, 1:].any(axis=1))),
        celsius=celsius[kept],
        epochs=_epochs(sound[kept, boards + 1 :]),
        unread=np.isin(robot.joint_names, list(readings.unread_joints)),
        skipped=skipped,
        faults=_faults(estimator),
        notes=assumptions(estimator, readings.held_joints),
    )


def _faults(estimator: Estimator) -> dict[tuple[str, str], float]:
    seconds: dict[tuple[str, str], float] = {}
    for fault in estimator.journal.faults:
        end = estimator.health.context.now if fault.end is None else fault.end
        key = fault.source, fault.kind
        seconds[key] = seconds.get(key, 0.0) + end - fault.start
    return seconds


def _corrected(estimator: Estimator, readings: Readings) -> Array:
    """The values, with the F/T matrices and temperature terms that are in use."""
    values = readings.values.copy()
    correction = estimator.offsets.correction
    first = estimator.health.imu.channels.stop
    for row, celsius in zip(values, readings.celsius, strict=True):
        raw = row[first:].reshape(-1, 6)
        raw[:] = correction.without_offset(raw, celsius)
    return values


def _resample(
    readings: Readings, source: int, values: Array, grid: Array
) -> tuple[Array, Mask]:
    """A source's values on the grid by its own stamps, and where it had no gap."""
    stamps = readings.stamps[:, source]
    cycles = np.flatnonzero(np.isfinite(stamps))
    if len(cycles) < 2:
        return np.tile(values[-1], (len(grid), 1)), np.zeros(len(grid), dtype=bool)
    is_on_our_clock = np.abs(stamps - readings.times) < MAX_AGE
    stamps = np.where(is_on_our_clock, stamps, readings.times)[cycles]
    stamps = np.maximum.accumulate(stamps)
    even = [np.interp(grid, stamps, column) for column in values[cycles].T]
    gaps = np.diff(stamps, prepend=-np.inf, append=np.inf)
    longest = max(MAX_GAP, 2.5 * float(np.median(gaps[1:-1])))
    return np.column_stack(even), gaps[np.searchsorted(stamps, grid)] <= longest


def _temperatures(readings: Readings, grid: Array) -> Array:
    lowest, highest = PLAUSIBLE_CELSIUS
    celsius = np.full((len(grid), readings.celsius.shape[1]), np.nan)
    for sensor, logged in enumerate(readings.celsius.T):
        known = (logged > lowest) & (logged < highest)
        if known.mean() > 0.5:
            celsius[:, sensor] = np.interp(grid, readings.times[known], logged[known])
    return celsius


def _with_margin(good: Mask) -> Mask:
    return np.asarray(minimum_filter1d(good, _MARGIN_WINDOW, axis=0, mode="constant"))


def _near(bad: Mask) -> Mask:
    return np.asarray(maximum_filter1d(bad, _MARGIN_WINDOW, axis=0))


def _epochs(sound: Mask) -> NDArray[np.intp]:
    """Number the stretches between silences in which a board may have restarted."""
    epochs = np.zeros(sound.shape, dtype=np.intp)
    first = 0
    for sensor, is_sound in enumerate(sound.T):
        heard = np.flatnonzero(is_sound)
        returns = heard[1:][np.diff(heard) > POWER_CYCLE * RATE]
        passed = np.searchsorted(returns, np.arange(len(sound)), side="right")
        epochs[:, sensor] = first + passed
        first += 1 + len(returns)
    return epochs


def _skipped_sensors(
    estimator: Estimator, readings: Readings, usable: Mask
) -> dict[str, str]:
    skipped = {}
    for sensor, name in enumerate(estimator.sensor_names):
        if why := why_unusable(estimator, readings, sensor):
            skipped[name] = why
        elif usable[:, 1 + sensor].sum() < MIN_SAMPLES:
            skipped[name] = "has too few sound, untouched samples"
    return skipped
