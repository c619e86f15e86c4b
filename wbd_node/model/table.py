"""The table of known robots and of their bodies, as `robots.yaml` has it."""

from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import Field

from wbd_node.files import read_yaml
from wbd_node.settings.schema import MountName, Names
from wbd_node.settings.validation import Section, validate

ICUB = "iCub"


class BodyKind(Section):
    """What a URDF does not say about one kind of robot.

    Attributes:
        prefix: Its ports' prefix.
        boards: Each control board's leading axes, in its own order.
        finger_and_eye_axes: Per board, how many more axes follow those.
        ft_ports: Per limb, the F/T sensors on its `measures:o` port, in order.
        imus: Per place on the body, the names of that IMU's frame. The first place is
            the usual one.
        hands, contacts: The frames where an unseen contact is assumed, in order of
            precedence.
        has_torque_servers: Whether such robots take torques on `joint_vsens` ports.
    """

    prefix: str
    boards: dict[str, Names]
    finger_and_eye_axes: dict[str, int]
    ft_ports: dict[str, Names]
    imus: dict[str, Names]
    hands: Names
    contacts: Names
    has_torque_servers: bool

    @property
    def names(self) -> set[str]:
        """Its joints and its sensors."""
        groups = (*self.boards.values(), *self.ft_ports.values())
        return {name for group in groups for name in group}

    def place_of_imu(self, frame: str) -> str | None:
        """Where on the body the IMU with this frame is, if it is a known one."""
        return next((place for place, own in self.imus.items() if frame in own), None)


class KnownRobot(Section):
    """One row of the table. The file's head says what each fact is, and its source."""

    body: str
    model: str | None
    imu_mount: MountName | None
    imu_port: str | None
    ft: Names
    skin: Names
    skin_version: Literal["can", "ethernet"] | None
    torque_servers: Names
    source: str
    earlier_imu_mount: MountName | None = None
    aliases: dict[str, str] = Field(default_factory=dict)


class Table(Section):
    """The whole file."""

    format: Literal[1]
    repository: str
    bodies: dict[str, BodyKind]
    robots: dict[str, KnownRobot]

    def kind_with(self, names: Collection[str]) -> str:
        """The body that fits a URDF's joints and sensors best. An iCub wins a tie."""

        def fit(kind: str) -> int:
            return len(self.bodies[kind].names.intersection(names))

        return max(self.bodies, key=fit)


@cache
def robot_table() -> Table:
    """The table, read once."""
    path = Path(__file__).with_name("robots.yaml")
    return validate(Table, read_yaml(path), str(path))
