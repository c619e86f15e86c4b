"""An Estimate as plain data, for whoever only looks: the result files, the demo, the
web page.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from wbd_node.estimation.estimate import Estimate
from wbd_node.pipeline.collisions import Collision
from wbd_node.pipeline.interlock import Feedback

# link, point, wrench, kind, source
ContactRow = tuple[str, list[float], list[float], str, str]
# the force's standard deviations, the point's, and whether the place is ambiguous
ContactSdRow = tuple[list[float], float, bool]


def is_unmeasured(contact: ContactRow) -> bool:
    """Whether a contact's force is unknown.

    The skin may feel a touch that no F/T sensor does. The estimate takes it as zero.
    """
    _, _, wrench, _, source = contact
    return math.isnan(wrench[0]) or (source == "skin" and not any(wrench[:3]))


@dataclass
class Snapshot:
    """One cycle. Units and frames are those of `Estimate`.

    Attributes:
        contact_sd: A row for each of `contacts`.
        feedback: What the controllers get; NaN for a part that is not fed.
        obstacles: For each such part, the reason and the remedy.
        outages: For each source that is out of use, those two and what stands in.
        collisions: Those that last, and those that ended in this cycle.
        stance: For the root and each sole, whether it bears the robot.
    """

    time: float
    joint_names: tuple[str, ...]
    sensor_names: tuple[str, ...]
    joint_positions: list[float]
    torques: list[float]
    torque_sd: list[float]
    quality: list[int]
    contacts: list[ContactRow]
    contact_sd: list[ContactSdRow]
    ft: list[list[float]]
    predicted_ft: list[list[float]]
    feedback: list[float]
    obstacles: dict[str, list[str]]
    outages: dict[str, list[str]]
    collisions: list[Collision]
    stance: dict[str, bool]

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        time: float,
        feedback: Feedback,
        collisions: Sequence[Collision] = (),
    ) -> "Snapshot":
        """The snapshot of a cycle, dated `time` in s."""
        contacts = estimate.contacts
        return cls(
            time=time,
            joint_names=estimate.joint_names,
            sensor_names=estimate.situation.dynamics.robot.sensor_names,
            joint_positions=estimate.joint_positions.tolist(),
            torques=estimate.torques.tolist(),
            quality=estimate.quality.tolist(),
            ft=estimate.ft.tolist(),
            predicted_ft=estimate.predicted_ft.tolist(),
            torque_sd=estimate.torque_sd.tolist(),
            contacts=[
                (c.link, c.point.tolist(), c.wrench.tolist(), c.kind, c.source)
                for c in contacts
            ],
            contact_sd=[
                (c.force_sd.tolist(), c.point_sd, c.ambiguous) for c in contacts
            ],
            feedback=feedback.torques.tolist(),
            obstacles={
                part: [obstacle.reason, obstacle.remedy]
                for part, obstacle in feedback.obstacles.items()
            },
            outages=feedback.outages,
            collisions=list(collisions),
            stance=dict(estimate.stance),
        )

    def to_json(self) -> str:
        """What `snapshot:o` carries."""
        return json.dumps(self, default=vars)

    @classmethod
    def from_json(cls: "type[SnapshotT]", text: str) -> "SnapshotT":
        """The inverse of `to_json`."""
        fields = {"outages": {}, "stance": {}} | json.loads(text)  # an older node's
        fields["collisions"] = [_collision(item) for item in fields["collisions"]]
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
    def of(
        cls,
        estimate: Estimate,
        time: float,
        feedback: Feedback,
        collisions: Sequence[Collision] = (),
    ) -> "Scene":
        """The scene of a cycle, dated `time` in s."""
        names = estimate.situation.dynamics.robot.link_names
        centres = {}
        for contact in estimate.stability if estimate.ready else ():
            if contact.cop is not None:
                centre = estimate.pose(contact.frame).to_parent([*contact.cop, 0.0])
                centres[contact.frame] = centre.tolist()
        return cls(
            **vars(Snapshot.of(estimate, time, feedback, collisions)),
            joint_velocities=estimate.joint_velocities.tolist(),
            gravity=estimate.gravity.tolist(),
            subgraph_of_link={
                names[link]: index
                for index, subgraph in enumerate(estimate.graph)
                for link in subgraph.region.links
            },
            centres_of_pressure=centres,
        )


def _collision(fields: dict[str, Any]) -> Collision:
    fields["point"] = tuple(fields["point"])
    fields["force"] = tuple(fields["force"])
    return Collision(**fields)


SnapshotT = TypeVar("SnapshotT", bound=Snapshot)
