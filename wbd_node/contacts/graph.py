"""The Enhanced Oriented Graph: the body cut at its working F/T sensors, with each
subgraph's contacts.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.contact import UNKNOWNS, Contact
from wbd_node.contacts.touch_prior import contact_of
from wbd_node.contacts.tracking import Touch
from wbd_node.model.robot import Robot
from wbd_node.settings import Settings


class Quality(IntEnum):
    """What stands behind a joint's torque."""

    INVALID = 0  # no estimate
    MODEL_ONLY = 1  # no sensor would notice a push
    MEASURED = 2


@dataclass(frozen=True, eq=False)
class Region:
    """The links between some working sensors. All are indices into the `Robot`.

    Attributes:
        top: The link that is nearest the root.
        pieces: The stretches between the model's sensors that it is made of. There are
            several where a sensor is out.
        links: Parents first.
        sensors: The working ones at its borders.
    """

    top: int
    pieces: tuple[int, ...]
    links: tuple[int, ...]
    sensors: tuple[int, ...]


class Cut:
    """How the working sensors divide the robot.

    A missing sensor leaves its two pieces in one region.

    Attributes:
        working: The indices of the sensors at which it is cut.
        regions: The root's, then one beyond each working sensor.
        region_of_link: By link, an index into `regions`.
        quality: A `Quality` per joint, were all encoders sound.
    """

    def __init__(
        self, robot: Robot, working: Collection[int], felt_links: Collection[int] = ()
    ) -> None:
        """Cut at the `working` sensors. Calibrated skin measures `felt_links`."""
        self.working = frozenset(working)
        cuts = [robot.sensors[sensor].child_link for sensor in sorted(working)]
        tops = [robot.root, *cuts]
        self.region_of_link = robot.group_links(tops)
        self.regions = [
            self._region(robot, index, top) for index, top in enumerate(tops)
        ]

        # A joint is measured beyond a working sensor, or where it carries one or
        # carries calibrated skin.
        carriers = {
            link for end in (*cuts, *felt_links) for link in robot.path_to_root(end)
        }
        measured = [
            link in carriers or self.region_of_link[link] > 0
            for link in robot.link_of_joint
        ]
        self.quality: NDArray[np.int8] = np.where(
            measured, Quality.MEASURED, Quality.MODEL_ONLY
        ).astype(np.int8)

    def _region(self, robot: Robot, index: int, top: int) -> Region:
        inside = [region == index for region in self.region_of_link]
        borders = [(sensor, robot.sensors[sensor]) for sensor in sorted(self.working)]
        return Region(
            top=top,
            pieces=tuple(
                piece for piece, link in enumerate(robot.piece_tops) if inside[link]
            ),
            links=tuple(link for link in robot.links_from_root if inside[link]),
            sensors=tuple(
                i
                for i, sensor in borders
                if inside[sensor.parent_link] or inside[sensor.child_link]
            ),
        )


@lru_cache(maxsize=64)
def cut_of(
    robot: Robot, working: frozenset[int], felt_links: frozenset[int] = frozenset()
) -> Cut:
    """A `Cut`, which is kept: a walking robot asks for it at every step."""
    return Cut(robot, working, felt_links)


@dataclass(eq=False, slots=True)
class Subgraph:
    """A region and the contacts on it, which share its six balance equations."""

    region: Region
    contacts: tuple[Contact, ...]

    @property
    def unknowns(self) -> int:
        """How many numbers its contacts leave to be found."""
        return sum(UNKNOWNS[contact.kind] for contact in self.contacts)


def place_hypotheses(cut: Cut, hypotheses: Sequence[Contact]) -> list[Subgraph]:
    """The graph with no touch.

    A subgraph's first assumed contact stands in if it has no other unknown.
    """
    subgraphs = []
    for index, region in enumerate(cut.regions):
        inside = [c for c in hypotheses if cut.region_of_link[c.link] == index]
        assumed = [contact for contact in inside if contact.source == "assumed"]
        contacts = [contact for contact in inside if contact.source != "assumed"]
        if all(contact.kind == "known" for contact in contacts):
            contacts += assumed[:1]
        subgraphs.append(Subgraph(region, tuple(contacts)))
    return subgraphs


def place_touches(
    cut: Cut,
    untouched: list[Subgraph],
    touches: Sequence[Touch],
    settings: Settings,
    stray: Collection[int] = (),
) -> list[Subgraph]:
    """Each touch displaces the assumed contact of its own subgraph, and nothing else.

    In the subgraphs whose indices are in `stray`, the assumed contact stays, and the
    touches carry only what the skin itself measures.
    """
    by_region: dict[int, list[Touch]] = {}
    for touch in touches:
        region = cut.region_of_link[touch.site.frame.link]
        by_region.setdefault(region, []).append(touch)

    subgraphs = list(untouched)
    for index, felt in by_region.items():
        is_stray = index in stray
        subgraphs[index] = _with_touches(untouched[index], felt, settings, is_stray)
    return subgraphs


def _with_touches(
    subgraph: Subgraph, touches: list[Touch], settings: Settings, is_stray: bool
) -> Subgraph:
    """The subgraph's own contacts, and then one for each touch that is another."""
    declared = [c for c in subgraph.contacts if c.source != "assumed"]
    kept = subgraph.contacts if is_stray else declared
    # On a link that has a declared wrench, the skin is feeling that very contact.
    explained = [contact.link for contact in declared if contact.kind == "wrench"]
    felt = [touch for touch in touches if touch.site.frame.link not in explained]
    alone = len(felt) == 1 and all(contact.kind == "known" for contact in declared)
    hidden = is_stray or any(contact.source == "support" for contact in declared)
    moment_length = settings.contacts.moment_length
    added = [
        contact_of(touch, settings.skin, moment_length, alone=alone, hidden=hidden)
        for touch in felt
    ]
    return Subgraph(subgraph.region, (*kept, *added))
