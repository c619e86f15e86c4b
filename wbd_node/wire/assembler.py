"""Gathers the newest message of every port into a Sample.

The live node and replay share it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wbd_node.estimation.estimator import Estimator
from wbd_node.model import icub
from wbd_node.model.robot import IMU
from wbd_node.sensing.sample import Sample
from wbd_node.wire import decoding
from wbd_node.wire.decoding import BadMessageError, numbers
from wbd_node.wire.inputs import InputPort, input_choices

RADIANS = math.pi / 180
# a second port for the same sensor is heard only when the first falls silent
TAKEOVER_SECONDS = 0.5
MODE_SECONDS = 0.05  # between decodings of the joints' modes

# Takes a message, its envelope's time, and the time now.
Reader = Callable[[Any, float, float], None]


class Assembler:
    """`axes` has each part's joints by board axis; `modes` their control and
    interaction modes, if asked for.
    """

    def __init__(
        self,
        estimator: Estimator,
        *,
        with_temperatures: bool = False,
        with_modes: bool = False,
    ) -> None:
        robot, settings = estimator.robot, estimator.settings
        self._robot, self._journal, self._settings = robot, estimator.journal, settings
        self.choices = input_choices(robot, settings, estimator.skin.patches)
        self.axes: dict[str, dict[str, int]] = {}
        self.modes: dict[str, list[tuple[str, str]]] = {}
        self._with_modes, self._modes_at = (
            with_modes,
            dict.fromkeys(robot.parts, -math.inf),
        )
        self._with_temperatures = (
            with_temperatures or estimator.offsets.correction.uses_temperature
        )
        self._index = {name: index for index, name in enumerate(robot.sources)}
        self._stamps = [math.nan] * len(robot.sources)
        self._rejected: dict[str, str] = {}
        self._owners: dict[str, tuple[str, float]] = {}
        self._held_angles = np.array(
            [settings.held_angles.get(name, 0.0) for name in robot.joint_names]
        )
        self._positions, self._ft = (
            self._held_angles.copy(),
            np.zeros((len(robot.sensors), 6)),
        )
        self._gyroscope, self._accelerometer = np.zeros(3), np.zeros(3)
        self._temperatures = np.full(len(robot.sensors), math.nan)
        self._taxels: dict[str, Any] = {}
        self._events: list[Any] | None = None
        self._sample = Sample(
            time=0.0,
            joint_positions=self._positions,
            ft=self._ft,
            accelerometer=self._accelerometer,
            gyroscope=self._gyroscope,
            temperatures=self._temperatures,
            stamps=self._stamps,
            rejected=self._rejected,
        )

    @property
    def held_joints(self) -> frozenset[str]:
        return self._sample.held_joints

    def sample(self, now: float) -> Sample:
        """The same object each time, good until the next message is read."""
        sample = self._sample
        sample.time, sample.skin_events, self._events = now, self._events, None
        if self._taxels or sample.taxels:
            sample.taxels, self._taxels = self._taxels, {}
        return sample

    def expect(self, port: InputPort) -> None:
        """Report a port that is connected but has never spoken."""
        if not port.is_skin and math.isnan(self._stamps[self._index[port.source]]):
            self._rejected.setdefault(port.source, "missing")

    def reader(self, port: InputPort, names: Sequence[str] | None = None) -> Reader:
        """`names` are the axes or sensors on the port, if the robot told them; the
        standard order otherwise.
        """
        decode: Reader
        sources = [port.source]
        if port.layout in ("state", "state_ext"):
            decode = self._joint_reader(port, names)
        elif port.layout == "ft_measures":
            decode = self._ft_measures_reader(port, names, sources)
        elif port.layout == "analog":
            sensor = self._robot.sensor_index(port.source)

            def decode(message: Any, stamp: float, now: float) -> None:
                self._store_ft(port, sensor, numbers(message, 6), stamp, now)

        elif port.layout == "taxels":

            def decode(message: Any, stamp: float, now: float) -> None:
                self._store_taxels(port.source, message)

        else:
            decode = {
                "inertial": self._inertial,
                "imu_measures": self._imu_measures,
            }.get(port.layout, self._skin_events)

        def read(message: Any, stamp: float, now: float) -> None:
            try:
                decode(message, stamp, now)
            except (BadMessageError, OverflowError) as error:
                for source in sources:
                    self._rejected[source] = (
                        str(error)
                        if isinstance(error, BadMessageError)
                        else "out of range"
                    )

        return read

    def _accept(self, source: str, stamp: float) -> None:
        self._stamps[self._index[source]] = stamp
        if self._rejected:
            self._rejected.pop(source, None)

    def _joint_reader(self, port: InputPort, names: Sequence[str] | None) -> Reader:
        part, robot = port.source, self._robot
        joints = robot.joint_names[robot.parts[part]]
        standard = (self._settings.parts or icub.PARTS).get(part, joints)
        if names is not None and not set(names) & set(joints):
            self._journal.note(
                f"{part}: none of the board's axis names is in the model; the "
                "standard order is assumed"
            )
            names = None
        order = list(standard if names is None else names)
        size = None if names is None else len(names)
        extended = port.layout == "state_ext"
        targets: Any = None
        axes: list[int] = []

        def bind(count: int) -> None:
            nonlocal targets, axes
            self.axes[part] = found = {
                name: order.index(name) for name in joints if name in order[:count]
            }
            axes = list(found.values())
            targets = (
                robot.parts[part]
                if len(found) == len(joints)
                else [robot.joint_index(name) for name in found]
            )
            self._sample.held_joints = self.held_joints.difference(joints).union(
                set(joints) - found.keys()
            )

        def decode(message: Any, stamp: float, now: float) -> None:
            nonlocal size
            degrees = (
                decoding.extended_positions(message) if extended else numbers(message)
            )
            if len(degrees) != size:
                # Without names, the first message that has room for every joint fixes
                # the size.
                if size is not None or len(degrees) < len(order):
                    raise BadMessageError("wrong size")
                size = len(degrees)
            if targets is None:
                bind(len(degrees))
            self._positions[targets] = [degrees[axis] * RADIANS for axis in axes]
            self._accept(part, stamp)
            if (
                extended
                and self._with_modes
                and abs(now - self._modes_at[part]) >= MODE_SECONDS
            ):
                self._store_modes(part, message, now)

        return decode

    def _store_modes(self, part: str, message: Any, now: float) -> None:
        self._modes_at[part] = now
        try:
            self.modes[part] = decoding.extended_modes(message)
        except BadMessageError:
            self.modes.pop(part, None)  # the positions beside them are still good

    def _ft_measures_reader(
        self, port: InputPort, names: Sequence[str] | None, sources: list[str]
    ) -> Reader:
        robot = self._robot
        sensors = [robot.find_sensor(name) for name in names or ()]
        named = any(sensor is not None for sensor in sensors)
        if names and not named:
            self._journal.note(
                f"{port.name}: the model has no {', '.join(names)}; the standard "
                "order is assumed"
            )
        if not named:
            sensors = [robot.sensor_index(name) for name in (port.source, *port.more)]
        size = len(sensors) if named else 1

        def decode(message: Any, stamp: float, now: float) -> None:
            nonlocal size
            readings = decoding.measures(message, decoding.SIX_AXIS, 6)
            if len(readings) < size:
                raise BadMessageError("wrong size")
            size = min(len(readings), len(sensors))
            sources[:] = [
                robot.sensor_names[sensor]
                for sensor in sensors[:size]
                if sensor is not None
            ]
            for sensor, (wrench, own_stamp) in zip(sensors, readings, strict=False):
                if sensor is not None:
                    self._store_ft(
                        port,
                        sensor,
                        wrench,
                        own_stamp if 0 < own_stamp < math.inf else stamp,
                        now,
                    )
            if self._with_temperatures:
                for sensor, (celsius, _) in zip(
                    sensors,
                    decoding.measures(message, decoding.TEMPERATURES, 1),
                    strict=False,
                ):
                    if sensor is not None:
                        self._temperatures[sensor] = celsius[0]

        return decode

    def _store_ft(
        self,
        port: InputPort,
        sensor: int,
        wrench: list[float],
        stamp: float,
        now: float,
    ) -> None:
        name = self._robot.sensor_names[sensor]
        owner, heard = self._owners.get(name, (port.name, now))
        if owner == port.name or now - heard > TAKEOVER_SECONDS:
            self._owners[name] = port.name, now
            self._ft[sensor] = wrench
            self._accept(name, stamp)

    def _inertial(self, message: Any, stamp: float, now: float) -> None:
        if type(message) is not list or len(message) != 12:
            raise BadMessageError("wrong size")
        self._store_imu(numbers(message[3:6]), numbers(message[6:9]), stamp)

    def _imu_measures(self, message: Any, stamp: float, now: float) -> None:
        gyroscopes = decoding.measures(message, decoding.GYROSCOPES, 3)
        accelerometers = decoding.measures(message, decoding.ACCELEROMETERS, 3)
        if not gyroscopes or not accelerometers:
            raise BadMessageError("wrong size")
        own_stamp = gyroscopes[0][1]
        self._store_imu(
            accelerometers[0][0],
            gyroscopes[0][0],
            own_stamp if 0 < own_stamp < math.inf else stamp,
        )

    def _store_imu(
        self, acceleration: list[float], degrees_per_second: list[float], stamp: float
    ) -> None:
        self._accelerometer[:] = acceleration
        self._gyroscope[:] = [rate * RADIANS for rate in degrees_per_second]
        self._accept(IMU, stamp)

    def _skin_events(self, message: Any, stamp: float, now: float) -> None:
        self._events = decoding.skin_events(message)
        self._rejected.pop("skin_events", None)

    def _store_taxels(self, part: str, message: Any) -> None:
        try:
            self._taxels[part] = decoding.taxel_frame(message)
        except BadMessageError:
            self._taxels[part] = np.zeros(0)  # the estimator reports it
