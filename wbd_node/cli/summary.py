"""A replay's or a demo's summary, for the terminal."""

from collections.abc import Collection, Mapping
from typing import Any

from wbd_node.cli.terminal import console, say, table, warn

MAX_PROBLEMS = 20
_RESIDUAL_COLUMNS = ("Residual sd", "Fx (N)", "Fy", "Fz", "Tx (Nm)", "Ty", "Tz")


def show_summary(summary: Mapping[str, Any], *, said: Collection[str] = ()) -> None:
    """Print the notes, the problems as the report has them, and the residuals.

    Args:
        summary: The content of `summary.json`.
        said: Notes that the user has seen already.
    """
    for note in summary["notes"]:
        if note not in said:
            say(f"note: {note}")
    _show_problems(summary)
    if summary["ft_residual_sd"] and "score" not in summary:
        rows = [[name, *values] for name, values in summary["ft_residual_sd"].items()]
        console.print(table(_RESIDUAL_COLUMNS, rows))


def _show_problems(summary: Mapping[str, Any]) -> None:
    from wbd_node.recording.events import troubles_of
    from wbd_node.recording.verdict import percent, problems_of

    problems = problems_of(troubles_of(summary))
    for problem in problems[:MAX_PROBLEMS]:
        warn(f"problem: {problem.text}")
        if problem.remedy:
            say(f"         -> {problem.remedy}")
    if problems[MAX_PROBLEMS:]:
        warn(f"and {len(problems) - MAX_PROBLEMS} more problems, in summary.json")
    if problems:
        parts = summary["feedback"].items()
        shares = (f"{part} {percent(record['share'])}" for part, record in parts)
        say(f"share of the time fed: {', '.join(shares)}")
