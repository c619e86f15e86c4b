"""What happened in a run, as the stretches of time that the report marks and lists."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

from wbd_node.recording.history import History
from wbd_node.recording.touches import TouchSpan

# s from the origin; a silence that begins sooner, with the run, is its start-up
START_UP = 2.0
# s by which the starts, and the ends, of like events may differ for them to be one
TOGETHER = (0.1, 0.5)


class EventKind(str, Enum):
    """The lanes of the report's timeline."""

    FAULT = "fault"
    OUTAGE = "outage"
    UNFED = "unfed"
    TOUCH = "touch"
    COLLISION = "collision"


@dataclass(frozen=True)
class Event:
    """One stretch of time.

    Attributes:
        start: s from the origin, as is `end`.
        subjects: The sensors, parts or links concerned.
        what: A few words on what happened to them.
        detail: A remedy or a place.
        stand_in: What the estimate went by, while a source was out of use.
        is_start_up: Whether parts were only waiting to be fed for the first time.
        is_whole_run: Whether parts were never fed.
        lasts: Whether a stop or an outage was still on at the end of the run.
        force: The largest of a touch or a collision, N, if it is known.
    """

    kind: EventKind
    start: float
    end: float
    subjects: tuple[str, ...]
    what: str
    detail: str = ""
    stand_in: str = ""
    is_start_up: bool = False
    is_whole_run: bool = False
    lasts: bool = False
    force: float | None = None

    @property
    def seconds(self) -> float:
        """How long it lasted."""
        return self.end - self.start


def events_of(summary: Mapping[str, Any], history: History) -> list[Event]:
    """All events, in order of time."""
    origin = summary["origin"]
    events = [
        *troubles_of(summary),
        *(_touch(touch, origin) for touch in history.touches.strongest()),
        *map(_collision, summary["collisions"]),
    ]
    return sorted(events, key=lambda event: event.start)


def troubles_of(summary: Mapping[str, Any]) -> list[Event]:
    """The stops, outages and faults, in order of time."""
    events = [
        *map(_fault, summary["faults"]),
        *map(_outage, summary["outages"]),
        *_silences(summary["feedback"], summary["start"]),
    ]
    return _joined(sorted(events, key=lambda event: event.start))


def _fault(fault: Mapping[str, Any]) -> Event:
    channel = f" ({fault['channel']})" if fault.get("channel") else ""
    what = f"{fault['kind']}{channel}"
    return Event(
        EventKind.FAULT, fault["start"], fault["end"], (fault["source"],), what
    )


def _stop(kind: EventKind, name: str, stop: Mapping[str, Any]) -> Event:
    span = stop["start"], stop["end"]
    texts = stop["reason"], stop["remedy"], stop.get("stand_in", "")
    return Event(kind, *span, (name,), *texts, lasts=stop["lasts"])


def _outage(outage: Mapping[str, Any]) -> Event:
    return _stop(EventKind.OUTAGE, outage["source"], outage)


def _silences(parts: Mapping[str, Any], first: float) -> Iterator[Event]:
    """`first` is the time of the first cycle."""
    for part, record in parts.items():
        for silence in record["silences"]:
            event = _stop(EventKind.UNFED, part, silence)
            if event.start > first:
                yield event
            elif event.lasts:
                yield replace(event, is_whole_run=True)
            elif first >= START_UP:
                yield event  # a window that opens in a stop
            elif event.seconds < START_UP:
                yield replace(event, what="start-up", detail="", is_start_up=True)
            else:
                yield replace(event, is_start_up=True)


def _joined(events: Iterable[Event]) -> list[Event]:
    """What befell several subjects at once is one event. They come by their starts."""
    joined: list[Event] = []
    newest: dict[Event, int] = {}  # by all but times and subjects, a place in `joined`
    for event in events:
        key = replace(event, start=0.0, end=0.0, subjects=())
        other = joined[newest[key]] if key in newest else None
        if other is not None and _are_together(other, event):
            subjects = (*other.subjects, *event.subjects)
            end = max(other.end, event.end)
            joined[newest[key]] = replace(other, end=end, subjects=subjects)
        else:
            newest[key] = len(joined)
            joined.append(event)
    return joined


def _are_together(earlier: Event, later: Event) -> bool:
    return (
        later.subjects[0] not in earlier.subjects
        and later.start - earlier.start <= TOGETHER[0]
        and abs(later.end - earlier.end) <= TOGETHER[1]
    )


def _touch(touch: TouchSpan, origin: float) -> Event:
    force = f"up to {touch.force:.1f} N" if touch.force >= 0 else "force unknown"
    if touch.force >= 0 and touch.is_partly_unmeasured:
        force += " while it was measured"
    what = f"{force} ({touch.source}{', ambiguous' if touch.ambiguous else ''})"
    place = _place(touch.point)
    if touch.point_sd:
        place += f", ± {200 * touch.point_sd:.1f} cm"
    start = round(touch.start - origin, 3)
    end = round(touch.end - origin, 3)
    newtons = touch.force if touch.force >= 0 else None
    return Event(EventKind.TOUCH, start, end, (touch.link,), what, place, force=newtons)


def _collision(hit: Mapping[str, Any]) -> Event:
    force = math.hypot(*hit["force"])
    what = f"up to {force:.1f} N"
    place = _place(hit["point"])
    if hit["source"] == "assumed":
        place = "or anywhere else in its subgraph"
    span = hit["start"], hit["end"]
    return Event(EventKind.COLLISION, *span, (hit["link"],), what, place, force=force)


def _place(point: Sequence[float]) -> str:
    centimetres = ", ".join(f"{100 * metres:.1f}" for metres in point)
    return f"at ({centimetres}) cm in the link" if point else ""
