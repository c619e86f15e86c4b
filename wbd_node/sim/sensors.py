"""Sensor errors at the levels measured in logs of real iCubs."""

import math
from dataclasses import dataclass

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import Flaws

ENCODER_STEP = 2 * math.pi / 4096
ACCELEROMETER_NOISE = 0.01  # m/s²
GYROSCOPE_NOISE = math.radians(0.7)
FT_NOISE = np.array([0.1, 0.1, 0.2, 0.008, 0.008, 0.004])
FT_OFFSET = np.array([80.0, 80.0, 200.0, 3.0, 3.0, 1.0])
START_CELSIUS = 25.0
IMU_HOLD = (0.04, 0.13)  # s, the shortest and longest that a value is repeated
# cross-talk turns a newton into this many newtons or newton-metres
_UNITS = np.repeat([1.0, 0.05], 3)


@dataclass
class Readings:
    joint_positions: Array
    ft: Array
    accelerometer: Array
    gyroscope: Array
    celsius: float


class ImuFlaws:
    """A gyroscope's bias, and values that the IMU repeats now and then.

    Attributes:
        bias: The gyroscope's, rad/s in its own axes.
    """

    def __init__(self, flaws: Flaws, random: np.random.Generator) -> None:
        direction = random.standard_normal(3)
        direction /= np.linalg.norm(direction)
        self.bias = math.radians(flaws.gyroscope_bias) * direction
        self._rate = flaws.imu_holds
        self._random = random
        self._held: tuple[Array, Array] | None = None
        self._start = math.inf
        self._end = math.inf
        if self._rate:
            self._plan_hold(0.0)

    def apply(self, time: float, readings: Readings) -> None:
        """Change the readings taken at this time, in s."""
        if self.bias.any():
            readings.gyroscope += self.bias
        if time >= self._end:
            self._plan_hold(time)
        if time < self._start:
            return
        if self._held is None:
            self._held = readings.accelerometer, readings.gyroscope
            self._end = time + self._random.uniform(*IMU_HOLD)
        readings.accelerometer, readings.gyroscope = self._held

    def _plan_hold(self, time: float) -> None:
        self._held = None
        self._start = time + self._random.exponential(1 / self._rate)
        self._end = math.inf


class Sensors:
    def __init__(
        self,
        body: Body,
        flaws: Flaws,
        random: np.random.Generator,
        noise: np.random.Generator | None,
    ) -> None:
        self._body, self._flaws, self._noise = body, flaws, noise
        count = len(body.sensor_names)
        self.offsets = FT_OFFSET * random.uniform(-1, 1, (count, 6))
        errors = (
            flaws.gain_error
            * random.uniform(-1, 1, (count, 6, 6))
            * (1 + 2 * np.eye(6))
            / 3
        )
        self.gains = np.eye(6) + errors * np.outer(_UNITS, 1 / _UNITS)
        self.drifts = flaws.drift * _UNITS * random.uniform(-1, 1, (count, 6))

    def read(self, time: float) -> Readings:
        warming = self._flaws.warming * time
        ft = (
            (self.gains @ self._body.ft()[:, :, None])[:, :, 0]
            + self.offsets
            + self.drifts * warming
        )
        readings = Readings(
            self._body.positions.copy(), ft, *self._body.imu(), START_CELSIUS + warming
        )
        if self._noise is not None:
            normal = self._noise.standard_normal
            readings.joint_positions = ENCODER_STEP * np.round(
                readings.joint_positions / ENCODER_STEP
            )
            readings.ft += FT_NOISE * normal(ft.shape)
            readings.accelerometer += ACCELEROMETER_NOISE * normal(3)
            readings.gyroscope += GYROSCOPE_NOISE * normal(3)
        return readings
