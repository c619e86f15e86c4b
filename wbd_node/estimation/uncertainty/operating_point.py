"""What the uncertainty reads of a cycle."""

from typing import Protocol

from wbd_node.contacts.graph import Subgraph
from wbd_node.estimation.situation import Situation
from wbd_node.model.pose import Pose
from wbd_node.model.spatial import Array


class OperatingPoint(Protocol):
    """A cycle about which errors are linearised.

    `Estimate` is one, and documents the members. It also hands on its uncertainty, so
    this package cannot import it.
    """

    time: float
    situation: Situation
    graph: list[Subgraph]
    signals: Array

    @property
    def ft(self) -> Array: ...
    @property
    def link_wrenches(self) -> Array: ...
    @property
    def poses(self) -> Array: ...
    @property
    def gravity(self) -> Array: ...
    def pose(self, frame: str) -> Pose: ...
    def net_wrench(self, subgraph: int) -> Array: ...
