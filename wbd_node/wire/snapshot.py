"""An Estimate as plain data, for whoever only looks: the result files, the demo, the
web page.
"""

import json
from dataclasses import dataclass
from typing import TypeVar

from wbd_node.estimation.estimate import Estimate
from wbd_node.safety.interlock import Feedback

# link, point, wrench, kind, source
ContactRow = tuple[str, list[float], list[float], str, str]


@dataclass
class Snapshot:
    time: float
    joint_names: tuple[str, ...]
    sensor_names: tuple[str, ...]
    joint_positions: list[float]
    torques: list[float]
    quality: list[int]
    contacts: list[ContactRow]
    ft: list[list[float]]
    predicted_ft: list[list[float]]
    feedback: list[float]  # what the controllers get; NaN for a part that is not fed
    obstacles: dict[str, list[str]]  # for each such part, the reason and the remedy

    @classmethod
    def of(cls, estimate: Estimate, time: float, feedback: Feedback) -> "Snapshot":
        return cls(
            time=time,
            joint_names=estimate.joint_names,
            sensor_names=estimate.situation.dynamics.robot.sensor_names,
            joint_positions=estimate.joint_positions.tolist(),
            torques=estimate.torques.tolist(),
            quality=estimate.quality.tolist(),
            contacts=[
                (c.link, c.point.tolist(), c.wrench.tolist(), c.kind, c.source)
                for c in estimate.contacts
            ],
            ft=estimate.ft.tolist(),
            predicted_ft=estimate.predicted_ft.tolist(),
            feedback=feedback.torques.tolist(),
            obstacles={
                part: [obstacle.reason, obstacle.remedy]
                for part, obstacle in feedback.obstacles.items()
            },
        )

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls: "type[SnapshotT]", text: str) -> "SnapshotT":
        fields = json.loads(text)
        return cls(**{name: fields[name] for name in cls.__dataclass_fields__})


@dataclass
class Scene(Snapshot):
    """A Snapshot with what it takes to draw the robot.

    `gravity` and `centres_of_pressure` are in the root's frame.
    """

    joint_velocities: list[float]
    gravity: list[float]
    subgraph_of_link: dict[str, int]
    centres_of_pressure: dict[str, list[float]]

    @classmethod
    def of(cls, estimate: Estimate, time: float, feedback: Feedback) -> "Scene":
        names = estimate.situation.dynamics.robot.link_names
        centres = {}
        for contact in estimate.stability if estimate.ready else ():
            if contact.cop is not None:
                rotation, position = estimate.pose(contact.frame)
                centres[contact.frame] = (
                    position + rotation[:, :2] @ contact.cop
                ).tolist()
        return cls(
            **vars(Snapshot.of(estimate, time, feedback)),
            joint_velocities=estimate.joint_velocities.tolist(),
            gravity=estimate.gravity.tolist(),
            subgraph_of_link={
                names[link]: i
                for i, part in enumerate(estimate.graph)
                for link in part.region.links
            },
            centres_of_pressure=centres,
        )


SnapshotT = TypeVar("SnapshotT", bound=Snapshot)
