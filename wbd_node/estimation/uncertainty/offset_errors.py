"""What is wrong with the F/T offsets.

A measured offset is the reading minus the model's load, in one pose. So it holds every
error that the model and the sensor's matrix had there, with the opposite sign, and they
cancel until the robot moves. After that, the sensor drifts.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wbd_node.contacts.feet import HALVES_SD, SHARING_SD
from wbd_node.estimation.assumed_load import AssumedLoad
from wbd_node.estimation.uncertainty import priors
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty.operating_point import OperatingPoint
from wbd_node.estimation.uncertainty.posture import (
    Outputs,
    Posture,
    Skeleton,
    each_times,
    loads_of,
)
from wbd_node.estimation.uncertainty.priors import AS_FORCES, Kind
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array, wrench_transform
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

WARM_UP = 15.0  # min; the time constant with which a sensor's creep dies away
AVERAGING_ERROR = 0.05  # N that a still second leaves of the noise
# An offset from a file was taken in a pose that we do not know.
STORED_ERROR = 1.0  # N
STORED_SHARE = 0.05  # of the load


@dataclass(frozen=True, eq=False)
class OffsetBasis:
    """The moment at which some sensors got their offsets.

    Attributes:
        estimate: The first cycle with them.
        assumed: What held the robot, if they were measured; else None.
        is_exact: They are known to be zero, as in a simulator.
        vertical, is_imu: The frame in which gravity was known, and if it was measured.
        celsius: Each sensor's temperature then; NaN where it is not known.
    """

    skeleton: Skeleton
    errors: ErrorModel
    estimate: OperatingPoint
    assumed: AssumedLoad | None
    is_exact: bool
    vertical: Frame
    is_imu: bool
    celsius: Array

    @cached_property
    def jacobians(self) -> tuple[Array, Array]:
        """True load minus corrected reading that the offsets cause, in the sensors'
        frames: (sensors, 6, n) per parameter, and per rad of tilt.
        """
        sensors = len(self.celsius)
        if self.assumed is None:
            return np.zeros((sensors, 6, self.errors.size)), np.zeros((sensors, 6, 3))

        posture = self._posture
        to_readings = np.linalg.inv(posture.from_readings)
        beyond = self.skeleton.beyond[self.skeleton.sensor_links]
        carries = beyond - self._share_of_supports[:, None]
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
        return jacobian.reshape(sensors, 6, -1), per_tilt.reshape(sensors, 6, 3)

    @cached_property
    def squeezes(self) -> dict[tuple[int, int], Array]:
        """The same, (sensors, 6, 6), per standard deviation of each wrench with which
        the supports may have pressed against each other.

        Each is by the two links that it acts between; -1 stands for all the supports.
        """
        if self.assumed is None or len(self.assumed.supports) < 2:
            return {}
        supports = self.assumed.supports
        posture = self._posture
        to_readings = np.linalg.inv(posture.from_readings)
        beyond = self.skeleton.beyond[self.skeleton.sensor_links]
        weight = self.assumed.dynamics.robot.mass * STANDARD_GRAVITY
        sizes = weight * np.repeat(SHARING_SD, 3)
        split = {
            foot.sole.link: foot.links[1:] for foot in self.estimate.situation.feet
        }

        squeezes = {}
        for support in supports:
            link = support.link
            at_point = wrench_transform(np.eye(3), support.point)
            effects = to_readings @ (posture.to_root[link] @ at_point * sizes)
            # With this scale, either of two feet has a doubt of `sizes`.
            scale = 2 / math.sqrt(len(supports))
            carried = scale * (beyond[:, link] - self._share_of_supports)
            squeezes[link, -1] = carried[:, None, None] * effects
            for half in split.get(link, ()):
                carried = (
                    (beyond[:, link] - beyond[:, half]) * HALVES_SD / SHARING_SD[0]
                )
                squeezes[link, half] = carried[:, None, None] * effects
        return squeezes

    @cached_property
    def _posture(self) -> Posture:
        return Posture(self.skeleton, self.estimate)

    @cached_property
    def _share_of_supports(self) -> Array:
        """(sensors,): how much of the supports' wrench passes through each."""
        assumed = self.assumed
        links = {c.link for c in assumed.supports} | assumed.settled if assumed else ()
        beyond = self.skeleton.beyond[self.skeleton.sensor_links]
        return np.asarray(beyond[:, sorted(links)].sum(axis=1) / max(len(links), 1))

    @cached_property
    def loads(self) -> Array:
        """(sensors, 6): what each one bore, in its own frame; zero if not in use."""
        return loads_of(self.estimate)

    def own_variance(self, sensor: int, now: float, has_temperature: bool) -> Array:
        """(6,), N² and Nm²: the part that no parameter of the model explains."""
        if self.is_exact:
            return np.zeros(6)
        newtons = AVERAGING_ERROR
        if self.assumed is None:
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
