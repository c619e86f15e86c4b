"""wholeBodyDynamics' three RPC ports.

They are the device's `/rpc` and `/settings`, and the legacy module's `/rpc:i`.
"""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wbd_node.compat.device_names import CUTOFFS, SWITCHES
from wbd_node.compat.device_settings import DeviceSettings, read_cutoff
from wbd_node.compat.own_commands import OwnCommands
from wbd_node.errors import InputError, WbdError, unknown
from wbd_node.model import icub
from wbd_node.model.robot import ROOT
from wbd_node.model.spatial import Array
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import FAIL, MANY, OK, Items, format_bottle

UNSUPPORTED = (
    "calibStandingWithJetsiRonCub",
    "resetSimpleLeggedOdometry",
    "changeFixedLinkSimpleLeggedOdometry",
)

log = logging.getLogger("wbd_node")


class _Command(NamedTuple):
    """One of the device's commands.

    Attributes:
        usage: What follows its name in the help.
        run: Returns the reply's one item, or None for `[ok]`.
    """

    usage: str
    run: Callable[[Arguments], Any]


class DialectCommands:
    """Answers the three ports. Each method takes a request and returns its reply."""

    def __init__(self, commands: OwnCommands) -> None:
        self._commands = commands
        self._estimator = commands.estimator
        self._settings = DeviceSettings(commands)
        self._table = self._offset_commands() | self._setting_commands()

    def device_port(self, request: Items) -> Items:
        """The device's commands, and after them the node's own.

        Thrift clients accept exactly one item in a reply, so the reason for a device
        command's `[fail]` goes to the log.
        """
        if request[:1] == ["help"]:
            return self._help(request[1:])
        if request and request[0] in UNSUPPORTED:
            return [FAIL]
        name, arguments = self._find(request)
        if name is None:
            return self._commands.execute(request)
        try:
            result = self._table[name].run(arguments)
        except WbdError as error:
            log.warning("%s refused: %s", name, error)
            return [FAIL]
        return [OK if result is None else result]

    def legacy_port(self, request: Items) -> Items:
        """`calib [group]`, which is also the number 0; and the node's own commands."""
        if request[:1] == ["help"]:
            heading = "Commands (all those of the /rpc port's own work here too):"
            return [MANY, heading, *(f"calib {group}" for group in icub.SENSOR_GROUPS)]
        if request[:1] in ([0], ["calib"]):
            return self._legacy_calib(Arguments(request[1:]))
        if request and self._commands.knows(request[0]):
            return self._commands.execute(request)
        return ["Unknown command"]

    def settings_port(self, request: Items) -> Items:
        """`set <field> <value>`, or `patch` with several of those in brackets."""
        if request[:1] == ["help"]:
            return [MANY, ["*** Available fields:", *self._settings.fields()]]
        try:
            self._settings.patch(request[1:] if request[:1] == ["patch"] else [request])
        except WbdError as error:
            return [FAIL, str(error)]
        return [OK]

    def _offset_commands(self) -> dict[str, _Command]:
        """A *code* selects sensors, as `all` or `arms` does."""
        left_sole, right_sole = icub.SOLES
        return {
            "calib": _Command(
                "[all|arms|legs|feet] [samples]: F/T offsets, hanging from the root",
                self._calib,
            ),
            "calibStanding": _Command(
                "<code> [samples]: the same on both soles",
                partial(self._calib_on, [left_sole, right_sole]),
            ),
            "calibStandingLeftFoot": _Command(
                "<code> [samples]: the same on the left sole",
                partial(self._calib_on, [left_sole]),
            ),
            "calibStandingRightFoot": _Command(
                "<code> [samples]: the same on the right sole",
                partial(self._calib_on, [right_sole]),
            ),
            "calibStandingOnOneLink": _Command(
                "<frame> [samples]: the same on a frame",
                partial(self._calib_on_named_frames, 1),
            ),
            "calibStandingOnTwoLinks": _Command(
                "<frame> <frame> [samples]: the same on two",
                partial(self._calib_on_named_frames, 2),
            ),
            "resetOffset": _Command(
                "<code>: set F/T offsets to zero", self._reset_offsets
            ),
            "usePreEstimatedOffset": _Command(
                ": use offsets.pre_estimated", self._use_pre_estimated
            ),
        }

    def _setting_commands(self) -> dict[str, _Command]:
        table = {
            "useIMUAsKinematicSource": _Command(
                ": take kinematics from the IMU", self._use_imu
            ),
            "useFixedFrameAsKinematicSource": _Command(
                "<frame>: take it to be still", self._use_fixed_frame
            ),
            "setUseOfJointVelocities": _Command(
                "<0|1>", partial(self._set_switch, SWITCHES["useJointVelocity"])
            ),
            "setUseOfJointAccelerations": _Command(
                "<0|1>", partial(self._set_switch, SWITCHES["useJointAcceleration"])
            ),
            "getCurrentSettingsString": _Command(
                ": the settings port's values", self._settings_string
            ),
        }
        for name, key in CUTOFFS.items():
            setter = partial(self._set_cutoff, key)
            getter = partial(self._get_cutoff, key)
            table[f"set_{name}"] = _Command("<Hz>: 0 turns the filter off", setter)
            table[f"get_{name}"] = _Command(": 0 if the filter is off", getter)
        return table

    def _find(self, request: Items) -> tuple[str | None, Arguments]:
        """The device command that a request starts with, if any, and its arguments.

        Thrift clients split a command's name at each underscore.
        """
        words = [item if isinstance(item, str) else "" for item in request[:2]]
        for length in (1, 2):
            name = "_".join(words[:length])
            if name in self._table:
                return name, Arguments(request[length:])
        return None, Arguments([])

    def _help(self, words: Items) -> Items:
        _, own_lines = self._commands.help(words)
        device_lines = [
            f"{name} {command.usage}".replace(" :", ":")
            for name, command in self._table.items()
            if words in ([], [name])
        ]
        if not own_lines and not device_lines:
            names = [*self._commands.table, *self._table]
            return [FAIL, str(unknown("command", format_bottle(words), names))]
        heading = [] if words else ["*** Available commands:", "help [<command>]"]
        return [MANY, [*heading, *own_lines, *device_lines]]

    def _legacy_calib(self, arguments: Arguments) -> Items:
        """Unlike the device's, it replies only when the offsets have been taken."""
        try:
            selector = arguments.word("a sensor group") if arguments else "all"
            job = self._commands.offsets.start_calibration(selector, [ROOT])
            self._commands.offsets.await_calibration(job)
        except WbdError as error:
            return [FAIL, str(error)]
        return ["Recalibrated"]

    def _calib(self, arguments: Arguments) -> None:
        """With a code it is the device's command; alone, it keeps the supports."""
        if arguments:
            self._calib_on([ROOT], arguments)
        else:
            self._start_calibration("all", None, arguments)

    def _calib_on(self, supports: Sequence[str], arguments: Arguments) -> None:
        self._start_calibration(arguments.word("a code"), supports, arguments)

    def _calib_on_named_frames(self, count: int, arguments: Arguments) -> None:
        supports = [arguments.word("a frame") for _ in range(count)]
        self._start_calibration("all", supports, arguments)

    def _start_calibration(
        self, selector: str, supports: Sequence[str] | None, rest: Arguments
    ) -> None:
        samples = rest.integer("a number of samples") if rest else None
        rest.end()
        self._commands.offsets.start_calibration(selector, supports, samples)

    def _reset_offsets(self, arguments: Arguments) -> None:
        sensors = self._commands.offsets.select_sensors(arguments.word("a code"))
        arguments.end()
        self._assign_offsets({sensor: np.zeros(6) for sensor in sensors})

    def _use_pre_estimated(self, arguments: Arguments) -> None:
        arguments.end()
        stored = self._estimator.settings.offsets.pre_estimated
        offsets: dict[int, Array] = {
            self._estimator.robot.sensor_index(name): np.array(offset)
            for name, offset in stored.items()
            if any(offset)
        }
        if not offsets:
            raise InputError("the settings have no offsets.pre_estimated")
        self._assign_offsets(offsets)

    def _assign_offsets(self, offsets: dict[int, Array]) -> None:
        self._commands.on_loop(lambda: self._estimator.offsets.assign(offsets))

    def _use_imu(self, arguments: Arguments) -> None:
        arguments.end()
        self._settings.configure({"fixed_frame": None})

    def _use_fixed_frame(self, arguments: Arguments) -> None:
        frame = arguments.word("a frame")
        arguments.end()
        self._settings.use_fixed_frame(frame)

    def _set_switch(self, key: str, arguments: Arguments) -> None:
        is_on = arguments.flag("0 or 1")
        arguments.end()
        self._settings.configure({key: is_on})

    def _set_cutoff(self, key: str, arguments: Arguments) -> None:
        hertz = read_cutoff(arguments)
        arguments.end()
        self._settings.configure({key: hertz})

    def _get_cutoff(self, key: str, arguments: Arguments) -> float:
        arguments.end()
        return self._settings.cutoff(key)

    def _settings_string(self, arguments: Arguments) -> str:
        arguments.end()
        return format_bottle(self._settings.fields().values())
