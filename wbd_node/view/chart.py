"""One scrolling plot of the page."""

from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np
from viser import uplot

from wbd_node.model.spatial import Array

SECONDS = 10.0  # that a plot shows
COLOURS = ("#1f77b4", "#e8710a", "#2a9134")


class Companion(Enum):
    """What is drawn behind each line."""

    NONE = "none"
    BAND = "two standard deviations to each side"
    PREDICTION = "a pale line"


class Chart:
    """Up to three lines, in `COLOURS`, against the seconds before now."""

    def __init__(
        self, gui: Any, lines: int, companion: Companion, least: float, height: int
    ) -> None:
        """The axis spans at least ±`least`, or noise would fill a quiet plot."""
        self._companion = companion
        colours = COLOURS[:lines]
        series = [uplot.Series(), *_companions(companion, colours)]
        series += [_line(colour, 1.5) for colour in colours]
        bands = [
            uplot.Band(series=(1 + index, 1 + lines + index), fill=f"{colour}30")
            for index, colour in enumerate(colours)
        ]
        span: Any = {
            "min": {"soft": -least, "mode": 1, "pad": 0.1},
            "max": {"soft": least, "mode": 1, "pad": 0.1},
        }
        self._empty = tuple(np.empty(0) for _ in series)
        self._plot = gui.add_uplot(
            self._empty,
            tuple(series),
            bands=tuple(bands) if companion is Companion.BAND else None,
            scales={
                "x": uplot.Scale(time=False, range=(-SECONDS, 0.0)),
                "y": uplot.Scale(range=span),
            },
            axes=(uplot.Axis(size=26, gap=0), uplot.Axis(size=48, space=22)),
            legend=uplot.Legend(show=False),
            height=height,
            padding=(8, 12, 0, 0),
        )

    def show(self, times: Array, values: Array, others: Array | None = None) -> None:
        """Draw `values`, (n, lines), at `times`, (n,) in s up to zero.

        `others` are the standard deviations or the predictions, shaped as `values`.
        """
        columns = list(values.T)
        if others is not None and self._companion is Companion.BAND:
            columns = [*(values + 2 * others).T, *(values - 2 * others).T, *columns]
        elif others is not None:
            columns = [*others.T, *columns]
        # viser would turn a tuple's None back into NaN, but passes a list as it is.
        self._plot.data = [times, *map(_with_gaps, columns)]

    def clear(self) -> None:
        """Show nothing."""
        self._plot.data = self._empty


def _line(colour: str, width: float) -> uplot.Series:
    return uplot.Series(stroke=colour, width=width, points={"show": False})


def _companions(companion: Companion, colours: Sequence[str]) -> list[uplot.Series]:
    if companion is Companion.BAND:
        return [_line("#0000", 1) for _ in range(2 * len(colours))]
    if companion is Companion.PREDICTION:
        return [_line(f"{colour}55", 4) for colour in colours]
    return []


def _with_gaps(values: Array) -> Array | list[float | None]:
    """uPlot leaves a gap at a null. A NaN it would bridge, or take for the range."""
    known = np.isfinite(values)
    if known.all():
        return np.ascontiguousarray(values)
    return list(np.where(known, values.astype(object), np.array(None)))
