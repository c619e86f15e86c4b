"""Pieces of HTML. Every name that enters them is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from wbd_node.errors import printable


def text(value: object) -> str:
    """Any value as text in an element or in a quoted attribute."""
    return escape(printable(value))


def bullets(items: Iterable[str]) -> str:
    """An unordered list."""
    return "<ul>" + "".join(f"<li>{text(item)}</li>" for item in items) + "</ul>"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table, whose floats have three decimals."""
    body = "".join(_row("td", row) for row in rows)
    return f"<table>{_row('th', header)}{body}</table>"


def _row(tag: str, cells: Sequence[object]) -> str:
    values = (f"{cell:.3f}" if isinstance(cell, float) else cell for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{text(v)}</{tag}>" for v in values) + "</tr>"
