"""How well a solution explains the instruments, and whether it can be believed."""

import math
from collections.abc import Sequence

import numpy as np

from wbd_node.calibration.plots import Residuals
from wbd_node.calibration.whole_robot.dataset import Take
from wbd_node.calibration.whole_robot.instruments import (
    THE_IMU,
    instrument_names,
    instrument_of,
)
from wbd_node.calibration.whole_robot.parameters import GAIN_BOUNDS
from wbd_node.calibration.whole_robot.solver import FitSolution
from wbd_node.calibration.whole_robot.weights import floors, slow_part
from wbd_node.estimation.uncertainty.priors import AXES, GAIN, Kind
from wbd_node.model.spatial import Array

KNOWN_GAIN = 1.25 * GAIN  # the largest deviation of a calibrated sensor's force gains
# RMS over three axes. A sound F/T sensor is explained to this force in N and moment in
# Nm; an IMU on a still support to this rate in rad/s and acceleration in m/s².
FT_EXPLAINED = (2.0, 0.2)
IMU_EXPLAINED = (0.15, 0.6)
FAR_OFF = 5.0  # times FT_EXPLAINED; the sign of a load that the supports leave out
WORSE = 1.25  # times its error before the fit
MAX_BIAS = 2.0  # m/s²; more is a fault of the IMU, which no setting should hide
NEGLIGIBLE = 0.25  # squared floors of error, which are no gain to remove
IMU_UNITS = ("gyroscope (rad/s)", "accelerometer (m/s²)")

# By F/T sensor, what is the matter with it, in words that follow its name.
Reasons = dict[int, str]


def remaining_error(solution: FitSolution, instrument: int) -> Array:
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


def unbelievable_sensors(solution: FitSolution) -> Reasons:
    """Those that would need gains which no sound sensor has."""
    lower, upper = GAIN_BOUNDS
    suspects = {}
    for sensor, change in enumerate(solution.parameters.get(Kind.FT_MATRIX)):
        gains = 1 + np.diag(change)
        if gains.min() < lower or gains.max() > upper:
            axis = int(np.argmax(np.maximum(lower - gains, gains - upper)))
            suspects[sensor] = (
                f"reads {gains[axis]:.2f} times its load in {AXES[axis]}, which no "
                "sound sensor does"
            )
    return suspects


def far_off_sensors(solution: FitSolution) -> Reasons:
    """Those that no calibration brings near the model, whatever their gains."""
    limits = FAR_OFF * np.array(FT_EXPLAINED)
    suspects = {}
    for sensor in range(len(solution.parameters.get(Kind.FT_MATRIX))):
        errors = lengths(remaining_error(solution, instrument_of(sensor)))
        if (errors > limits).any():
            force, moment = errors
            suspects[sensor] = f"stays off by {force:.1f} N and {moment:.2f} Nm"
    return suspects


def worse_sensors(residuals: Sequence[dict[int, Residuals]]) -> Reasons:
    """Those that the fit does more harm than good to, where it has not seen them."""
    return {
        instrument - instrument_of(0): "gets worse on the held-out stretch"
        for of_take in residuals
        for instrument, own in of_take.items()
        if instrument != THE_IMU
        and is_worse(own)
        and own_ratio(residuals, instrument) > 1
    }


def own_ratio(residuals: Sequence[dict[int, Residuals]], instrument: int) -> float:
    """The `error_ratio` of one instrument alone."""
    own = [{instrument: each[instrument]} for each in residuals if instrument in each]
    return error_ratio(own, instrument + 1)


def unexplained(residuals: Sequence[dict[int, Residuals]], instrument: int) -> Array:
    """(2,), N and Nm on each axis: an F/T sensor's slow error that no parameter covers.

    Errors of the model add to it in some takes, so the least of them counts.
    """
    sizes = []
    for own in (each[instrument] for each in residuals if instrument in each):
        slow = slow_part(own.after)
        of_parts = [np.square(part).mean(axis=0) for part in (slow, slow[own.held_out])]
        sizes.append(lengths(np.sqrt(np.max(of_parts, axis=0))) / math.sqrt(3))
    return np.asarray(np.min(sizes, axis=0)) if sizes else np.zeros(2)


def unshown_sensors(solution: FitSolution) -> Reasons:
    """Those whose loads changed too little to show their force gains."""
    deviations = np.sqrt(np.diag(solution.covariance))
    unshown = {}
    for sensor, place in enumerate(solution.parameters.place(Kind.FT_MATRIX)):
        of_forces = deviations[np.diag(place)[:3]]
        if axes := [AXES[axis] for axis in np.flatnonzero(of_forces > KNOWN_GAIN)]:
            unshown[sensor] = (
                f"had too little change of load in {' and '.join(axes)}, so a gain is "
                f"known only to {of_forces.max():.0%}"
            )
    return unshown


def imu_is_explained(solution: FitSolution) -> bool:
    """Whether the IMU agrees with the encoders, and needs no absurd bias for that."""
    bias = solution.parameters.get(Kind.ACCELEROMETER_BIAS)
    errors = lengths(remaining_error(solution, THE_IMU))
    return bool((errors < IMU_EXPLAINED).all() and np.abs(bias).max() < MAX_BIAS)


def compare(
    take: Take, take_index: int, before: FitSolution, after: FitSolution
) -> dict[int, Residuals]:
    """A take's errors under two solutions, for each instrument that can be tested.

    A sample that the fit calls an outlier still counts against it, unless the starting
    values fail there too.
    """
    names = instrument_names(take.rig.robot)
    errors_before = before.errors[take_index]
    errors_after = after.errors[take_index]
    floor = floors(len(names))
    size_before = np.linalg.norm(errors_before / floor, axis=2)
    size_after = np.linalg.norm(errors_after / floor, axis=2)
    disturbed = after.weights[take_index].outliers & (size_before > size_after / 2)
    counted = take.usable & ~disturbed

    compared = {}
    for instrument, name in enumerate(names):
        kept = counted[:, instrument]
        if (kept & take.held_out).any():
            compared[instrument] = Residuals(
                name=name,
                times=take.times[kept],
                held_out=take.held_out[kept],
                before=errors_before[kept, instrument],
                after=errors_after[kept, instrument],
            )
    if THE_IMU in compared:
        compared[THE_IMU].units = IMU_UNITS
    return compared


def error_ratio(residuals: Sequence[dict[int, Residuals]], instruments: int) -> float:
    """The held-out RMS error after over before, with each channel against its floor.

    It is the geometric mean over takes and instruments, so that none dominates.
    """
    floor = floors(instruments)
    logarithms = []
    for of_take in residuals:
        for instrument, own in of_take.items():
            before = np.square(own.before[own.held_out] / floor[instrument]).mean()
            after = np.square(own.after[own.held_out] / floor[instrument]).mean()
            ratio_of_squares = (after + NEGLIGIBLE) / (before + NEGLIGIBLE)
            logarithms.append(math.log(ratio_of_squares) / 2)
    return math.exp(np.mean(logarithms)) if logarithms else 1.0


def is_worse(residuals: Residuals) -> bool:
    """Whether an F/T sensor's held-out force or moment has grown, and is not small."""
    force_before, force_after, moment_before, moment_after = residuals.held_out_rms()
    small_force, small_moment = FT_EXPLAINED
    is_force_worse = force_after > max(WORSE * force_before, small_force)
    is_moment_worse = moment_after > max(WORSE * moment_before, small_moment)
    return is_force_worse or is_moment_worse
