"""Gathers the newest message of every port into a Sample.

The live node and replay share it.
"""

from collections.abc import Callable, Sequence
from typing import Any

from wbd_node.messages.encoder_reader import BoardStreams, EncoderReader
from wbd_node.messages.readings import PortReader, Readings
from wbd_node.messages.sensor_readers import (
    AnalogReader,
    FtMeasuresReader,
    ImuReader,
    SkinEventReader,
    TaxelReader,
    Wrenches,
)
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.sample import Sample
from wbd_node.wire.inputs import InputPort, input_choices
from wbd_node.wire.modes import Modes

# Takes a message, its envelope's time, and the time now.
Reader = Callable[[Any, float, float], None]


class Assembler:
    """Gives each port a reader, and all of them one Sample to write into.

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
        self._readings = Readings(robot, settings)
        self._boards = BoardStreams(estimator, self._readings)
        self._wrenches = Wrenches(robot.sensor_names, self._readings)
        self._with_temperatures = (
            with_temperatures or estimator.offsets.correction.uses_temperature
        )
        self.choices = input_choices(robot, settings, estimator.skin.patches)
        self.axes = self._boards.axes
        self.modes = self._boards.modes

    @property
    def held_joints(self) -> frozenset[str]:
        """The joints that their boards do not have, and whose angles are assumed."""
        return self._readings.sample.held_joints

    def sample(self, now: float) -> Sample:
        """The same object each time, good until the next message is read."""
        return self._readings.take(now)

    def expect(self, port: InputPort) -> None:
        """Report a port that is connected but has never spoken."""
        if not port.is_skin and not self._readings.was_heard(port.source):
            self._readings.rejected.setdefault(port.source, Problem.MISSING.value)

    def withhold(self, port: InputPort) -> None:
        """Report a port that is not read, because its names have not come."""
        for source in (port.source, *port.more):
            self._readings.rejected[source] = Problem.UNNAMED.value

    def model_names(self, axes: Sequence[str]) -> list[str]:
        """A board's axis names, with the model's in place of their known aliases."""
        return self._boards.model_names(axes)

    def note_modes(self, part: str, modes: Sequence[Modes]) -> None:
        """Take the modes, by axis, of a board that does not stream them."""
        self._boards.note_modes(part, modes)

    def reader(self, port: InputPort, names: Sequence[str] | None = None) -> Reader:
        """`names` are the axes or sensors on the port, if the robot told them; the
        standard order otherwise.
        """
        return self._port_reader(port, names).read

    def _port_reader(self, port: InputPort, names: Sequence[str] | None) -> PortReader:
        estimator = self._estimator
        readings = self._readings
        match port.layout:
            case "state" | "state_ext":
                return EncoderReader(estimator, readings, self._boards, port, names)
            case "ft_measures":
                return FtMeasuresReader(
                    estimator,
                    readings,
                    self._wrenches,
                    port,
                    names,
                    with_temperatures=self._with_temperatures,
                )
            case "analog":
                sensor = estimator.robot.sensor_index(port.source)
                return AnalogReader(readings, self._wrenches, port, sensor)
            case "imu_measures" | "inertial":
                return ImuReader(readings, port)
            case "skin_events":
                return SkinEventReader(readings, port.source)
            case "taxels":
                return TaxelReader(readings, port.source)
