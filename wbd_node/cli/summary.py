"""A replay's or a demo's summary, for the terminal."""

from collections.abc import Collection, Mapping
from typing import Any

from wbd_node.cli.terminal import console, say, table, warn

_RESIDUAL_COLUMNS = ("Residual sd", "Fx (N)", "Fy", "Fz", "Tx (Nm)", "Ty", "Tz")


def show_summary(
    summary: Mapping[str, Any], *, said: Collection[str] = (), is_warm: bool = False
) -> None:
    """Print the notes, the faults, the parts that were not fed, and the residuals.

    Args:
        summary: The content of `summary.json`.
        said: Notes that the user has seen already.
        is_warm: Whether the estimator had been running before the first cycle.
    """
    for note in summary["notes"]:
        if note not in said:
            say(f"note: {note}")
    _show_faults(summary["faults"])
    _show_feeding(summary["feedback"], is_warm)
    if summary["ft_residual_sd"] and "score" not in summary:
        rows = [[name, *values] for name, values in summary["ft_residual_sd"].items()]
        console.print(table(_RESIDUAL_COLUMNS, rows))


def _show_faults(faults: list[Mapping[str, Any]]) -> None:
    lengths: dict[str, list[float]] = {}
    for fault in faults:
        channel = f" ({fault['channel']})" if fault.get("channel") else ""
        what = f"{fault['source']} was {fault['kind']}{channel}"
        lengths.setdefault(what, []).append(fault["end"] - fault["start"])
    for what, seconds in lengths.items():
        warn(f"fault: {what} {len(seconds)} time(s), {sum(seconds):.2f} s in all")


def _show_feeding(parts: Mapping[str, Any], is_warm: bool) -> None:
    """Parts that stopped, or never started; those with one cause share a line."""
    stopped: dict[tuple[str, str], list[str]] = {}
    for part, record in parts.items():
        stops = record["silences"]
        if record["share"] and not is_warm:
            # Every run begins with a silence, which is news only if it never ends.
            stops = stops[1:]
        if stops:
            longest = max(stops, key=lambda stop: stop["end"] - stop["start"])
            cause = longest["reason"], longest["remedy"]
            stopped.setdefault(cause, []).append(f"{part} ({record['share']:.0%} fed)")
    for (reason, remedy), names in stopped.items():
        warn(f"not fed: {', '.join(names)}: {reason}")
        say(f"         -> {remedy}")
