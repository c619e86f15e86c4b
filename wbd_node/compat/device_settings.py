"""The node's settings as the device's clients know them, on `/settings` and `/rpc`."""

from collections.abc import Mapping
from typing import Any

from wbd_node.compat.device_names import CUTOFFS, SWITCHES
from wbd_node.compat.own_commands import OwnCommands
from wbd_node.errors import InputError
from wbd_node.model.robot import ROOT
from wbd_node.wire.arguments import Arguments
from wbd_node.wire.bottle import FAIL, OK, Items, Vocab

# The device has these two for our one `fixed_frame`, which is None for the IMU.
_SOURCE = "kinematicSource"
_FRAME = "fixedFrameName"


class DeviceSettings:
    """Reads and changes the estimator's settings by the device's names.

    A change is made in the loop's thread, and raises a WbdError if it is refused.
    """

    def __init__(self, commands: OwnCommands) -> None:
        self._on_loop = commands.on_loop
        self._estimator = commands.estimator
        # The device remembers this while it uses the IMU.
        self._fixed_frame = self._estimator.settings.fixed_frame or ROOT

    def fields(self) -> dict[str, Any]:
        """Every field's value, in the order of the device's thrift structure."""
        settings = self._estimator.settings
        imu = self._estimator.imu_frame
        return {
            _SOURCE: int(settings.fixed_frame is not None),
            _FRAME: self._fixed_frame,
            "fixedFrameGravity": [float(value) for value in settings.gravity],
            "imuFrameName": imu.name if imu else "",
            **{name: self.cutoff(key) for name, key in CUTOFFS.items()},
            **{name: _flag(self._filter(key)) for name, key in SWITCHES.items()},
            **{name: _flag(on) for name, on in self._start_up_fields().items()},
        }

    def cutoff(self, key: str) -> float:
        """The filter with this key of ours, Hz; 0 if it is off."""
        return float(self._filter(key) or 0.0)

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change settings by our own dotted keys."""
        self._on_loop(lambda: self._estimator.configure(changes))

    def use_fixed_frame(self, frame: str) -> None:
        """Take this frame to be still, and remember it."""
        self.configure({"fixed_frame": frame})
        self._fixed_frame = frame

    def patch(self, requests: Items) -> None:
        """Carry out requests of the form `set <field> <value> ...`, all or none."""
        changes: dict[str, Any] = {}
        for request in requests:
            arguments = Arguments(request if isinstance(request, list) else [request])
            arguments.word("command", ("set",))
            changes |= self._read_change(arguments)
            while arguments:
                changes |= self._read_change(arguments)

        was_fixed = self._estimator.settings.fixed_frame is not None
        is_fixed = changes.pop(_SOURCE, was_fixed)
        frame = changes.pop(_FRAME, self._fixed_frame)
        self._on_loop(lambda: self._estimator.robot.frame(frame))  # it must exist
        self.configure(changes | {"fixed_frame": frame if is_fixed else None})
        self._fixed_frame = frame

    def _read_change(self, arguments: Arguments) -> dict[str, Any]:
        """One field and its value, under our own key if we have the same setting."""
        name = arguments.word("field", self.fields())
        if name in CUTOFFS:
            return {CUTOFFS[name]: read_cutoff(arguments)}
        if name in SWITCHES:
            return {SWITCHES[name]: arguments.flag("0 or 1")}
        if name == "fixedFrameGravity":
            return {"gravity": arguments.numbers("gravity", 3)}
        if name == "imuFrameName":
            return {"imu_frame": arguments.word("a frame")}
        if name == _FRAME:
            return {_FRAME: arguments.word("a frame")}
        if name == _SOURCE:
            return {_SOURCE: _read_is_fixed(arguments)}
        if arguments.flag("0 or 1") != self._start_up_fields()[name]:
            raise InputError(f"{name} cannot be changed while the node runs")
        return {}

    def _start_up_fields(self) -> dict[str, bool]:
        starts_at_zero = self._estimator.settings.offsets.at_startup == "zero"
        return {
            "startWithZeroFTSensorOffsets": starts_at_zero,
            "disableSensorReadCheckAtStartup": True,
            "estimateJointVelocityAcceleration": True,
        }

    def _filter(self, key: str) -> Any:
        return getattr(self._estimator.settings.filters, key.removeprefix("filters."))


def read_cutoff(arguments: Arguments) -> float | None:
    """A frequency, Hz; None for 0, which turns a filter off."""
    return arguments.number("a frequency") or None


def _read_is_fixed(arguments: Arguments) -> bool:
    """A kinematic source comes by its name or by its number."""
    if arguments.next_is(str):
        return arguments.word("source", ("IMU", "FIXED_FRAME")) == "FIXED_FRAME"
    return arguments.flag("0 or 1")


def _flag(value: bool) -> Vocab:
    """As thrift sends a boolean."""
    return OK if value else FAIL
