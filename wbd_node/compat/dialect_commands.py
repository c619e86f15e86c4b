"""wholeBodyDynamics' three RPC ports: the device's `/rpc` and `/settings`, and the
legacy module's `/rpc:i`.
"""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wbd_node.compat.device_names import CUTOFFS, SWITCHES
from wbd_node.compat.own_commands import OwnCommands
from wbd_node.errors import InputError, WbdError, unknown
from wbd_node.model import icub
from wbd_node.model.robot import ROOT
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import FAIL, MANY, OK, Items, format_bottle

UNSUPPORTED = (
    "calibStandingWithJetsiRonCub",
    "resetSimpleLeggedOdometry",
    "changeFixedLinkSimpleLeggedOdometry",
)
_START_UP_KEYS = (
    "startWithZeroFTSensorOffsets",
    "disableSensorReadCheckAtStartup",
    "estimateJointVelocityAcceleration",
)

log = logging.getLogger("wbd_node")
Handler = Callable[[Arguments], Any]


class DialectCommands:
    """Thrift clients accept exactly one item in a reply, so the reason for a `[fail]`
    goes to the log.
    """

    def __init__(self, commands: OwnCommands) -> None:
        self._commands, self._estimator = commands, commands.estimator
        self._fixed_frame = self._estimator.settings.fixed_frame or ROOT
        left, right = icub.SOLES
        self._table: dict[str, tuple[str, Handler]] = {
            "calib": (
                "[all|arms|legs|feet] [samples]: F/T offsets, hanging from the root",
                self._calib,
            ),
            "calibStanding": (
                "<code> [samples]: the same on both soles",
                self._calib_on(left, right),
            ),
            "calibStandingLeftFoot": (
                "<code> [samples]: the same on the left sole",
                self._calib_on(left),
            ),
            "calibStandingRightFoot": (
                "<code> [samples]: the same on the right sole",
                self._calib_on(right),
            ),
            "calibStandingOnOneLink": (
                "<frame> [samples]: the same on a frame",
                self._calib_on_named(1),
            ),
            "calibStandingOnTwoLinks": (
                "<frame> <frame> [samples]: the same on two",
                self._calib_on_named(2),
            ),
            "resetOffset": ("<code>: set F/T offsets to zero", self._reset_offsets),
            "usePreEstimatedOffset": (
                ": use offsets.pre_estimated",
                self._use_pre_estimated,
            ),
            "useIMUAsKinematicSource": (
                ": take kinematics from the IMU",
                lambda a: self._set(a, fixed_frame=None),
            ),
            "useFixedFrameAsKinematicSource": (
                "<frame>: take it to be still",
                self._use_fixed_frame,
            ),
            "setUseOfJointVelocities": (
                "<0|1>",
                self._switch(SWITCHES["useJointVelocity"]),
            ),
            "setUseOfJointAccelerations": (
                "<0|1>",
                self._switch(SWITCHES["useJointAcceleration"]),
            ),
            "getCurrentSettingsString": (
                ": the settings port's values",
                self._settings_string,
            ),
        }
        for name, key in CUTOFFS.items():
            self._table[f"set_{name}"] = (
                "<Hz>: 0 turns the filter off",
                self._set_cutoff(key),
            )
            self._table[f"get_{name}"] = (
                ": 0 if the filter is off",
                self._get_cutoff(key),
            )

    def device_port(self, request: Items) -> Items:
        if request[:1] == ["help"]:
            return self._help(request[1:])
        name, arguments = self._find(request)
        if name is None:
            return (
                [FAIL]
                if request[:1] and request[0] in UNSUPPORTED
                else self._commands.execute(request)
            )
        try:
            result = self._table[name][1](arguments)
        except WbdError as error:
            log.warning("%s refused: %s", name, error)
            return [FAIL]
        return [OK if result is None else result]

    def legacy_port(self, request: Items) -> Items:
        if request[:1] == ["help"]:
            lines = [f"calib {group}" for group in icub.SENSOR_GROUPS]
            return [
                MANY,
                "Commands (all those of the /rpc port's own work here too):",
                *lines,
            ]
        if request[:1] not in ([0], ["calib"]):
            return (
                self._commands.execute(request)
                if request and self._commands.knows(request[0])
                else ["Unknown command"]
            )
        try:
            selector = (
                Arguments(request[1:]).word("a sensor group") if request[1:] else "all"
            )
            self._commands.await_calibration(
                self._commands.start_calibration(selector, [ROOT])
            )
        except WbdError as error:
            return [FAIL, str(error)]
        return ["Recalibrated"]

    def settings_port(self, request: Items) -> Items:
        if request[:1] == ["help"]:
            return [MANY, ["*** Available fields:", *self._device_settings()]]
        groups = request[1:] if request[:1] == ["patch"] else [request]
        try:
            changes: dict[str, Any] = {}
            for group in groups:
                arguments = Arguments(group if isinstance(group, list) else [group])
                arguments.word("command", ("set",))
                self._read_change(arguments, changes)
                while arguments:
                    self._read_change(arguments, changes)
            frame = changes.pop("fixedFrameName", self._fixed_frame)
            fixed = changes.pop(
                "kinematicSource", self._estimator.settings.fixed_frame is not None
            )
            self._commands.on_loop(lambda: self._estimator.robot.frame(frame))
            self._set(Arguments([]), **changes, fixed_frame=frame if fixed else None)
            self._fixed_frame = frame
        except WbdError as error:
            return [FAIL, str(error)]
        return [OK]

    def _find(self, request: Items) -> tuple[str | None, Arguments]:
        """Thrift clients split a command's name at each underscore."""
        for length in (1, 2):
            name = "_".join(
                item if isinstance(item, str) else "" for item in request[:length]
            )
            if name in self._table:
                return name, Arguments(request[length:])
        return None, Arguments([])

    def _help(self, words: Items) -> Items:
        own = self._commands.help(words)[1]
        device = [
            f"{name} {text}".replace(" :", ":")
            for name, (text, _) in self._table.items()
            if words in ([], [name])
        ]
        if not own and not device:
            return [
                FAIL,
                str(
                    unknown(
                        "command",
                        format_bottle(words),
                        [*self._commands.table, *self._table],
                    )
                ),
            ]
        return [
            MANY,
            [
                *([] if words else ["*** Available commands:", "help [<command>]"]),
                *own,
                *device,
            ],
        ]

    def _start(
        self, selector: str, supports: Sequence[str] | None, arguments: Arguments
    ) -> None:
        samples = arguments.integer("a number of samples") if arguments else None
        arguments.end()
        self._commands.start_calibration(selector, supports, samples)

    def _calib(self, arguments: Arguments) -> None:
        """With a code it means what the device means; alone, it keeps the supports in
        use.
        """
        if arguments:
            self._start(arguments.word("a code"), [ROOT], arguments)
        else:
            self._start("all", None, arguments)

    def _calib_on(self, *frames: str) -> Handler:
        return lambda arguments: self._start(
            arguments.word("a code"), frames, arguments
        )

    def _calib_on_named(self, count: int) -> Handler:
        return lambda arguments: self._start(
            "all", [arguments.word("a frame") for _ in range(count)], arguments
        )

    def _reset_offsets(self, arguments: Arguments) -> None:
        sensors = self._commands.select_sensors(arguments.word("a code"))
        arguments.end()
        self._commands.on_loop(
            lambda: self._estimator.offsets.assign(
                {sensor: np.zeros(6) for sensor in sensors}
            )
        )

    def _use_pre_estimated(self, arguments: Arguments) -> None:
        arguments.end()
        stored = self._estimator.settings.offsets.pre_estimated
        offsets = {
            self._estimator.robot.sensor_index(name): np.array(offset)
            for name, offset in stored.items()
            if any(offset)
        }
        if not offsets:
            raise InputError("the settings have no offsets.pre_estimated")
        self._commands.on_loop(lambda: self._estimator.offsets.assign(offsets))

    def _set(self, arguments: Arguments, **changes: Any) -> None:
        arguments.end()
        self._commands.on_loop(lambda: self._estimator.configure(changes))

    def _use_fixed_frame(self, arguments: Arguments) -> None:
        frame = arguments.word("a frame")
        self._set(arguments, fixed_frame=frame)
        self._fixed_frame = frame

    def _switch(self, key: str) -> Handler:
        return lambda arguments: self._set(arguments, **{key: arguments.flag("0 or 1")})

    def _set_cutoff(self, key: str) -> Handler:
        return lambda arguments: self._set(
            arguments, **{key: arguments.number("a frequency") or None}
        )

    def _get_cutoff(self, key: str) -> Handler:
        def get(arguments: Arguments) -> float:
            arguments.end()
            return float(self._filter_setting(key) or 0.0)

        return get

    def _filter_setting(self, key: str) -> Any:
        return getattr(self._estimator.settings.filters, key.removeprefix("filters."))

    def _device_settings(self) -> dict[str, Any]:
        settings = self._estimator.settings
        imu = self._estimator.imu_frame.name if self._estimator.imu_frame else ""
        return {
            "kinematicSource": int(settings.fixed_frame is not None),
            "fixedFrameName": self._fixed_frame,
            "fixedFrameGravity": [float(value) for value in settings.gravity],
            "imuFrameName": imu,
            **{
                name: float(self._filter_setting(key) or 0.0)
                for name, key in CUTOFFS.items()
            },
            **{
                name: OK if self._filter_setting(key) else FAIL
                for name, key in SWITCHES.items()
            },
            **dict(
                zip(
                    _START_UP_KEYS,
                    (OK if settings.offsets.at_startup == "zero" else FAIL, OK, OK),
                    strict=True,
                )
            ),
        }

    def _settings_string(self, arguments: Arguments) -> str:
        arguments.end()
        return format_bottle(self._device_settings().values())

    def _read_change(self, arguments: Arguments, changes: dict[str, Any]) -> None:
        key = arguments.word("field", self._device_settings())
        if key in CUTOFFS:
            changes[CUTOFFS[key]] = arguments.number("a frequency") or None
        elif key in SWITCHES:
            changes[SWITCHES[key]] = arguments.flag("0 or 1")
        elif key == "fixedFrameGravity":
            changes["gravity"] = arguments.numbers("gravity", 3)
        elif key == "kinematicSource":
            named = arguments.next_is(str)
            changes[key] = (
                arguments.word("source", ("IMU", "FIXED_FRAME")) != "IMU"
                if named
                else arguments.flag("0 or 1")
            )
        elif key in _START_UP_KEYS:
            if arguments.flag("0 or 1") != (self._device_settings()[key] == OK):
                raise InputError(f"{key} cannot be changed while the node runs")
        else:
            changes["imu_frame" if key == "imuFrameName" else key] = arguments.word(
                "a frame"
            )
