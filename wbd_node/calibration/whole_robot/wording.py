"""Parameters in the words and units that a person reads."""

import math
from dataclasses import dataclass

import numpy as np

from wbd_node.calibration.whole_robot.parameters import Entry, Parameters
from wbd_node.calibration.whole_robot.procedure import FitOutcome
from wbd_node.estimation.uncertainty.priors import AS_FORCES, Kind

SHOWN = 0.7  # of its prior's deviation; a parameter that is known better was shown


@dataclass(frozen=True)
class Wording:
    """A kind of parameter: its name, its unit, and that unit's number per SI unit."""

    title: str
    unit: str
    scale: float


WORDING = {
    Kind.MASS: Wording("mass", "%", 100.0),
    Kind.CENTRE: Wording("centre of mass", "mm", 1e3),
    Kind.ENCODER_ZERO: Wording("encoder zero", "deg", math.degrees(1.0)),
    Kind.IMU_MOUNTING: Wording("IMU mounting", "deg", math.degrees(1.0)),
    Kind.ACCELEROMETER_BIAS: Wording("accelerometer bias", "m/s²", 1.0),
    Kind.FT_MATRIX: Wording("F/T matrix", "%", 100.0),
    Kind.THERMAL_DRIFT: Wording("thermal drift", "N/°C or Nm/°C", 1.0),
    Kind.DELAY: Wording("delay", "ms", 1e3),
}


@dataclass(frozen=True)
class FitRemark:
    """One parameter, in the unit of its `Wording`.

    A cell of an F/T matrix compares moments with forces through the sensor's size.

    Attributes:
        change: From where the fit started.
        deviation: The standard deviation after the fit.
        prior: The one before; zero if it could not be fitted at all.
    """

    entry: Entry
    change: float
    deviation: float
    prior: float

    @property
    def is_shown(self) -> bool:
        """Whether the motion told much about this parameter by itself."""
        return self.deviation < SHOWN * self.prior

    @property
    def label(self) -> str:
        """Such as `head x`."""
        return f"{self.entry.owner} {self.entry.component}".strip()

    @property
    def amount(self) -> str:
        """Such as `+1.20 ± 0.10 mm`."""
        unit = WORDING[self.entry.kind].unit
        digits = 2 if self.deviation >= 0.01 else 3
        return f"{self.change:+.{digits}f} ± {self.deviation:.{digits}f} {unit}"


def findings(outcome: FitOutcome) -> list[FitRemark]:
    """Each of the robot's own parameters."""
    parameters = outcome.solution.parameters
    changes = parameters.values - parameters.start
    deviations = outcome.deviations
    found = []
    for entry in parameters.entries:
        scale = WORDING[entry.kind].scale
        change = float(changes[entry.index])
        if entry.kind is Kind.MASS:
            change = math.expm1(change)  # from a logarithm to a share
        if entry.kind is Kind.FT_MATRIX:
            row, column = _cell_of(entry, parameters)
            scale *= float(AS_FORCES[row] / AS_FORCES[column])
        deviation = float(deviations[entry.index])
        prior = float(parameters.spreads[entry.index])
        found.append(FitRemark(entry, scale * change, scale * deviation, scale * prior))
    return found


def _cell_of(entry: Entry, parameters: Parameters) -> tuple[int, int]:
    """The row and the column of an entry of an F/T matrix."""
    [(_, row, column)] = np.argwhere(parameters.place(Kind.FT_MATRIX) == entry.index)
    return row, column
