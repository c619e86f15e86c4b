"""A self-contained HTML page of tables and still plots, for the fits. Every name that
enters it is escaped.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from wbd_node.files import write_text
from wbd_node.recording import markup

matplotlib.rcParams.update(
    {
        "text.parse_math": False,
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
)

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px;
       margin: 2em auto; padding: 0 1em; color: #1b2733; }
h2 { margin-top: 1.8em; border-bottom: 1px solid #d5dce3; } img { max-width: 100%; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2em .9em; text-align: right; border-bottom: 1px solid #e4e9ee; }
th:first-child, td:first-child { text-align: left; }
"""


def new_figure(rows: int, columns: int, row_height: float = 2.1) -> tuple[Figure, Any]:
    """A figure and its grid of axes, with fixed margins: a layout engine would double a
    report's time.
    """
    height = rows * row_height + 0.4
    figure = Figure(figsize=(11, height), dpi=100)
    FigureCanvasAgg(figure)
    figure.subplots_adjust(
        left=0.07,
        right=0.985,
        top=1 - 0.3 / height,
        bottom=0.45 / height,
        hspace=0.42,
        wspace=0.16,
    )
    axes = figure.subplots(rows, columns, squeeze=False)
    for axis in axes.flat:
        axis.locator_params(nbins=5)
    for axis in axes[-1]:
        axis.set_xlabel("time (s)")
    return figure, axes


class ReportPage:
    """Text, tables and still pictures, in the order in which they are added."""

    def __init__(self, title: str) -> None:
        self._parts = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f"<title>{markup.text(title)}</title>",
            f"<style>{_STYLE}</style><h1>{markup.text(title)}</h1>",
        ]

    def heading(self, text: str) -> None:
        """Begin a section."""
        self._parts.append(f"<h2>{markup.text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        """Add plain text."""
        self._parts.append(f"<p>{markup.text(text)}</p>")

    def bullets(self, items: Iterable[str]) -> None:
        """Add an unordered list."""
        self._parts.append(markup.bullets(items))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add a table, whose floats have three decimals."""
        self._parts.append(markup.table(header, rows))

    def figure(self, figure: Figure, description: str) -> None:
        """Add a figure from `new_figure` as a picture."""
        picture = io.BytesIO()
        # savefig would draw it twice
        figure.canvas.print_png(picture)  # type: ignore[attr-defined]
        source = (
            "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
        )
        self._parts.append(f'<img alt="{markup.text(description)}" src="{source}">')

    def save(self, path: Path) -> None:
        """Write the page as one file."""
        write_text(path, "\n".join(self._parts) + "\n</html>\n")
