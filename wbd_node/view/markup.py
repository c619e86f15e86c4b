"""The page's pieces of HTML. Every name that enters them is escaped."""

import math
from collections.abc import Iterable

from wbd_node.recording.markup import text

GREEN = "#1e7d3c"
AMBER = "#a35f00"
RED = "#c0392b"
GREY = "#6b7785"
PURPLE = "#8e44ad"

STYLE = """<style>
.wbd { margin: 0 .75rem .4rem; font-size: 12.5px; line-height: 1.35;
       overflow-wrap: anywhere; }
.wbd table { width: 100%; table-layout: fixed; border-collapse: collapse;
             font-variant-numeric: tabular-nums; }
.wbd td, .wbd th { padding: 0 3px; overflow: hidden; white-space: nowrap;
                   text-overflow: ellipsis; text-align: right; }
.wbd td:first-child, .wbd th:first-child, .wbd .words td { text-align: left; }
.wbd th { border-bottom: 1px solid #dde3e9; }
.wbd ul { margin: .6em 0; padding-left: 1.2em; }
.wbd p { margin: .6em 0 0; }
.wbd .grid { display: grid; grid-template-columns: 1fr 1fr; gap: 4px 10px; }
.wbd .chip { padding: 2px 6px; border-radius: 4px; color: white; overflow: hidden;
             white-space: nowrap; text-overflow: ellipsis; }
.wbd.notice { box-sizing: content-box; padding: 4px 8px; border-radius: 4px;
              overflow-y: auto; color: white; }
.wbd.veil { position: sticky; top: 0; z-index: 1; height: 0; margin-bottom: 0;
            visibility: hidden; }
.wbd.veil p { margin: 0; min-height: 7.2em; padding: 4px 8px; border-radius: 4px;
              font-weight: bold; color: white; }
@keyframes wbd-lost { to { visibility: visible; } }
.mantine-Slider-root + .mantine-NumberInput-root { display: none; }
</style>"""


def block(html: str) -> str:
    """Give finished HTML the page's margins and type."""
    return f'<div class="wbd">{html}</div>'


def notice(message: str, colour: str, lines: int) -> str:
    """A box that is always `lines` high, so that nothing below it ever moves."""
    style = f"height:{1.35 * lines:g}em;background:{colour}"
    return (
        f'<div class="wbd notice" role="status" style="{style}">{text(message)}</div>'
    )


def veil(message: str, seconds: float, beat: int) -> str:
    """Covers the banners after `seconds`, unless one with another `beat` replaces it.

    The browser counts the time, so this works when our process has gone.
    """
    style = f"animation:wbd-lost 1ms {seconds:g}s forwards"
    return (
        f'<div class="wbd veil" data-beat="{beat}" style="{style}">'
        f'<p style="background:{RED}">{text(message)}</p></div>'
    )


def row(*cells: object, colour: str = "inherit", tag: str = "td") -> str:
    """A table's row. A cell that is cut short shows its whole text on hover."""
    html = "".join(f'<{tag} title="{text(c)}">{text(c)}</{tag}>' for c in cells)
    return f'<tr style="color:{colour}">{html}</tr>'


def header(*cells: object) -> str:
    """A table's row of headings."""
    return row(*cells, tag="th")


def table(rows: Iterable[str], first_width: int = 0) -> str:
    """Columns of fixed, equal widths; the first may have its own, in percent."""
    column = f'<col style="width:{first_width}%">' if first_width else ""
    return f"<table>{column}{''.join(rows)}</table>"


def number(value: float, decimals: int, deviation: float = math.nan) -> str:
    """A value, with two standard deviations if those are known."""
    if not math.isfinite(value):
        return "none"
    value = round(value, decimals) + 0.0  # or noise would flicker between 0 and -0
    if not math.isfinite(deviation):
        return f"{value:.{decimals}f}"
    return f"{value:.{decimals}f} ± {2 * deviation:.{decimals}f}"
