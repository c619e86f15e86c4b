"""A model's URDF, completed with what the table knows. The simulator shares it."""

import xml.etree.ElementTree as ET
from dataclasses import dataclass

from wbd_node.model.choice import ModelChoice, choose_model
from wbd_node.model.frames import add_icub_frames
from wbd_node.model.table import ICUB, BodyKind, KnownRobot, robot_table
from wbd_node.model.urdf import read_urdf


@dataclass(frozen=True)
class Description:
    """All that is known of a robot before it is asked.

    Attributes:
        choice: Its file and its name.
        document: That URDF, with the frames that we add.
        kind: Its body's name. A robot that is none of the table's counts as an iCub.
    """

    choice: ModelChoice
    document: ET.Element
    kind: str

    @property
    def body(self) -> BodyKind:
        """Its boards, its ports and its usual contacts."""
        return robot_table().bodies[self.kind]

    @property
    def row(self) -> KnownRobot | None:
        """Its row in the table, unless the URDF is of another body than that says."""
        row = self.choice.row
        return row if row is not None and row.body == self.kind else None

    @property
    def torque_servers(self) -> tuple[str, ...]:
        """The parts whose torques it is known, or likely, to take."""
        if self.row is not None:
            return self.row.torque_servers
        parts = tuple(part for part in self.body.boards if part != "head")
        return parts if self.body.has_torque_servers else ()


def describe(model: str) -> Description:
    """Find and read the model with this name or path."""
    choice = choose_model(model)
    document = read_urdf(choice.path)
    names = {
        canonical_sensor_name(element.get("name", ""))
        for element in document
        if element.tag in ("joint", "sensor")
    }
    kind = robot_table().kind_with(names)
    if kind == ICUB:
        add_icub_frames(document)
    return Description(choice, document, kind)


def canonical_sensor_name(name: str) -> str:
    """icub-models 2.0 renamed `*_ft_sensor` to `*_ft`; robots and files use both."""
    return name.removesuffix("_sensor")
