"""Is each F/T sensor sound? The excerpt is searched for mistakes, and then fitted."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from wbd_node.calibration.reading import MIN_SECONDS, Readings
from wbd_node.calibration.whole_robot.dataset import Take, make_take
from wbd_node.calibration.whole_robot.instruments import THE_IMU, instrument_of
from wbd_node.calibration.whole_robot.parameters import GAIN_BOUNDS, starting_parameters
from wbd_node.calibration.whole_robot.solver import FitSolution, first_guess, solve
from wbd_node.check.causes import EXPLAINED, Causes, find_causes
from wbd_node.check.evidence import Judge
from wbd_node.check.finding import Diagnostic, Level
from wbd_node.errors import InputError
from wbd_node.estimation.uncertainty.priors import AXES, CALIBRATED_MATRIX, Kind
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator

MIN_FORCE_CHANGE = 0.8  # N, standard deviation in a second direction
POORLY = 0.5  # the share of a sensor's change that no matrix explains
SIGNIFICANT = 3.0  # standard deviations
# Of a foot's Fz that shows in Fx or Fy. More turns the ground's force by over 3°.
MAX_FOOT_SHEAR = 0.06
SHEAR_SIGNIFICANT = 2.0  # standard deviations, beside that size
CLEAN = 12.0  # the cost of a sensor that has little but its noise left
MAX_OUTLIERS = 0.05  # of a sensor's samples
# Standard deviations, N and Nm: about ten times a real sensor's.
MAX_NOISE = np.repeat([1.5, 0.1], 3)
NOISE_WINDOW = 50  # readings
# The median size of white noise's second differences, per standard deviation.
_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)
_CALIBRATE = "run `wbd-node self-calibrate`; see docs/calibration.md"


@dataclass(frozen=True)
class Verdicts:
    """Of the F/T sensors, and of the encoders that they and the IMU bear witness to.

    Attributes:
        mistakes: Those that were named.
        by_sensor: On each sensor that no mistake concerns.
        imu_is_cleared: Whether an encoder's mistake explains the IMU's disagreement.
    """

    mistakes: list[Diagnostic] = field(default_factory=list)
    by_sensor: dict[str, Diagnostic] = field(default_factory=dict)
    imu_is_cleared: bool = False


def judge_sensors(
    estimator: Estimator, readings: Readings, ports: Mapping[str, str]
) -> Verdicts:
    """Judge an excerpt of the run that `estimator` has made. `ports` is by sensor."""
    names = estimator.sensor_names
    heard = dict(_raw_wrenches(estimator, readings))
    noisy = {
        sensor: finding
        for sensor, wrenches in heard.items()
        if (finding := _noise_finding(names[sensor], wrenches))
    }
    by_sensor = {s: noisy.get(s) or _unchecked(names[s]) for s in heard}
    take = _take_of(estimator, readings)
    if take is None:
        return Verdicts(by_sensor={names[s]: own for s, own in by_sensor.items()})

    take = take.without([instrument_of(sensor) for sensor in noisy])
    causes = _search(take, estimator, ports)
    solution = _fit(causes.take, estimator)
    for sensor in heard.keys() - noisy.keys():
        if instrument_of(sensor) in causes.blamed:
            del by_sensor[sensor]
        elif take.usable[:, instrument_of(sensor)].any():
            by_sensor[sensor] = _sensor_finding(names[sensor], sensor, causes, solution)
    named = {names[sensor]: finding for sensor, finding in by_sensor.items()}
    return Verdicts(causes.findings, named, THE_IMU in causes.blamed)


def _take_of(estimator: Estimator, readings: Readings) -> Take | None:
    """None if there is too little to fit."""
    if readings.times[-1] < MIN_SECONDS:
        return None
    try:
        return make_take("", estimator, readings)
    except InputError:
        return None


def _search(take: Take, estimator: Estimator, ports: Mapping[str, str]) -> Causes:
    judge = Judge(take, starting_parameters([take], estimator.settings))
    return find_causes(take, judge, ports, estimator.offsets.correction.matrices)


def _fit(take: Take, estimator: Estimator) -> FitSolution:
    takes = [take, *filter(None, [take.stance_leg()])]
    start = starting_parameters(takes, estimator.settings)
    everything = np.ones(len(start.values), dtype=bool)
    whole = [np.ones_like(own.held_out) for own in takes]
    return solve(takes, first_guess(takes, start), everything, whole)


def _raw_wrenches(
    estimator: Estimator, readings: Readings
) -> Iterator[tuple[int, Array]]:
    """Each sensor that was heard and is in use, with its (readings, 6)."""
    for sensor, source in enumerate(estimator.health.sensors):
        is_new = np.isfinite(
            readings.stamps[:, estimator.source_names.index(source.name)]
        )
        if is_new.sum() > 2 and source.name not in estimator.health.disabled:
            yield sensor, readings.values[is_new, source.channels]


def _noise_finding(name: str, wrenches: Array) -> Diagnostic | None:
    """By the quieter stretches, since strikes and shaking are no noise."""
    sizes = np.abs(np.diff(wrenches, 2, axis=0))
    windows = np.array_split(sizes, max(len(sizes) // NOISE_WINDOW, 1))
    medians = [np.median(window, axis=0) for window in windows]
    noise = np.quantile(medians, 0.25, axis=0) / _SECOND_DIFFERENCE
    axis = int(np.argmax(noise / MAX_NOISE))
    if noise[axis] <= MAX_NOISE[axis]:
        return None
    unit = "N" if axis < 3 else "Nm"
    return Diagnostic(
        Level.ERROR,
        f"{name} is far too noisy: {noise[axis]:.2g} {unit} in {AXES[axis]}, where a "
        f"sound sensor has under {MAX_NOISE[axis]:g} {unit}",
        "check its cable, its shield and its supply, or have it replaced; until then, "
        "list it in health.disabled",
    )


def _sensor_finding(
    name: str, sensor: int, causes: Causes, solution: FitSolution
) -> Diagnostic:
    instrument = instrument_of(sensor)
    place = solution.parameters.place(Kind.FT_MATRIX)[sensor]
    errors = solution.parameters.values[place]
    deviations = np.sqrt(np.diag(solution.covariance))[place]
    unexplained = float(causes.evidence.unexplained[instrument])
    # What pulls on a limb in some poses can mimic any matrix.
    outliers = solution.weights[0].outliers[
        causes.take.usable[:, instrument], instrument
    ]
    is_undisturbed = unexplained < EXPLAINED and outliers.mean() < MAX_OUTLIERS
    # So can its cable, in a foot that bears only its own few newtons.
    if "foot" in name and not _bears_robot(causes.take, sensor):
        is_undisturbed &= causes.evidence.costs[instrument] < CLEAN
    if is_undisturbed and (fault := _matrix_fault(name, errors, deviations)):
        return fault

    expected = _second_spread(causes.evidence.expected[:, instrument, :3])
    measured = _second_spread(causes.evidence.measured[:, instrument, :3])
    if unexplained > POORLY and max(expected, measured) >= MIN_FORCE_CHANGE:
        return Diagnostic(
            Level.WARNING,
            f"{name} follows the model poorly ({unexplained:.0%} of its load's change "
            "is unexplained)",
            "check --support and --model, and that nothing touched the robot",
            cause="these follow the model poorly, with this much change unexplained",
            subject=f"{name} ({unexplained:.0%})",
        )
    if expected < MIN_FORCE_CHANGE:
        return _unchecked(name)
    is_off = np.abs(errors) > SIGNIFICANT * np.hypot(CALIBRATED_MATRIX, deviations)
    if not is_off.any():
        return Diagnostic(Level.OK, f"{name} follows the model")
    gains = 1 + np.diag(errors)
    size = f"gains from {gains.min():.2f} to {gains.max():.2f}"
    return Diagnostic(
        Level.WARNING,
        f"{name} needs calibrating: it has cross-talk, and {size}",
        _CALIBRATE,
        cause="these need calibrating",
        subject=f"{name} ({size})",
    )


def _bears_robot(take: Take, sensor: int) -> bool:
    rig = take.rig
    return bool(
        rig.carries[sensor, rig.robot.root] or rig.sharing[instrument_of(sensor)]
    )


def _second_spread(forces: Array) -> float:
    """The standard deviation of (samples, 3) forces in their second direction, N."""
    return float(np.linalg.svd(forces, compute_uv=False)[1] / math.sqrt(len(forces)))


def _matrix_fault(name: str, errors: Array, deviations: Array) -> Diagnostic | None:
    """A gain that no published sensor has, or a foot that tilts the ground's force."""
    lower, upper = GAIN_BOUNDS
    gains = 1 + np.diag(errors)
    excess = np.maximum(lower - gains, gains - upper) - np.diag(deviations)
    if excess.max() > 0:
        axis = int(excess.argmax())
        return Diagnostic(
            Level.ERROR,
            f"{name}'s {AXES[axis]} reads {gains[axis]:.2f} times its load",
            "check its gauges, and the factory matrix that its board has",
        )
    axis = int(np.abs(errors[:2, 2]).argmax())
    shear = float(errors[axis, 2])
    limit = max(MAX_FOOT_SHEAR, SHEAR_SIGNIFICANT * deviations[axis, 2])
    if "foot" not in name or abs(shear) < limit:
        return None
    return Diagnostic(
        Level.ERROR,
        f"{name}'s {AXES[axis]} reads {shear:.2f} times its Fz, which turns the "
        f"ground's force by {abs(math.degrees(math.atan(shear))):.0f}°. It is damaged "
        "or mounted askew, or it has the worst cross-talk that labs have found",
        f"check its screws and its factory matrix; if they are right, {_CALIBRATE}",
    )


def _unchecked(name: str) -> Diagnostic:
    return Diagnostic(
        Level.WARNING,
        f"{name}'s mounting is unchecked: its load hardly changed",
        f"move the limb beyond the sensor through several poses, for {MIN_SECONDS:g} s "
        "or more",
        cause="the load hardly changed, so these mountings are unchecked",
        subject=name,
    )
