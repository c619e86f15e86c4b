"""The options that mean the same in every command, and the Settings that they
come to.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from wbd_node.cli.terminal import say, warn
from wbd_node.errors import InputError
from wbd_node.files import parse_yaml
from wbd_node.settings import Settings, load_settings

if TYPE_CHECKING:
    from wbd_node.pipeline.estimator import Estimator

Recording = Annotated[
    Path,
    Argument(
        metavar="RECORDING",
        help=(
            "A folder of yarpdatadumper logs, or a zip or tar file of one; or a "
            "robometry .mat file, or a folder of them. FOLDER@2 is its second run."
        ),
    ),
]
Start = Annotated[
    float,
    Option(metavar="S", min=0, help="Begin this many seconds after the first sample."),
]
End = Annotated[
    float | None,
    Option(metavar="S", min=0, help="Stop this many seconds after the first sample."),
]
FreshStart = Annotated[
    bool,
    Option(
        "--fresh-start",
        help="Ignore all before --start, and so take the F/T offsets there.",
    ),
]


def _shared(metavar: str, text: str, *names: str) -> Any:
    return Option(
        *names,
        metavar=metavar,
        help=text,
        rich_help_panel="Settings",
        show_default=False,
    )


@dataclass(frozen=True)
class Shared:
    """The shared options, as they were given."""

    model: Annotated[
        str | None,
        _shared(
            "NAME|URDF",
            "A robot's name, an icub-models name or a file. Default: "
            "$YARP_ROBOT_NAME, else iCubGenova04.",
        ),
    ] = None
    robot: Annotated[
        str | None,
        _shared("NAME", "The robot's port prefix. Default: icub, or ergocub."),
    ] = None
    name: Annotated[
        str | None,
        _shared(
            "/NAME",
            "The node's port prefix. Default: /wholeBodyDynamics.",
            "--name",
            "--local",
        ),
    ] = None
    config: Annotated[
        list[str] | None,
        _shared("FILE|PRESET", "Settings. Repeat to layer them.", "--config", "--from"),
    ] = None
    changes: Annotated[
        list[str] | None,
        _shared("KEY=VALUE", "Override one setting. Repeatable.", "--set"),
    ] = None
    support: Annotated[
        list[str] | None,
        _shared("FRAME", "What holds the robot. Repeatable. Default: root_link."),
    ] = None
    fixed_frame: Annotated[
        str | None, _shared("FRAME", "A still, upright frame, in place of the IMU.")
    ] = None
    calibration: Annotated[
        Path | None, _shared("FILE", "F/T calibration, as `calibrate` writes it.")
    ] = None

    def settings(
        self,
        extra: dict[str, Any] | None = None,
        *,
        defaults: dict[str, Any] | None = None,
    ) -> Settings:
        """The settings, with the defaults of the model's body filled in.

        Args:
            extra: Dotted keys that yield to nothing.
            defaults: Dotted keys that yield to the options, but not to files.
        """
        from wbd_node.model.defaults import with_body_defaults
        from wbd_node.model.description import describe

        settings = self.plain_settings(extra, defaults=defaults)
        return with_body_defaults(settings, describe(settings.model))

    def plain_settings(
        self,
        extra: dict[str, Any] | None = None,
        *,
        defaults: dict[str, Any] | None = None,
    ) -> Settings:
        """The same without opening the model."""
        overrides = (defaults or {}) | self._changed() | self._named() | (extra or {})
        return load_settings(*self.config or (), overrides=overrides)

    def _changed(self) -> dict[str, Any]:
        changed = {}
        for change in self.changes or ():
            key, equals, value = change.partition("=")
            if not equals or not key.strip():
                raise InputError(
                    f"--set takes key=value, such as filters.ft_hz=30; got {change!r}"
                )
            changed[key.strip()] = parse_yaml(value, f"--set {key}")
        return changed

    def _named(self) -> dict[str, Any]:
        supports = [frame for given in self.support or () for frame in given.split(",")]
        named = {
            "model": self.model,
            "robot": self.robot,
            # wholeBodyDynamics takes its --name without the slash.
            "name": self.name and "/" + self.name.lstrip("/"),
            "contacts.support": [frame.strip() for frame in supports],
            "fixed_frame": self.fixed_frame,
            "calibration": self.calibration and str(self.calibration),
        }
        return {key: value for key, value in named.items() if value}


def warn_of_slips(settings: Settings) -> list[str]:
    """Print the probable slips of unit before any work is done, and return them."""
    from wbd_node.model.imu import open_robot
    from wbd_node.unit_warnings import find_slips

    slips = find_slips(open_robot(settings), settings)
    for slip in slips:
        warn(f"warning: {slip}")
    return slips


def open_and_remark(
    recording: Path, estimator: "Estimator", *, needs_encoders: bool = True
) -> None:
    """Refuse a wrong recording before a fit begins, and print the notes on its logs."""
    from wbd_node.recording.timeline import Timeline

    for note in Timeline(recording, estimator, needs_encoders=needs_encoders).notes:
        say(f"note: {note}")


def with_shared(*only: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the shared options, or some of them.

    It receives them as its first argument.
    """
    shared = [
        parameter
        for parameter in inspect.signature(Shared).parameters.values()
        if not only or parameter.name in only
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            values = {parameter.name: given.pop(parameter.name) for parameter in shared}
            command(Shared(**values), **given)

        _, *own = inspect.signature(command).parameters.values()
        parameters = [*own, *shared]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {
            parameter.name: parameter.annotation for parameter in parameters
        }
        return run

    return decorate
