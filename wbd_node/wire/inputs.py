"""Which ports a robot may have, for both generations of its software."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Literal

from wbd_node.model import icub
from wbd_node.model.robot import IMU, Robot, canonical_sensor_name
from wbd_node.settings import Settings
from wbd_node.settings.schema import SKIN_MANAGER_PORT

Layout = Literal[
    "state",
    "state_ext",
    "analog",
    "ft_measures",
    "inertial",
    "imu_measures",
    "skin_events",
    "taxels",
]
SKIN_LAYOUTS = ("skin_events", "taxels")


@dataclass(frozen=True)
class InputPort:
    """`source` is the part, sensor or skin part that it feeds; a `measures:o` port may
    carry `more` sensors.
    """

    name: str
    layout: Layout
    source: str
    more: tuple[str, ...] = ()

    @property
    def is_flat(self) -> bool:
        return self.layout in ("state", "analog", "inertial", "taxels")

    @property
    def is_skin(self) -> bool:
        return self.layout in SKIN_LAYOUTS


def simulated_skin_port(robot: str) -> str:
    """skinManager's port has no robot prefix, so a simulator under another name must
    not feed it to the real robot.
    """
    return SKIN_MANAGER_PORT if robot == "icub" else f"/{robot}/skin_events:o"


def input_choices(
    robot: Robot, settings: Settings, skin_parts: Collection[str]
) -> list[list[InputPort]]:
    """Per source, the ports that could feed it, the preferred one first."""
    prefix, ports = f"/{settings.robot}", settings.ports
    choices = [
        [
            InputPort(f"{prefix}/{part}/stateExt:o", "state_ext", part),
            InputPort(f"{prefix}/{part}/state:o", "state", part),
        ]
        for part in robot.parts
    ]
    imu_names = (
        [ports.imu]
        if ports.imu
        else [f"{prefix}/head/inertials/measures:o", f"{prefix}/inertial"]
    )
    choices.append(
        [
            InputPort(name, "imu_measures" if _is_measures(name) else "inertial", IMU)
            for name in imu_names
        ]
    )

    chosen = {
        robot.sensor_names[robot.sensor_index(sensor)]: name
        for sensor, name in ports.ft.items()
    }
    for sensor in robot.sensor_names:
        limb = icub.SENSOR_LIMBS.get(canonical_sensor_name(sensor), sensor)
        names = (
            [chosen[sensor]]
            if sensor in chosen
            else [f"{prefix}/{limb}/FT/measures:o", f"{prefix}/{limb}/analog:o"]
        )
        # A leg's port carries the hip and then the foot.
        foot = (
            robot.find_sensor(f"{limb[0]}_foot_ft")
            if limb.endswith("_leg") and sensor not in chosen
            else None
        )
        more: tuple[str, ...] = (
            ()
            if foot is None or robot.sensor_names[foot] in chosen
            else (robot.sensor_names[foot],)
        )
        sharing = [
            other for other, name in chosen.items() if name == chosen.get(sensor)
        ]
        if sharing[:1] in ([], [sensor]):
            more += tuple(sharing[1:])
            choices.append(
                [
                    InputPort(
                        n, "ft_measures" if _is_measures(n) else "analog", sensor, more
                    )
                    for n in names
                ]
            )

    own = (
        [simulated_skin_port(settings.robot)]
        if ports.skin_events == SKIN_MANAGER_PORT
        else []
    )
    choices.append(
        [
            InputPort(name, "skin_events", "skin_events")
            for name in dict.fromkeys([*own, ports.skin_events])
        ]
    )
    suffix = "_comp" if settings.skin.taxels == "compensated" else ""
    choices += [
        [InputPort(f"{prefix}/skin/{icub.SKIN_PATCHES[p].port}{suffix}", "taxels", p)]
        for p in skin_parts
    ]
    return choices


def first_available(
    choices: list[list[InputPort]], available: Callable[[str], bool]
) -> list[InputPort]:
    found = (
        next((port for port in options if available(port.name)), None)
        for options in choices
    )
    return [port for port in found if port is not None]


def _is_measures(name: str) -> bool:
    return name.endswith("measures:o")
