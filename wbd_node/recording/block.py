"""Many cycles as arrays, for the result files and the report.

A NumPy call costs about as much for a hundred cycles as for one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.graph import Quality
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.uncertainty.uncertainty import deviations_of
from wbd_node.messages.snapshot import Snapshot
from wbd_node.model.spatial import Array
from wbd_node.pipeline.collisions import Collision
from wbd_node.pipeline.interlock import Feedback

BLOCK_CYCLES = 256


class Cycle(NamedTuple):
    """What the estimator, the interlock and the collision detector made of a sample."""

    estimate: Estimate
    feedback: Feedback
    collisions: Sequence[Collision]


class ContactLabel(NamedTuple):
    """What is said of a contact in words; see `ContactWrench`."""

    link: str
    kind: str
    source: str
    ambiguous: bool


@dataclass(frozen=True)
class Contacts:
    """A row for each contact of each cycle. Units and frames are `ContactWrench`'s.

    Attributes:
        cycles: (rows,), the index of each row's cycle in its block.
        points, force_sd: (rows, 3).
        wrenches: (rows, 6).
        point_sd: (rows,).
    """

    cycles: NDArray[np.intp]
    labels: list[ContactLabel]
    points: Array
    wrenches: Array
    force_sd: Array
    point_sd: Array


@dataclass(frozen=True)
class Block:
    """Cycles in a row: the fields of `Snapshot`, with the cycle as their first axis."""

    times: list[float]
    torques: Array
    torque_sd: Array
    quality: NDArray[np.int8]
    ft: Array
    predicted_ft: Array
    feedback: Array
    contacts: Contacts
    obstacles: list[dict[str, list[str]]]
    outages: list[dict[str, list[str]]]
    collisions: list[Sequence[Collision]]
    stance: list[Mapping[str, bool]]

    @classmethod
    def of_cycles(cls, cycles: Sequence[Cycle]) -> "Block":
        """From an estimator in this process."""
        estimates, feedbacks, collisions = zip(*cycles, strict=True)
        quality = np.array([estimate.quality for estimate in estimates])
        torque_sd, force_sd = _deviations(estimates)
        torque_sd[quality == Quality.INVALID] = math.nan
        return cls(
            times=[estimate.time for estimate in estimates],
            torques=np.array([estimate.torques for estimate in estimates]),
            torque_sd=torque_sd,
            quality=quality,
            ft=np.array([estimate.ft for estimate in estimates]),
            predicted_ft=np.array([estimate.predicted_ft for estimate in estimates]),
            feedback=np.array([feedback.torques for feedback in feedbacks]),
            contacts=_solved_contacts(estimates, force_sd),
            obstacles=list(map(_reasons, feedbacks)),
            outages=[feedback.outages for feedback in feedbacks],
            collisions=list(collisions),
            stance=[estimate.stance for estimate in estimates],
        )

    @classmethod
    def of_snapshots(cls, snapshots: Sequence[Snapshot]) -> "Block":
        """From a node that runs elsewhere."""
        wrenches = (len(snapshots), len(snapshots[0].sensor_names), 6)
        return cls(
            times=[cycle.time for cycle in snapshots],
            torques=np.array([cycle.torques for cycle in snapshots]),
            torque_sd=np.array([cycle.torque_sd for cycle in snapshots]),
            quality=np.array([cycle.quality for cycle in snapshots], dtype=np.int8),
            ft=np.reshape([cycle.ft for cycle in snapshots], wrenches),
            predicted_ft=np.reshape([c.predicted_ft for c in snapshots], wrenches),
            feedback=np.array([cycle.feedback for cycle in snapshots]),
            contacts=_reported_contacts(snapshots),
            obstacles=[cycle.obstacles for cycle in snapshots],
            outages=[cycle.outages for cycle in snapshots],
            collisions=[cycle.collisions for cycle in snapshots],
            stance=[cycle.stance for cycle in snapshots],
        )


def _reasons(feedback: Feedback) -> dict[str, list[str]]:
    return {part: [why.reason, why.remedy] for part, why in feedback.obstacles.items()}


def _deviations(estimates: Sequence[Estimate]) -> tuple[Array, Array]:
    """Those of the torques, (cycles, joints), and of all contacts' forces, (n, 3)."""
    torque_sd = np.full((len(estimates), len(estimates[0].torques)), math.nan)
    rows = [row for row, estimate in enumerate(estimates) if estimate.ready]
    if not rows:
        return torque_sd, np.zeros((0, 3))
    uncertainties = [estimates[row].uncertainty for row in rows]
    link_wrenches = np.array([estimates[row].link_wrenches for row in rows])
    torque_sd[rows], force_sd = deviations_of(uncertainties, link_wrenches)
    return torque_sd, force_sd


def _solved_contacts(estimates: Sequence[Estimate], force_sd: Array) -> Contacts:
    counts = []
    labels: list[ContactLabel] = []
    places: list[float] = []  # four for each: the point and its deviation
    at_origins: list[Array] = [np.zeros((0, 6))]
    names = estimates[0].situation.dynamics.robot.link_names
    graph = None
    for estimate in estimates:
        if not estimate.ready:
            counts.append(0)
            continue
        if estimate.graph is not graph:
            graph = estimate.graph
            own = [contact for subgraph in graph for contact in subgraph.contacts]
            own_labels = [
                ContactLabel(names[c.link], c.kind, c.source, c.ambiguous) for c in own
            ]
            own_places = [number for c in own for number in (*c.point, c.point_sd)]
        counts.append(len(own))
        labels += own_labels
        places += own_places
        at_origins += map(estimate.contact_wrenches, range(len(graph)))

    table = np.reshape(places, (-1, 4))
    points = table[:, :3]
    wrenches = np.concatenate(at_origins)
    wrenches[:, 3:] -= np.cross(points, wrenches[:, :3])
    cycles = np.repeat(np.arange(len(counts)), counts)
    return Contacts(cycles, labels, points, wrenches, force_sd, table[:, 3])


def _reported_contacts(snapshots: Sequence[Snapshot]) -> Contacts:
    counts = [len(snapshot.contacts) for snapshot in snapshots]
    labels = []
    numbers = []
    for snapshot in snapshots:
        for contact, errors in zip(snapshot.contacts, snapshot.contact_sd, strict=True):
            link, point, wrench, kind, source = contact
            force_sd, point_sd, is_ambiguous = errors
            labels.append(ContactLabel(link, kind, source, is_ambiguous))
            numbers.append([*point, *wrench, *force_sd, point_sd])
    table = np.reshape(numbers, (-1, 13))
    cycles = np.repeat(np.arange(len(counts)), counts)
    return Contacts(
        cycles, labels, table[:, :3], table[:, 3:9], table[:, 9:12], table[:, 12]
    )
