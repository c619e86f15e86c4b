"""From checked readings to the one vector of signals that the dynamics consumes."""

import math
from itertools import pairwise

import numpy as np

from wbd_node.errors import InputError, unknown
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, Point
from wbd_node.sensing.correction import FtCorrection
from wbd_node.sensing.differentiator import Differentiator
from wbd_node.sensing.gyroscope_bias import GyroscopeBias
from wbd_node.sensing.health import HealthMonitor, copy_checked
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import MAX_STEP
from wbd_node.settings.schema import Filters, Settings

STANDARD_GRAVITY = 9.81
# s; long against the robot's own accelerations, short against gyroscope drift
GRAVITY_TIME_CONSTANT = 0.5


class SignalLayout:
    """Where each signal sits in the vector.

    The three inertial ones are in the kinematic reference's frame.
    """

    def __init__(self, robot: Robot) -> None:
        joints = len(robot.joint_names)
        edges = np.cumsum(
            [0, joints, joints, joints, 3, 3, 3, 6 * len(robot.sensors)]
        ).tolist()
        slices = [slice(start, end) for start, end in pairwise(edges)]
        self.positions, self.velocities, self.accelerations = slices[:3]
        (
            self.proper_acceleration,
            self.angular_velocity,
            self.angular_acceleration,
            self.ft,
        ) = slices[3:]
        self.motion = slices[:6]
        self.inertial = slice(edges[3], edges[6])
        self.size: int = edges[-1]

    def at_rest(self, positions: Array, proper_acceleration: Array) -> Array:
        signals = np.zeros(self.size)
        signals[self.positions] = positions
        signals[self.proper_acceleration] = proper_acceleration
        return signals


class Conditioner:
    """Differentiates, corrects and filters.

    Attributes:
        ft_with_offset: The corrected F/T readings, unfiltered and with their offsets.
        up_in_imu: What the accelerometer would read at rest, m/s².
        gyroscope_bias: It is taken off every angular velocity.
    """

    def __init__(
        self,
        robot: Robot,
        health: HealthMonitor,
        correction: FtCorrection,
        settings: Settings,
        neck: list[int],
    ) -> None:
        """Condition the health monitor's `readings`, which are read in place.

        `neck` are the joints between the root and the IMU.
        """
        self.layout = layout = SignalLayout(robot)
        readings = health.readings
        filters = settings.filters
        self._correction = correction
        self._accelerometer_bias = np.array(settings.sensors.accelerometer_bias)
        for name in settings.sensors.delays:
            if name not in robot.sources:
                raise unknown("source in sensors.delays:", name, robot.sources)
        self._delays = np.zeros(len(readings))
        for source in health.sources:
            self._delays[source.channels] = settings.sensors.delays.get(source.name, 0)
        self._imu_source = len(robot.parts)
        joints = len(robot.joint_names)
        self._positions = readings[:joints]
        self._imu = readings[joints : joints + 6]
        self._raw_ft = readings[joints + 6 :].reshape(-1, 6)
        self._differentiated = readings[: joints + 3]

        part_sizes = [part.stop - part.start for part in robot.parts.values()]
        self._differentiator = Differentiator(
            part_sizes, filters.derivative_hz, filters.motion_hz
        )
        value, first, second = map(self._differentiator.cells, range(3))
        # Where in the differentiator each signal is, if at all.
        self._cells = np.zeros(layout.size, dtype=np.intp)
        self._cells[layout.velocities] = first[:joints]
        self._cells[layout.accelerations] = second[:joints]
        self._cells[layout.angular_velocity] = value[joints:]
        self._cells[layout.angular_acceleration] = first[joints:]

        self._filtered: Array | None = None
        self._time = -math.inf
        self.ft_with_offset: Array = self._raw_ft
        self.up_in_imu: Point = (0.0, 0.0, 0.0)
        self.gyroscope_bias = GyroscopeBias(neck)
        self.configure(filters)

    def configure(self, filters: Filters) -> None:
        """Change the low-pass cut-offs and which derivatives are used."""
        layout = self.layout
        self._cutoffs = np.full(layout.size, math.inf)
        for signal, cutoff in (
            (layout.ft, filters.ft_hz),
            (layout.inertial, filters.imu_hz),
            (layout.velocities, filters.joint_velocity_hz),
            (layout.accelerations, filters.joint_acceleration_hz),
        ):
            self._cutoffs[signal] = cutoff or math.inf
        self._low_pass = bool(np.isfinite(self._cutoffs).any())
        if not self._low_pass:
            self._filtered = None
        self._unused = [
            signal
            for signal, used in (
                (layout.velocities, filters.use_joint_velocity),
                (layout.accelerations, filters.use_joint_acceleration),
                (layout.angular_acceleration, filters.use_angular_acceleration),
            )
            if not used
        ]

    def update(self, sample: Sample, steps: list[float]) -> Array:
        """A new signal vector, owned by the caller. `steps` are the health report's."""
        layout = self.layout
        sensor_steps = steps[self._imu_source :]
        if sensor_steps[0] > 0.0:
            imu = self._imu.tolist()
            self.gyroscope_bias.observe(sample.time, imu, self._positions)
        self._track_gravity(sensor_steps[0])
        self.ft_with_offset = self._correction.without_offset(
            self._raw_ft, sample.temperatures
        )

        derivatives = self._differentiator.update(self._differentiated, steps)
        signals = derivatives.take(self._cells)
        # Positions are taken as read: their steps cost less than any filter's lag.
        signals[layout.positions] = self._positions
        signals[layout.proper_acceleration] = self._imu[3:] - self._accelerometer_bias
        signals[layout.ft] = self.ft_with_offset.ravel()
        self._use_given_derivatives(sample, signals)
        joints = len(self._positions)
        signals[layout.positions] += self._delays[:joints] * signals[layout.velocities]
        turned = self._delays[joints] * signals[layout.angular_acceleration]
        signals[layout.angular_velocity] += turned
        # After the differentiator, which would take a newly learnt bias for a jerk.
        signals[layout.angular_velocity] -= self.gyroscope_bias.value

        if self._low_pass:
            signals = self._filter(signals, sample.time - self._time, sensor_steps)
        self._time = sample.time
        signals[layout.ft] -= self._correction.offsets.ravel()
        for signal in self._unused:
            signals[signal] = 0.0
        return signals

    def _use_given_derivatives(self, sample: Sample, signals: Array) -> None:
        layout = self.layout
        for name, given, signal in (
            ("joint_velocities", sample.joint_velocities, layout.velocities),
            ("joint_accelerations", sample.joint_accelerations, layout.accelerations),
            (
                "angular_acceleration",
                sample.angular_acceleration,
                layout.angular_acceleration,
            ),
        ):
            if given is not None:
                copy_checked(name, given, signals[signal])
                if not np.isfinite(given).all():
                    raise InputError(f"a sample's {name} must be finite")
        if sample.angular_acceleration is not None:
            signals[layout.angular_velocity] = self._imu[:3]

    def _filter(self, signals: Array, step: float, sensor_steps: list[float]) -> Array:
        if self._filtered is None or not 0.0 <= step < MAX_STEP:
            self._filtered = signals
        else:
            memory = np.exp(-2 * math.pi * max(step, 1e-9) * self._cutoffs)
            if min(sensor_steps) < 0.0:
                restarted = np.repeat(
                    np.less(sensor_steps, 0.0), [9] + [6] * (len(sensor_steps) - 1)
                )
                memory[self.layout.inertial.start :][restarted] = 0.0
            self._filtered = signals + memory * (self._filtered - signals)
        return self._filtered.copy()

    def _track_gravity(self, step: float) -> None:
        """A complementary filter for what the accelerometer would read at rest.

        Plain floats are faster here.
        """
        if step == 0.0:
            return
        wx, wy, wz = (self._imu[:3] - self.gyroscope_bias.value).tolist()
        ax, ay, az = (self._imu[3:] - self._accelerometer_bias).tolist()
        if step < 0.0:
            self.up_in_imu = (ax, ay, az)
            return
        x, y, z = self.up_in_imu
        pull = step / GRAVITY_TIME_CONSTANT
        self.up_in_imu = (
            x + step * (y * wz - z * wy) + pull * (ax - x),
            y + step * (z * wx - x * wz) + pull * (ay - y),
            z + step * (x * wy - y * wx) + pull * (az - z),
        )
