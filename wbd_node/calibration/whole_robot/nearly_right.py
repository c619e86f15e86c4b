"""Which F/T sensors turn out to be nearly right, although nobody has calibrated them.

A wide prior lets a matrix soak up errors of the model, which costs accuracy where the
sensor needs no such freedom. So each sensor's prior is chosen by its evidence.
"""

import math
from dataclasses import replace

import numpy as np

from wbd_node.calibration.whole_robot.solver import FitSolution
from wbd_node.estimation.uncertainty.priors import CALIBRATED_MATRIX, Kind
from wbd_node.model.spatial import Array

MIN_EVIDENCE = math.log(1000.0)  # that the data must give the narrow prior


def with_narrowed_priors(solution: FitSolution) -> FitSolution:
    """The solution, with a calibrated sensor's prior wherever the data favour that."""
    parameters = solution.parameters
    spreads = parameters.spreads.copy()
    narrow = CALIBRATED_MATRIX.ravel()
    for place in parameters.place(Kind.FT_MATRIX):
        cells = place.ravel()
        is_wide = spreads[cells] > narrow
        cells = cells[is_wide]
        evidence = _log_bayes_factor(
            parameters.values[cells] / spreads[cells],
            solution.covariance[np.ix_(cells, cells)]
            / np.outer(spreads[cells], spreads[cells]),
            narrow[is_wide] / spreads[cells],
        )
        if evidence > MIN_EVIDENCE:
            spreads[cells] = narrow[is_wide]
    return replace(solution, parameters=replace(parameters, spreads=spreads))


def _log_bayes_factor(mean: Array, covariance: Array, narrow: Array) -> float:
    """How much better a narrower prior predicts the data than the one that was used.

    That is the mean of the priors' ratio over the posterior. All is in units of the
    prior that was used, so `narrow` is under 1.
    """
    added = 1 / narrow**2 - 1  # precision
    spread = covariance + np.diag(1 / added)
    volume = np.linalg.slogdet(spread)[1] + np.log(added).sum()
    distance = mean @ np.linalg.solve(spread, mean)
    return float(-np.log(narrow).sum() - (volume + distance) / 2)
