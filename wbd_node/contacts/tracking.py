"""Skin events over time become touches with stable ids; flickers and dropouts stay out
of the graph.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wbd_node.contacts.skin_map import SkinSite
from wbd_node.model.spatial import Array, Point, rotate_wrench
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import SkinEvent
from wbd_node.settings.schema import Skin

MAX_TOUCHES = 32
MESSAGES_TO_CONFIRM = 2
MESSAGES_TO_RELEASE = 2
REFRESH_EVERY = 5  # messages
MIN_SLIDE = 0.0003  # m; far finer than the skin can locate a touch
MAX_SLIDE = 0.05  # m between two messages, for a touch to keep its id
# m from the link's centre of mass; a point beyond it is no position on that link
MAX_REACH = 0.3
MIN_HELD_FORCE = 2.0  # N
MAX_HELD_MISS = 0.02  # m by which a held load's line of action may miss its point
_PLACEHOLDER_NORMAL = (1.0, 0.0, 0.0)  # what most position files give for every taxel

# The last wrench estimated for a touch, about its point; None if it was not in the
# graph.
WrenchOfTouch = Callable[[int], Array | None]


@dataclass(slots=True, eq=False)
class Touch:
    """`point`, `normal` and `wrench` are in the link's axes.

    `normal` is outward; `wrench` is the skin's own.
    """

    id: int
    site: SkinSite
    event: SkinEvent
    point: Point
    felt_at: float
    located: bool = False
    normal: Point | None = None
    wrench: list[float] | None = None
    sightings: int = 0
    misses: int = 0
    last_felt_force: Array | None = None


class TouchTracker:
    """`touches` are the confirmed ones. `revision` rises whenever they change."""

    def __init__(
        self,
        sites: Mapping[str, SkinSite],
        settings: Skin,
        ids: Iterator[int],
        journal: Journal,
    ) -> None:
        self._sites, self._settings, self._ids, self._journal = (
            sites,
            settings,
            ids,
            journal,
        )
        self.tracks: list[Touch] = []
        self.revision = 0

    @property
    def touches(self) -> list[Touch]:
        return [
            track for track in self.tracks if track.sightings >= MESSAGES_TO_CONFIRM
        ]

    def clear(self) -> None:
        self.tracks = []
        self.revision += 1

    def observe(
        self, now: float, events: Sequence[SkinEvent], parts: Collection[str]
    ) -> None:
        """Take one message, which lists every touch on `parts`."""
        unmatched = [track for track in self.tracks if track.event.part in parts]
        for event in events:
            site = self._sites.get(event.part)
            if site is None:
                self._journal.note(
                    f"skin events from {event.part} are ignored: no link is "
                    "mapped to it (skin.parts)"
                )
            elif event.part in parts and math.isfinite(
                sum(event.point) + sum(event.normal) + event.pressure
            ):
                self._take(now, event, site, unmatched)
        for track in unmatched:
            track.misses += 1

    def release(self, now: float, wrench_of: WrenchOfTouch) -> None:
        """Drop the touches that the skin no longer feels, unless the F/T sensors still
        show their load.
        """
        for track in self.tracks[:]:
            silent = now - track.felt_at > self._settings.timeout
            if (
                track.misses < MESSAGES_TO_RELEASE
                and not silent
                and (track.sightings > 1 or not track.misses)
            ):
                continue
            if track.sightings < MESSAGES_TO_CONFIRM or not _still_loaded(
                track, wrench_of(track.id)
            ):
                self.tracks.remove(track)
                self.revision += 1
            elif track.wrench is not None:
                track.wrench = None
                self.revision += 1

    def _take(
        self, now: float, event: SkinEvent, site: SkinSite, unmatched: list[Touch]
    ) -> None:
        frame = site.frame
        point = frame.to_link(event.point, is_point=True)
        located = (
            site.located
            and any(event.point)
            and math.dist(point, site.centre) < MAX_REACH
        )
        point = point if located else site.centre
        track = _nearest(unmatched, site, point if located else None)
        if track is not None:
            unmatched.remove(track)
        else:
            # Fingertips have no positions; on any other located part, a missing one
            # marks a glitch.
            credible = located or not site.located or site.patch.name.endswith("hand")
            too_small = 0 < len(event.taxels) < self._settings.min_taxels
            if too_small or not credible or len(self.tracks) >= MAX_TOUCHES:
                return
            if not site.located:
                self._journal.note(
                    f"the {event.part} skin's frame is unknown: its touches are "
                    "put at the link's centre"
                )
            track = Touch(next(self._ids), site, event, point, now)
            self.tracks.append(track)
        # The graph is rebuilt for a real change only, and now and then for the event
        # that its contacts carry.
        outdated = (
            track.sightings % REFRESH_EVERY == MESSAGES_TO_CONFIRM - 1
            or event.wrench is not None
            or track.wrench is not None
        )
        if located and (
            outdated or math.dist(point, track.point) > MIN_SLIDE or not track.located
        ):
            track.point, track.located, outdated = point, True, True
            length = math.hypot(*event.normal)
            if length > 0.1 and math.dist(event.normal, _PLACEHOLDER_NORMAL) > 1e-4:
                x, y, z = frame.to_link(event.normal, is_point=False)
                track.normal = x / length, y / length, z / length
        track.wrench = None
        if located and event.wrench is not None and math.isfinite(event.wrench.sum()):
            track.wrench = rotate_wrench(frame.rotation, event.wrench).tolist()
        track.event, track.felt_at, track.misses, track.last_felt_force = (
            event,
            now,
            0,
            None,
        )
        track.sightings += 1
        if outdated and track.sightings >= MESSAGES_TO_CONFIRM:
            self.revision += 1


def _nearest(tracks: list[Touch], site: SkinSite, point: Point | None) -> Touch | None:
    best, best_distance = None, MAX_SLIDE
    for track in tracks:
        if track.site is site:
            distance = (
                math.dist(track.point, point)
                if track.located and point is not None
                else MAX_SLIDE
            )
            if distance <= best_distance:
                best, best_distance = track, distance
    return best


def _still_loaded(track: Touch, wrench: Array | None) -> bool:
    if wrench is None:
        return False
    force = wrench[:3]
    if track.last_felt_force is None:
        track.last_felt_force = force
    size = math.hypot(*force)
    kept_up = float(np.dot(force, track.last_felt_force)) >= 0.5 * float(
        np.square(track.last_felt_force).sum()
    )
    return (
        size >= MIN_HELD_FORCE
        and kept_up
        and math.hypot(*wrench[3:]) <= MAX_HELD_MISS * size
    )
