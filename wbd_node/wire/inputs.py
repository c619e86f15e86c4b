"""Which ports a robot may have, for both generations of its software."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from wbd_node.model import icub
from wbd_node.model.description import canonical_sensor_name
from wbd_node.model.imu import imu_place, waist_servers
from wbd_node.model.robot import IMU, Robot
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

    @cached_property
    def is_encoders(self) -> bool:
        """Whether it has a part's angles."""
        return self.layout in ("state", "state_ext")

    @cached_property
    def is_open_to_all(self) -> bool:
        """Whether others may connect a source of their own to our port for it."""
        return self.layout == "skin_events"

    @cached_property
    def is_flat(self) -> bool:
        """Whether its messages are plain lists of floats."""
        return self.layout in ("state", "analog", "inertial", "taxels")

    @cached_property
    def is_skin(self) -> bool:
        """Whether it has touches or taxels, for which no cycle waits."""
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
    prefix = f"/{settings.robot}"
    ports = settings.ports
    choices = [
        [
            InputPort(f"{prefix}/{part}/stateExt:o", "state_ext", part),
            InputPort(f"{prefix}/{part}/state:o", "state", part),
        ]
        for part in robot.boards
    ]
    choices.append(_imu_choices(robot, settings))
    choices += _ft_choices(robot, settings)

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


def _imu_choices(robot: Robot, settings: Settings) -> list[InputPort]:
    prefix = f"/{settings.robot}"
    names = [f"{prefix}/head/inertials/measures:o", f"{prefix}/inertial"]
    if imu_place(robot, settings) == "waist":
        names = [f"{prefix}/{server}/measures:o" for server in waist_servers(robot)]
    if settings.ports.imu:
        names = [settings.ports.imu]
    return [
        InputPort(name, "imu_measures" if _is_measures(name) else "inertial", IMU)
        for name in names
    ]


def _ft_choices(robot: Robot, settings: Settings) -> list[list[InputPort]]:
    """The ports that the settings name, and for the other sensors the usual ones."""
    named: dict[str, list[str]] = {}
    for sensor, port in settings.ports.ft.items():
        named.setdefault(port, []).append(
            robot.sensor_names[robot.sensor_index(sensor)]
        )
    choices = [
        [
            InputPort(
                port, "ft_measures" if _is_measures(port) else "analog", first, (*more,)
            )
        ]
        for port, (first, *more) in named.items()
    ]

    taken = {sensor for sensors in named.values() for sensor in sensors}
    shared = _shared_ports(robot, taken)
    for sensor in robot.sensor_names:
        if sensor in taken:
            continue
        own = icub.SENSOR_LIMBS.get(canonical_sensor_name(sensor), sensor)
        limb, more = shared.get(sensor, (own, ()))
        measures = f"/{settings.robot}/{limb}/FT/measures:o"
        analog = f"/{settings.robot}/{own}/analog:o"
        options = [InputPort(analog, "analog", sensor)]
        # Where a robot has no hip sensor, its leg's port begins with another one.
        if sensor in shared or all(limb != used for used, _ in shared.values()):
            options.insert(0, InputPort(measures, "ft_measures", sensor, more))
        choices.append(options)
    return sorted(choices, key=lambda options: robot.sensor_index(options[0].source))


def _shared_ports(
    robot: Robot, taken: Collection[str]
) -> dict[str, tuple[str, tuple[str, ...]]]:
    """For the first sensor on each limb's port: that limb, and those that follow."""
    row = robot.description.row
    shared = {}
    for limb, listed in robot.description.body.ft_ports.items():
        if row is not None and set(listed).intersection(row.ft):
            listed = tuple(name for name in listed if name in row.ft)
        found = [robot.find_sensor(name) for name in listed]
        names = [robot.sensor_names[sensor] for sensor in found if sensor is not None]
        if names and found[0] is not None:
            more = tuple(name for name in names[1:] if name not in taken)
            shared[names[0]] = limb, more
    return shared


def sensors_on(robot: Robot, port: InputPort, count: int) -> list[str]:
    """The sensors on a `measures:o` port that tells no names, given their number.

    A leg with a split foot has both halves, and before them perhaps its hip.
    """
    expected = [port.source, *port.more]
    for limb, listed in robot.description.body.ft_ports.items():
        is_split = len(listed) == 3 and port.name.endswith(f"/{limb}/FT/measures:o")
        if is_split and count in (2, 3) and count != len(expected):
            found = [robot.find_sensor(name) for name in listed[-count:]]
            names = [robot.sensor_names[i] for i in found if i is not None]
            return names if len(names) == count else expected
    return expected


def first_available(
    choices: list[list[InputPort]], available: Callable[[str], bool]
) -> list[InputPort]:
    """For each source, the first of its ports that is `available`, if any is."""
    found = (
        next((port for port in options if available(port.name)), None)
        for options in choices
    )
    return [port for port in found if port is not None]


def _is_measures(name: str) -> bool:
    return name.endswith("measures:o")
