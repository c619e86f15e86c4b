"""`identify`: the whole-robot fit with the sensors held."""

from dataclasses import dataclass

import numpy as np

from wbd_node.calibration.mass_moments import Inertias
from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.dataset import Take
from wbd_node.calibration.whole_robot.parameters import LINKS_ONLY
from wbd_node.calibration.whole_robot.procedure import (
    FitOutcome,
    OnStage,
    fit_takes,
    has_motion,
)
from wbd_node.errors import InputError
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.settings import Settings

IDENTIFIED = 0.5  # of its prior's variance, at most, that the data leave a combination


@dataclass(frozen=True)
class LinksResult:
    """The fit, the links as it found them, which of them changed, and remarks."""

    outcome: FitOutcome
    inertias: Inertias
    changed: Mask
    remarks: list[str]


def identify_links(take: Take, settings: Settings, on_stage: OnStage) -> LinksResult:
    """Fit the links' masses and centres of mass.

    Raises:
        InputError: The motion shows nothing of them.
    """
    if not has_motion(take):
        raise InputError(
            "nothing can be identified: the robot hardly moves in this recording"
        )
    outcome = fit_takes([take], settings, on_stage, LINKS_ONLY)
    found = outcome.solution.parameters
    log_factors = found.get(Kind.MASS)
    shifts = found.get(Kind.CENTRE)
    inertias = take.rig.inertias.changed(log_factors, shifts)
    changed = shifts.any(axis=1) | (log_factors != 0)

    robot = take.rig.robot
    rank, count = _rank(outcome)
    remarks = [
        f"rank {rank}: the links have {count} parameters, and this motion shows {rank} "
        "combinations of them; the rest stay as in CAD",
        f"{changed.sum()} links changed; total mass {robot.mass:.2f} kg before, "
        f"{inertias.masses.sum():.2f} kg after",
        *(f"{name} {why}" for name, why in take.skipped.items()),
        *(
            f"{robot.sensor_names[sensor]} {why}, and is left out"
            for sensor, why in outcome.refused.items()
        ),
    ]
    return LinksResult(outcome, inertias, changed, remarks)


def _rank(outcome: FitOutcome) -> tuple[int, int]:
    """How many combinations of the parameters the data show, and of how many."""
    parameters = outcome.solution.parameters
    free = parameters.is_own & (parameters.spreads > 0)
    spreads = parameters.spreads[free]
    covariance = outcome.solution.covariance[np.ix_(free, free)]
    variances = np.linalg.eigvalsh(covariance / np.outer(spreads, spreads))
    return int((variances < IDENTIFIED).sum()), len(spreads)
