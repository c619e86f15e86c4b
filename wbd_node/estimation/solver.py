"""Solve a graph for its contact wrenches and joint torques.

iDynTree solves one full wrench per piece exactly, and that is all that most cycles need. It mishandles
the rest: surplus unknowns get a basic solution, and a known wrench is applied at two different points.
So any other subgraph takes its net wrench from iDynTree, shares it, and corrects the torques by RNEA.
"""

from dataclasses import dataclass
from typing import Any

from wbd_node.contacts.graph import Subgraph
from wbd_node.contacts.sharing import Sharing
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array, wrench_transforms


@dataclass(slots=True)
class Solution:
    """`shared` holds, for each subgraph that needed it, its contacts' wrenches and its unexplained wrench."""

    torques: Array
    link_wrenches: Array
    shared: dict[int, tuple[Array, Array]]


class Solver:
    def __init__(self, dynamics: Dynamics, moment_length: float) -> None:
        self.dynamics, self._moment_length = dynamics, moment_length
        self._graph: list[Subgraph] = []
        self._anchors: list[int] = []
        self._unknowns: Any = None
        self._sharings: dict[Subgraph, tuple[int, Sharing]] = {}

    def solve(self, graph: list[Subgraph], signals: Array, reference: Frame) -> Solution:
        if graph is not self._graph:
            self._plan(graph)
        torques, anchored = self.dynamics.balance(signals, reference, self._unknowns)
        solution = Solution(torques.copy(), anchored.copy(), {})
        if self._sharings:
            self._share(solution, anchored, signals)
        return solution

    def _plan(self, graph: list[Subgraph]) -> None:
        anchors = list(self.dynamics.robot.piece_tops)
        sharings = {}
        for index, subgraph in enumerate(graph):
            region, contacts = subgraph.region, subgraph.contacts
            if len(region.pieces) == len(contacts) == 1 and contacts[0].absorbs_any_wrench:
                anchors[region.pieces[0]] = contacts[0].link
            elif subgraph in self._sharings:
                sharings[subgraph] = self._sharings[subgraph]
            else:
                sharings[subgraph] = index, Sharing(region.top, contacts, self._moment_length)
        if anchors != self._anchors:
            self._anchors, self._unknowns = anchors, self.dynamics.unknowns_at(anchors)
        self._graph, self._sharings = graph, sharings

    def _share(self, solution: Solution, anchored: Array, signals: Array) -> None:
        poses, wrenches = self.dynamics.poses(signals), solution.link_wrenches
        for subgraph, (index, sharing) in self._sharings.items():
            region = subgraph.region
            net = anchored[region.top]
            if len(region.pieces) > 1:
                # A lost sensor's reading enters its two pieces with opposite signs, so it cancels here.
                tops = [self._anchors[piece] for piece in region.pieces]
                transforms = wrench_transforms(poses[tops], poses[region.top, :3])
                total = (transforms @ anchored[tops, :, None]).sum(axis=0)[:, 0]
                net = total @ transforms[tops.index(region.top)]
                wrenches[tops] = 0.0
            wrenches[region.top] = 0.0
            solution.shared[index] = shares = sharing.solve(poses, net)
            for contact, wrench in zip(subgraph.contacts, shares[0], strict=True):
                wrenches[contact.link] += wrench
        change = wrenches - anchored
        for subgraph, (index, _) in self._sharings.items():
            # The unexplained wrench stays just beyond the sensor, so the joints before it feel what was measured.
            change[subgraph.region.top] += solution.shared[index][1]
        solution.torques += self.dynamics.torques_against(signals, change)
