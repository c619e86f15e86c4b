"""What the fit finds, and how far each value is expected to be from where it starts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from wbd_node.calibration.ft_matrix import AS_FORCES, AXES, MIN_WARMING
from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.take import Take
from wbd_node.model.spatial import Array

# Standard deviations of the priors.
MASS = 0.07  # of a link's mass
CENTRE = 0.004  # m
ENCODER_ZERO = math.radians(0.8)
IMU_MOUNTING = math.radians(1.5)
ACCELEROMETER_BIAS = 0.15  # m/s²
GAIN = 0.04
CROSS_TALK = 0.015
THERMAL_DRIFT = 0.5  # N/°C
BOARD_DELAY = 0.002  # s; the encoders together define the time
FT_DELAY = 0.01  # s
IMU_DELAY = 0.03  # s
OFFSET = 1000.0  # N
CREEP = 0.3  # N/min, of a sensor whose temperature is not logged
TILT = math.radians(1.0)
GYROSCOPE_BIAS = math.radians(5.0)  # rad/s
UNREAD_ANGLE = math.radians(20.0)


class Kind(Enum):
    """A group of parameters. Those from `OFFSET` on belong to one recording."""

    MASS = "mass"  # the logarithm of a factor
    CENTRE = "centre_of_mass"  # m, in the link's frame
    ENCODER_ZERO = "encoder_zero"  # rad; true angle minus reading
    IMU_MOUNTING = "imu_mounting"  # rad; a rotation vector in the IMU's frame
    ACCELEROMETER_BIAS = "accelerometer_bias"  # m/s²
    FT_MATRIX = "ft_matrix"  # reading = (identity + this) @ true wrench
    THERMAL_DRIFT = "thermal_drift"  # N/°C and Nm/°C of the reading
    DELAY = "delay"  # s by which a source's values are older than their stamps
    OFFSET = "offset"
    CREEP = "creep"
    TILT = "tilt"
    GYROSCOPE_BIAS = "gyroscope_bias"
    UNREAD_ANGLE = "unread_angle"


@dataclass(frozen=True)
class Entry:
    """One of the robot's own parameters: `component` of `owner`, such as x of head."""

    kind: Kind
    owner: str
    component: str
    index: int

    @property
    def name(self) -> str:
        """Its key in the stored file."""
        return "/".join(filter(None, (self.kind.value, self.owner, self.component)))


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
        """Where a group is in the vectors."""
        return self.places[kind, take if (kind, take) in self.places else None]

    def get(self, kind: Kind, take: int | None = None) -> Array:
        """A group's values."""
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
    def is_own(self) -> Mask:
        """Which belong to the robot, and not to a recording."""
        return np.arange(len(self.values)) < len(self.entries)


def initial_parameters(takes: Sequence[Take], bias: Array, delays: Array) -> Parameters:
    """Start from the model, the accelerometer's `bias` and each source's delay."""
    places = {}
    entries: list[Entry] = []
    spreads: list[float] = []

    def add(kind: Kind, take: int | None, group: Array) -> None:
        indices = len(spreads) + np.arange(group.size)
        places[kind, take] = indices.reshape(group.shape)
        spreads.extend(group.ravel())

    for kind, owners, components, group in _of_the_robot(takes):
        add(kind, None, group)
        for owner in owners:
            for component in components:
                entries.append(Entry(kind, owner, component, len(entries)))
    for index, take in enumerate(takes):
        for kind, group in recording_priors(take).items():
            add(kind, index, group)

    start = np.zeros(len(spreads))
    start[places[Kind.ACCELEROMETER_BIAS, None]] = bias
    start[places[Kind.DELAY, None]] = delays
    return Parameters(places, entries, start, np.array(spreads), start.copy())


def recording_priors(take: Take) -> dict[Kind, Array]:
    """The spreads of what is new in each recording.

    Without an IMU the node takes its support to be level, so the fit does too.
    """
    has_imu = take.usable[:, 0].any()
    lacks_temperature = np.isnan(take.celsius[0]) & take.usable[:, 1:].any(axis=0)
    return {
        Kind.OFFSET: np.tile(OFFSET / AS_FORCES, (take.epochs.max() + 1, 1)),
        Kind.CREEP: np.outer(lacks_temperature, CREEP / AS_FORCES),
        Kind.TILT: np.full(3, TILT * has_imu),
        Kind.GYROSCOPE_BIAS: np.full(3, GYROSCOPE_BIAS * has_imu),
        Kind.UNREAD_ANGLE: UNREAD_ANGLE * take.unread,
    }


def _of_the_robot(
    takes: Sequence[Take],
) -> Iterator[tuple[Kind, Sequence[str], Sequence[str], Array]]:
    """Each group with its owners, their components, and its spreads."""
    rig = takes[0].rig
    robot = rig.robot
    links = robot.link_names
    sensors = robot.sensor_names
    has_mass = rig.inertias.masses > 0
    is_read = ~np.all([take.unread for take in takes], axis=0)
    is_used = np.any([take.usable.any(axis=0) for take in takes], axis=0)
    has_imu = is_used[0]

    yield Kind.MASS, links, [""], MASS * has_mass
    yield Kind.CENTRE, links, "xyz", np.outer(has_mass, np.full(3, CENTRE))
    yield Kind.ENCODER_ZERO, robot.joint_names, [""], ENCODER_ZERO * is_read
    yield Kind.IMU_MOUNTING, [""], "xyz", np.full(3, IMU_MOUNTING * has_imu)
    yield Kind.ACCELEROMETER_BIAS, [""], "xyz", np.full(3, ACCELEROMETER_BIAS * has_imu)

    shares = np.where(np.eye(6), GAIN, CROSS_TALK)
    matrix = shares * np.outer(1 / AS_FORCES, AS_FORCES)
    cells = [f"{reading} per {load}" for reading in AXES for load in AXES]
    yield Kind.FT_MATRIX, sensors, cells, is_used[1:, None, None] * matrix

    warmed = np.any([take.celsius.std(axis=0) >= MIN_WARMING for take in takes], axis=0)
    drifts = np.outer(warmed & is_used[1:], THERMAL_DRIFT / AS_FORCES)
    yield Kind.THERMAL_DRIFT, sensors, AXES, drifts

    boards = [BOARD_DELAY * is_read[part].any() for part in robot.parts.values()]
    delays = np.array([*boards, IMU_DELAY * has_imu, *(FT_DELAY * is_used[1:])])
    yield Kind.DELAY, robot.sources, [""], delays
