"""The node's status as HTML. Every name in it is escaped."""

from html import escape
from typing import Any

from wbd_node.view.scene import COP_COLOUR, SOURCE_COLOURS
from wbd_node.wire.bottle import fields

GREEN, AMBER, RED, GREY = "#1e7d3c", "#b26a00", "#c0392b", "#777"
_COLOURS = {
    "running": GREEN,
    "ok": GREEN,
    "bridged": AMBER,
    "calibrating": AMBER,
    "waiting": AMBER,
    "absent": GREY,
}
_TIMES = {
    "estimate_ms": "estimate",
    "torques_ms": "publish",
    "gap_ms": "between torques",
}


def notice(text: str, colour: str) -> str:
    style = (
        "margin:.3em .8em;padding:.4em "
        f".7em;border-radius:4px;color:white;font-size:.9em;background:{colour}"
    )
    return (
        '<div role="status" '
        f'style="{style};overflow-wrap:anywhere">{escape(text)}</div>'
    )


def banner(status: dict[str, Any]) -> str:
    state, reason = status["state"][0], status["reason"][0]
    return notice(
        f"Node {state}{': ' + reason if reason else ''}", _COLOURS.get(state, RED)
    )


def legend() -> str:
    keys = [
        (f"&#10140; {source}", colour) for source, colour in SOURCE_COLOURS.items()
    ] + [("&#9679; CoP", COP_COLOUR)]
    spans = " &nbsp;".join(
        f'<span style="color:rgb{colour};white-space:nowrap">{text}</span>'
        for text, colour in keys
    )
    return (
        f'<div style="margin:.2em .9em .8em;font-size:.8em">{spans}<br>Each colour on '
        "the body is one subgraph.</div>"
    )


def details(status: dict[str, Any]) -> str:
    def row(*cells: object, colour: str = "inherit") -> str:
        return (
            f'<tr style="color:{colour}">'
            + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells)
            + "</tr>"
        )

    rows = [row("Input", "Health", "Age (ms)")]
    for name, state, fault, age in status["inputs"]:
        health = state if fault == "none" else f"{state}: {fault}"
        rows.append(
            row(
                name,
                health,
                f"{age:.0f}" if age >= 0 else "never",
                colour=_COLOURS.get(state, RED),
            )
        )
    timing = fields(status["timing"])
    rows.append(row("\N{NO-BREAK SPACE}") + row("Loop (ms)", "Median", "Worst"))
    rows += [
        row(label, *(f"{ms:.1f}" for ms in timing[key][::2]))
        for key, label in _TIMES.items()
        if key in timing
    ]
    rows += [
        row("rate (Hz)", *timing.get("rate_hz", ["none"])),
        row("overruns", *timing["overruns"]),
    ]
    notes = "".join(f"<li>{escape(note)}</li>" for note in status["notes"])
    table = f'<table style="width:100%">{"".join(rows)}</table>'
    return (
        f'<div style="margin:.3em .9em;font-size:.8em">{table}<ul '
        f'style="padding-left:1.2em">{notes}</ul></div>'
    )
