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
# cross-talk turns a newton into this many newtons or newton-metres
_UNITS = np.repeat([1.0, 0.05], 3)


@dataclass
class Readings:
    joint_positions: Array
    ft: Array
    accelerometer: Array
    gyroscope: Array
    celsius: float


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
