"""`report.html`: what was assumed, the faults, the torques, the contacts, and measured
against predicted F/T.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.recording.page import Page, new_figure
from wbd_node.recording.results import Results

AXIS_TITLES = ("Fx (N)", "Fy (N)", "Fz (N)", "Tx (Nm)", "Ty (Nm)", "Tz (Nm)")
MAX_LISTED_FAULTS = 8
# N; links that carry more get their own plot, so that they do not flatten the touches
SUPPORT_FORCE = 100.0
_LEGEND = {
    "fontsize": 7.5,
    "ncols": 4,
    "loc": "upper right",
    "framealpha": 0.7,
    "handlelength": 1,
    "columnspacing": 0.8,
}


def write_report(
    path: Path, title: str, results: Results, summary: Mapping[str, Any], origin: float
) -> None:
    times, torques, ft, forces = results.traces()
    times = times - origin
    page = Page(title)
    model = results.robot.path
    page.paragraph(
        f"{results.cycles:,} cycles, up to {summary['duration']:.1f} s. Model: "
        f"{model.parent.name}/{model.name}."
    )
    if "score" in summary:
        page.heading("Score against the simulator's truth")
        page.table(
            ("Measure", "Simulated result"),
            [(k, v) for k, v in summary["score"].items() if isinstance(v, float)],
        )
    page.heading("What was assumed")
    page.bullets(summary["notes"] or ["Nothing beyond the settings."])
    _faults(page, summary["faults"], times)
    _feeding(page, summary["feedback"])
    _torques(page, results.robot, summary["quality"], times, torques)
    _contacts(page, results.robot, times, forces)
    _sensors(page, results.robot, summary, times, ft)
    page.save(path)


def _faults(page: Page, faults: list[dict[str, Any]], times: Array) -> None:
    page.heading("Faults")
    if not faults:
        page.paragraph("None.")
        return
    rows = sorted({f"{fault['source']}: {fault['kind']}" for fault in faults})
    figure, axes = new_figure(1, 1, 0.6 + 0.3 * len(rows))
    figure.subplots_adjust(left=0.22)
    visible = max(float(times[-1] - times[0]), 1e-3) / 500
    for index, row in enumerate(rows):
        spans = [
            (f["start"], max(f["end"] - f["start"], visible))
            for f in faults
            if f"{f['source']}: {f['kind']}" == row
        ]
        axes[0, 0].broken_barh(spans, (index - 0.35, 0.7), color="#c0392b")
    axes[0, 0].set(
        yticks=range(len(rows)), yticklabels=rows, xlim=(times[0], times[-1] + visible)
    )
    page.figure(figure, "Faults over time")
    longest = sorted(faults, key=lambda fault: fault["start"] - fault["end"])[
        :MAX_LISTED_FAULTS
    ]
    if len(faults) > len(longest):
        page.paragraph(
            f"The {len(longest)} longest of {len(faults)}; summary.json has them all."
        )
    longest.sort(key=lambda fault: fault["start"])
    page.table(
        ("Source", "Kind", "Start (s)", "End (s)"),
        [list(fault.values()) for fault in longest],
    )


def _feeding(page: Page, parts: Mapping[str, Any]) -> None:
    page.heading("When the torque controllers were not fed")
    rows = [
        [part, *silence.values()]
        for part, record in parts.items()
        for silence in record["silences"]
    ]
    rows.sort(key=lambda row: row[1])
    columns = ("Part", "Start (s)", "End (s)", "Reason", "Remedy")
    page.table(columns, rows[:MAX_LISTED_FAULTS])


def _torques(
    page: Page,
    robot: Robot,
    quality: Mapping[str, Mapping[str, float]],
    times: Array,
    torques: Array,
) -> None:
    page.heading("Joint torques")
    page.paragraph(
        "Dotted joints were never measured: their torque comes from the model alone."
    )
    figure, axes = new_figure(-(-len(robot.parts) // 2), 2, 2.5)
    for axis in axes.flat[len(robot.parts) :]:
        axis.set_visible(False)
    for axis, (part, joints) in zip(axes.flat, robot.parts.items(), strict=False):
        for name, torque in zip(
            robot.joint_names[joints], torques[:, joints].T, strict=True
        ):
            axis.plot(
                times,
                torque,
                "-" if quality[name]["measured"] else ":",
                linewidth=0.9,
                label=name,
            )
        axis.set_title(f"{part} (Nm)", loc="left")
        _legend_above_data(axis)
    page.figure(figure, "Joint torques by part")


def _contacts(page: Page, robot: Robot, times: Array, forces: Array) -> None:
    page.heading("Contacts")
    page.paragraph(
        "The force at each contact. On a link that nothing touched, it is the "
        "error of model and sensors."
    )
    peaks = np.nan_to_num(forces, nan=-1.0).max(axis=0)
    groups = {
        "heavy loads (N)": peaks >= SUPPORT_FORCE,
        "light loads (N)": (peaks >= 0) & (peaks < SUPPORT_FORCE),
    }
    groups = {title: links for title, links in groups.items() if links.any()}
    if groups:
        figure, axes = new_figure(len(groups), 1, 2.3)
        for axis, (title, links) in zip(axes.flat, groups.items(), strict=True):
            for link in np.flatnonzero(links):
                axis.plot(
                    times, forces[:, link], linewidth=0.9, label=robot.link_names[link]
                )
            axis.set_title(title, loc="left")
            _legend_above_data(axis)
        page.figure(figure, "Contact forces over time")


def _sensors(
    page: Page, robot: Robot, summary: Mapping[str, Any], times: Array, ft: Array
) -> None:
    page.heading("F/T sensors: measured minus predicted")
    means, deviations = summary["ft_residual_mean"], summary["ft_residual_sd"]
    if not deviations:
        page.paragraph("No F/T sensor was in use.")
        return
    page.paragraph(
        "The prediction has the supports as the only contacts, so a touch shows "
        "here as a difference."
    )
    rows = [
        row
        for name in deviations
        for row in ([name, "mean", *means[name]], ["", "sd", *deviations[name]])
    ]
    page.table(("Sensor", "", *AXIS_TITLES), rows)
    page.paragraph("Measured in colour (x blue, y orange, z green), predicted in grey.")
    figure, axes = new_figure(len(deviations), 2)
    for row, name in zip(axes, deviations, strict=True):
        measured, predicted = ft[:, robot.sensor_index(name)].transpose(1, 0, 2)
        for axis, channels, unit in zip(
            row, (slice(0, 3), slice(3, 6)), ("force (N)", "moment (Nm)"), strict=True
        ):
            axis.plot(times, predicted[:, channels], color="0.65", linewidth=1.4)
            axis.plot(times, measured[:, channels], linewidth=0.7)
            axis.set_title(f"{name}, {unit}", loc="left")
    page.figure(figure, "Measured and predicted F/T")


def _legend_above_data(axis: Any) -> None:
    low, high = axis.get_ylim()
    axis.set_ylim(low, high + 0.28 * (high - low))
    if len(axis.lines) <= 12:
        axis.legend(**_LEGEND)
