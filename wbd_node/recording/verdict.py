"""Whether a run can be trusted, and what went wrong in it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from wbd_node.model.robot import Robot
from wbd_node.recording.events import Event, EventKind

LONG_START_UP = 5.0  # s
MAX_NAMES = 7  # in one line; a robot has no more parts
_GRAVEST_FIRST = (EventKind.UNFED, EventKind.OUTAGE, EventKind.FAULT)


class Rating(Enum):
    """Each value is the report's headline."""

    SOUND = "Nothing went wrong in this run"
    PARTLY = "Trust this run only in part"
    NONE = "Do not trust this run"


@dataclass(frozen=True)
class Concern:
    """One cause, however often it struck; `worst` is its longest or unended event."""

    text: str
    remedy: str = ""
    worst: Event | None = None


@dataclass(frozen=True)
class Verdict:
    """The headline, a sentence that explains it, and the problems, gravest first."""

    trust: Rating
    reason: str
    problems: list[Concern]


@dataclass(frozen=True)
class Premises:
    """What the torques rest on, and the interlock cannot prove.

    Attributes:
        supports: The frames that were taken to hold the robot at the start.
        doubts: Sentences on probable slips, and on offsets that fit another support.
    """

    supports: Sequence[str] = ()
    doubts: Sequence[str] = ()


NO_PREMISES = Premises()


def judge(
    robot: Robot,
    summary: Mapping[str, Any],
    events: Sequence[Event],
    premises: Premises = NO_PREMISES,
) -> Verdict:
    """A part is trusted where a sensor measured it and the interlock fed it."""
    parts = summary["feedback"]
    shares = summary["quality"]
    problems = [*map(Concern, premises.doubts), *problems_of(events)]
    if all(share["invalid"] == 1 for share in shares.values()):
        return Verdict(Rating.NONE, "No torque could be estimated.", problems)
    measured = {
        part
        for part, joints in robot.parts.items()
        if any(shares[name]["measured"] for name in robot.joint_names[joints])
    }
    if not measured:
        reason = "No torque was measured: all come from the model alone."
        return Verdict(Rating.NONE, reason, problems)
    trusted = [part for part in parts if part in measured and parts[part]["share"]]
    if not trusted:
        reason = "The interlock would have given no measured torque to a controller."
        return Verdict(Rating.NONE, reason, problems)
    if problems:
        reason = f"The torques of {', '.join(trusted)} passed the interlock"
        if any(problem.worst for problem in problems):
            reason += ", outside the stretches that are marked"
        return Verdict(Rating.PARTLY, f"{reason}.", problems)
    reason = "No sensor failed, and after its start-up every part was fed to the end."
    if premises.supports:
        # Offsets can absorb a wrong support whole, and leave no sign of it.
        held = " and ".join(premises.supports)
        reason += f" The torques are right only if the robot began on {held}."
    return Verdict(Rating.SOUND, reason, problems)


def problems_of(events: Sequence[Event]) -> list[Concern]:
    """Stops, parts that were never fed, outages, and faults.

    Of each kind, the unended and the longest come first.
    """
    groups: dict[tuple[EventKind, tuple[str, ...], str], list[Event]] = {}
    for event in events:
        is_routine = event.is_start_up and event.seconds < LONG_START_UP
        if event.kind in _GRAVEST_FIRST and not is_routine:
            key = (event.kind, event.subjects, event.what)
            groups.setdefault(key, []).append(event)

    def rank(group: list[Event]) -> tuple[int, bool, bool, float]:
        last = group[-1]
        seconds = sum(event.seconds for event in group)
        kind = _GRAVEST_FIRST.index(last.kind)
        return kind, last.is_whole_run, not last.lasts, -seconds

    told = {what for kind, _, what in groups if kind is EventKind.UNFED}
    return [_problem(group, told) for group in sorted(groups.values(), key=rank)]


def _problem(group: list[Event], told: Collection[str]) -> Concern:
    """An outage does not repeat a reason that is `told` with a stop."""
    worst = max(group, key=lambda event: (event.lasts, event.seconds))
    names = _listed(worst.subjects)
    if worst.is_whole_run:
        return Concern(f"{names} never fed: {worst.what}", worst.detail)
    when = _when(group)
    if worst.kind is EventKind.FAULT:
        return Concern(f"{names}: {worst.what} {when}", worst=worst)
    if worst.kind is EventKind.UNFED:
        if worst.lasts:
            when += ", and still stopped at the end"
        return Concern(f"{names} not fed {when}: {worst.what}", worst.detail, worst)
    text = f"{names} out of use {when}{', to the end' if worst.lasts else ''}"
    stand_in = f". Meanwhile {worst.stand_in}" if worst.stand_in else ""
    if worst.what in told:
        return Concern(text + stand_in, worst=worst)
    return Concern(f"{text}: {worst.what}{stand_in}", worst.detail, worst)


def _when(group: list[Event]) -> str:
    total = sum(event.seconds for event in group)
    if len(group) > 1:
        return f"{len(group)} times, {total:.2f} s in all"
    return f"for {total:.2f} s from {group[0].start:.2f} s"


def _listed(names: Sequence[str]) -> str:
    if len(names) <= MAX_NAMES:
        return ", ".join(names)
    return f"{len(names)} inputs at once ({', '.join(names[:2])} and others)"


def percent(share: float) -> str:
    """Rounded down, so that 100 % means all."""
    return f"{math.floor(1000 * share + 1e-6) / 10:g} %"
