"""What the fit finds, and how far each value is expected to be from where it starts."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.dataset import Take, instruments_used
from wbd_node.calibration.whole_robot.instruments import FT_SENSORS, THE_IMU
from wbd_node.estimation.uncertainty.error_model import calibrated_sensors
from wbd_node.estimation.uncertainty.priors import (
    AS_FORCES,
    CREEP,
    GAIN,
    TILT,
    UNREAD_ANGLE,
    Kind,
    parameter_name,
    robot_priors,
)
from wbd_node.model.spatial import Array
from wbd_node.settings import Settings

# Standard deviations of the priors that only a fit needs.
OFFSET = 1000.0  # N
GYROSCOPE_BIAS = math.radians(5.0)  # rad/s
# A sound F/T sensor's reading per true load. Published matrices go from 0.98 to 2.1.
GAIN_BOUNDS = (0.5, 2.6)
MIN_WARMING = 0.5  # °C, standard deviation, for a temperature term to be fitted


@dataclass(frozen=True)
class Scope:
    """Which parameters a fit may change.

    Attributes:
        held: The kinds that stay as the model and the settings have them.
        widened: For a kind that is known to be far off, a factor on its prior.
    """

    held: frozenset[Kind] = frozenset()
    widened: Mapping[Kind, float] = field(default_factory=dict)

    def factor(self, kind: Kind) -> float:
        """What that kind's prior is multiplied by."""
        return 0.0 if kind in self.held else self.widened.get(kind, 1.0)


_MOUNTING_AND_TIMING = frozenset(
    {Kind.ENCODER_ZERO, Kind.IMU_MOUNTING, Kind.ACCELEROMETER_BIAS, Kind.DELAY}
)
WHOLE_ROBOT = Scope()
SENSORS_ONLY = Scope(held=_MOUNTING_AND_TIMING | {Kind.MASS, Kind.CENTRE})
# Whoever identifies the links has changed one, as by giving a hand a tool.
LINKS_ONLY = Scope(
    held=_MOUNTING_AND_TIMING | {Kind.FT_MATRIX, Kind.THERMAL_DRIFT},
    widened={Kind.MASS: 4.0, Kind.CENTRE: 4.0},
)


@dataclass(frozen=True)
class Entry:
    """One of the robot's own parameters: `component` of `owner`, such as x of head.

    `index` is its place in the vectors of `Parameters`.
    """

    kind: Kind
    owner: str
    component: str
    index: int

    @property
    def name(self) -> str:
        """Its key in the stored file."""
        return parameter_name(self.kind, self.owner, self.component)


@dataclass(frozen=True)
class Parameters:
    """All parameters in one vector, the robot's own first.

    Attributes:
        places: By kind, and by take for those of one recording, the indices in their
            natural shape.
        entries: The robot's own.
        start: What the settings and the model say, which is the priors' mean.
        spreads: The priors' standard deviations; zero holds a value where it is.
        values: The present guess.
    """

    places: dict[tuple[Kind, int | None], NDArray[np.intp]]
    entries: list[Entry]
    start: Array
    spreads: Array
    values: Array

    def place(self, kind: Kind, take: int | None = None) -> NDArray[np.intp]:
        """A group's indices in the vectors, in its natural shape.

        `take` is ignored for a kind that belongs to the robot.
        """
        return self.places[kind, take if (kind, take) in self.places else None]

    def get(self, kind: Kind, take: int | None = None) -> Array:
        """A group's values, in the units that `Kind` gives."""
        return self.values[self.place(kind, take)]

    def with_values(self, values: Array) -> "Parameters":
        """Another guess."""
        return replace(self, values=values)

    def bearing_on(self, take: int) -> Mask:
        """The robot's own, and those of one recording."""
        mask = self.is_own
        for (_, owner), place in self.places.items():
            mask[place] |= owner == take
        return mask

    @property
    def spreads_below(self) -> Array:
        """The priors' standard deviations on the lower side of `start`.

        No published F/T sensor reads less than its load. And any error of the model
        makes a fit want to turn a gain down, so that needs strong evidence.
        """
        gains = np.diagonal(self.place(Kind.FT_MATRIX), axis1=1, axis2=2)
        spreads = self.spreads.copy()
        spreads[gains] = np.minimum(spreads[gains], GAIN)
        return spreads

    @property
    def is_own(self) -> Mask:
        """Which belong to the robot, and not to a recording."""
        return np.arange(len(self.values)) < len(self.entries)


def starting_parameters(
    takes: Sequence[Take], settings: Settings, scope: Scope = WHOLE_ROBOT
) -> Parameters:
    """The parameters before any fit, with what the settings know of the sensors."""
    robot = takes[0].rig.robot
    known = settings.sensors
    delays = np.array([known.delays.get(name, 0.0) for name in robot.sources])
    bias = np.array(known.accelerometer_bias)
    calibrated = calibrated_sensors(robot, settings)
    return initial_parameters(takes, bias, delays, calibrated, scope)


def initial_parameters(
    takes: Sequence[Take],
    bias: Array,
    delays: Array,
    calibrated: Collection[str] = (),
    scope: Scope = WHOLE_ROBOT,
) -> Parameters:
    """Lay out the parameters for these takes, with the model as the start.

    Args:
        takes: The recordings, which decide what can be fitted at all.
        bias: (3,), the accelerometer's, as the settings have it, m/s².
        delays: (sources,), likewise, s.
        calibrated: The F/T sensors whose matrices are known to be nearly right.
        scope: What may change.
    """
    places = {}
    entries: list[Entry] = []
    spreads: list[float] = []

    def add(kind: Kind, take: int | None, group: Array) -> None:
        indices = len(spreads) + np.arange(group.size)
        places[kind, take] = indices.reshape(group.shape)
        spreads.extend(scope.factor(kind) * group.ravel())

    is_shown = _shown_by(takes)
    for group in robot_priors(takes[0].rig.robot, calibrated):
        add(group.kind, None, group.spreads * is_shown.get(group.kind, True))
        for owner in group.owners:
            for component in group.components:
                entries.append(Entry(group.kind, owner, component, len(entries)))
    for index, take in enumerate(takes):
        for kind, own_spreads in recording_priors(take).items():
            add(kind, index, own_spreads)

    start = np.zeros(len(spreads))
    start[places[Kind.ACCELEROMETER_BIAS, None]] = bias
    start[places[Kind.DELAY, None]] = delays
    return Parameters(places, entries, start, np.array(spreads), start.copy())


def recording_priors(take: Take) -> dict[Kind, Array]:
    """The spreads of what is new in each recording.

    | Kind | Shape | Meaning |
    |---|---|---|
    | `OFFSET` | (epochs, 6) | Of an F/T sensor between two restarts, N and Nm |
    | `CREEP` | (sensors, 6) | That offset's change per minute |
    | `TILT` | (3,) | A rotation vector of gravity in the still frame, rad |
    | `GYROSCOPE_BIAS` | (3,) | rad/s |
    | `UNREAD_ANGLE` | (joints,) | Where a joint with no encoder stands, rad |

    Without an IMU the node takes its support to be level, so the fit does too.
    """
    has_imu = take.usable[:, THE_IMU].any()
    has_sensor = take.usable[:, FT_SENSORS].any(axis=0)
    lacks_temperature = has_sensor & np.isnan(take.celsius[0])
    return {
        Kind.OFFSET: np.tile(OFFSET / AS_FORCES, (take.epochs.max() + 1, 1)),
        Kind.CREEP: np.outer(lacks_temperature, CREEP / AS_FORCES),
        Kind.TILT: np.full(3, TILT * has_imu),
        Kind.GYROSCOPE_BIAS: np.full(3, GYROSCOPE_BIAS * has_imu),
        Kind.UNREAD_ANGLE: UNREAD_ANGLE * take.unread,
    }


def _shown_by(takes: Sequence[Take]) -> dict[Kind, Mask]:
    """For the kinds that need a source, whether the recordings have it.

    Each mask broadcasts against its group's spreads. The fit holds the others fixed.
    """
    parts = takes[0].rig.robot.parts.values()
    is_read = ~np.all([take.unread for take in takes], axis=0)
    is_used = instruments_used(takes)
    has_imu = is_used[[THE_IMU]]
    has_sensor = is_used[FT_SENSORS]
    warmed = np.any([take.celsius.std(axis=0) >= MIN_WARMING for take in takes], axis=0)
    has_board = [is_read[part].any() for part in parts]
    return {
        Kind.ENCODER_ZERO: is_read,
        Kind.IMU_MOUNTING: has_imu,
        Kind.ACCELEROMETER_BIAS: has_imu,
        Kind.FT_MATRIX: has_sensor[:, None, None],
        Kind.THERMAL_DRIFT: (warmed & has_sensor)[:, None],
        Kind.DELAY: np.concatenate([has_board, is_used]),
    }
