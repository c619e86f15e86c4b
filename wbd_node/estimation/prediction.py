"""What the F/T sensors should read when only the supports, and any known wrenches, act
on the robot.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wbd_node.contacts.contact import Contact, spread_of
from wbd_node.contacts.sharing import Sharing
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array, wrench_transforms

# Forces carry all that they can, so two soles share the weight by where the centre of
# mass is.
LEVER_RULE_MOMENT_LENGTH = 1e-3


@dataclass(frozen=True)
class Prediction:
    """What the model says of one cycle. Wrenches are in N and Nm.

    Attributes:
        ft: (sensors, 6), each in its own frame.
        contacts: The supports, and then the known wrenches.
        loads: (contacts, 6), each about its link's origin and in its axes.
    """

    ft: Array
    contacts: tuple[Contact, ...]
    loads: Array


def supports_at(frames: Iterable[Frame]) -> list[Contact]:
    """A support with an unknown wrench at the origin of each frame."""
    free = spread_of("wrench", 1.0)
    return [
        Contact(
            0,
            f.name,
            f.link,
            f.to_link((0, 0, 0), is_point=True),
            "wrench",
            "support",
            free,
        )
        for f in frames
    ]


class Predictor:
    """Predicts for one set of contacts, of which it keeps supports and known ones."""

    def __init__(self, dynamics: Dynamics, contacts: Sequence[Contact]) -> None:
        self._dynamics = dynamics
        robot = dynamics.robot
        supports = [contact for contact in contacts if contact.source == "support"]
        spread = spread_of(
            "wrench", LEVER_RULE_MOMENT_LENGTH if len(supports) > 1 else 1.0
        )
        self.supports = tuple(replace(contact, spread=spread) for contact in supports)
        self._contacts = (
            *self.supports,
            *(contact for contact in contacts if contact.kind == "known"),
        )
        # iDynTree solves a lone support. Anything else is held at the root, and shared.
        self._direct = len(self._contacts) == len(self.supports) == 1
        self._held_at = self.supports[0].link if self._direct else robot.root
        self._unknown = dynamics.unknowns_at([self._held_at])
        self._sharing = Sharing(robot.root, self._contacts, LEVER_RULE_MOMENT_LENGTH)
        links = [contact.link for contact in self._contacts]
        sensors = robot.sensors
        self._posed_links = np.array([*links, *(s.child_link for s in sensors)])
        matrices = [sensor.reading_to_child for sensor in sensors]
        self._readings_to_links = np.reshape(matrices, (-1, 6, 6))
        paths = [robot.path_to_root(link) for link in links]
        # (sensors, contacts): 1 where the contact lies beyond the sensor.
        is_beyond = [[s.child_link in path for path in paths] for s in sensors]
        self._carried = np.array(is_beyond, float).reshape(len(sensors), len(links))

    def predict(self, signals: Array, reference: Frame) -> Prediction:
        """For one signal vector, whose inertial signals are those of `reference`."""
        _, external, ft = self._dynamics.predict(signals, reference, self._unknown)
        ft = ft.copy()
        net = external[self._held_at].copy()
        if self._direct or not self._contacts:
            return Prediction(ft, self._contacts, net[None][: len(self._contacts)])
        poses = self._dynamics.poses(signals)
        loads = self._sharing.solve(poses, net)[1:]
        to_root = wrench_transforms(poses.take(self._posed_links, axis=0))
        from_contacts = to_root[: len(loads)]
        from_readings = to_root[len(loads) :] @ self._readings_to_links
        loads_in_root = (from_contacts @ loads[:, :, None])[:, :, 0]
        # Whatever the world applies beyond a sensor, the sensor no longer has to.
        carried = self._carried.dot(loads_in_root)
        ft -= np.linalg.solve(from_readings, carried[:, :, None])[:, :, 0]
        return Prediction(ft, self._contacts, loads)
