"""One recording as the fit sees it: smooth signals, and when to believe them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d
from scipy.signal import firwin

from wbd_node.calibration.derivatives import Method, adaptive_window
from wbd_node.calibration.reading import (
    MIN_SECONDS,
    Mask,
    Readings,
    held_out_stretch,
    is_plausible_temperature,
    why_unusable,
)
from wbd_node.calibration.whole_robot.instruments import (
    FT_SENSORS,
    THE_IMU,
    instrument_names,
    instrument_of,
)
from wbd_node.calibration.whole_robot.rig import Rig
from wbd_node.errors import InputError
from wbd_node.model.spatial import Array
from wbd_node.pipeline.assumptions import on_missing_data
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.source import POWER_CYCLE, State

RATE = 10.0  # Hz, of the samples that are fitted
STEP = 0.01  # s, of the grid on which the signals are smoothed
MAX_GAP = 0.06  # s between readings, which can still be interpolated
MAX_GAP_IN_PERIODS = 2.5  # the same, for a slower source
MAX_AGE = 0.25  # s; a stamp further than this from its cycle is on another clock
MARGIN = 0.5  # s that a bad reading spoils on each side: the filter's reach, and a bit
MIN_SAMPLES = MIN_SECONDS * RATE / 2
ENCODER_TOLERANCE = math.radians(0.1)  # of the adaptive window; a little over one step
_MARGIN_WINDOW = 2 * round(MARGIN / STEP) + 1

# Flat to 2 Hz. Angles, their derivatives and wrenches all pass through this one filter,
# so it takes the same from both sides of the equations of motion.
_LOW_PASS = firwin(81, 4.0, window=("kaiser", 5.0), fs=1 / STEP)


@dataclass(frozen=True)
class Batch:
    """Some samples, with every source brought to the same instants.

    Attributes:
        joints: (4, samples, joints): encoder angles in rad, and three derivatives. The
            last is needed to find the effect of a board's delay on the acceleration.
        readings: (samples, instruments, 6).
        reading_rates: Their derivatives in time.
        warming: (samples, sensors), °C above the mean of the recording.
        minutes: (samples,), since the middle of the recording.
        epochs: (samples, sensors): which row of the offsets applies.
    """

    joints: Array
    readings: Array
    reading_rates: Array
    warming: Array
    minutes: Array
    epochs: NDArray[np.intp]


@dataclass(frozen=True)
class Take:
    """A recording, at `RATE`.

    Attributes:
        name: What the report calls it.
        rig: How the robot was held.
        times: (samples,), s from the recording's first sample.
        curves: For each board and then each instrument, a spline of its readings over
            its own stamps: `curve(times, n)` is their n-th derivative.
        usable: (samples, instruments): it and its encoders work, and no skin on what it
            carries is touched.
        felt: (samples, instruments): left out for a touch on the skin.
        stepping: (samples, instruments): left out for a sudden step in the error.
        held_out: (samples,), the stretch on which the fit is tested.
        celsius: (samples, sensors); NaN for a sensor that does not tell.
        epochs: (samples, sensors), which row of the offsets applies. A sensor gets a
            new one after a long silence.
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
    stepping: Mask
    held_out: Mask
    celsius: Array
    epochs: NDArray[np.intp]
    unread: Mask
    skipped: dict[str, str]
    faults: dict[tuple[str, str], float]
    notes: list[str]

    @property
    def ft_curves(self) -> list[Any]:
        """The F/T sensors' `curves`."""
        return self.curves[len(self.rig.robot.parts) :][FT_SENSORS]

    def batch(self, samples: NDArray[np.intp], delays: Array) -> Batch:
        """The signals at some of its times.

        Args:
            samples: Indices into `times`.
            delays: (sources,), s by which each one's values are older than its stamps.
                So its value at a time is the one that is stamped that much later.
        """
        times = self.times[samples]
        boards = len(self.rig.robot.parts)
        sources = list(zip(self.curves, delays, strict=True))

        def of_boards(order: int) -> Array:
            parts = [curve(times + delay, order) for curve, delay in sources[:boards]]
            return np.hstack(parts)

        def of_instruments(order: int) -> Array:
            parts = [curve(times + delay, order) for curve, delay in sources[boards:]]
            return np.stack(parts, axis=1)

        return Batch(
            joints=np.array([of_boards(order) for order in range(4)]),
            readings=of_instruments(0),
            reading_rates=of_instruments(1),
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

    def skipping(self, instruments: list[int], why: str) -> "Take":
        """The same, with a reason for `skipped`.

        Raises:
            InputError: No F/T sensor is left.
        """
        names = instrument_names(self.rig.robot)
        skipped = self.skipped | {names[index]: why for index in instruments}
        take = replace(self.without(instruments), skipped=skipped)
        _require_a_sensor(take.usable, skipped)
        return take

    def stance_leg(self) -> "Take | None":
        """The sensors that carry the root, against each other alone; None without two.

        On one foot, most of their error is common to both: it is that of the whole
        body above them. Their difference is free of it, and so shows their matrices
        far better. Here the load on the root is unknown, as a second sole's would be.
        """
        if self.rig.other_contacts:
            return None
        rig = replace(self.rig, other_contacts=[self.rig.robot.root])
        in_series = rig.sharing & self.usable.any(axis=0)
        together = self.usable[:, in_series].all(axis=1)
        if in_series.sum() < 2 or together.sum() < MIN_SAMPLES:
            return None
        usable = np.outer(together, in_series)
        nothing = np.zeros_like(usable)
        return replace(
            self,
            name=f"{self.name} stance leg".strip(),
            rig=rig,
            usable=usable,
            felt=nothing,
            stepping=nothing,
            skipped={},
            faults={},
            notes=[],
        )


class _WindowedCurve:
    """A board's curve whose derivatives come from `adaptive_window`."""

    def __init__(self, grid: Array, angles: Array) -> None:
        rates = [adaptive_window(angles, STEP, n, ENCODER_TOLERANCE) for n in (1, 2)]
        self._curves = [_curve_of(grid, values) for values in (angles, *rates)]

    def __call__(self, times: Array, order: int = 0) -> Array:
        known = min(order, len(self._curves) - 1)
        return np.asarray(self._curves[known](times, order - known))


def instruments_used(takes: Sequence[Take]) -> Mask:
    """(instruments,): those that are usable somewhere in these takes."""
    return np.asarray(np.any([take.usable.any(axis=0) for take in takes], axis=0))


def make_take(
    name: str,
    estimator: Estimator,
    readings: Readings,
    derivatives: Method = "smooth",
    follows_imu: bool = False,
) -> Take:
    """Smooth what `estimator` has read, under its present F/T calibration.

    The work is done on a grid of `STEP`, from which the samples are then picked.
    `follows_imu` is as in `Rig`, and needs an IMU in the recording.

    Raises:
        InputError: The settings name no support, or no F/T sensor can be used.
    """
    robot = estimator.robot
    rig = Rig.of(estimator, needs_support=not follows_imu)
    boards = len(robot.parts)
    grid = np.arange(readings.times[0], readings.times[-1], STEP)
    cycles = np.searchsorted(readings.times, grid, side="right") - 1
    samples = slice(None, None, round(1 / (RATE * STEP)))

    curves, is_sound = _smooth_sources(estimator, readings, grid, cycles, derivatives)
    is_board_sound = is_sound[:, :boards]
    is_instrument_sound = is_sound[:, boards:]
    has_imu = is_instrument_sound[samples, THE_IMU].sum() >= MIN_SAMPLES
    if follows_imu and has_imu:
        rig = rig.following_imu()
    # A product of masks asks whether any pair holds.
    lacks_motion = ~is_board_sound @ rig.boards_needed().T
    if rig.follows_imu:
        lacks_motion |= ~is_instrument_sound[:, [THE_IMU]]
    is_touched = readings.touched[cycles] @ rig.links_felt().T
    works = _throughout_margin(is_instrument_sound & ~lacks_motion)[samples]
    is_near_touch = _within_margin(is_touched)[samples]

    usable = works & ~is_near_touch
    usable[:, THE_IMU] &= rig.imu is not None and not rig.follows_imu
    skipped = _skipped_sensors(estimator, readings, usable)
    usable[:, [instrument_of(robot.sensor_index(s)) for s in skipped]] = False
    usable[:, usable.sum(axis=0) < MIN_SAMPLES] = False
    _require_a_sensor(usable, skipped)
    has_ft = np.asarray(usable[:, FT_SENSORS].any(axis=1))

    times = grid[samples]
    speeds = np.hstack([curve(times, 1) for curve in curves[:boards]])
    return Take(
        name=name,
        rig=rig,
        times=times,
        curves=curves,
        usable=usable,
        felt=works & is_near_touch,
        stepping=np.zeros_like(usable),
        held_out=held_out_stretch(speeds, has_ft),
        celsius=_temperatures(readings, grid)[samples],
        epochs=_epochs(is_instrument_sound[samples, FT_SENSORS]),
        unread=np.isin(robot.joint_names, list(readings.unread_joints)),
        skipped=skipped,
        faults=_faults(estimator),
        notes=on_missing_data(estimator, readings.held_joints),
    )


def _require_a_sensor(usable: Mask, skipped: dict[str, str]) -> None:
    if not usable[:, FT_SENSORS].any():
        reasons = "; ".join(f"{name} {why}" for name, why in skipped.items())
        reasons = reasons or "the model has none"
        raise InputError(f"no F/T sensor can be fitted: {reasons}")


def _curve_of(grid: Array, values: Array) -> Any:
    """A spline through (grid, channels) values, once they are low-passed."""
    smooth = convolve1d(values, _LOW_PASS, axis=0, mode="nearest")
    # After the low-pass, every other point is plenty.
    return make_interp_spline(grid[::2], smooth[::2], k=5)


def _smooth_sources(
    estimator: Estimator,
    readings: Readings,
    grid: Array,
    cycles: NDArray[np.intp],
    derivatives: Method,
) -> tuple[list[Any], Mask]:
    """Each source's curve, and a (grid, sources) mask of where it can be believed.

    `cycles` has the recording's last cycle at each time of the grid.
    """
    boards = len(estimator.robot.parts)
    values = _corrected(estimator, readings)
    has_failed = readings.has_failed[cycles]
    is_sound = np.zeros_like(has_failed)
    curves = []
    for index, source in enumerate(estimator.health.sources):
        even, is_heard = _resample(readings, index, values[:, source.channels], grid)
        is_windowed = derivatives == "adaptive-window" and index < boards
        curves.append((_WindowedCurve if is_windowed else _curve_of)(grid, even))
        # An absent board's joints are taken to be still, at angles that are fitted.
        is_absent_board = index < boards and source.state is State.ABSENT
        is_sound[:, index] = is_absent_board | (is_heard & ~has_failed[:, index])
    return curves, is_sound


def _faults(estimator: Estimator) -> dict[tuple[str, str], float]:
    """By source and kind of fault, the seconds for which it lasted in all."""
    seconds: dict[tuple[str, str], float] = {}
    for fault in estimator.journal.faults:
        end = estimator.health.now if fault.end is None else fault.end
        key = fault.source, fault.kind
        seconds[key] = seconds.get(key, 0.0) + end - fault.start
    return seconds


def _corrected(estimator: Estimator, readings: Readings) -> Array:
    """The values, with the F/T matrices and temperature terms that are in use."""
    values = readings.values.copy()
    correction = estimator.offsets.correction
    ft_channels = slice(estimator.health.imu.channels.stop, None)
    # The offset stays in, for the fit to find.
    for row, celsius in zip(values, readings.celsius, strict=True):
        raw = row[ft_channels].reshape(-1, 6)
        raw[:] = correction.before_offset(raw, celsius)
    return values


def _resample(
    readings: Readings, source: int, values: Array, grid: Array
) -> tuple[Array, Mask]:
    """Put a source's (cycles, channels) values on the grid, by its own stamps.

    Returns:
        The values, (grid, channels), and a (grid,) mask of where it had no gap.
    """
    stamps = readings.stamps[:, source]
    cycles = np.flatnonzero(np.isfinite(stamps))
    if len(cycles) < 2:
        return np.tile(values[-1], (len(grid), 1)), np.zeros(len(grid), dtype=bool)
    is_on_our_clock = np.abs(stamps - readings.times) < MAX_AGE
    stamps = np.where(is_on_our_clock, stamps, readings.times)[cycles]
    stamps = np.maximum.accumulate(stamps)
    even = [np.interp(grid, stamps, column) for column in values[cycles].T]

    period = float(np.median(np.diff(stamps)))
    longest_gap = max(MAX_GAP, MAX_GAP_IN_PERIODS * period)
    gaps = np.diff(stamps, prepend=-np.inf, append=np.inf)  # the one before each stamp
    is_heard = gaps[np.searchsorted(stamps, grid)] <= longest_gap
    return np.column_stack(even), is_heard


def _temperatures(readings: Readings, grid: Array) -> Array:
    """(grid, sensors), °C; NaN for a sensor that mostly does not tell."""
    celsius = np.full((len(grid), readings.celsius.shape[1]), np.nan)
    for sensor, logged in enumerate(readings.celsius.T):
        known = is_plausible_temperature(logged)
        if known.mean() > 0.5:
            celsius[:, sensor] = np.interp(grid, readings.times[known], logged[known])
    return celsius


def _throughout_margin(mask: Mask) -> Mask:
    """Where a mask on the grid holds for all of `MARGIN` to both sides."""
    return np.asarray(minimum_filter1d(mask, _MARGIN_WINDOW, axis=0, mode="constant"))


def _within_margin(mask: Mask) -> Mask:
    """Where a mask on the grid holds anywhere within `MARGIN`."""
    return np.asarray(maximum_filter1d(mask, _MARGIN_WINDOW, axis=0))


def _epochs(sound: Mask) -> NDArray[np.intp]:
    """Number the stretches between silences in which a board may have restarted.

    The numbers run on from one sensor to the next. `sound` is (samples, sensors).
    """
    epochs = np.zeros(sound.shape, dtype=np.intp)
    first_epoch = 0
    for sensor, is_sound in enumerate(sound.T):
        heard = np.flatnonzero(is_sound)
        returns = heard[1:][np.diff(heard) > POWER_CYCLE * RATE]
        returns_so_far = np.searchsorted(returns, np.arange(len(sound)), side="right")
        epochs[:, sensor] = first_epoch + returns_so_far
        first_epoch += 1 + len(returns)
    return epochs


def _skipped_sensors(
    estimator: Estimator, readings: Readings, usable: Mask
) -> dict[str, str]:
    """By name, why an F/T sensor is of no use. `usable` is as in `Take`."""
    skipped = {}
    for sensor, name in enumerate(estimator.sensor_names):
        if why := why_unusable(estimator, readings, sensor):
            skipped[name] = why
        elif usable[:, instrument_of(sensor)].sum() < MIN_SAMPLES:
            skipped[name] = "has too few sound, untouched samples"
    return skipped
