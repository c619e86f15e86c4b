"""When each part was fed during a run and each source in use, and why not."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from wbd_node.safety.stops import Stop, StopHistory, tell


class FeedingRecord:
    """Takes a run's cycles, and gives the summary's `feedback` and `outages`."""

    def __init__(self, parts: Iterable[str]) -> None:
        self._silent_seconds = dict.fromkeys(parts, 0.0)
        self._seconds = 0.0
        self._parts = StopHistory()
        self._sources = StopHistory()
        self._time = math.nan
        self._obstacles: Mapping[str, list[str]] = {}

    def add(
        self,
        time: float,
        obstacles: Mapping[str, list[str]],
        outages: Mapping[str, list[str]],
    ) -> None:
        """Take the next cycle, as `Snapshot` has it. The last has lasted until now."""
        if time > self._time:
            step = time - self._time
            self._seconds += step
            for part in self._obstacles:
                self._silent_seconds[part] += step
        self._time = time
        self._obstacles = obstacles
        self._parts.update(time, obstacles)
        self._sources.update(time, outages)

    def feedback(self, origin: float) -> dict[str, Any]:
        """Per part: its state at the end, and its silences in seconds from `origin`."""
        parts = {}
        for part, silent_seconds in self._silent_seconds.items():
            fed_seconds = self._seconds - silent_seconds
            is_fed = part not in self._obstacles
            reason, remedy = self._obstacles.get(part, ("", ""))
            share = fed_seconds / self._seconds if self._seconds else float(is_fed)
            stops = self._parts.stops.get(part, ())
            parts[part] = {
                "fed": is_fed,
                "reason": reason,
                "remedy": remedy,
                "share": round(share, 4),
                "silences": [self._describe(stop, origin) for stop in stops],
            }
        return parts

    def outages(self, origin: float) -> list[dict[str, Any]]:
        """Each stretch in which a source was out of use, in seconds from `origin`."""
        outages = [
            {"source": source, **self._describe(stop, origin)}
            for source, stops in self._sources.stops.items()
            for stop in stops
        ]
        return sorted(outages, key=lambda outage: outage["start"])

    def _describe(self, stop: Stop, origin: float) -> dict[str, Any]:
        story = stop.story(self._time)
        history = [
            {key: value for key, value in phase._asdict().items() if value != ""}
            | {"start": round(phase.start - origin, 3)}
            for phase in stop.phases
        ]
        return {
            "start": round(stop.start - origin, 3),
            "end": round(stop.until(self._time) - origin, 3),
            "lasts": stop.end is None,
            "reason": tell(story),
            "remedy": story[-1].remedy,
            "history": history,
        } | ({"stand_in": story[-1].stand_in} if story[-1].stand_in else {})
