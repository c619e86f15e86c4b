"""From recordings to a verdict: fit without a stretch, test on it, and fit to all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wbd_node.calibration.derivatives import Method
from wbd_node.calibration.plots import Residuals
from wbd_node.calibration.reading import Mask, read_recording
from wbd_node.calibration.whole_robot import assessment
from wbd_node.calibration.whole_robot.assessment import Reasons
from wbd_node.calibration.whole_robot.dataset import Take, instruments_used, make_take
from wbd_node.calibration.whole_robot.instruments import (
    FT_SENSORS,
    instrument_names,
    instrument_of,
)
from wbd_node.calibration.whole_robot.nearly_right import with_narrowed_priors
from wbd_node.calibration.whole_robot.parameters import (
    WHOLE_ROBOT,
    Parameters,
    Scope,
    starting_parameters,
)
from wbd_node.calibration.whole_robot.solver import (
    FitSolution,
    first_guess,
    predicted_loads,
    solve,
)
from wbd_node.calibration.whole_robot.steps import split_at_steps
from wbd_node.errors import InputError
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.settings import Settings

MIN_MOTION = math.radians(5.0)  # of the joint that moves the most
UNSTEADY = "has too few samples between the steps in its reading"
MIN_IMPROVEMENT = 0.05  # the share of the held-out error that a fit must remove

# Takes what is being done, and the share of that which is done.
OnStage = Callable[[str, float], None]


class FitVerdict(Enum):
    """Whether the result may be used."""

    ACCEPTED = "the fit wins on the held-out stretch"
    NO_GAIN = "the fit does not win on the held-out stretch"
    IMU_UNEXPLAINED = "the IMU disagrees with the encoders even after the fit"
    SENSORS_UNEXPLAINED = "most F/T sensors disagree with the model even after the fit"


@dataclass(frozen=True)
class Selection:
    """A recording, the settings that describe it, and the seconds of it to use.

    Attributes:
        name: That of the option which gave it, such as `pole`; empty if none did.
        start: In s from its first sample, as `end` is.
        derivatives: How the joints' speeds and accelerations are found.
        follows_imu: Whether the IMU tells how the support moves. If not, it is still.
    """

    name: str
    folder: Path
    settings: Settings
    start: float = 0.0
    end: float | None = None
    derivatives: Method = "smooth"
    follows_imu: bool = False


@dataclass(frozen=True)
class FitOutcome:
    """What came of the fit.

    Attributes:
        settings: Those that it started from.
        takes: The recordings, without the refused sensors; then each `stance_leg`.
        solution: From all the data.
        baseline: The starting values, with only what belongs to each recording fitted.
        residuals: Per take and instrument, with the starting values and with a fit that
            did not see the held-out stretch.
        ratio: Their sizes on that stretch, after over before; a geometric mean.
        refused: The F/T sensors that the fit could not be believed for, and left out.
    """

    settings: Settings
    takes: list[Take]
    solution: FitSolution
    baseline: Parameters
    residuals: list[dict[int, Residuals]]
    ratio: float
    refused: Reasons
    verdict: FitVerdict

    @property
    def deviations(self) -> Array:
        """Each parameter's standard deviation."""
        return np.sqrt(np.diag(self.solution.covariance))

    @property
    def uncalibrated(self) -> dict[str, str]:
        """By name, each F/T sensor that an accepted fit has not calibrated, and why."""
        robot = self.takes[0].rig.robot
        is_used = instruments_used(self.takes)[FT_SENSORS]
        reasons = assessment.unshown_sensors(self.solution)
        reasons |= assessment.far_off_sensors(self.solution) | self.refused
        named = {}
        for sensor, name in enumerate(robot.sensor_names):
            if sensor in reasons:
                named[name] = reasons[sensor]
            elif not is_used[sensor]:
                named[name] = self.takes[0].skipped.get(name, UNSTEADY)
        return named


class _Fits(NamedTuple):
    """Three solutions, each of which starts from the one before.

    Attributes:
        before: The robot as its settings have it; only what belongs to each recording,
            such as its offsets, is fitted.
        trained: Everything is fitted, but not to the held-out stretch.
        final: Everything is fitted, to all the data.
    """

    before: FitSolution
    trained: FitSolution
    final: FitSolution


def self_calibrate(
    selections: Sequence[Selection], on_stage: OnStage = lambda stage, share: None
) -> FitOutcome:
    """Fit one robot to recordings whose settings differ only in the support.

    Raises:
        InputError: A recording cannot be used, or the robot hardly moves in any.
    """
    takes = [read_take(selection, on_stage) for selection in selections]
    if not any(map(has_motion, takes)):
        raise InputError("nothing can be calibrated: the robot hardly moves")
    return fit_takes(takes, selections[0].settings, on_stage)


def has_motion(take: Take) -> bool:
    """Whether any joint moves enough to learn from."""
    return bool(np.ptp(take.angles(), axis=0).max() >= MIN_MOTION)


def read_take(
    selection: Selection, on_stage: OnStage = lambda stage, share: None
) -> Take:
    """Read one recording. An error names the option that gave it."""
    progress = partial(on_stage, f"Reading {selection.name or selection.folder.name}")
    estimator = Estimator(selection.settings)
    try:
        readings = read_recording(
            selection.folder, estimator, selection.start, selection.end, progress
        )
        return make_take(
            selection.name,
            estimator,
            readings,
            selection.derivatives,
            selection.follows_imu,
        )
    except InputError as error:
        if not selection.name:
            raise
        raise InputError(f"--{selection.name}: {error}") from None


def fit_takes(
    takes: list[Take],
    settings: Settings,
    on_stage: OnStage = lambda stage, share: None,
    scope: Scope = WHOLE_ROBOT,
) -> FitOutcome:
    """Fit one robot to recordings that have been read, and judge the result."""
    takes = without_steps(takes, settings)
    sensor_count = int(instruments_used(takes)[FT_SENSORS].sum())
    refused: Reasons = {}
    # A sensor that cannot be believed bends the rest, so fit again without it.
    while True:
        views = [*takes, *filter(None, map(Take.stance_leg, takes))]
        fits = _fit(views, starting_parameters(views, settings, scope), on_stage)
        residuals = _test(views, fits, on_stage)
        suspects = assessment.unbelievable_sensors(fits.final)
        suspects = suspects or assessment.worse_sensors(residuals)
        refused |= suspects
        if not suspects or len(refused) > sensor_count / 2:
            break
        left_out = [instrument_of(sensor) for sensor in suspects]
        takes = [take.without(left_out) for take in takes]

    instrument_count = len(instrument_names(takes[0].rig.robot))
    ratio = assessment.error_ratio(residuals, instrument_count)
    if len(refused | assessment.far_off_sensors(fits.final)) > sensor_count / 2:
        verdict = FitVerdict.SENSORS_UNEXPLAINED
    elif not assessment.imu_is_explained(fits.final):
        verdict = FitVerdict.IMU_UNEXPLAINED
    elif ratio > 1 - MIN_IMPROVEMENT:
        verdict = FitVerdict.NO_GAIN
    else:
        verdict = FitVerdict.ACCEPTED
    parameters = _on_the_encoders_time(takes, fits.final.parameters)
    solution = replace(fits.final, parameters=parameters)
    baseline = fits.before.parameters
    return FitOutcome(
        settings, views, solution, baseline, residuals, ratio, refused, verdict
    )


def without_steps(takes: Sequence[Take], settings: Settings) -> list[Take]:
    """The takes, with new offsets after each sudden step in a sensor's error."""
    start = starting_parameters(takes, settings)
    return [
        split_at_steps(take, predicted_loads(take, index, start))
        for index, take in enumerate(takes)
    ]


def _fit(takes: Sequence[Take], start: Parameters, on_stage: OnStage) -> _Fits:
    """Run the three fits of `_Fits`."""
    of_recordings = ~start.is_own
    everything = np.ones_like(of_recordings)
    whole = all_samples(takes)
    training = [~take.held_out for take in takes]

    progress = partial(on_stage, "Comparing with the model")
    before = solve(takes, first_guess(takes, start), of_recordings, whole, progress)
    progress = partial(on_stage, "Fitting without the held-out stretch")
    trained = solve(takes, before, everything, training, progress)
    progress = partial(on_stage, "Fitting to all the data")
    final = solve(takes, with_narrowed_priors(trained), everything, whole, progress)
    return _Fits(before, trained, final)


def _test(
    takes: Sequence[Take], fits: _Fits, on_stage: OnStage
) -> list[dict[int, Residuals]]:
    """The errors with the starting values, and with the trained robot.

    The node will take its own offsets, so the test may fit those to all the data too.
    """
    of_recordings = ~fits.trained.parameters.is_own
    progress = partial(on_stage, "Testing")
    tested = solve(takes, fits.trained, of_recordings, all_samples(takes), progress)
    return [
        assessment.compare(take, take_index, fits.before, tested)
        for take_index, take in enumerate(takes)
    ]


def all_samples(takes: Sequence[Take]) -> list[Mask]:
    """For `solve`: nothing is held out."""
    return [np.ones_like(take.held_out) for take in takes]


def _on_the_encoders_time(takes: Sequence[Take], parameters: Parameters) -> Parameters:
    """Shift the fitted delays so that, on average, the boards' have not changed.

    A delay that all sources share shows in nothing, so none is given to them.
    """
    delays = parameters.place(Kind.DELAY)
    # The boards come first among the sources.
    of_boards = delays[: len(takes[0].rig.robot.parts)]
    fitted = delays[parameters.spreads[delays] > 0]
    if not fitted.size:
        return parameters
    changes = parameters.values - parameters.start
    shared = changes[np.intersect1d(fitted, of_boards)].mean()
    values = parameters.values.copy()
    values[fitted] -= shared
    return parameters.with_values(values)
