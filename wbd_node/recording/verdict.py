"""Whether a run can be trusted, and what went wrong in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from wbd_node.model.robot import Robot
from wbd_node.recording.events import Event, Kind

LONG_START_UP = 5.0  # s


class Trust(Enum):
    """Each value is the report's headline."""

    SOUND = "Nothing went wrong in this run"
    PARTLY = "Trust this run only in part"
    NONE = "Do not trust this run"


@dataclass(frozen=True)
class Problem:
    """One cause, however often it struck; `worst` is its longest event."""

    text: str
    remedy: str = ""
    worst: Event | None = None


@dataclass(frozen=True)
class Verdict:
    """The headline, a sentence that explains it, and the problems, gravest first."""

    trust: Trust
    reason: str
    problems: list[Problem]


@dataclass(frozen=True)
class Premises:
    """What the torques rest on, and the interlock cannot prove.

    Attributes:
        supports: The frames that were taken to hold the robot.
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
    problems = [*map(Problem, premises.doubts), *_problems(events)]
    if all(share["invalid"] == 1 for share in shares.values()):
        return Verdict(Trust.NONE, "No torque could be estimated.", problems)
    measured = {
        part
        for part, joints in robot.parts.items()
        if any(shares[name]["measured"] for name in robot.joint_names[joints])
    }
    if not measured:
        reason = "No torque was measured: all come from the model alone."
        return Verdict(Trust.NONE, reason, problems)
    trusted = [part for part in parts if part in measured and parts[part]["share"]]
    if not trusted:
        reason = "The interlock would have given no measured torque to a controller."
        return Verdict(Trust.NONE, reason, problems)
    if problems:
        reason = f"The torques of {', '.join(trusted)} passed the interlock"
        if any(problem.worst for problem in problems):
            reason += ", outside the stretches that are marked"
        return Verdict(Trust.PARTLY, f"{reason}.", problems)
    reason = "No sensor failed, and after its start-up every part was fed to the end."
    if premises.supports:
        # Offsets can absorb a wrong support whole, and leave no sign of it.
        held = " and ".join(premises.supports)
        reason += f" The torques are right only if the robot rested on {held}."
    return Verdict(Trust.SOUND, reason, problems)


def _problems(events: Sequence[Event]) -> list[Problem]:
    """Parts that were never fed, then faults, then stops; the longest first."""
    groups: dict[tuple[Kind, tuple[str, ...], str], list[Event]] = {}
    for event in events:
        is_routine = event.is_start_up and event.seconds < LONG_START_UP
        if event.kind in (Kind.FAULT, Kind.UNFED) and not is_routine:
            key = (event.kind, event.subjects, event.what)
            groups.setdefault(key, []).append(event)

    def gravity(group: list[Event]) -> tuple[bool, bool, float]:
        seconds = sum(event.seconds for event in group)
        return group[0].is_whole_run, group[0].kind is Kind.FAULT, seconds

    return [_problem(g) for g in sorted(groups.values(), key=gravity, reverse=True)]


def _problem(group: list[Event]) -> Problem:
    worst = max(group, key=lambda event: event.seconds)
    names = ", ".join(worst.subjects)
    if worst.is_whole_run:
        return Problem(f"{names} never fed: {worst.what}", worst.detail)
    total = sum(event.seconds for event in group)
    length = f"for {total:.2f} s"
    if len(group) > 1:
        length = f"{len(group)} times, {total:.2f} s in all"
    if worst.kind is Kind.FAULT:
        return Problem(f"{names}: {worst.what} {length}", worst=worst)
    return Problem(f"{names} not fed {length}: {worst.what}", worst.detail, worst)
