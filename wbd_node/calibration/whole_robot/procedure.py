"""From recordings to a verdict: fit without a stretch, test on it, and fit to all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path

import numpy as np

from wbd_node.calibration.ft_matrix import GAIN_BOUNDS, MIN_IMPROVEMENT
from wbd_node.calibration.plots import Residuals
from wbd_node.calibration.reading import Mask, read_recording
from wbd_node.calibration.whole_robot.parameters import (
    Kind,
    Parameters,
    initial_parameters,
)
from wbd_node.calibration.whole_robot.solver import Solution, first_guess, solve
from wbd_node.calibration.whole_robot.take import Take, make_take
from wbd_node.calibration.whole_robot.weights import floors, slow_part
from wbd_node.errors import InputError
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.robot import IMU
from wbd_node.model.spatial import Array
from wbd_node.settings import Settings

MIN_MOTION = math.radians(5.0)
USUAL_GAINS = (0.85, 1.15)
# RMS over three axes. A sound F/T sensor is explained to this force in N and moment in
# Nm; an IMU on a still support to this rate in rad/s and acceleration in m/s².
FT_EXPLAINED = (2.0, 0.2)
IMU_EXPLAINED = (0.15, 0.6)
FAR_OFF = 5.0  # times FT_EXPLAINED; the sign of a load that the supports leave out
WORSE = 1.25
MAX_BIAS = 2.0  # m/s²; more is a fault of the IMU, which no setting should hide
NEGLIGIBLE = 0.25  # squared floors of error, which are no gain to remove
IMU_UNITS = ("gyroscope (rad/s)", "accelerometer (m/s²)")

# Takes what is being done, and the share of that which is done.
OnStage = Callable[[str, float], None]


class Verdict(Enum):
    """Whether the result may be used."""

    ACCEPTED = "the fit wins on the held-out stretch"
    NO_GAIN = "the fit does not win on the held-out stretch"
    SENSOR_WORSE = "the fit makes a sensor worse on the held-out stretch"
    IMU_UNEXPLAINED = "the IMU disagrees with the encoders even after the fit"
    SENSORS_UNEXPLAINED = "most F/T sensors disagree with the model even after the fit"


@dataclass(frozen=True)
class Selection:
    """A recording, the settings that describe it, and the seconds of it to use."""

    name: str
    folder: Path
    settings: Settings
    start: float = 0.0
    end: float | None = None


@dataclass(frozen=True)
class Outcome:
    """What came of the fit.

    Attributes:
        settings: Those that it started from.
        solution: From all the data.
        residuals: Per take and instrument, with the starting values and with a fit that
            did not see the held-out stretch.
        ratio: Their sizes on that stretch, after over before; a geometric mean.
        refused: F/T sensors that only an unbelievable matrix would fit, each with its
            least and greatest gain. They were left out.
    """

    settings: Settings
    takes: list[Take]
    solution: Solution
    residuals: list[dict[int, Residuals]]
    ratio: float
    refused: dict[int, tuple[float, float]]
    verdict: Verdict

    @property
    def deviations(self) -> Array:
        """Each parameter's standard deviation."""
        return np.sqrt(np.diag(self.solution.covariance))


def self_calibrate(
    selections: Sequence[Selection], on_stage: OnStage = lambda stage, share: None
) -> Outcome:
    """Fit one robot to recordings whose settings differ only in the support."""
    takes = [read_take(selection, on_stage) for selection in selections]
    if all(np.ptp(take.angles(), axis=0).max() < MIN_MOTION for take in takes):
        raise InputError("nothing can be calibrated: the robot hardly moves")
    return fit_takes(takes, selections[0].settings, on_stage)


def fit_takes(
    takes: list[Take], settings: Settings, on_stage: OnStage = lambda stage, share: None
) -> Outcome:
    """The same for recordings that have been read."""
    whole = [np.ones_like(take.held_out) for take in takes]
    training = [~take.held_out for take in takes]
    sensors = np.any([take.usable[:, 1:].any(axis=0) for take in takes], axis=0).sum()
    refused: dict[int, tuple[float, float]] = {}
    while True:
        start = _start(takes, settings)
        of_recordings = ~start.is_own
        everything = np.ones_like(of_recordings)
        progress = partial(on_stage, "Comparing with the model")
        before = solve(takes, first_guess(takes, start), of_recordings, whole, progress)
        progress = partial(on_stage, "Fitting without the held-out stretch")
        trained = solve(takes, before, everything, training, progress)
        progress = partial(on_stage, "Fitting to all the data")
        final = solve(takes, trained, everything, whole, progress)
        suspects = _unbelievable_sensors(final)
        refused |= suspects
        if not suspects or 2 * len(refused) > sensors:
            break
        takes = [take.without([1 + sensor for sensor in suspects]) for take in takes]

    # The node will take its own offsets, so the test may too.
    tested = solve(takes, trained, of_recordings, whole, partial(on_stage, "Testing"))
    residuals = [_compare(take, i, before, tested) for i, take in enumerate(takes)]
    ratio = _ratio(residuals, len(takes[0].usable[0]))
    if 2 * len(refused.keys() | _far_off_sensors(final)) > sensors:
        verdict = Verdict.SENSORS_UNEXPLAINED
    elif not _imu_is_explained(final):
        verdict = Verdict.IMU_UNEXPLAINED
    elif ratio > 1 - MIN_IMPROVEMENT:
        verdict = Verdict.NO_GAIN
    elif any(is_worse(r) for own in residuals for i, r in own.items() if i):
        verdict = Verdict.SENSOR_WORSE
    else:
        verdict = Verdict.ACCEPTED
    final = replace(final, parameters=_on_the_encoders_time(takes, final.parameters))
    return Outcome(settings, takes, final, residuals, ratio, refused, verdict)


def is_worse(residuals: Residuals) -> bool:
    """Whether an F/T sensor's held-out force or moment has grown, and is not small."""
    before, after = np.reshape(residuals.held_out_rms(), (2, 2)).T
    return bool((after > np.maximum(WORSE * before, FT_EXPLAINED)).any())


def gains_of(matrix: Array) -> tuple[float, float]:
    """The least and greatest gain of a 6x6 matrix, over forces and over moments.

    The least is negative if an axis is reversed.
    """
    blocks = np.array([matrix[:3, :3], matrix[3:, 3:]])
    gains = np.linalg.svd(blocks, compute_uv=False)
    return float(min(gains.min(), np.diag(matrix).min())), float(gains.max())


def remaining_error(solution: Solution, instrument: int) -> Array:
    """(6,): an instrument's slow RMS error where it was fitted, in the worst take."""
    worst = np.zeros(6)
    for errors, weights in zip(solution.errors, solution.weights, strict=True):
        fitted = weights.trust[:, instrument] > 0
        if fitted.any():
            slow = slow_part(errors[:, instrument] * fitted[:, None])[fitted]
            worst = np.maximum(worst, np.sqrt(np.square(slow).mean(axis=0)))
    return worst


def lengths(channels: Array) -> Array:
    """(2,): the lengths of the two vectors in six channels."""
    return np.asarray(np.linalg.norm(channels.reshape(2, 3), axis=1))


def read_take(
    selection: Selection, on_stage: OnStage = lambda stage, share: None
) -> Take:
    """Read one recording."""
    progress = partial(on_stage, f"Reading the {selection.name} recording")
    estimator = Estimator(selection.settings)
    try:
        readings = read_recording(
            selection.folder, estimator, selection.start, selection.end, progress
        )
        return make_take(selection.name, estimator, readings)
    except InputError as error:
        raise InputError(f"--{selection.name}: {error}") from None


def _start(takes: Sequence[Take], settings: Settings) -> Parameters:
    known = settings.sensors
    delays = [known.delays.get(name, 0.0) for name in takes[0].rig.robot.sources]
    bias = np.array(known.accelerometer_bias)
    return initial_parameters(takes, bias, np.array(delays))


def _unbelievable_sensors(solution: Solution) -> dict[int, tuple[float, float]]:
    """An unusual gain is believed only if it explains the sensor; a wild one never."""
    suspects = {}
    for sensor, change in enumerate(solution.parameters.get(Kind.FT_MATRIX)):
        least, greatest = gains_of(np.eye(6) + change)
        errors = lengths(remaining_error(solution, 1 + sensor))
        lower, upper = GAIN_BOUNDS if (errors < FT_EXPLAINED).all() else USUAL_GAINS
        if least < lower or greatest > upper:
            suspects[sensor] = least, greatest
    return suspects


def _far_off_sensors(solution: Solution) -> set[int]:
    """Those that no calibration brings near the model, whatever their gains."""
    limits = FAR_OFF * np.array(FT_EXPLAINED)
    return {
        sensor
        for sensor in range(len(solution.parameters.get(Kind.FT_MATRIX)))
        if (lengths(remaining_error(solution, 1 + sensor)) > limits).any()
    }


def _imu_is_explained(solution: Solution) -> bool:
    bias = solution.parameters.get(Kind.ACCELEROMETER_BIAS)
    errors = lengths(remaining_error(solution, 0))
    return bool((errors < IMU_EXPLAINED).all() and np.abs(bias).max() < MAX_BIAS)


def _compare(
    take: Take, index: int, before: Solution, after: Solution
) -> dict[int, Residuals]:
    """A sample that the fit calls an outlier still counts against it, unless the
    starting values fail there too.
    """
    floor = floors(take.usable.shape[1])
    size_before = np.linalg.norm(before.errors[index] / floor, axis=2)
    size_after = np.linalg.norm(after.errors[index] / floor, axis=2)
    disturbed = after.weights[index].outliers & (size_before > size_after / 2)
    names = (IMU, *take.rig.robot.sensor_names)
    compared = {}
    for instrument, name in enumerate(names):
        kept: Mask = take.usable[:, instrument] & ~disturbed[:, instrument]
        if (kept & take.held_out).any():
            residuals = Residuals(
                name,
                take.times[kept],
                take.held_out[kept],
                before.errors[index][kept, instrument],
                after.errors[index][kept, instrument],
            )
            if name == IMU:
                residuals.units = IMU_UNITS
            compared[instrument] = residuals
    return compared


def _ratio(residuals: Sequence[dict[int, Residuals]], instruments: int) -> float:
    floor = floors(instruments)
    logarithms = []
    for of_take in residuals:
        for instrument, own in of_take.items():
            before, after = (
                np.square(errors[own.held_out] / floor[instrument]).mean() + NEGLIGIBLE
                for errors in (own.before, own.after)
            )
            logarithms.append(math.log(after / before) / 2)
    return math.exp(np.mean(logarithms)) if logarithms else 1.0


def _on_the_encoders_time(takes: Sequence[Take], parameters: Parameters) -> Parameters:
    """A delay that all sources share shows in nothing, so none is given to them."""
    place = parameters.place(Kind.DELAY)
    fitted = place[parameters.spreads[place] > 0]
    boards = np.intersect1d(fitted, place[: len(takes[0].rig.robot.parts)])
    values = parameters.values.copy()
    values[fitted] -= (values - parameters.start)[boards].mean()
    return parameters.with_values(values)
