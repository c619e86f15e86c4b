"""Gathers the newest message of every port into a Sample.

The live node and replay share it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wbd_node.estimation.estimator import Estimator
from wbd_node.model.robot import IMU
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.sample import Sample
from wbd_node.wire import decoding
from wbd_node.wire.axes import AxisOrder
from wbd_node.wire.bottle import BadMessageError
from wbd_node.wire.decoding import numbers
from wbd_node.wire.inputs import InputPort, input_choices, sensors_on
from wbd_node.wire.joint_states import JointStates
from wbd_node.wire.modes import extended_modes
from wbd_node.wire.stamps import SensorClock

RADIANS = math.pi / 180
# a second port for the same sensor is heard only when the first falls silent
TAKEOVER_SECONDS = 0.5
MODE_SECONDS = 0.05  # between decodings of the joints' modes

# Takes a message, its envelope's time, and the time now.
Reader = Callable[[Any, float, float], None]


class Assembler:
    """Holds the newest reading of every source.

    Attributes:
        choices: Per source, the ports that could feed it.
        axes: Per part, each joint's axis on its board.
        modes: Per part that streams them, each axis's control and interaction mode.
    """

    def __init__(
        self, estimator: Estimator, *, with_temperatures: bool = False
    ) -> None:
        robot = estimator.robot
        settings = estimator.settings
        self._estimator = estimator
        self._robot = robot
        self._settings = settings
        self._journal = estimator.journal
        self.choices = input_choices(robot, settings, estimator.skin.patches)
        self.axes: dict[str, dict[str, int]] = {}
        self.modes: dict[str, list[tuple[str, str]]] = {}
        self._modes_at = dict.fromkeys(robot.parts, -math.inf)
        self._targets: dict[str, NDArray[np.intp]] = {}
        self._joint_states = JointStates()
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
        self._positions = self._held_angles.copy()
        self._motors = np.full(len(robot.joint_names), math.nan)
        self._ft = np.zeros((len(robot.sensors), 6))
        self._gyroscope = np.zeros(3)
        self._accelerometer = np.zeros(3)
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
        """The joints that their boards do not have, and whose angles are assumed."""
        return self._sample.held_joints

    def sample(self, now: float) -> Sample:
        """The same object each time, good until the next message is read."""
        sample = self._sample
        sample.time = now
        sample.skin_events = self._events
        self._events = None
        if self._taxels or sample.taxels:
            sample.taxels = self._taxels
            self._taxels = {}
        return sample

    def expect(self, port: InputPort) -> None:
        """Report a port that is connected but has never spoken."""
        if not port.is_skin and math.isnan(self._stamps[self._index[port.source]]):
            self._rejected.setdefault(port.source, Problem.MISSING.value)

    def model_names(self, axes: Sequence[str]) -> list[str]:
        """A board's axis names, with the model's in place of their known aliases."""
        row = self._robot.description.row
        aliases = (row.aliases if row else {}) | self._settings.axis_aliases
        return [aliases.get(name, name) for name in axes]

    def withhold(self, port: InputPort) -> None:
        """Report a port that is not read, because its names have not come."""
        for source in (port.source, *port.more):
            self._rejected[source] = Problem.UNNAMED.value

    def note_modes(self, part: str, modes: Sequence[tuple[str, str]]) -> None:
        """Take a board's modes by axis. Those of eyes and fingers are ignored."""
        control = {
            name: modes[axis][0]
            for name, axis in self.axes.get(part, {}).items()
            if axis < len(modes)
        }
        states = self._joint_states
        states.note(part, control, self._estimator.settings.health.broken_encoders)
        self._sample.faulted_joints = states.faulted
        self._sample.uncalibrated_joints = states.uncalibrated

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

        elif port.layout == "imu_measures":
            decode = partial(self._imu_measures, SensorClock())
        else:
            decode = self._inertial if port.layout == "inertial" else self._skin_events

        def read(message: Any, stamp: float, now: float) -> None:
            try:
                decode(message, stamp, now)
            except (BadMessageError, OverflowError) as error:
                for source in sources:
                    self._rejected[source] = (
                        str(error)
                        if isinstance(error, BadMessageError)
                        else Problem.OUT_OF_RANGE.value
                    )

        return read

    def _accept(self, source: str, stamp: float) -> None:
        self._stamps[self._index[source]] = stamp
        if self._rejected:
            self._rejected.pop(source, None)

    def _joint_reader(self, port: InputPort, names: Sequence[str] | None) -> Reader:
        part = port.source
        joints = self._robot.joint_names[self._robot.parts[part]]
        names = None if names is None else self.model_names(names)
        if names is not None and not set(names) & set(joints):
            self._journal.note(
                f"{part}: none of the board's axis names is in the model; the "
                "standard order is assumed"
            )
            names = None
        standard = self._robot.board_axes.get(part, joints)
        order = AxisOrder(joints, names or standard, was_told=names is not None)
        is_extended = port.layout == "state_ext"

        def decode(message: Any, stamp: float, now: float) -> None:
            if is_extended:
                degrees = decoding.extended_positions(message)
            else:
                degrees = numbers(message)
            axes = order.axes(len(degrees))
            if axes is not self.axes.get(part):
                self._bind(part, axes, order.misnamed(standard))
            angles = [degrees[axis] * RADIANS for axis in axes.values()]
            self._positions[self._targets[part]] = angles
            self._accept(part, stamp)
            if is_extended and abs(now - self._modes_at[part]) >= MODE_SECONDS:
                self._store_modes(part, message, now)
            motors = None
            if part in self._joint_states.homing:
                self._rejected[part] = Problem.HOMING.value
            elif is_extended:
                motors = decoding.extended_motor_positions(message, len(degrees))
            self._store_motors(part, motors)

        return decode

    def _store_motors(self, part: str, degrees: list[float] | None) -> None:
        """The sample has no motor positions until some board has given them."""
        targets = self._targets[part]
        if degrees is not None:
            axes = self.axes[part].values()
            self._motors[targets] = [degrees[axis] * RADIANS for axis in axes]
            self._sample.motor_positions = self._motors
        elif self._sample.motor_positions is not None:
            self._motors[targets] = math.nan

    def _bind(self, part: str, axes: dict[str, int], misnamed: set[str]) -> None:
        """Use these axes from now on. The part's other joints are held."""
        robot = self._robot
        joints = set(robot.joint_names[robot.parts[part]])
        self.axes[part] = axes
        self._targets[part] = np.array(list(map(robot.joint_index, axes)), dtype=int)
        self._sample.held_joints = self.held_joints - joints | joints - axes.keys()
        self._sample.misnamed_joints = self._sample.misnamed_joints - joints | misnamed

    def _store_modes(self, part: str, message: Any, now: float) -> None:
        self._modes_at[part] = now
        try:
            self.modes[part] = extended_modes(message)
        except BadMessageError:
            self.modes.pop(part, None)  # the positions beside them are still good
        self.note_modes(part, self.modes.get(part, ()))

    def _ft_measures_reader(
        self, port: InputPort, names: Sequence[str] | None, sources: list[str]
    ) -> Reader:
        """It keeps `sources` to the sensors that the port is found to carry."""
        sensors = self._named_sensors(port, names or ())
        least = len(sensors) or 1
        known = 0  # the number of sensors that `sources` was made for
        clocks: dict[int, SensorClock] = defaultdict(SensorClock)

        def decode(message: Any, stamp: float, now: float) -> None:
            nonlocal least, known
            readings = decoding.measures(message, decoding.SIX_AXIS, 6)
            if len(readings) < least:
                raise BadMessageError(Problem.WRONG_SIZE)
            if not sensors:
                sensors.extend(self._unnamed_sensors(port, len(readings)))
            least = min(len(readings), len(sensors))
            if least != known:
                known = least
                found = [sensor for sensor in sensors[:known] if sensor is not None]
                sources[:] = [self._robot.sensor_names[sensor] for sensor in found]
            for sensor, (wrench, own_stamp) in zip(sensors, readings, strict=False):
                if sensor is not None:
                    read_at = clocks[sensor].seconds(own_stamp, stamp)
                    self._store_ft(port, sensor, wrench, read_at, now)
            if self._with_temperatures:
                self._store_temperatures(sensors, message)

        return decode

    def _named_sensors(self, port: InputPort, names: Sequence[str]) -> list[int | None]:
        """The model's index for each name. Empty if the model knows none of them."""
        sensors = [self._robot.find_sensor(name) for name in names]
        if any(sensor is not None for sensor in sensors):
            return sensors
        if names:
            self._journal.note(
                f"{port.name}: the model has no {', '.join(names)}; the standard "
                "order is assumed"
            )
        return []

    def _store_temperatures(self, sensors: Sequence[int | None], message: Any) -> None:
        readings = decoding.measures(message, decoding.TEMPERATURES, 1)
        for sensor, (celsius, _) in zip(sensors, readings, strict=False):
            if sensor is not None:
                self._temperatures[sensor] = celsius[0]

    def _unnamed_sensors(self, port: InputPort, count: int) -> list[int]:
        names = sensors_on(self._robot, port, count)
        if names != [port.source, *port.more]:
            self._journal.note(
                f"{port.name} has {count} sensors, taken to be {', '.join(names)}; "
                "ports.ft can say otherwise"
            )
        return [self._robot.sensor_index(name) for name in names]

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
            raise BadMessageError(Problem.WRONG_SIZE)
        self._store_imu(numbers(message[3:6]), numbers(message[6:9]), stamp)

    def _imu_measures(
        self, clock: SensorClock, message: Any, stamp: float, now: float
    ) -> None:
        gyroscopes = decoding.measures(message, decoding.GYROSCOPES, 3)
        accelerometers = decoding.measures(message, decoding.ACCELEROMETERS, 3)
        if not gyroscopes or not accelerometers:
            raise BadMessageError(Problem.WRONG_SIZE)
        rates, own_stamp = gyroscopes[0]
        self._store_imu(accelerometers[0][0], rates, clock.seconds(own_stamp, stamp))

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
