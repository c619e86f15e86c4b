"""The state of one import: the device's parameters still unread, and the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from wbd_node.model.robot import Robot
from wbd_node.sensing.correction import SensorCalibration


class Fate(Enum):
    """What became of a parameter. It prints as the word that users see."""

    KEPT = "kept"
    DROPPED = "dropped"
    CORRECTED = "corrected"

    def __str__(self) -> str:
        return self.value


class Remark(NamedTuple):
    """What the user should know about one parameter, or about one item of it."""

    name: str
    fate: Fate
    reason: str


@dataclass
class Imported:
    """A device's configuration, in our terms.

    Attributes:
        settings: By dotted key, as in `filters.ft_hz`. They are not yet validated.
        calibration: By F/T sensor.
        remarks: In the order in which they arose.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    calibration: dict[str, SensorCalibration] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)


class Conversion:
    """Each step takes the parameters that it knows, so the unknown ones are left.

    Attributes:
        robot: The model for which the settings are made.
        unread: The parameters that no step has taken.
        last_taken: The name of the one to blame if a step fails.
        result: What has been made so far.
        settings: That result's.
    """

    def __init__(self, parameters: dict[str, Any], robot: Robot) -> None:
        self.robot = robot
        self.unread = dict(parameters)
        self.last_taken = ""
        self.result = Imported({"format": 1, "ports.dialect": "device"})
        self.settings = self.result.settings

    def take(self, name: str, default: Any = None) -> Any:
        """A parameter's value, which then counts as read."""
        self.last_taken = name
        return self.unread.pop(name, default)

    def take_list(self, name: str) -> list[Any]:
        """The same as a list; empty if the parameter is missing."""
        return as_list(self.take(name, []))

    def copy(self, name: str, key: str) -> None:
        """Make a parameter, if it is there, the setting with this key."""
        if name in self.unread:
            self.settings[key] = self.take(name)

    def remark(self, name: str, fate: Fate, reason: str) -> None:
        """Tell the user about a parameter."""
        self.result.remarks.append(Remark(name, fate, reason))

    def check_frames(self, name: str, frames: Sequence[Any]) -> bool:
        """Whether the model has a parameter's frames. If not, it is called dropped."""
        missing = [
            frame for frame in map(str, frames) if not self.robot.has_frame(frame)
        ]
        if missing:
            reason = f"the model has no frame {', '.join(missing)}"
            self.remark(name, Fate.DROPPED, reason)
        return not missing


def as_list(value: Any) -> list[Any]:
    """A file may give a list of one without its brackets."""
    return value if isinstance(value, list) else [value]
