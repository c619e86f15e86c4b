"""Sensor errors at the levels measured in logs of real iCubs."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import Flaws, Tolerances

ENCODER_STEP = 2 * math.pi / 4096  # rad
ACCELEROMETER_NOISE = 0.01  # m/s²
GYROSCOPE_NOISE = math.radians(0.7)  # rad/s
FT_NOISE = np.array([0.1, 0.1, 0.2, 0.008, 0.008, 0.004])  # N and Nm
FT_OFFSET = np.array([80.0, 80.0, 200.0, 3.0, 3.0, 1.0])  # N and Nm, at most
START_CELSIUS = 25.0
MAX_DELAY_READINGS = 12
IMU_HOLD = (0.04, 0.13)  # s, the shortest and longest that a value is repeated
# An error of 1 N on an F/T sensor's forces is as bad as one of 0.05 Nm on its moments.
WRENCH_SCALE = np.repeat([1.0, 0.05], 3)
# The secondary matrices that labs have published for hips and arms: the least and the
# greatest gain of each axis, and the cross-talk's deviation from each to each.
LAB_GAINS = ((0.48, 0.48, 0.96, 0.82, 0.82, 0.72), (0.82, 0.82, 1.0, 1.0, 1.0, 1.0))
LAB_CROSS_TALK = np.array(
    [[0.05, 0.05, 0.05, 0.9, 0.9, 0.9]] * 3
    + [[0.018, 0.018, 0.002, 0.06, 0.06, 0.06]] * 3
)


@dataclass
class SimulatedReadings:
    """What the sensors say at one instant, each in its own frame.

    Attributes:
        joint_positions: (joints,), rad.
        ft: (sensors, 6), N and Nm.
        accelerometer: (3,), m/s².
        gyroscope: (3,), rad/s.
        celsius: The temperature of every F/T sensor.
    """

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
        self._holds_per_second = flaws.imu_holds
        self._random = random
        self._held: tuple[Array, Array] | None = None
        self._start = math.inf
        self._end = math.inf
        if self._holds_per_second:
            self._plan_hold(0.0)

    def apply(self, time: float, readings: SimulatedReadings) -> None:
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
        self._start = time + self._random.exponential(1 / self._holds_per_second)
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

        links = body.link_names
        centres_of_mass = body.model.body_ipos[1:]
        centres_of_mass += within(tolerances.centre_of_mass, len(links), 3)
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
        self.gains = _gains_with(errors)
        if tolerances.factory_matrices:
            # A generator of their own leaves the robot's other errors as they are.
            own = random.spawn(1)[0]
            for index, name in enumerate(body.sensor_names):
                if "foot" not in name:
                    self.gains[index] = np.linalg.inv(secondary_matrix(own))
        self._imu_to_nominal = Rotation.from_rotvec(self.imu_mounting).as_matrix()
        self._past: deque[tuple[float, Array]] = deque(maxlen=MAX_DELAY_READINGS)

    def apply(self, time: float, readings: SimulatedReadings) -> None:
        """Change the perfect readings taken at this time, in s."""
        late = self._delayed(time, readings)
        accelerometer = late[0, :3] @ self._imu_to_nominal
        readings.accelerometer = accelerometer + self.accelerometer_bias
        readings.gyroscope = late[0, 3:] @ self._imu_to_nominal
        readings.ft = _each_times(self.gains, late[1:])
        readings.joint_positions -= self.encoder_zeros

    def _delayed(self, time: float, readings: SimulatedReadings) -> Array:
        """(1 + sensors, 6): the IMU and each F/T sensor, as of one delay ago."""
        imu = np.append(readings.accelerometer, readings.gyroscope)
        self._past.append((time, np.vstack([imu, readings.ft])))
        past_times = [past_time for past_time, _ in self._past]
        past_values = np.array([values for _, values in self._past])

        # Linear interpolation: the two readings around a wanted time share its weight.
        indices = np.arange(len(past_times))
        wanted_indices = np.interp(time - self.delays, past_times, indices)
        weights = np.maximum(1 - np.abs(indices[:, None] - wanted_indices), 0.0)
        return np.asarray((weights[:, :, None] * past_values).sum(axis=0))


class SimulatedSensors:
    """The encoders, the IMU and the F/T sensors.

    An F/T sensor reads gain · wrench + offset + drift · warming + noise.

    Args:
        body: The robot that they measure.
        flaws: How large their errors are.
        random: Decides the errors that belong to the robot.
        noise: Decides those that differ from run to run; None for no noise.

    Attributes:
        gains: (sensors, 6, 6).
        offsets: (sensors, 6), N and Nm.
        drifts: (sensors, 6), N/°C and Nm/°C.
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
        errors = errors * (1 + 2 * np.eye(6)) / 3  # cross-talk gets a third
        self.gains = _gains_with(errors)
        self.drifts = flaws.drift * WRENCH_SCALE * random.uniform(-1, 1, (count, 6))
        self.build_errors = None
        if flaws.tolerances is not None:
            self.build_errors = BuildErrors(body, flaws.tolerances, random)
            # As after a power cycle, they differ from one mount or seed to another.
            run = (noise or random).integers(2**32)
            power_cycle = np.random.default_rng([run, body.model.nq])
            self.offsets = FT_OFFSET * power_cycle.uniform(-1, 1, (count, 6))

    def read(self, time: float) -> SimulatedReadings:
        """What the sensors say at this time, in s since the start."""
        body = self._body
        warming = self._flaws.warming * time
        celsius = START_CELSIUS + warming
        readings = SimulatedReadings(
            body.positions.copy(), body.ft(), *body.imu(), celsius
        )
        if self.build_errors is not None:
            self.build_errors.apply(time, readings)
        scaled = _each_times(self.gains, readings.ft)
        readings.ft = scaled + self.offsets + self.drifts * warming
        if self._noise is not None:
            _add_noise(readings, self._noise)
        return readings


def secondary_matrix(random: np.random.Generator) -> Array:
    """(6, 6): what a lab might have to multiply a sensor's readings by."""
    matrix = random.normal(0.0, LAB_CROSS_TALK)
    np.fill_diagonal(matrix, random.uniform(*LAB_GAINS))
    return matrix


def _add_noise(readings: SimulatedReadings, random: np.random.Generator) -> None:
    steps = np.round(readings.joint_positions / ENCODER_STEP)
    readings.joint_positions = ENCODER_STEP * steps
    readings.ft += FT_NOISE * random.standard_normal(readings.ft.shape)
    readings.accelerometer += ACCELEROMETER_NOISE * random.standard_normal(3)
    readings.gyroscope += GYROSCOPE_NOISE * random.standard_normal(3)


def _gains_with(errors: Array) -> Array:
    """Gain matrices, (sensors, 6, 6), from their errors in `WRENCH_SCALE` units."""
    return np.asarray(np.eye(6) + errors * np.outer(WRENCH_SCALE, 1 / WRENCH_SCALE))


def _each_times(matrices: Array, wrenches: Array) -> Array:
    """Each sensor's matrix, (sensors, 6, 6), times its wrench, (sensors, 6)."""
    return np.asarray((matrices @ wrenches[:, :, None])[:, :, 0])
