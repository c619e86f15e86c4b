"""From recordings to a verdict: fit without a stretch, test on it, and fit to all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wbd_node.calibration.ft_matrix import MIN_IMPROVEMENT
from wbd_node.calibration.plots import Residuals
from wbd_node.calibration.reading import Mask, read_recording
from wbd_node.calibration.whole_robot import assessment
from wbd_node.calibration.whole_robot.assessment import GainRanges
from wbd_node.calibration.whole_robot.instruments import (
    FT_SENSORS,
    THE_IMU,
    instrument_names,
    instrument_of,
)
from wbd_node.calibration.whole_robot.parameters import (
    Parameters,
    initial_parameters,
)
from wbd_node.calibration.whole_robot.solver import Solution, first_guess, solve
from wbd_node.calibration.whole_robot.take import Take, instruments_used, make_take
from wbd_node.errors import InputError
from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.spatial import Array
from wbd_node.settings import Settings

MIN_MOTION = math.radians(5.0)  # of the joint that moves the most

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
    """A recording, the settings that describe it, and the seconds of it to use.

    Attributes:
        name: That of the option which gave it, such as `pole`.
        start: In s from its first sample, as `end` is.
    """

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
        takes: The recordings, without the refused sensors.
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
    refused: GainRanges
    verdict: Verdict

    @property
    def deviations(self) -> Array:
        """Each parameter's standard deviation."""
        return np.sqrt(np.diag(self.solution.covariance))


class _Fits(NamedTuple):
    """Three solutions, each of which starts from the one before.

    Attributes:
        before: The robot as its settings have it; only what belongs to each recording,
            such as its offsets, is fitted.
        trained: Everything is fitted, but not to the held-out stretch.
        final: Everything is fitted, to all the data.
    """

    before: Solution
    trained: Solution
    final: Solution


def self_calibrate(
    selections: Sequence[Selection], on_stage: OnStage = lambda stage, share: None
) -> Outcome:
    """Fit one robot to recordings whose settings differ only in the support.

    Raises:
        InputError: A recording cannot be used, or the robot hardly moves in any.
    """
    takes = [read_take(selection, on_stage) for selection in selections]
    if all(np.ptp(take.angles(), axis=0).max() < MIN_MOTION for take in takes):
        raise InputError("nothing can be calibrated: the robot hardly moves")
    return fit_takes(takes, selections[0].settings, on_stage)


def read_take(
    selection: Selection, on_stage: OnStage = lambda stage, share: None
) -> Take:
    """Read one recording. An error names the option that gave it."""
    progress = partial(on_stage, f"Reading the {selection.name} recording")
    estimator = Estimator(selection.settings)
    try:
        readings = read_recording(
            selection.folder, estimator, selection.start, selection.end, progress
        )
        return make_take(selection.name, estimator, readings)
    except InputError as error:
        raise InputError(f"--{selection.name}: {error}") from None


def fit_takes(
    takes: list[Take], settings: Settings, on_stage: OnStage = lambda stage, share: None
) -> Outcome:
    """Fit one robot to recordings that have been read, and judge the result."""
    sensor_count = int(instruments_used(takes)[FT_SENSORS].sum())
    refused: GainRanges = {}
    # A sensor that needs unbelievable gains bends the rest, so fit again without it.
    while True:
        fits = _fit(takes, settings, on_stage)
        suspects = assessment.unbelievable_sensors(fits.final)
        refused |= suspects
        if not suspects or len(refused) > sensor_count / 2:
            break
        left_out = [instrument_of(sensor) for sensor in suspects]
        takes = [take.without(left_out) for take in takes]

    residuals = _test(takes, fits, on_stage)
    instrument_count = len(instrument_names(takes[0].rig.robot))
    ratio = assessment.error_ratio(residuals, instrument_count)
    unexplained = refused.keys() | assessment.far_off_sensors(fits.final)
    if len(unexplained) > sensor_count / 2:
        verdict = Verdict.SENSORS_UNEXPLAINED
    else:
        verdict = _verdict(fits.final, residuals, ratio)
    parameters = _on_the_encoders_time(takes, fits.final.parameters)
    solution = replace(fits.final, parameters=parameters)
    return Outcome(settings, takes, solution, residuals, ratio, refused, verdict)


def _fit(takes: Sequence[Take], settings: Settings, on_stage: OnStage) -> _Fits:
    """Run the three fits of `_Fits`, from the model and these settings."""
    start = _start(takes, settings)
    of_recordings = ~start.is_own
    everything = np.ones_like(of_recordings)
    whole = _all_samples(takes)
    training = [~take.held_out for take in takes]

    progress = partial(on_stage, "Comparing with the model")
    before = solve(takes, first_guess(takes, start), of_recordings, whole, progress)
    progress = partial(on_stage, "Fitting without the held-out stretch")
    trained = solve(takes, before, everything, training, progress)
    progress = partial(on_stage, "Fitting to all the data")
    final = solve(takes, trained, everything, whole, progress)
    return _Fits(before, trained, final)


def _test(
    takes: Sequence[Take], fits: _Fits, on_stage: OnStage
) -> list[dict[int, Residuals]]:
    """The errors with the starting values, and with the trained robot.

    The node will take its own offsets, so the test may fit those to all the data too.
    """
    of_recordings = ~fits.trained.parameters.is_own
    progress = partial(on_stage, "Testing")
    tested = solve(takes, fits.trained, of_recordings, _all_samples(takes), progress)
    return [
        assessment.compare(take, take_index, fits.before, tested)
        for take_index, take in enumerate(takes)
    ]


def _verdict(
    solution: Solution, residuals: list[dict[int, Residuals]], ratio: float
) -> Verdict:
    """The verdict on a fit that explains most F/T sensors."""
    if not assessment.imu_is_explained(solution):
        return Verdict.IMU_UNEXPLAINED
    if ratio > 1 - MIN_IMPROVEMENT:
        return Verdict.NO_GAIN
    for of_take in residuals:
        for instrument, own in of_take.items():
            if instrument != THE_IMU and assessment.is_worse(own):
                return Verdict.SENSOR_WORSE
    return Verdict.ACCEPTED


def _all_samples(takes: Sequence[Take]) -> list[Mask]:
    return [np.ones_like(take.held_out) for take in takes]


def _start(takes: Sequence[Take], settings: Settings) -> Parameters:
    """The parameters before any fit, with the settings' bias and delays."""
    known = settings.sensors
    delays = [known.delays.get(name, 0.0) for name in takes[0].rig.robot.sources]
    bias = np.array(known.accelerometer_bias)
    return initial_parameters(takes, bias, np.array(delays))


def _on_the_encoders_time(takes: Sequence[Take], parameters: Parameters) -> Parameters:
    """Shift the fitted delays so that, on average, the boards' have not changed.

    A delay that all sources share shows in nothing, so none is given to them.
    """
    delays = parameters.place(Kind.DELAY)
    # The boards come first among the sources.
    of_boards = delays[: len(takes[0].rig.robot.parts)]
    fitted = delays[parameters.spreads[delays] > 0]
    changes = parameters.values - parameters.start
    shared = changes[np.intersect1d(fitted, of_boards)].mean()
    values = parameters.values.copy()
    values[fitted] -= shared
    return parameters.with_values(values)
