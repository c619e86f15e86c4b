"""Reads the ports of the F/T sensors, the IMU and the skin."""

import struct
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from wbd_node.messages.readings import RADIANS, PortReader, Readings
from wbd_node.model.robot import IMU
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.problems import Problem
from wbd_node.wire import decoding
from wbd_node.wire.bottle import LISTS, BadMessageError
from wbd_node.wire.decoding import measures, numbers
from wbd_node.wire.inputs import InputPort, sensors_on
from wbd_node.wire.stamps import SensorClock

# a second port for the same sensor is heard only when the first falls silent
TAKEOVER_SECONDS = 0.5

_pack_wrench = struct.Struct("6d").pack
_pack_vector = struct.Struct("3d").pack


def _bytes_of(array: Any) -> memoryview:
    """An array's own memory, for packed floats to be written to."""
    return memoryview(array).cast("B")


class Wrenches:
    """The F/T sensors' readings, each taken from one port at a time."""

    def __init__(self, names: Sequence[str], readings: Readings) -> None:
        rows = readings.sample.ft
        assert rows is not None
        self._names = names
        self._readings = readings
        self._rows = [_bytes_of(row) for row in rows]
        self._owners: dict[int, tuple[str, float]] = {}  # the port, and when it spoke

    def store(
        self, port: str, sensor: int, wrench: Sequence[float], stamp: float, now: float
    ) -> None:
        """Take a sensor's raw wrench, in N and Nm, unless another port gives it."""
        owner, heard = self._owners.get(sensor, (port, now))
        if owner == port or now - heard > TAKEOVER_SECONDS:
            self._owners[sensor] = port, now
            self._rows[sensor][:] = _pack_wrench(*wrench)
            self._readings.accept(self._names[sensor], stamp)


class AnalogReader(PortReader):
    """Reads one F/T sensor's `analog:o`."""

    def __init__(
        self, readings: Readings, wrenches: Wrenches, port: InputPort, sensor: int
    ) -> None:
        super().__init__(readings, port.source)
        self._wrenches = wrenches
        self._port = port.name
        self._sensor = sensor

    def _decode(self, message: Any, stamp: float, now: float) -> None:
        self._wrenches.store(self._port, self._sensor, numbers(message, 6), stamp, now)


class FtMeasuresReader(PortReader):
    """Reads a limb's `FT/measures:o`, which may carry several sensors.

    Args:
        names: Those sensors, if the robot told them.
        with_temperatures: Whether to read their temperatures too.
    """

    def __init__(
        self,
        estimator: Estimator,
        readings: Readings,
        wrenches: Wrenches,
        port: InputPort,
        names: Sequence[str] | None,
        *,
        with_temperatures: bool,
    ) -> None:
        super().__init__(readings, port.source)
        self._robot = estimator.robot
        self._journal = estimator.journal
        self._wrenches = wrenches
        self._port = port
        self._with_temperatures = with_temperatures
        self._sensors = self._named_sensors(names or ())
        self._least = len(self._sensors) or 1  # readings that a message must have
        self._count: int | None = None  # readings in the last good message
        self._clocks: dict[int, SensorClock] = defaultdict(SensorClock)

    def _decode(self, message: Any, stamp: float, now: float) -> None:
        found = measures(message, decoding.SIX_AXIS, 6)
        if len(found) != self._count:
            self._match_sensors(len(found))
        for sensor, (wrench, own_stamp) in zip(self._sensors, found, strict=False):
            if sensor is not None:
                read_at = self._clocks[sensor].seconds(own_stamp, stamp)
                self._wrenches.store(self._port.name, sensor, wrench, read_at, now)
        if self._with_temperatures:
            self._store_temperatures(message)

    def _match_sensors(self, count: int) -> None:
        """Keep `sources` to the sensors that the port is found to carry."""
        if count < self._least:
            raise BadMessageError(Problem.WRONG_SIZE)
        self._sensors = self._sensors or self._unnamed_sensors(count)
        self._count = count
        self._least = min(count, len(self._sensors))
        names = self._robot.sensor_names
        self.sources = [names[i] for i in self._sensors[:count] if i is not None]

    def _named_sensors(self, names: Sequence[str]) -> list[int | None]:
        """The model's index for each name. Empty if the model knows none of them."""
        sensors = [self._robot.find_sensor(name) for name in names]
        if any(sensor is not None for sensor in sensors):
            return sensors
        if names:
            self._journal.note(
                f"{self._port.name}: the model has no {', '.join(names)}; the standard "
                "order is assumed"
            )
        return []

    def _unnamed_sensors(self, count: int) -> list[int | None]:
        port = self._port
        names = sensors_on(self._robot, port, count)
        if names != [port.source, *port.more]:
            self._journal.note(
                f"{port.name} has {count} sensors, taken to be {', '.join(names)}; "
                "ports.ft can say otherwise"
            )
        return [self._robot.sensor_index(name) for name in names]

    def _store_temperatures(self, message: Any) -> None:
        temperatures = self._readings.sample.temperatures
        assert temperatures is not None
        found = measures(message, decoding.TEMPERATURES, 1)
        for sensor, (celsius, _) in zip(self._sensors, found, strict=False):
            if sensor is not None:
                temperatures[sensor] = celsius[0]


class ImuReader(PortReader):
    """Reads an IMU's `measures:o`, or the twelve numbers of the older `inertial`."""

    def __init__(self, readings: Readings, port: InputPort) -> None:
        super().__init__(readings, IMU)
        self._has_measures = port.layout == "imu_measures"
        self._clock = SensorClock()
        self._accelerometer = _bytes_of(readings.sample.accelerometer)
        self._gyroscope = _bytes_of(readings.sample.gyroscope)

    def _decode(self, message: Any, stamp: float, now: float) -> None:
        if self._has_measures:
            gyroscopes = measures(message, decoding.GYROSCOPES, 3)
            accelerometers = measures(message, decoding.ACCELEROMETERS, 3)
            if not gyroscopes or not accelerometers:
                raise BadMessageError(Problem.WRONG_SIZE)
            acceleration, _ = accelerometers[0]
            (x, y, z), own_stamp = gyroscopes[0]
            stamp = self._clock.seconds(own_stamp, stamp)
        elif type(message) in LISTS and len(message) == 12:
            acceleration = numbers(message[3:6])
            x, y, z = numbers(message[6:9])
        else:
            raise BadMessageError(Problem.WRONG_SIZE)
        self._accelerometer[:] = _pack_vector(*acceleration)
        self._gyroscope[:] = _pack_vector(x * RADIANS, y * RADIANS, z * RADIANS)
        self._readings.accept(IMU, stamp)


class SkinEventReader(PortReader):
    """Reads skinManager's contacts."""

    def _decode(self, message: Any, stamp: float, now: float) -> None:
        self._readings.skin_events = decoding.skin_events(message)
        self._readings.rejected.pop("skin_events", None)


class TaxelReader(PortReader):
    """Reads one skin part's taxels."""

    def _decode(self, message: Any, stamp: float, now: float) -> None:
        try:
            frame = decoding.taxel_frame(message)
        except BadMessageError:
            frame = np.zeros(0)  # the estimator reports it
        self._readings.taxels[self.sources[0]] = frame
