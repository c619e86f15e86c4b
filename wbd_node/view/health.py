"""The node's state, the interlock's, and the inputs' health, as HTML."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from wbd_node.recording.markup import bullets, text
from wbd_node.view.markup import AMBER, GREEN, GREY, RED, block, header, row, table
from wbd_node.view.scene import COP_COLOUR, SOURCE_COLOURS
from wbd_node.wire.bottle import fields

Status = Mapping[str, Any]  # the fields of the status port

_COLOURS = {
    "running": GREEN,
    "ok": GREEN,
    "bridged": AMBER,
    "calibrating": AMBER,
    "waiting": AMBER,
    "absent": GREY,
}
_EMPTY_ROW = "<tr><td>&nbsp;</td></tr>"
_TIMES = {
    "estimate_ms": "estimate",
    "torques_ms": "publish",
    "gap_ms": "between torques",
}


def state(status: Status) -> tuple[str, str]:
    """The state with its reason, and its colour."""
    word = status["state"][0]
    reason = status["reason"][0]
    return f"{word}: {reason}" if reason else word, _COLOURS.get(word, RED)


def legend() -> str:
    """What the colours of the 3D view mean."""
    keys = {f"&#10140; {source}": colour for source, colour in SOURCE_COLOURS.items()}
    keys["&#9679; CoP"] = COP_COLOUR
    spans = " &nbsp;".join(
        f'<span style="color:rgb{colour};white-space:nowrap">{key}</span>'
        for key, colour in keys.items()
    )
    return block(f"{spans}<br>Each colour on the body is one subgraph.")


def interlock(parts: Iterable[str], obstacles: Mapping[str, Sequence[str]]) -> str:
    """Which parts are fed; and for the rest, each reason with its remedy."""
    chips = "".join(
        _chip(f"{part}: not fed", RED) if part in obstacles else _chip(f"{part}: fed")
        for part in parts
    )
    by_cause: dict[tuple[str, str], list[str]] = {}
    for part, (reason, remedy) in obstacles.items():
        by_cause.setdefault((reason, remedy), []).append(part)
    causes = "".join(
        f"<p><b>{text(', '.join(names))}</b>: {text(reason)}<br>"
        f'<span style="color:{GREY}">Remedy: {text(remedy)}</span></p>'
        for (reason, remedy), names in by_cause.items()
    )
    causes = causes or "<p>The interlock passes the torques of every part.</p>"
    return block(f'<div class="grid">{chips}</div>{causes}')


def outages(sources: Mapping[str, Sequence[str]]) -> str:
    """The sources that are out of use, with what stands in, even if no part stops."""
    by_cause: dict[tuple[str, ...], list[str]] = {}
    for source, texts in sources.items():
        by_cause.setdefault(tuple(texts), []).append(source)
    return block(
        "".join(
            f"<p><b>{text(', '.join(names))} out of use</b>: {text(reason)}"
            f"{text(stand_in and f'. Meanwhile {stand_in}')}<br>"
            f'<span style="color:{GREY}">Remedy: {text(remedy)}</span></p>'
            for (reason, remedy, stand_in), names in by_cause.items()
        )
    )


def stance(bears: Mapping[str, bool]) -> str:
    """Which of the root and the soles bear the robot."""
    chips = "".join(
        _chip(f"{frame}: bears", GREEN) if does else _chip(f"{frame}: free", GREY)
        for frame, does in bears.items()
    )
    return block(f'<div class="grid">{chips}</div>')


def unknown_interlock(parts: Iterable[str]) -> str:
    """What stands in for `interlock` while no estimate comes."""
    chips = "".join(_chip(f"{part}: unknown", GREY) for part in parts)
    return block(f'<div class="grid">{chips}</div>')


def details(status: Status) -> str:
    """The inputs, the loop's timing where there is a loop, and the notes."""
    rows = [header("Input", "Health", "Age (ms)")]
    for name, word, fault, age in status["inputs"]:
        health = word if fault == "none" else f"{word}: {fault}"
        heard = f"{age:.0f}" if age >= 0 else "never"
        rows.append(row(name, health, heard, colour=_COLOURS.get(word, RED)))
    if "timing" in status:
        rows += _timing(fields(status["timing"]))
    return block(table(rows) + bullets(status["notes"]))


def _chip(label: str, colour: str = GREEN) -> str:
    return f'<div class="chip" style="background:{colour}">{text(label)}</div>'


def _timing(timing: Mapping[str, Any]) -> list[str]:
    rows = [_EMPTY_ROW, header("Loop (ms)", "Median", "Worst")]
    for key, label in _TIMES.items():
        spread = timing.get(key, ())
        rows.append(row(label, *(f"{ms:.1f}" for ms in spread[::2])))
    rows.append(row("rate (Hz)", *timing.get("rate_hz", ["none"])))
    rows.append(row("overruns", *timing["overruns"]))
    return rows
