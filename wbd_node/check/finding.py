"""One result of the preflight, and how several of them are put together."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum


class Level(str, Enum):
    """The gravest first. An error would give wrong torques, and fails the check."""

    ERROR = "error"
    WARNING = "warning"
    NOTE = "note"
    OK = "ok"


@dataclass(frozen=True)
class Diagnostic:
    """Something that is right or wrong, and what to do about it.

    Attributes:
        cause: What findings with one cause say together, before their subjects.
        subject: How this one is listed there.
    """

    level: Level
    text: str
    remedy: str = ""
    cause: str = ""
    subject: str = ""


def condense(findings: Iterable[Diagnostic]) -> list[Diagnostic]:
    """The gravest first, and one finding for all that have a level and a cause."""
    groups: dict[tuple[Level, str], list[Diagnostic]] = {}
    for finding in dict.fromkeys(findings):
        key = finding.level, finding.cause or finding.text
        groups.setdefault(key, []).append(finding)
    merged = map(_merged, groups.values())
    return sorted(merged, key=lambda finding: list(Level).index(finding.level))


def _merged(group: list[Diagnostic]) -> Diagnostic:
    first = group[0]
    if len(group) == 1 or not first.cause:
        return first
    subjects = [finding.subject for finding in group]
    separator = "; " if any("," in subject for subject in subjects) else ", "
    remedies = dict.fromkeys(finding.remedy for finding in group)
    text = f"{first.cause}: {separator.join(subjects)}"
    return Diagnostic(first.level, text, ". Also: ".join(remedies))
