"""The before-and-after plots that the fits write beside their result."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array
from wbd_node.recording.page import ReportPage, new_figure

MAX_POINTS = 1500
_HALVES = (slice(0, 3), slice(3, 6))


@dataclass
class Residuals:
    """One sensor's measured minus predicted wrench, with the CAD or factory values and
    with the fit.
    """

    name: str
    times: Array
    held_out: NDArray[np.bool_]
    before: Array
    after: Array
    units: tuple[str, str] = ("force (N)", "moment (Nm)")

    def held_out_rms(self) -> list[float]:
        """Force before and after (N), then moment before and after (Nm)."""
        chosen = self.held_out if self.held_out.any() else ~self.held_out
        squares = [
            np.square(residual[chosen]).mean(axis=0)
            for residual in (self.before, self.after)
        ]
        return [
            float(np.sqrt(square[axes].sum())) for axes in _HALVES for square in squares
        ]


COLUMNS = ("Sensor", "Force before (N)", "after", "Moment before (Nm)", "after")


def write_comparison(
    path: Path, title: str, remarks: Sequence[str], sensors: Sequence[Residuals]
) -> None:
    """A page of remarks, and of each sensor's residuals."""
    page = ReportPage(title)
    page.bullets(remarks)
    page.heading("Residual on the held-out stretch (RMS)")
    page.table(COLUMNS, [[sensor.name, *sensor.held_out_rms()] for sensor in sensors])
    plot_residuals(page, "Measured minus predicted", sensors)
    page.save(path)


def plot_residuals(
    page: ReportPage, heading: str, sensors: Sequence[Residuals]
) -> None:
    """Add a section with two plots for each sensor."""
    page.heading(heading)
    page.paragraph(
        "Before in grey, after in colour (x blue, y orange, z green). The fit "
        "did not see the shaded stretch."
    )
    figure, axes = new_figure(len(sensors), 2)
    for row, sensor in zip(axes, sensors, strict=True):
        shown = slice(None, None, 1 + len(sensor.times) // MAX_POINTS)
        times = sensor.times[shown]
        for axis, channels, unit in zip(row, _HALVES, sensor.units, strict=True):
            axis.plot(times, sensor.before[shown, channels], color="0.7", linewidth=0.8)
            axis.plot(times, sensor.after[shown, channels], linewidth=0.9)
            if sensor.held_out.any():
                first, last = sensor.times[sensor.held_out][[0, -1]]
                axis.axvspan(first, last, color="#f6d55c", alpha=0.2)
            axis.set_title(f"{sensor.name}, {unit}", loc="left")
    page.figure(figure, "Residuals before and after")
