"""What is wrong with the F/T offsets.

A measured offset is the reading minus the model's load, in one pose. So it holds every
error that the model and the sensor's matrix had there, with the opposite sign, and they
cancel until the robot moves. After that, the sensor drifts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wbd_node.estimation.uncertainty import priors
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty.posture import (
    Outputs,
    Posture,
    Skeleton,
    each_times,
)
from wbd_node.estimation.uncertainty.priors import AS_FORCES, Kind
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array

if TYPE_CHECKING:
    from wbd_node.estimation.estimate import Estimate

WARM_UP = 15.0  # min; the time constant with which a sensor's creep dies away
AVERAGING_ERROR = 0.05  # N that a still second leaves of the noise
# An offset from a file was taken in a pose that we do not know.
STORED_ERROR = 1.0  # N
STORED_SHARE = 0.05  # of the load
# N and Nm by which two soles may have been pressing against each other
SQUEEZE = np.repeat([10.0, 1.0], 3)


@dataclass(frozen=True, eq=False)
class OffsetBasis:
    """The moment at which some sensors got their offsets.

    Attributes:
        estimate: The first cycle with them.
        supports: What held the robot, if they were measured; else empty.
        is_exact: They are known to be zero, as in a simulator.
        vertical, is_imu: The frame in which gravity was known, and if it was measured.
        celsius: Each sensor's temperature then; NaN where it is not known.
    """

    skeleton: Skeleton
    errors: ErrorModel
    estimate: "Estimate"
    supports: Sequence[Frame]
    is_exact: bool
    vertical: Frame
    is_imu: bool
    celsius: Array

    @cached_property
    def jacobians(self) -> tuple[Array, Array, Array]:
        """True load minus corrected reading that the offsets cause, in the sensors'
        frames: (sensors, 6, n) per parameter, per rad of tilt, and per `SQUEEZE`.
        """
        sensors = len(self.celsius)
        if not self.supports:
            per_parameter = np.zeros((sensors, 6, self.errors.size))
            return per_parameter, np.zeros((sensors, 6, 3)), np.zeros((sensors, 6, 6))

        posture = Posture(self.skeleton, self.estimate)
        to_readings = np.linalg.inv(posture.from_readings)
        beyond = self.skeleton.beyond[self.skeleton.sensor_links]
        carries = beyond - beyond[:, [self.supports[0].link]]
        directions = to_readings.reshape(-1, 6)
        in_root = each_times(posture.from_readings, self.loads)
        loads = Outputs(
            directions=directions,
            wrenches=np.repeat(in_root, 6, axis=0),
            links=np.repeat(self.skeleton.sensor_links, 6),
            per_link=np.repeat(carries, 6, axis=0)[:, :, None] * directions[:, None],
        )
        jacobian = posture.jacobian(loads, self.errors, self.vertical, self.is_imu)
        jacobian[:, self.errors.columns[Kind.FT_MATRIX]] = per_matrix(self.loads)
        per_tilt = posture.per_tilt(loads) * (not self.is_imu)

        last = self.supports[-1].link
        squeeze = posture.to_root[last] * SQUEEZE
        per_squeeze = carries[:, last, None, None] * (to_readings @ squeeze)
        return (
            jacobian.reshape(sensors, 6, -1),
            per_tilt.reshape(sensors, 6, 3),
            per_squeeze,
        )

    @cached_property
    def loads(self) -> Array:
        """(sensors, 6): what each one bore, in its own frame; zero if not in use."""
        return np.nan_to_num(self.estimate.ft)

    def own_variance(self, sensor: int, now: float, has_temperature: bool) -> Array:
        """(6,), N² and Nm²: the part that no parameter of the model explains."""
        if self.is_exact:
            return np.zeros(6)
        newtons = AVERAGING_ERROR
        if not self.supports:
            load = float(np.linalg.norm(self.loads[sensor, :3]))
            newtons = math.hypot(STORED_ERROR, STORED_SHARE * load)
        if not has_temperature:
            minutes = max(now - self.estimate.time, 0.0) / 60
            creep = -priors.CREEP * WARM_UP * math.expm1(-minutes / WARM_UP)
            newtons = math.hypot(newtons, creep)
        return np.asarray((newtons / AS_FORCES) ** 2)


def per_matrix(loads: Array) -> Array:
    """(6 sensors, 36 sensors): each reading's change with the cells of the matrices."""
    per_cell = np.eye(loads.size)[:, :, None] * np.repeat(loads, 6, axis=0)
    return np.asarray(per_cell.reshape(loads.size, 6 * loads.size))
