"""Sensor errors at the levels measured in logs of real iCubs."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import Flaws, Tolerances

ENCODER_STEP = 2 * math.pi / 4096
ACCELEROMETER_NOISE = 0.01  # m/s²
GYROSCOPE_NOISE = math.radians(0.7)
FT_NOISE = np.array([0.1, 0.1, 0.2, 0.008, 0.008, 0.004])
FT_OFFSET = np.array([80.0, 80.0, 200.0, 3.0, 3.0, 1.0])
START_CELSIUS = 25.0
MAX_DELAY_READINGS = 12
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


class BuildErrors:
    """One robot's errors, drawn within its tolerances. Making it changes the body.

    Attributes:
        encoder_zeros: (joints,), true angle minus reading, rad.
        imu_mounting: A rotation vector in the IMU's frame, rad.
        accelerometer_bias: m/s².
        delays: For the IMU and then each F/T sensor, s.
        gains: (sensors, 6, 6), from the true wrench to the reading.
    """

    def __init__(
        self, body: Body, tolerances: Tolerances, random: np.random.Generator
    ) -> None:
        def within(bound: float, *shape: int) -> Array:
            return random.uniform(-bound, bound, shape)

        model = body.model
        links = [model.body(index).name for index in range(1, model.nbody)]
        model.body_ipos[1:] += within(tolerances.centre_of_mass, len(links), 3)
        factors = 1 + within(tolerances.mass, len(links))
        body.change_masses(dict(zip(links, factors, strict=True)), {})

        joints = len(body.joint_names)
        sensors = len(body.sensor_names)
        self.encoder_zeros = np.radians(within(tolerances.encoder_zero, joints))
        self.imu_mounting = np.radians(within(tolerances.imu_mounting, 3))
        self.accelerometer_bias = within(tolerances.accelerometer_bias, 3)
        self.delays = np.append(
            random.uniform(*tolerances.imu_delay),
            random.uniform(*tolerances.ft_delay, sensors),
        )
        spreads = np.where(np.eye(6), tolerances.gain, tolerances.cross_talk)
        errors = spreads * random.standard_normal((sensors, 6, 6))
        self.gains = np.eye(6) + errors * np.outer(_UNITS, 1 / _UNITS)
        self._turn = Rotation.from_rotvec(self.imu_mounting).as_matrix()
        self._past: deque[tuple[float, Array]] = deque(maxlen=MAX_DELAY_READINGS)

    def apply(self, time: float, readings: Readings) -> None:
        """Change the perfect readings taken at this time, in s."""
        imu = np.append(readings.accelerometer, readings.gyroscope)
        self._past.append((time, np.vstack([imu, readings.ft])))
        times = [past for past, _ in self._past]
        values = np.array([values for _, values in self._past])
        places = np.interp(time - self.delays, times, range(len(times)))
        shares = np.maximum(1 - np.abs(np.arange(len(times))[:, None] - places), 0.0)
        late = (shares[:, :, None] * values).sum(axis=0)

        readings.joint_positions -= self.encoder_zeros
        readings.accelerometer = late[0, :3] @ self._turn + self.accelerometer_bias
        readings.gyroscope = late[0, 3:] @ self._turn
        readings.ft = (self.gains @ late[1:, :, None])[:, :, 0]


class Sensors:
    """`random` decides the robot's flaws, and `noise` what differs from run to run.

    Attributes:
        offsets, gains, drifts: Per F/T sensor; the drifts are per °C.
        build_errors: Those of a robot whose flaws have tolerances.
    """

    def __init__(
        self,
        body: Body,
        flaws: Flaws,
        random: np.random.Generator,
        noise: np.random.Generator | None,
    ) -> None:
        self._body = body
        self._flaws = flaws
        self._noise = noise
        count = len(body.sensor_names)
        self.offsets = FT_OFFSET * random.uniform(-1, 1, (count, 6))
        errors = flaws.gain_error * random.uniform(-1, 1, (count, 6, 6))
        errors = errors * (1 + 2 * np.eye(6)) / 3
        self.gains = np.eye(6) + errors * np.outer(_UNITS, 1 / _UNITS)
        self.drifts = flaws.drift * _UNITS * random.uniform(-1, 1, (count, 6))
        self.build_errors = None
        if flaws.tolerances is not None:
            self.build_errors = BuildErrors(body, flaws.tolerances, random)
            # As after a power cycle, they differ from one mount or seed to another.
            run = (noise or random).integers(2**32)
            power_cycle = np.random.default_rng([run, body.model.nq])
            self.offsets = FT_OFFSET * power_cycle.uniform(-1, 1, (count, 6))

    def read(self, time: float) -> Readings:
        """What the sensors say at this time, in s since the start."""
        body = self._body
        warming = self._flaws.warming * time
        celsius = START_CELSIUS + warming
        readings = Readings(body.positions.copy(), body.ft(), *body.imu(), celsius)
        if self.build_errors is not None:
            self.build_errors.apply(time, readings)
        scaled = (self.gains @ readings.ft[:, :, None])[:, :, 0]
        readings.ft = scaled + self.offsets + self.drifts * warming
        if self._noise is not None:
            normal = self._noise.standard_normal
            steps = np.round(readings.joint_positions / ENCODER_STEP)
            readings.joint_positions = ENCODER_STEP * steps
            readings.ft += FT_NOISE * normal(readings.ft.shape)
            readings.accelerometer += ACCELEROMETER_NOISE * normal(3)
            readings.gyroscope += GYROSCOPE_NOISE * normal(3)
        return readings
