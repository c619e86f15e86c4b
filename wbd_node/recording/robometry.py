"""robometry's logs, presented as the ports that they were read from.

The logger asks each device for its newest reading at its own pace, and writes the last
one again if there is none. So a repeated reading is no new one, and no frozen sensor.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from wbd_node.errors import ChoiceError, InputError
from wbd_node.model.imu import imu_place
from wbd_node.model.robot import IMU, Robot
from wbd_node.pipeline.estimator import Estimator
from wbd_node.recording import mat_channels
from wbd_node.recording.dumper import Logs, PortLog, Row
from wbd_node.recording.mat_channels import (
    LoggedChannel,
    MatLog,
    Reading,
    read_contents,
)
from wbd_node.recording.runs import RUN_GAP
from wbd_node.wire.bottle import Items
from wbd_node.wire.inputs import InputPort

# A joint at rest and an IMU do repeat themselves. So after this many of the node's
# periods, their repeats count as readings again, at most one in each period.
REPEAT_PERIODS = 2.5
NO_STAMP = 0.0  # the sensors' own stamps are not logged
CHARACTERS_PER_VALUE = 20  # of a row's text, for the progress bar
_IMU_WORDS = {"head": ("head", "rfe"), "waist": ("waist", "xsens", "root")}
_SHORT_WORDS = {"left": "l", "right": "r"}
_EMPTY_WORDS = {"ft", "sensor", "client", "upper"}

Note = Callable[[str], None]
Messages = Iterator[tuple[float, Items]]


@dataclass(frozen=True)
class ChannelLog(PortLog):
    """One source in one file. A row's text is its message in JSON.

    Attributes:
        messages: Gives each message with its time.
        told: The axes or sensors in the messages.
        rate: Hz, at which the logger wrote.
        length: Roughly that of all its rows' texts.
    """

    messages: Callable[[], Messages] = field(kw_only=True)
    told: tuple[str, ...] | None = field(kw_only=True)
    rate: float = field(kw_only=True)
    length: int = field(kw_only=True)

    def names(self) -> tuple[str, ...] | None:
        return self.told

    def rows(self) -> Iterator[Row]:
        for line, (time, message) in enumerate(self.messages(), start=1):
            yield Row(line, time, json.dumps(message))

    def parse(self, row: Row) -> Items:
        message: Items = json.loads(row.text)
        return message

    def size(self) -> int | None:
        return self.length


def open_logs(
    files: Sequence[Path], number: int | None, estimator: Estimator, note: Note
) -> tuple[Logs, list[InputPort]]:
    """The logs of one run, and a port for each.

    Args:
        files: One file, or those of a folder.
        number: That of the run which is meant, if they hold several.
        estimator: Its robot and settings tell what to look for.
        note: Takes a sentence on whatever is left out or assumed.
    """
    logs: Logs = {}
    ports: dict[str, InputPort] = {}
    remarks: dict[str, None] = {}
    for contents in _choose_run(_readable(files, note), number):
        sources = _Sources(contents, estimator)
        for port, log in (*sources.boards(), *sources.imu(), *sources.ft_sensors()):
            ports[port.name] = port
            logs.setdefault(port.name, []).append(log)
        remarks |= dict.fromkeys(sources.remarks)
    for remark in remarks:
        note(remark)
    return logs, list(ports.values())


def _readable(files: Sequence[Path], note: Note) -> list[MatLog]:
    """The earliest first. A folder may hold other files too, or one that was cut."""
    found = []
    errors = []
    for file in files:
        try:
            found.append(read_contents(file))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    for failure in errors:
        note(f"a file is left out: {failure}")
    return sorted(found, key=lambda contents: contents.joints.first)


def _choose_run(files: list[MatLog], number: int | None) -> list[MatLog]:
    runs = [[files[0]]]
    for file in files[1:]:
        if abs(file.joints.first - runs[-1][-1].joints.last) > RUN_GAP:
            runs.append([])
        runs[-1].append(file)
    if number is None and len(runs) == 1:
        return runs[0]
    if number is not None and 1 <= number <= len(runs):
        return runs[number - 1]
    folder = files[0].file.parent
    choices = [
        f"{folder}@{index}: {run[-1].joints.last - run[0].joints.first:.1f} s, from "
        f"{run[0].file.name}"
        for index, run in enumerate(runs, start=1)
    ]
    if number is not None:
        raise ChoiceError(f"{folder} has no run {number}, but:", choices)
    raise ChoiceError(
        f"{folder} holds {len(runs)} runs, each with F/T offsets of its own. Give one "
        "of these in its place:",
        choices,
    )


class _Sources:
    """Matches one file's channels to the robot's sources, by name.

    Attributes:
        remarks: On the channels that were not matched.
    """

    def __init__(self, contents: MatLog, estimator: Estimator) -> None:
        self._contents = contents
        self._robot = robot = estimator.robot
        self._settings = settings = estimator.settings
        self._aliases = {
            name: robot.six_axis_source(source)
            for name, source in settings.sensor_aliases.items()
        }
        self.remarks: list[str] = []
        logged = contents.robot
        if re.fullmatch(r"\w+", logged) and logged not in str(robot.path):
            self.remarks.append(f"the log is of {logged}, which is not the --model")

    def boards(self) -> Iterator[tuple[InputPort, ChannelLog]]:
        """The joints are in one channel, of which each board gets its own columns."""
        robot = self._robot
        channel = self._contents.joints
        row = robot.description.row
        aliases = (row.aliases if row else {}) | self._settings.axis_aliases
        names = [aliases.get(name, name) for name in self._contents.joint_names]
        strangers = ", ".join(name for name in names if name not in robot.joint_names)
        if set(names).isdisjoint(robot.joint_names):
            raise InputError(
                f"{channel.file}: the model has none of its joints ({strangers}); "
                "choose the right --model, or map the names in axis_aliases"
            )
        if strangers:
            self.remarks.append(
                f"joints not read, unless axis_aliases maps them: {strangers}"
            )
        for part in robot.boards:
            own = robot.joint_names[robot.parts[part]]
            columns = [index for index, name in enumerate(names) if name in own]
            if columns:
                port = InputPort(f"{mat_channels.JOINTS} of {part}", "state", part)
                messages = partial(_angles, channel, columns, self._settings.period)
                told = tuple(names[column] for column in columns)
                yield port, _log(port, channel, messages, told, len(columns))

    def imu(self) -> Iterator[tuple[InputPort, ChannelLog]]:
        """The IMU at the place that the settings use, if both its halves are logged."""
        accelerometer = self._imu_channel(mat_channels.ACCELEROMETERS)
        gyroscope = self._imu_channel(mat_channels.GYROSCOPES)
        if accelerometer is not None and gyroscope is not None:
            port = InputPort("the logged IMU", "imu_measures", IMU)
            period = self._settings.period
            messages = partial(_imu_messages, accelerometer, gyroscope, period)
            yield port, _log(port, accelerometer, messages, None, 6)

    def ft_sensors(self) -> Iterator[tuple[InputPort, ChannelLog]]:
        """Each with its temperature, where that is logged."""
        logged = self._contents.sensors[mat_channels.FT]
        if not logged:
            raise InputError(
                f"{self._contents.file} has no samples under {mat_channels.FT}, and no "
                "torque can be estimated without the F/T sensors. "
                "YarpRobotLoggerDevice logs them, and telemetryDeviceDumper does not"
            )
        sensors = self._by_sensor(logged)
        thermometers = self._by_sensor(
            self._contents.sensors[mat_channels.TEMPERATURES]
        )
        unread = [name for name, own in logged.items() if own not in sensors.values()]
        if unread:
            self.remarks.append(
                f"F/T channels not read, unless sensor_aliases maps them: "
                f"{', '.join(unread)}"
            )
        # Only a simulator's sensor can be free of noise, and so truly repeat itself.
        periods = REPEAT_PERIODS if self._settings.is_simulator else math.inf
        new_only = partial(_new_readings, period=self._settings.period, periods=periods)
        for name, channel in sensors.items():
            port = InputPort(f"{mat_channels.FT}/{name}", "ft_measures", name)
            messages = partial(_ft_messages, channel, thermometers.get(name), new_only)
            yield port, _log(port, channel, messages, (name,), 7)

    def _by_sensor(
        self, channels: Mapping[str, LoggedChannel]
    ) -> dict[str, LoggedChannel]:
        """By the model's name. An alias wins over a name that only looks right."""
        found = {}
        for name in sorted(channels, key=self._aliases.__contains__):
            sensor = self._aliases.get(name) or _sensor_named(self._robot, name)
            if sensor in self._robot.sensor_names:
                found[sensor] = channels[name]
        return found

    def _imu_channel(self, group: str) -> LoggedChannel | None:
        logged = self._contents.sensors[group]
        place = imu_place(self._robot, self._settings)
        names = [name for name in logged if self._aliases.get(name) == IMU]
        names += [name for name in logged if name == self._settings.imu_frame]
        names += [name for name in logged if name.startswith(_IMU_WORDS[place])]
        if logged and not names and not self._settings.fixed_frame:
            self.remarks.append(
                f"none of the {group} is known to be the {place}'s, unless "
                f"sensor_aliases maps it to imu: {', '.join(logged)}"
            )
        return logged[names[0]] if names else None


def _sensor_named(robot: Robot, name: str) -> str:
    """The model's name for `l_arm_ft_sensor` or `left_arm_ft_client`; empty if none."""
    matches = (own for own in robot.sensor_names if _words(own) == _words(name))
    return next(matches, "")


def _words(name: str) -> set[str]:
    words = {_SHORT_WORDS.get(word, word) for word in name.lower().split("_")}
    if words & {"front", "rear"}:
        words.add("foot")
    return words - _EMPTY_WORDS


def _log(
    port: InputPort,
    channel: LoggedChannel,
    messages: Callable[[], Messages],
    told: tuple[str, ...] | None,
    values: int,
) -> ChannelLog:
    return ChannelLog(
        port=port.name,
        path=channel.file / port.source,
        two_times=False,
        first_stamp=channel.first,
        clock_offset=None,
        messages=messages,
        told=told,
        rate=1 / channel.step if channel.step > 0 else 0.0,
        length=channel.count * (values + 1) * CHARACTERS_PER_VALUE,
    )


def _new_readings(
    readings: Iterable[Reading], period: float, periods: float = REPEAT_PERIODS
) -> Iterator[Reading]:
    """Without the repeats of the first `periods` periods after each new reading."""
    previous = None
    changed_at = given_at = -math.inf
    for time, values in readings:
        if values != previous:
            previous = values
            changed_at = time
        elif time - changed_at < periods * period or time - given_at < 0.9 * period:
            continue
        given_at = time
        yield time, values


def _angles(channel: LoggedChannel, columns: list[int], period: float) -> Messages:
    """One board's, in degrees.

    A logger that is faster than the boards sees each of them change at its own time.
    For a slower one, a board whose angles repeat while others change is only at rest.
    """
    is_faster = channel.step < period / 2
    readings = channel.readings()
    if not is_faster:
        readings = _new_readings(readings, period)
    own = ((time, [values[column] for column in columns]) for time, values in readings)
    for time, angles in _new_readings(own, period) if is_faster else own:
        yield time, list(map(math.degrees, angles))


def _imu_messages(
    accelerometer: LoggedChannel, gyroscope: LoggedChannel, period: float
) -> Messages:
    """As a `measures:o` port has them, with rates in degrees a second."""
    both = (
        (time, values + rates)
        for time, values, rates in _with_latest(accelerometer.readings(), gyroscope)
        if rates
    )
    for time, values in _new_readings(both, period):
        rates = list(map(math.degrees, values[3:]))
        yield time, [[[rates, NO_STAMP]], [[values[:3], NO_STAMP]], [], [], [], []]


def _ft_messages(
    channel: LoggedChannel,
    thermometer: LoggedChannel | None,
    new_only: Callable[[Iterable[Reading]], Iterator[Reading]],
) -> Messages:
    """As a `measures:o` port has them."""
    for time, wrench, celsius in _with_latest(
        new_only(channel.readings()), thermometer
    ):
        temperatures = [[celsius, NO_STAMP]] if celsius else []
        yield time, [[], [], [], [], temperatures, [[wrench, NO_STAMP]]]


def _with_latest(
    readings: Iterable[Reading], other: LoggedChannel | None
) -> Iterator[tuple[float, list[float], list[float]]]:
    """Each reading with another channel's newest values; none before its first."""
    others = other.readings() if other else iter(())
    latest: list[float] = []
    coming = next(others, None)
    for time, values in readings:
        while coming is not None and coming[0] <= time:
            latest = coming[1]
            coming = next(others, None)
        yield time, values, latest
