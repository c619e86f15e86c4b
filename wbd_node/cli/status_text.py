"""The reply to the RPC `status`, laid out for a terminal.

Every group but `state` may be missing, since the node may be of another release.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from wbd_node.errors import printable
from wbd_node.wire.bottle import fields

Status = Mapping[str, Any]

_STYLES = {
    "running": "green",
    "fed": "green",
    "ok": "green",
    "waiting": "yellow",
    "calibrating": "yellow",
    "bridged": "yellow",
    "degraded": "red",
    "silent": "red",
    "failed": "red",
}


def headline(name: str, status: Status) -> str:
    """The state and its reason."""
    reason = _first(status, "reason")
    return f"{name} is {status['state'][0]}{f': {reason}' if reason else ''}"


def render(name: str, status: Status) -> Group:
    """The state, the parts, the inputs, the offsets, the timing, and the rest."""
    style = f"bold {_STYLES.get(status['state'][0], '')}"
    pieces: list[RenderableType] = [Text(printable(headline(name, status)), style)]
    sections = {
        "Parts": _parts(status),
        "Stops": _stops(status),
        "Out of use": _outages(status),
        "Stance": _stance(status),
        "Inputs": _inputs(status),
        "Offsets": _offsets(status),
        "Timing": _timing(status),
        "Node": [*_guardian(status), *_node(status)],
        "Notes": (["-", note] for note in status.get("notes", ())),
    }
    for title, section in sections.items():
        if rows := list(section):
            pieces += [Text(f"\n{title}", "bold"), Padding.indent(_grid(rows), 2)]
    return Group(*pieces)


def _grid(rows: Sequence[Sequence[str]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    for _ in rows[0][1:]:
        grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell), _STYLES.get(cell, "")) for cell in row))
    return grid


def _first(groups: Status, key: str, default: Any = "") -> Any:
    return next(iter(groups.get(key, ())), default)


def _parts(status: Status) -> Iterator[list[str]]:
    """Parts that are silent for one reason share its lines."""
    streaming = status.get("streaming", ())
    groups: dict[tuple[str, str, str], list[str]] = {}
    for part, state, reason, remedy, *_ in status.get("parts", ()):
        if state == "fed" and part in streaming:
            reason = _destination(status, part)
        groups.setdefault((state, reason, remedy), []).append(part)
    for (state, reason, remedy), parts in groups.items():
        for part in parts:
            is_repeat = state != "fed" and part != parts[0]
            yield [part, state, f"as {parts[0]}" if is_repeat else reason]
            if remedy and not is_repeat:
                yield ["", "", f"-> {remedy}"]
    for part, state, problem, *_ in status.get("hand_over", ()):
        if state != "none":
            yield [part, state, f"hand-over{f': {problem}' if problem else ''}"]


def _stops(status: Status) -> Iterator[list[str]]:
    """Each part's newest stop. Those with one story share a line, with the longest."""
    groups: dict[tuple[str, str], list[tuple[float, float, int, str]]] = {}
    for part, state, seconds, ago, count, story, *_ in status.get("stops", ()):
        groups.setdefault((state, story), []).append((seconds, ago, count, part))
    for (state, story), stops in groups.items():
        seconds, ago, count, _ = max(stops)
        when = f"for {seconds:.1f} s "
        when += "now" if state == "lasts" else f"until {ago:.0f} s ago"
        if count > 1:
            when += f", the last of {count} stops"
        yield [f"{', '.join(stop[-1] for stop in stops)}, {when}: {story}"]


def _outages(status: Status) -> Iterator[list[str]]:
    """A remedy that stands beside a part is not said again."""
    said = {remedy for _, _, _, remedy, *_ in status.get("parts", ())}
    groups: dict[tuple[str, str, str], list[str]] = {}
    for source, reason, remedy, stand_in, *_ in status.get("outages", ()):
        groups.setdefault((reason, remedy, stand_in), []).append(source)
    for (reason, remedy, stand_in), sources in groups.items():
        meanwhile = f". Meanwhile {stand_in}" if stand_in else ""
        yield [f"{', '.join(sources)}: {reason}{meanwhile}"]
        if remedy not in said:
            yield [f"-> {remedy}"]


def _destination(status: Status, part: str) -> str:
    """A fed part's torques reach a controller only if its server is connected."""
    for port, path, *_ in status.get("streams", ()):
        if port.endswith(f"/joint_vsens/{part}:i") and path != "none":
            return "to its torque controller"
    return "on its Torques:o port"


def _stance(status: Status) -> Iterator[list[str]]:
    if bearing := [frame for frame, bears, *_ in status.get("stance", ()) if bears]:
        yield ["borne by", ", ".join(bearing)]


def _inputs(status: Status) -> Iterator[list[str]]:
    """Inputs in the same state share a line."""
    groups: dict[tuple[str, str], dict[str, float]] = {}
    for name, state, fault, age, *_ in status.get("inputs", ()):
        groups.setdefault((state, fault), {})[name] = age
    in_order = sorted(groups, key=lambda key: key == ("ok", "none"))
    for state, fault in in_order:
        ages = groups[state, fault]
        oldest = max(ages.values())
        heard = "never heard" if oldest < 0 else f"up to {_duration(oldest)} old"
        why = "" if fault == "none" else f"{fault}; "
        yield [state, f"{', '.join(ages)} ({why}{heard})"]


def _duration(milliseconds: float) -> str:
    if milliseconds < 1000:
        return f"{milliseconds:.0f} ms"
    return f"{milliseconds / 1000:.1f} s"


def _offsets(status: Status) -> Iterator[list[str]]:
    job = fields(status.get("calibration", []))
    state = _first(job, "state", "none")
    if state == "none":
        yield ["calibration", "none has run since the start"]
    else:
        reason = _first(job, "reason")
        yield ["calibration", f"{state}: {reason}" if reason else state]
    if job.get("supports"):
        yield ["taken on", ", ".join(job["supports"])]
    for warning in job.get("warnings", ()):
        yield ["warning", warning]


def _timing(status: Status) -> Iterator[list[str]]:
    timing = fields(status.get("timing", []))
    if not _first(timing, "cycles"):
        return
    rate = f" at {_first(timing, 'rate_hz'):.1f} Hz" if "rate_hz" in timing else ""
    yield [
        "cycles",
        f"{_first(timing, 'cycles')}{rate}; {_first(timing, 'overruns')} overruns; "
        f"longest gap {_duration(_first(timing, 'max_gap_ms', 0.0))}",
    ]
    for key, label in (("estimate_ms", "estimate"), ("oldest_input_ms", "input age")):
        if len(timing.get(key, ())) == 3:
            median, high, most = timing[key]
            yield [
                label,
                f"median {median:.2f} ms, 99 % {high:.2f}, at most {most:.2f}",
            ]


def _guardian(status: Status) -> Iterator[list[str]]:
    guardian = fields(status.get("guardian", []))
    if not guardian:
        return
    text = _first(guardian, "state")
    if guardian.get("boards"):
        text += f" ({', '.join(guardian['boards'])})"
    for key in ("restarts", "stalls"):
        if count := _first(guardian, key):
            text += f"; {key}: {count}"
    yield ["guardian", text]
    if last := _first(guardian, "last"):
        yield ["its last act", last]


def _node(status: Status) -> Iterator[list[str]]:
    if model := _first(status, "model"):
        yield ["model", model]
    paths: dict[str, list[str]] = {}
    for port, path, *_ in status.get("streams", ()):
        paths.setdefault(path, []).append(port)
    if unconnected := paths.pop("none", None):
        yield ["not connected", ", ".join(unconnected)]
    if paths:
        counts = (f"{len(ports)} by {path}" for path, ports in paths.items())
        yield ["connections", ", ".join(counts)]
    if record := _first(status, "last_stop"):
        yield ["last stop", record]
