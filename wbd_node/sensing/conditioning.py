"""From checked readings to the one vector of signals that the dynamics consumes."""

import math
import operator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wbd_node.errors import InputError
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, Point
from wbd_node.sensing.alignment import Alignment
from wbd_node.sensing.correction import FtCorrection
from wbd_node.sensing.differentiator import Differentiator, change_over
from wbd_node.sensing.forecast import Forecast
from wbd_node.sensing.gyroscope_bias import GyroscopeBias
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import MAX_STEP
from wbd_node.sensing.streams import streams_of
from wbd_node.sensing.table import ChannelTable, copy_checked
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
        sizes = [joints, joints, joints, 3, 3, 3, 6 * len(robot.sensors)]
        edges = np.cumsum([0, *sizes]).tolist()
        slices = [slice(start, end) for start, end in pairwise(edges)]
        self.positions = slices[0]
        self.velocities = slices[1]
        self.accelerations = slices[2]
        self.proper_acceleration = slices[3]
        self.angular_velocity = slices[4]
        self.angular_acceleration = slices[5]
        self.ft = slices[6]
        self.motion = slices[:6]
        self.inertial = slice(edges[3], edges[6])
        self.size: int = edges[-1]

    def at_rest(self, positions: Array, proper_acceleration: Array) -> Array:
        """The signals of a still robot: angles in rad, and minus gravity in m/s²."""
        signals = np.zeros(self.size)
        signals[self.positions] = positions
        signals[self.proper_acceleration] = proper_acceleration
        return signals


class Conditioner:
    """Differentiates, brings to one time, corrects and filters.

    Attributes:
        up_in_imu: What the accelerometer would read at rest, m/s².
        gyroscope_bias: It is taken off every angular velocity.
    """

    def __init__(
        self,
        robot: Robot,
        health: ChannelTable,
        correction: FtCorrection,
        settings: Settings,
        neck: list[int],
    ) -> None:
        """Condition the health monitor's `readings`, which are read in place.

        `neck` are the joints between the root and the IMU.
        """
        self.layout = SignalLayout(robot)
        self._correction = correction
        self._biases = np.zeros(self.layout.size)
        self._biases[self.layout.proper_acceleration] = (
            settings.sensors.accelerometer_bias
        )
        # In the order of the IMU's readings.
        self._imu_biases = [0.0, 0.0, 0.0, *settings.sensors.accelerometer_bias]
        self._imu_source = len(robot.parts)
        joints = len(robot.joint_names)
        self._readings = health.readings
        self._forces = slice(joints + 3, None)  # the accelerometer, then the F/T
        self._force_readings = health.readings[self._forces]
        self._imu = health.readings[health.imu.channels]

        streams = streams_of(robot, settings.filters, has_neck=bool(neck))
        sources = [stream.source for stream in streams for _ in stream.channels]
        self._source_of_channel = np.array(sources)
        self._source_of_force = self._source_of_channel[self._forces]
        self._signal_places = _signal_places(joints, len(sources))
        self._is_taken_as_read = np.ones(len(sources), dtype=bool)
        self._is_taken_as_read[joints : joints + 3] = False
        # With one lag, their errors largely cancel when the neck turns on a still body.
        coupled = [*neck, *range(joints, joints + 3)]
        self._differentiator = Differentiator(streams, coupled)
        self._forecast = Forecast(len(sources[self._forces]))
        self._alignment = Alignment(
            health.sources, settings.sensors.delays, settings.period
        )

        self._filtered: Array | None = None
        self._time = -math.inf
        self._gravity_memory = 0.0  # s
        self.up_in_imu: Point = (0.0, 0.0, 0.0)
        self.gyroscope_bias = GyroscopeBias(neck)
        self.configure(settings.filters)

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
                (layout.angular_velocity, filters.use_angular_velocity),
                (layout.angular_acceleration, filters.use_angular_acceleration),
            )
            if not used
        ]

    def update(self, sample: Sample, steps: list[float]) -> Array:
        """A new signal vector, owned by the caller. `steps` are the health report's."""
        layout = self.layout
        sensor_steps = steps[self._imu_source :]
        imu = self._imu.tolist()
        bias = self.gyroscope_bias
        if sensor_steps[0] > 0.0 and bias.observe(sample.time, imu, self._readings):
            self._biases[layout.angular_velocity] = bias.value
            self._imu_biases[:3] = bias.value.tolist()
        self._track_gravity(imu, sensor_steps[0])

        signals = self._at_one_time(sample.time, np.array(steps))
        if self._correction.changes_readings:
            ft = signals[layout.ft].reshape(-1, 6)
            ft[...] = self._correction.before_offset(ft, sample.temperatures)
        self._use_given_derivatives(sample, signals)
        # After the differentiator, which would take a newly learnt bias for a jerk.
        signals -= self._biases

        if self._low_pass:
            signals = self._filter(signals, sample.time - self._time, sensor_steps)
        self._time = sample.time
        signals[layout.ft] -= self._correction.offsets.ravel()
        for signal in self._unused:
            signals[signal] = 0.0
        return signals

    def ft_as_read(self, sample: Sample) -> Array:
        """The corrected F/T readings with their offsets, one row per sensor.

        They are neither filtered nor carried forward in time, which adds noise.
        """
        readings = self._force_readings[3:].reshape(-1, 6).copy()
        return self._correction.before_offset(readings, sample.temperatures)

    def _at_one_time(self, now: float, steps: Array) -> Array:
        """The uncorrected signals at the time of the newest reading."""
        forces = self._forces
        states = self._differentiator.update(self._readings, steps)
        self._forecast.observe(self._force_readings, steps[self._source_of_force])
        filtered = states[0, forces].copy()
        # Only the gyroscope is filtered: the others' noise costs less than any lag.
        np.copyto(states[0], self._readings, where=self._is_taken_as_read)

        ages_of_sources = self._alignment.ages(now)
        if any(ages_of_sources):
            ages = np.array(ages_of_sources)[self._source_of_channel]
            change = change_over(states, ages)
            change[0, forces] = self._forecast.change(
                ages[forces], filtered=filtered, predicted_change=change[0, forces]
            )
            states[:-1] += change
        signals: Array = states.take(self._signal_places)
        return signals

    def _use_given_derivatives(self, sample: Sample, signals: Array) -> None:
        layout = self.layout
        if sample.joint_velocities is not None:
            velocities = signals[layout.velocities]
            _copy_given("joint_velocities", sample.joint_velocities, velocities)
        if sample.joint_accelerations is not None:
            accelerations = signals[layout.accelerations]
            _copy_given(
                "joint_accelerations", sample.joint_accelerations, accelerations
            )
        if sample.angular_acceleration is not None:
            angular = signals[layout.angular_acceleration]
            _copy_given("angular_acceleration", sample.angular_acceleration, angular)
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

    def _track_gravity(self, imu: list[float], step: float) -> None:
        """A complementary filter for what the accelerometer would read at rest.

        Plain floats are faster here.
        """
        if step == 0.0:
            return
        wx, wy, wz, ax, ay, az = map(operator.sub, imu, self._imu_biases)
        if step < 0.0:
            self.up_in_imu = (ax, ay, az)
            self._gravity_memory = 0.0
            return
        x, y, z = self.up_in_imu
        # It begins as a plain mean, so that a first reading in a blow soon fades.
        self._gravity_memory = min(self._gravity_memory + step, GRAVITY_TIME_CONSTANT)
        pull = step / self._gravity_memory
        self.up_in_imu = (
            x + step * (y * wz - z * wy) + pull * (ax - x),
            y + step * (z * wx - x * wz) + pull * (ay - y),
            z + step * (x * wy - y * wx) + pull * (az - z),
        )


def _copy_given(name: str, given: Array, target: Array) -> None:
    copy_checked(name, given, target)
    if not np.isfinite(given).all():
        raise InputError(f"a sample's {name} must be finite")


def _signal_places(joints: int, channels: int) -> NDArray[np.intp]:
    """Where each signal is among the channels' values, rates and second derivatives."""
    values, rates, accelerations = np.arange(3 * channels).reshape(3, channels)
    gyroscope = slice(joints, joints + 3)
    accelerometer = slice(joints + 3, joints + 6)
    in_layout_order = (
        values[:joints],
        rates[:joints],
        accelerations[:joints],
        values[accelerometer],
        values[gyroscope],
        rates[gyroscope],
        values[accelerometer.stop :],
    )
    return np.concatenate(in_layout_order)
