"""The options that mean the same in every command, and the Settings that they
come to.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from wbd_node.errors import InputError
from wbd_node.files import parse_yaml
from wbd_node.settings import Settings, load_settings

Recording = Annotated[
    Path, Argument(metavar="RECORDING", help="A folder of yarpdatadumper logs.")
]
Start = Annotated[
    float,
    Option(
        metavar="S", min=0, help="Skip to this many seconds after the first sample."
    ),
]
End = Annotated[
    float | None,
    Option(metavar="S", min=0, help="Stop this many seconds after the first sample."),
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
        """`defaults` yield to --set and the other options, but not to files; `extra`
        yields to nothing.
        """
        from wbd_node.model.defaults import with_body_defaults
        from wbd_node.model.description import describe

        overrides = dict(defaults or {})
        for change in self.changes or ():
            key, equals, value = change.partition("=")
            if not equals or not key.strip():
                raise InputError(
                    f"--set takes key=value, such as filters.ft_hz=30; got {change!r}"
                )
            overrides[key.strip()] = parse_yaml(value, f"--set {key}")
        # wholeBodyDynamics takes its --name without the slash.
        name = self.name and "/" + self.name.lstrip("/")
        named: dict[str, Any] = {
            "model": self.model,
            "robot": self.robot,
            "name": name,
            "contacts.support": [
                frame.strip()
                for given in self.support or ()
                for frame in given.split(",")
            ],
        }
        named |= {
            "fixed_frame": self.fixed_frame,
            "calibration": self.calibration and str(self.calibration),
        }
        overrides |= {key: value for key, value in named.items() if value}
        settings = load_settings(
            *self.config or (), overrides=overrides | (extra or {})
        )
        return with_body_defaults(settings, describe(settings.model))


def with_shared(*only: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the shared options, or some of them.

    It receives them as its first argument.
    """
    shared = [
        p
        for p in inspect.signature(Shared).parameters.values()
        if not only or p.name in only
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            command(
                Shared(
                    **{
                        parameter.name: given.pop(parameter.name)
                        for parameter in shared
                    }
                ),
                **given,
            )

        parameters = [
            *list(inspect.signature(command).parameters.values())[1:],
            *shared,
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {
            parameter.name: parameter.annotation for parameter in parameters
        }
        return run

    return decorate
