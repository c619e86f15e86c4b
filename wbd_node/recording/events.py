"""What happened in a run, as the stretches of time that the report marks and lists."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from wbd_node.recording.history import History
from wbd_node.recording.touches import Touch

# s from the origin; a silence that begins sooner, with the run, is its start-up
START_UP = 2.0


class Kind(str, Enum):
    """The lanes of the report's timeline."""

    FAULT = "fault"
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
        is_start_up: Whether parts were only waiting to be fed for the first time.
        is_whole_run: Whether parts were never fed.
        force: The largest of a touch or a collision, N, if it is known.
    """

    kind: Kind
    start: float
    end: float
    subjects: tuple[str, ...]
    what: str
    detail: str = ""
    is_start_up: bool = False
    is_whole_run: bool = False
    force: float | None = None

    @property
    def seconds(self) -> float:
        """How long it lasted."""
        return self.end - self.start


def events_of(
    summary: Mapping[str, Any], history: History, origin: float, first: float
) -> list[Event]:
    """All events in order of time; `first` is the first cycle's, from `origin`."""
    events = [
        *_never_fed(summary["feedback"], first, summary["duration"]),
        *map(_fault, summary["faults"]),
        *_silences(summary["feedback"], first),
        *(_touch(touch, origin) for touch in history.touches.strongest()),
        *map(_collision, summary["collisions"]),
    ]
    return sorted(events, key=lambda event: event.start)


def _fault(fault: Mapping[str, Any]) -> Event:
    channel = f" ({fault['channel']})" if fault.get("channel") else ""
    what = f"{fault['kind']}{channel}"
    return Event(Kind.FAULT, fault["start"], fault["end"], (fault["source"],), what)


def _never_fed(parts: Mapping[str, Any], first: float, last: float) -> Iterator[Event]:
    by_cause: dict[tuple[str, str], list[str]] = {}
    for part, record in parts.items():
        if not record["share"]:
            by_cause.setdefault((record["reason"], record["remedy"]), []).append(part)
    for (reason, remedy), names in by_cause.items():
        subjects = tuple(names)
        yield Event(
            Kind.UNFED, first, last, subjects, reason, remedy, is_whole_run=True
        )


def _silences(parts: Mapping[str, Any], first: float) -> Iterator[Event]:
    """Those of the parts that were fed; with one time and reason, they are one."""
    together: dict[tuple[float, float, str, str], list[str]] = {}
    for part, record in parts.items():
        for silence in record["silences"] if record["share"] else ():
            span = (silence["start"], silence["end"])
            cause = (silence["reason"], silence["remedy"])
            together.setdefault(span + cause, []).append(part)
    waiting: dict[float, list[str]] = {}
    for (start, end, reason, remedy), names in together.items():
        is_start_up = start <= round(first, 3) < START_UP
        if is_start_up and end < first + START_UP:
            waiting.setdefault(end, []).extend(names)
        else:
            yield Event(
                Kind.UNFED, start, end, tuple(names), reason, remedy, is_start_up
            )
    for end, names in waiting.items():
        yield Event(Kind.UNFED, first, end, tuple(names), "start-up", is_start_up=True)


def _touch(touch: Touch, origin: float) -> Event:
    force = f"up to {touch.force:.1f} N" if touch.force >= 0 else "force unknown"
    what = f"{force} ({touch.source}{', ambiguous' if touch.ambiguous else ''})"
    place = _place(touch.point)
    if touch.point_sd:
        place += f", ± {200 * touch.point_sd:.1f} cm"
    start = round(touch.start - origin, 3)
    end = round(touch.end - origin, 3)
    newtons = touch.force if touch.force >= 0 else None
    return Event(Kind.TOUCH, start, end, (touch.link,), what, place, force=newtons)


def _collision(hit: Mapping[str, Any]) -> Event:
    force = math.hypot(*hit["force"])
    what = f"up to {force:.1f} N"
    place = _place(hit["point"])
    if hit["source"] == "assumed":
        place = "or anywhere else in its subgraph"
    span = hit["start"], hit["end"]
    return Event(Kind.COLLISION, *span, (hit["link"],), what, place, force=force)


def _place(point: Sequence[float]) -> str:
    centimetres = ", ".join(f"{100 * metres:.1f}" for metres in point)
    return f"at ({centimetres}) cm in the link" if point else ""
