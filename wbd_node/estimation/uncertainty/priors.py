"""How far a real robot is from its model, as standard deviations.

`self-calibrate` starts from these, and they stand for all that it has not seen.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum

import numpy as np

from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array

MASS = 0.07  # of a link's mass
CENTRE = 0.004  # m
ENCODER_ZERO = math.radians(0.8)
IMU_MOUNTING = math.radians(1.5)
ACCELEROMETER_BIAS = 0.15  # m/s²
GAIN = 0.04  # of an F/T sensor that is calibrated
CROSS_TALK = 0.015  # likewise, as a share of `AS_FORCES`
THERMAL_DRIFT = 0.5  # N/°C
BOARD_DELAY = 0.002  # s; the encoders together define the time
FT_DELAY = 0.01  # s
IMU_DELAY = 0.03  # s
CREEP = 0.3  # N/min, of a sensor whose temperature is not logged
TILT = math.radians(1.0)
UNREAD_ANGLE = math.radians(20.0)

# Times a wrench, this weighs its moment as the force that makes it over 5 cm.
AS_FORCES = np.repeat([1.0, 1 / 0.05], 3)
AXES = ("Fx", "Fy", "Fz", "Tx", "Ty", "Tz")

# Of an F/T sensor's reading (rows) per true load (columns), in N and Nm.
CALIBRATED_MATRIX = np.where(np.eye(6), GAIN, CROSS_TALK) * np.outer(
    1 / AS_FORCES, AS_FORCES
)
# The same with no calibration but the factory's. The sizes are those of the secondary
# matrices that labs have published for iCubGenova11's hips and for iCub3's arms.
FACTORY_MATRIX = np.array(
    [
        [0.40, 0.07, 0.07, 1.20, 1.20, 1.20],
        [0.07, 0.40, 0.07, 1.20, 1.20, 1.20],
        [0.07, 0.07, GAIN, 0.80, 0.80, 0.80],
        [0.02, 0.02, 0.004, 0.15, 0.07, 0.07],
        [0.02, 0.02, 0.004, 0.07, 0.15, 0.07],
        [0.02, 0.02, 0.004, 0.07, 0.07, 0.20],
    ]
)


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
class Group:
    """The robot's own parameters of one kind.

    Attributes:
        owners: The links, joints or sources that have them; `[""]` for the IMU's.
        components: Of each owner, such as x, y and z; `[""]` for a single number.
        spreads: Their priors' standard deviations, owner by owner.
    """

    kind: Kind
    owners: tuple[str, ...]
    components: tuple[str, ...]
    spreads: Array

    @property
    def names(self) -> list[str]:
        """Their keys in `fit.yaml`, in the order of the flattened `spreads`."""
        return [
            parameter_name(self.kind, owner, component)
            for owner in self.owners
            for component in self.components
        ]


def parameter_name(kind: Kind, owner: str, component: str) -> str:
    """A key of `fit.yaml`, such as `centre_of_mass/head/x`."""
    return "/".join(filter(None, (kind.value, owner, component)))


def robot_priors(robot: Robot, calibrated: Collection[str] = ()) -> list[Group]:
    """Every parameter that belongs to the robot, and not to one run of it.

    `calibrated` names the F/T sensors whose matrices are known to be right.
    """
    links = robot.link_names
    joints = robot.joint_names
    sensors = robot.sensor_names
    single = ("",)
    xyz = ("x", "y", "z")
    has_mass = robot.inertial_parameters()[:, 0] > 0

    cells = tuple(f"{reading} per {load}" for reading in AXES for load in AXES)
    is_calibrated = np.array([name in calibrated for name in sensors], dtype=bool)
    matrices = np.where(is_calibrated[:, None, None], CALIBRATED_MATRIX, FACTORY_MATRIX)
    drifts = np.tile(THERMAL_DRIFT / AS_FORCES, (len(sensors), 1))
    delays = [BOARD_DELAY] * len(robot.parts) + [IMU_DELAY] + [FT_DELAY] * len(sensors)
    return [
        Group(Kind.MASS, links, single, MASS * has_mass),
        Group(Kind.CENTRE, links, xyz, np.outer(has_mass, np.full(3, CENTRE))),
        Group(Kind.ENCODER_ZERO, joints, single, np.full(len(joints), ENCODER_ZERO)),
        Group(Kind.IMU_MOUNTING, single, xyz, np.full(3, IMU_MOUNTING)),
        Group(Kind.ACCELEROMETER_BIAS, single, xyz, np.full(3, ACCELEROMETER_BIAS)),
        Group(Kind.FT_MATRIX, sensors, cells, matrices),
        Group(Kind.THERMAL_DRIFT, sensors, AXES, drifts),
        Group(Kind.DELAY, robot.sources, single, np.array(delays)),
    ]
