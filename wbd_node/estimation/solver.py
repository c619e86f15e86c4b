"""Solve a graph for its contact wrenches and joint torques.

iDynTree cuts the robot into *pieces* at every F/T sensor of the model. It solves
exactly for one full wrench per piece, on a link that we call that piece's *anchor*.
That is all that most cycles need.

It mishandles the rest: surplus unknowns get a basic solution, and a known wrench is
applied at two different points. So any other subgraph takes its net wrench from
iDynTree, shares it among its contacts, and corrects the torques for that change.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wbd_node.contacts.graph import Subgraph
from wbd_node.contacts.sharing import Sharing
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array, wrench_transforms


@dataclass(slots=True)
class Solution:
    """One cycle's result. A wrench is about its link's origin, and in its axes.

    Attributes:
        torques: (joints,), Nm.
        anchored: (links, 6), iDynTree's wrench on each anchor; zero on other links.
        shared: By the index of each subgraph that needed it, the (6,) net wrench on its
            top link, and the (1 + contacts, 6) result of `Sharing.solve`.
    """

    torques: Array
    anchored: Array
    shared: dict[int, tuple[Array, Array]]


class Solver:
    """Solves one cycle after another, and keeps its plan while the graph stays."""

    def __init__(self, dynamics: Dynamics, moment_length: float) -> None:
        self.dynamics = dynamics
        self._moment_length = moment_length
        self._graph: list[Subgraph] = []
        self._anchors: list[int] = []
        self._change = np.zeros((len(dynamics.robot.link_names), 6))
        self._unknowns: Any = None
        self._sharings: dict[Subgraph, tuple[int, Sharing]] = {}

    def solve(
        self, graph: list[Subgraph], signals: Array, reference: Frame
    ) -> Solution:
        """The torques and wrenches of one cycle.

        Args:
            graph: The subgraphs. The same list as last time keeps the plan.
            signals: The corrected inputs, as `SignalLayout` arranges them.
            reference: The frame whose motion their inertial part gives.
        """
        if graph is not self._graph:
            self._plan(graph)
        torques, anchored = self.dynamics.balance(signals, reference, self._unknowns)
        solution = Solution(torques.copy(), anchored.copy(), {})
        if self._sharings:
            self._share(solution, signals)
        return solution

    def _plan(self, graph: list[Subgraph]) -> None:
        """Anchor a lone full wrench on its own link, and share all else."""
        anchors = list(self.dynamics.robot.piece_tops)
        sharings = {}
        for index, subgraph in enumerate(graph):
            region = subgraph.region
            contacts = subgraph.contacts
            is_simple = len(region.pieces) == len(contacts) == 1
            if is_simple and contacts[0].absorbs_any_wrench:
                anchors[region.pieces[0]] = contacts[0].link
            elif subgraph in self._sharings:
                sharings[subgraph] = self._sharings[subgraph]
            else:
                sharing = Sharing(region.top, contacts, self._moment_length)
                sharings[subgraph] = (index, sharing)
        if anchors != self._anchors:
            self._anchors = anchors
            self._unknowns = self.dynamics.unknowns_at(anchors)
        self._graph = graph
        self._sharings = sharings

    def _share(self, solution: Solution, signals: Array) -> None:
        """Move the wrenches from the anchors to the contacts, in `solution` itself.

        The unexplained wrench stays on the top link, so the joints before the sensor
        feel what it measured.
        """
        poses = self.dynamics.poses(signals)
        change = self._change  # (links, 6): each link's wrench, less iDynTree's
        change.fill(0.0)
        for subgraph, (index, sharing) in self._sharings.items():
            region = subgraph.region
            net = solution.anchored[region.top]
            if len(region.pieces) > 1:
                # A lost sensor's reading enters its two pieces with opposite signs, so
                # it cancels here.
                tops = [self._anchors[piece] for piece in region.pieces]
                transforms = wrench_transforms(poses[tops])
                pieces = solution.anchored[tops]
                net_in_root = np.einsum("pij,pj->i", transforms, pieces)
                net = np.linalg.solve(transforms[tops.index(region.top)], net_in_root)
                change[tops] -= pieces
                change[region.top] += net
            shares = sharing.solve(poses, net)
            solution.shared[index] = net, shares
            np.add.at(change, sharing.links, shares)
        solution.torques += self.dynamics.torques_against(signals, change)
