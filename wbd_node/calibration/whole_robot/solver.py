"""Gauss-Newton on all the takes at once, with the weights found along the way.

It minimises |A W e(θ)|² + Σ H((θ - start) / spread), for the errors e of `measurement`,
their weights W, the means A of `averaging`, and Huber's loss H on the distance from the
priors.

The takes are worked through in batches, so time grows linearly with their length and
the memory for the derivatives does not grow at all.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from wbd_node.calibration.reading import Mask, OnProgress
from wbd_node.calibration.whole_robot.dataset import Take
from wbd_node.calibration.whole_robot.instruments import (
    FT_SENSORS,
)
from wbd_node.calibration.whole_robot.measurement import Measurement
from wbd_node.calibration.whole_robot.parameters import Parameters
from wbd_node.calibration.whole_robot.weights import Weights, averaging
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.spatial import Array

BATCH = 320  # samples
MAX_ROUNDS = 10
MAX_SIDE_CHANGES = 5
SETTLED = 0.5  # standard deviations, the largest step of a fit that has converged
# Beyond this many deviations a prior's pull stops growing (Huber's loss). A part
# that is far off then takes the blame alone, where a Gaussian would spread it.
TAILS = 3.0
# On two soles, opposite offsets look like a squeeze of the floor. This keeps them from
# wandering, in steps of more than about a hundredth of their prior.
OFFSET_DAMPING = 1e4
# The longest step that the linearisation is good for, in each kind's unit.
MAX_STEPS = {
    Kind.MASS: 0.7,
    Kind.ENCODER_ZERO: 0.4,
    Kind.IMU_MOUNTING: 0.8,
    Kind.DELAY: 0.06,
}


@dataclass(frozen=True)
class FitSolution:
    """The best guess.

    Attributes:
        parameters: Its values.
        covariance: Of all parameters; zero for those that were held.
        errors: Per take, (samples, instruments, 6), measured minus predicted.
        weights: Per take.
    """

    parameters: Parameters
    covariance: Array
    errors: list[Array]
    weights: list[Weights]


def first_guess(takes: Sequence[Take], parameters: Parameters) -> FitSolution:
    """The parameters as given, with each offset at the median of its errors."""
    values = parameters.values.copy()
    weights = [Weights.even(take) for take in takes]
    for index, take in enumerate(takes):
        errors, _ = _errors(take, index, parameters, weights[index])
        ft_errors = errors[:, FT_SENSORS]
        for epoch, place in enumerate(parameters.place(Kind.OFFSET, index)):
            in_epoch = (take.epochs == epoch) & take.usable[:, FT_SENSORS]
            if in_epoch.any():
                values[place] += np.median(ft_errors[in_epoch], axis=0)
    covariance = np.zeros((len(values), len(values)))
    return FitSolution(parameters.with_values(values), covariance, [], weights)


def predicted_loads(take: Take, index: int, parameters: Parameters) -> Array:
    """(samples, sensors, 6): what the F/T sensors bear in the take with this index."""
    deviations = Weights.even(take).deviations
    measurements = _measurements(take, index, parameters, deviations)
    return np.vstack([measurement.loads for measurement in measurements])


def solve(
    takes: Sequence[Take],
    guess: FitSolution,
    free: Mask,
    fitted: Sequence[Mask],
    on_progress: OnProgress = lambda share: None,
) -> FitSolution:
    """Improve a guess.

    Args:
        takes: The recordings.
        guess: Where to start, with its weights.
        free: (parameters,), those that may change, if their priors allow it.
        fitted: For each take, (samples,), those to fit to.
        on_progress: Told after each round.
    """
    parameters = guess.parameters
    free = free & (parameters.spreads > 0)
    spreads = parameters.spreads[free]
    offsets = [parameters.place(Kind.OFFSET, index) for index in range(len(takes))]
    is_offset = np.isin(np.flatnonzero(free), np.vstack(offsets))
    damping = OFFSET_DAMPING * is_offset

    errors, weights = _reweigh(takes, parameters, guess.weights, fitted)
    for round_number in range(1, MAX_ROUNDS + 1):
        equations = _normal_equations(takes, parameters, weights, free, fitted)
        step, relative_covariance = _step(parameters, free, *equations, damping)
        parameters = _advance(parameters, free, step * spreads)
        errors, weights = _reweigh(takes, parameters, weights, fitted)
        on_progress(1 - 0.7**round_number)  # how many rounds it takes is not known
        is_small = np.abs(step) < SETTLED * np.sqrt(np.diag(relative_covariance))
        # The first step was made with the weights of another guess.
        if round_number > 1 and is_small[~is_offset].all():
            break

    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = relative_covariance * np.outer(spreads, spreads)
    return FitSolution(parameters, covariance, errors, weights)


def _step(
    parameters: Parameters,
    free: Mask,
    information: Array,
    gradient: Array,
    damping: Array,
) -> tuple[Array, Array]:
    """The free parameters' Gauss-Newton step, and their covariance.

    Both are in units of the priors' spreads, in which the equations are well
    conditioned. `information` and `gradient` are the data's, in SI units.
    """
    spreads = parameters.spreads[free]
    distances = (parameters.values - parameters.start)[free] / spreads
    narrowing = spreads / parameters.spreads_below[free]
    of_data = information * np.outer(spreads, spreads) + np.diag(damping)

    # Which side of its prior a parameter ends on is only known once it has stepped.
    is_below = np.zeros(len(spreads), dtype=bool)
    covariance = None
    for _ in range(MAX_SIDE_CHANGES):
        scales = np.where(is_below, narrowing, 1.0)
        # Huber's loss, as a weight on the square: 1 within `TAILS`, and less beyond.
        sizes = np.abs(distances) * np.where(distances < 0, scales, 1.0)
        prior_weights = scales**2 * TAILS / np.maximum(sizes, TAILS)
        factor = cho_factor(of_data + np.diag(prior_weights))
        step = cho_solve(factor, gradient * spreads - prior_weights * distances)
        if covariance is None:  # with the wider side, which the truth may be on
            covariance = cho_solve(factor, np.eye(len(spreads)))
        ends_below = (distances + step < 0) & (narrowing > 1)
        if np.array_equal(ends_below, is_below):
            break
        is_below = ends_below
    return step, np.asarray(covariance)


def _advance(parameters: Parameters, free: Mask, step: Array) -> Parameters:
    """Take a step, shortened as a whole if any part is beyond `MAX_STEPS`."""
    change = np.zeros(len(free))
    change[free] = step
    excess = max(
        np.abs(change[parameters.place(kind)]).max() / longest
        for kind, longest in MAX_STEPS.items()
    )
    return parameters.with_values(parameters.values + change / max(excess, 1.0))


def _batches(samples: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    if len(samples):
        yield from np.array_split(samples, math.ceil(len(samples) / BATCH))


def _measurements(
    take: Take, index: int, parameters: Parameters, deviations: Array
) -> Iterator[Measurement]:
    """All of a take, batch by batch, with no outlier left out."""
    for samples in _batches(np.arange(len(take.times))):
        batch = take.batch(samples, parameters.get(Kind.DELAY))
        even = take.usable[samples, :, None] / deviations
        yield Measurement(take.rig, batch, parameters, index, even)


def _errors(
    take: Take, index: int, parameters: Parameters, weights: Weights
) -> tuple[Array, Array]:
    """The errors of the take with this `index`, with no outlier left out.

    Returns:
        The errors and their `Measurement.redundancy`, (samples, instruments, 6) each.
    """
    errors = []
    redundancy = []
    for measurement in _measurements(take, index, parameters, weights.deviations):
        errors.append(measurement.errors)
        redundancy.append(measurement.redundancy())
    return np.vstack(errors), np.vstack(redundancy)


def _reweigh(
    takes: Sequence[Take],
    parameters: Parameters,
    weights: Sequence[Weights],
    fitted: Sequence[Mask],
) -> tuple[list[Array], list[Weights]]:
    """Each take's errors under these parameters, and the weights that follow."""
    all_errors = []
    renewed = []
    for index, take in enumerate(takes):
        errors, redundancy = _errors(take, index, parameters, weights[index])
        all_errors.append(errors)
        renewed.append(Weights.from_errors(take, errors, redundancy, fitted[index]))
    return all_errors, renewed


def _normal_equations(
    takes: Sequence[Take],
    parameters: Parameters,
    weights: Sequence[Weights],
    free: Mask,
    fitted: Sequence[Mask],
) -> tuple[Array, Array]:
    """What the data say about the free parameters: JᵀJ and Jᵀe, both weighted."""
    information = np.zeros((len(free), len(free)))
    gradient = np.zeros(len(free))
    for index, take in enumerate(takes):
        own = free & parameters.bearing_on(index)
        trust = weights[index].trust
        for samples in _batches(np.flatnonzero(fitted[index] & trust.any(axis=1))):
            batch = take.batch(samples, parameters.get(Kind.DELAY))
            weight = trust[samples, :, None] / weights[index].deviations
            measurement = Measurement(take.rig, batch, parameters, index, weight)
            means = averaging(samples)
            weighted_errors = (measurement.errors * weight).reshape(len(samples), -1)
            errors = (means @ weighted_errors).ravel()
            jacobian = means @ measurement.weighted_jacobian(own)
            jacobian = jacobian.reshape(len(jacobian), -1)  # a row for each parameter
            information[np.ix_(own, own)] += jacobian @ jacobian.T
            gradient[own] += jacobian @ errors
    return information[np.ix_(free, free)], gradient[free]
