"""The skin's two inputs, skinManager's events and the taxels themselves, feed one
tracker.
"""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from wbd_node.contacts.skin_map import skin_sites
from wbd_node.contacts.tracking import TouchTracker, WrenchOfTouch
from wbd_node.errors import InputError
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import Sample
from wbd_node.settings.schema import Skin

if TYPE_CHECKING:
    from wbd_node.skin.patch import Patch

SKIN_EVENTS = "skin_events"


def check_skin_mode(settings: Skin) -> None:
    """Raise InputError if the mode needs forces that the skin cannot give."""
    if settings.mode != "location" and (
        settings.taxels == "none" or settings.calibration is None
    ):
        raise InputError(
            f"skin mode {settings.mode!r} needs forces from the skin: set "
            "skin.taxels and skin.calibration"
        )


class TouchSense:
    """The robot's skin, as far as the estimator needs it.

    Attributes:
        sites, patches: By skin part; there are patches only where taxels are read.
        heard: By source, the time of its last good message, s.
        felt_links: The links whose calibrated skin is streaming, and so measures what
            touches them.
    """

    def __init__(
        self, robot: Robot, settings: Skin, ids: Iterator[int], journal: Journal
    ) -> None:
        self._timeout = settings.timeout
        self._journal = journal
        self.sites = skin_sites(robot, settings)
        self.tracker = TouchTracker(self.sites, settings, ids, journal)
        self.patches: Mapping[str, Patch] = {}
        if settings.taxels != "none":
            # SciPy would slow every other start
            from wbd_node.skin.patch import load_patches

            self.patches = load_patches(self.sites, settings, journal)
        self.heard: dict[str, float] = {}
        self.felt_links: frozenset[int] = frozenset()
        self._streaming: frozenset[str] = frozenset()
        self._event_parts = frozenset(self.sites)

    def update(self, sample: Sample, wrench_of: WrenchOfTouch) -> None:
        """Take a sample's taxels and events, and let go of the touches that ended."""
        now = sample.time
        if sample.taxels:
            for part, frame in sample.taxels.items():
                if part in self.patches:
                    self._read_taxels(now, part, frame)
        if self.patches:
            self._follow_streams(now)
        if sample.skin_events is not None:
            self.heard[SKIN_EVENTS] = now
            self._journal.end(SKIN_EVENTS, now)
            self.tracker.observe(now, sample.skin_events, self._event_parts)
        elif SKIN_EVENTS in sample.rejected:
            self._journal.begin(SKIN_EVENTS, sample.rejected[SKIN_EVENTS], now)
        if self.tracker.tracks:
            self.tracker.release(now, wrench_of)

    def _read_taxels(self, now: float, part: str, frame: Array) -> None:
        patch = self.patches[part]
        source = f"{part}_skin"
        if problem := patch.problem_with(frame):
            self._journal.begin(source, problem, now)
            return
        events = patch.events(frame)
        self.heard[source] = now
        if any(event.saturated for event in events):
            self._journal.begin(source, "beyond its calibrated range", now)
        else:
            self._journal.end(source, now)
        if patch.binarised and events:
            self._journal.note(
                f"the {part} skin stream is binarised: it gives locations, not forces"
            )
        self.tracker.observe(now, events, (part,))

    def _follow_streams(self, now: float) -> None:
        """A part whose taxels stream ignores skinManager's events, which would count
        each touch twice.
        """
        heard = {
            part: self.heard.get(f"{part}_skin", -math.inf) for part in self.patches
        }
        streaming = frozenset(
            part for part, time in heard.items() if now - time <= self._timeout
        )
        for part in self._streaming - streaming:
            if f"{part}_skin" not in self._journal.open_faults:
                self._journal.begin(f"{part}_skin", "stale", heard[part])
        self._streaming = streaming
        self._event_parts = frozenset(self.sites.keys() - streaming)
        patches = [self.patches[part] for part in streaming]
        self.felt_links = frozenset(
            p.site.frame.link
            for p in patches
            if p.gains and not p.binarised and p.site.located
        )
