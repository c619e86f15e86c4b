"""Skin events over time become touches with stable ids; flickers and dropouts stay out
of the graph.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from wbd_node.contacts.skin_map import SkinSite
from wbd_node.model.spatial import Array, Point, rotate_wrench, unexplained_moment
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
    """One touch over time. Its vectors are in its link's frame.

    Attributes:
        event: The newest one.
        point: m.
        felt_at: s; when the skin last reported it.
        located: Whether the skin gave `point`; if not, that is the site's centre.
        normal: Outward, of length 1.
        wrench: The skin's own, N and Nm about `point`.
        sightings, misses: The messages that had it, and those since that have not.
        last_felt_force: N, as estimated when the skin stopped feeling it.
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
    """Matches each message's events with the touches so far.

    Attributes:
        tracks: Every touch, confirmed or not.
        revision: It rises whenever the confirmed `touches` change.
    """

    def __init__(
        self,
        sites: Mapping[str, SkinSite],
        settings: Skin,
        ids: Iterator[int],
        journal: Journal,
    ) -> None:
        self._sites = sites
        self._settings = settings
        self._ids = ids
        self._journal = journal
        self.tracks: list[Touch] = []
        self.revision = 0

    @property
    def touches(self) -> list[Touch]:
        """The tracks that have been seen often enough to enter the graph."""
        return [
            track for track in self.tracks if track.sightings >= MESSAGES_TO_CONFIRM
        ]

    def clear(self) -> None:
        """Forget every track."""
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
            # One that was seen only once goes at its first miss.
            allowed = MESSAGES_TO_RELEASE if track.sightings > 1 else 1
            is_silent = now - track.felt_at > self._settings.timeout
            if track.misses < allowed and not is_silent:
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
        point = _position_of(event, site)
        track = _nearest(unmatched, site, point)
        if track is not None:
            unmatched.remove(track)
        elif self._may_begin(event, site, point):
            track = self._begin(now, event, site, point)
        else:
            return
        is_outdated = _renew(track, now, event, point)
        if is_outdated and track.sightings >= MESSAGES_TO_CONFIRM:
            self.revision += 1

    def _may_begin(self, event: SkinEvent, site: SkinSite, point: Point | None) -> bool:
        # Fingertips have no positions; on any other located part, a missing one marks a
        # glitch.
        has_fingertips = site.patch.name.endswith("hand")
        is_glitch = point is None and site.located and not has_fingertips
        is_too_small = 0 < len(event.taxels) < self._settings.min_taxels
        return not (is_glitch or is_too_small) and len(self.tracks) < MAX_TOUCHES

    def _begin(
        self, now: float, event: SkinEvent, site: SkinSite, point: Point | None
    ) -> Touch:
        if not site.located:
            self._journal.note(
                f"the {event.part} skin's frame is unknown: its touches are "
                "put at the link's centre"
            )
        track = Touch(next(self._ids), site, event, point or site.centre, now)
        self.tracks.append(track)
        return track


def _position_of(event: SkinEvent, site: SkinSite) -> Point | None:
    """In the link's frame; None if the event has none that can be believed."""
    if not site.located or not any(event.point):
        return None
    point = site.frame.to_link(event.point, is_point=True)
    return point if math.dist(point, site.centre) < MAX_REACH else None


def _renew(track: Touch, now: float, event: SkinEvent, point: Point | None) -> bool:
    """Give a track its new event. Returns whether the graph must be built again.

    That is for a real change only, and now and then for the event that it carries.
    """
    is_due = track.sightings % REFRESH_EVERY == MESSAGES_TO_CONFIRM - 1
    is_outdated = is_due or event.wrench is not None or track.wrench is not None
    track.wrench = None
    if point is not None:
        is_outdated |= not track.located or math.dist(point, track.point) > MIN_SLIDE
        if is_outdated:
            track.point = point
            track.located = True
            track.normal = _normal_of(event, track.site) or track.normal
        if event.wrench is not None and math.isfinite(event.wrench.sum()):
            rotation = track.site.frame.rotation
            track.wrench = rotate_wrench(rotation, event.wrench).tolist()
    track.event = event
    track.felt_at = now
    track.misses = 0
    track.last_felt_force = None
    track.sightings += 1
    return is_outdated


def _normal_of(event: SkinEvent, site: SkinSite) -> Point | None:
    """Of length 1, in the link's axes; None for a zero or a placeholder."""
    length = math.hypot(*event.normal)
    if length <= 0.1 or math.dist(event.normal, _PLACEHOLDER_NORMAL) <= 1e-4:
        return None
    x, y, z = site.frame.to_link(event.normal, is_point=False)
    return x / length, y / length, z / length


def _nearest(tracks: list[Touch], site: SkinSite, point: Point | None) -> Touch | None:
    """The track that an event goes on. With no position, any on its site will do."""
    best = None
    best_distance = MAX_SLIDE
    for track in tracks:
        if track.site is not site:
            continue
        distance = MAX_SLIDE
        if track.located and point is not None:
            distance = math.dist(track.point, point)
        if distance <= best_distance:
            best = track
            best_distance = distance
    return best


def _still_loaded(track: Touch, wrench: Array | None) -> bool:
    if wrench is None:
        return False
    force = wrench[:3]
    if track.last_felt_force is None:
        track.last_felt_force = force
    size = math.hypot(*force)
    felt = track.last_felt_force
    is_kept_up = float(force @ felt) >= 0.5 * float(felt @ felt)
    is_at_touch = unexplained_moment(wrench, (0.0, 0.0, 0.0)) <= MAX_HELD_MISS * size
    return size >= MIN_HELD_FORCE and is_kept_up and is_at_touch
