"""`report.html`: one file that works offline, with the verdict, the events, and plots
on one time axis. The page itself is in `assets/`.
"""

import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from wbd_node.files import write_text
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.recording import markup
from wbd_node.recording.collision_log import MAX_IN_SUMMARY
from wbd_node.recording.events import Event, EventKind, events_of
from wbd_node.recording.history import History
from wbd_node.recording.packing import pack_traces
from wbd_node.recording.results import Results
from wbd_node.recording.touches import MAX_TOUCHES
from wbd_node.recording.verdict import (
    NO_PREMISES,
    Concern,
    Premises,
    Verdict,
    judge,
    percent,
)

AXIS_TITLES = ("Fx (N)", "Fy (N)", "Fz (N)", "Tx (Nm)", "Ty (Nm)", "Tz (Nm)")
FORCE_STEP = 0.01  # N; both steps are well under the sensors' noise
MOMENT_STEP = 0.001  # Nm
SHOWN_PROBLEMS = 4
MAX_PROBLEMS = 100
SUPPORT_FORCE = 100.0  # N; a link with more would flatten the touches in its plot
_SCRIPTS = ("signals.js", "figure.js", "address.js", "report.js")


def write_report(
    path: Path,
    title: str,
    results: Results,
    summary: Mapping[str, Any],
    premises: Premises = NO_PREMISES,
) -> None:
    """Write the report of a finished run. Its times count from the summary's origin."""
    # Only a report needs it, and it takes a tenth of a second to import.
    from plotly.offline import get_plotlyjs

    robot = results.robot
    history = results.history
    events = events_of(summary, history)
    verdict = judge(robot, summary, events, premises)
    data = _plotted(robot, history, summary, events)
    data |= pack_traces(history.traces(), _steps(history), summary["origin"])
    data["stance"] = results.stance.stretches(summary["origin"])
    notes = [note for note in summary["notes"] if note not in premises.doubts]
    page = Template(_asset("report.html")).substitute(
        title=markup.text(title),
        subtitle=markup.text(_subtitle(results, summary)),
        trust=verdict.trust.name.lower(),
        verdict=_verdict(verdict, events),
        parts=_parts(robot, history, summary),
        notes=markup.bullets(notes or ["Nothing beyond the settings."]),
        limits=markup.text(_limits(history, summary)),
        tables=_score(summary) + _residuals(summary),
        style=_asset("report.css"),
        # With no "<", no name can end the element that holds the data.
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        library=get_plotlyjs(),
        script="\n".join(map(_asset, _SCRIPTS)),
    )
    write_text(path, page)


def _asset(name: str) -> str:
    return (files("wbd_node.recording") / "assets" / name).read_text(encoding="utf-8")


def _subtitle(results: Results, summary: Mapping[str, Any]) -> str:
    model = results.robot.path
    first, last = summary["start"], summary["duration"]
    return (
        f"{results.cycles:,} cycles, from {first:.1f} to {last:.1f} s · "
        f"0 s is the stamp {summary['origin']:.6f} · "
        f"model {model.parent.name}/{model.name}"
    )


def _steps(history: History) -> Array:
    """The resolution of each column."""
    steps = np.full(history.traces().width, FORCE_STEP)
    steps[: history.torque_sd.stop] = MOMENT_STEP
    wrenches = steps[history.ft.start : history.predicted_ft.stop].reshape(-1, 6)
    wrenches[:, 3:] = MOMENT_STEP
    steps[history.quality] = 1.0
    return steps


def _plotted(
    robot: Robot, history: History, summary: Mapping[str, Any], events: Sequence[Event]
) -> dict[str, Any]:
    """What the script needs to know of the columns, and the events."""
    _, rows = history.traces().lines()
    peaks = np.fmax.reduce(rows, axis=0, initial=0.0)
    joints = [
        {
            "name": robot.joint_names[joint],
            "group": part,
            "column": history.torques[joint],
            "sd": history.torque_sd[joint],
            "quality": history.quality[joint],
            "modelOnly": not summary["quality"][robot.joint_names[joint]]["measured"],
        }
        for part, span in robot.parts.items()
        for joint in history.torques[span]
    ]
    is_heavy = {
        link: peaks[history.force_column(link)] >= SUPPORT_FORCE
        for link in history.links
    }
    links = [
        {
            "name": link,
            "group": "heavy loads" if is_heavy[link] else "light loads",
            "part": _part_of_link(robot, robot.frame(link).link),
            "column": history.force_column(link),
            "sd": history.force_column(link) + 1,
        }
        for link in history.links
    ]
    sensors = [
        {
            "name": name,
            "part": _part_of_link(robot, robot.sensors[index].child_link),
            "measured": history.ft[6 * index],
            "predicted": history.predicted_ft[6 * index],
        }
        for index, name in enumerate(robot.sensor_names)
        if name in summary["ft_residual_sd"]
    ]
    return {
        "joints": joints,
        "links": links,
        "sensors": sensors,
        "events": [vars(event) for event in events],
    }


def _part_of_link(robot: Robot, link: int) -> str | None:
    """The part of the nearest joint that moves the link."""
    for above in robot.path_to_root(link):
        for part, joints in robot.parts.items():
            if above in robot.link_of_joint[joints]:
                return part
    return None


def _verdict(verdict: Verdict, events: list[Event]) -> str:
    items = [_problem(problem, events) for problem in verdict.problems[:MAX_PROBLEMS]]
    html = (
        f"<h2>{verdict.trust.value}</h2><p>{markup.text(verdict.reason)}</p>"
        f"<ul>{''.join(items[:SHOWN_PROBLEMS])}</ul>"
    )
    if rest := items[SHOWN_PROBLEMS:]:
        more = f"{len(verdict.problems) - SHOWN_PROBLEMS} more"
        html += f"<details><summary>{more}</summary><ul>{''.join(rest)}</ul></details>"
    if hits := [event for event in events if event.kind is EventKind.COLLISION]:
        strongest = max(hits, key=lambda hit: hit.force or 0.0)
        count = f"{len(hits)} collisions, the strongest" if hits[1:] else "a collision"
        felt = f"The robot felt {count} on {strongest.subjects[0]}, {strongest.what}"
        html += f"<p>{markup.text(felt)}: {_link(strongest, events)}</p>"
    return html


def _link(event: Event, events: list[Event]) -> str:
    return (
        f'<button class="link" data-event="{events.index(event)}">'
        f"go to {event.start:.2f} s</button>"
    )


def _problem(problem: Concern, events: list[Event]) -> str:
    html = markup.text(problem.text)
    if problem.worst:
        html += f" {_link(problem.worst, events)}"
    if problem.remedy:
        html += f"<small>{markup.text(problem.remedy)}</small>"
    return f"<li>{html}</li>"


def _parts(robot: Robot, history: History, summary: Mapping[str, Any]) -> str:
    """Per part: the shares of the time fed and measured, and the uncertainty."""
    _, rows = history.traces().lines()
    deviations = rows[:: 1 + len(rows) // 2000, history.torque_sd]
    table = []
    for part, record in summary["feedback"].items():
        joints = robot.parts[part]
        shares = [summary["quality"][name] for name in robot.joint_names[joints]]
        measured = sum(share["measured"] for share in shares) / len(shares)
        known = deviations[:, joints][np.isfinite(deviations[:, joints])]
        band = f"± {2 * np.median(known):.2f} Nm" if known.size else "none"
        table.append([part, percent(record["share"]), percent(measured), band])
    return markup.table(("Part", "Fed", "Measured", "Median 2 sd"), table)


def _limits(history: History, summary: Mapping[str, Any]) -> str:
    """What a long or busy run has lost on its way into the file."""
    sentences = []
    cycles = 2 * history.traces().cycles_per_row
    if cycles > 2:
        sentences.append(
            f"This run is long, so the plots hold the lowest and highest value of "
            f"every {cycles} cycles. For every cycle, replay a stretch with --start "
            "and --end."
        )
    if history.touches.count > MAX_TOUCHES:
        count = history.touches.count
        sentences.append(f"Of {count} touches, the {MAX_TOUCHES} strongest are shown.")
    if len(summary["collisions"]) >= MAX_IN_SUMMARY:
        sentences.append("The newest collisions are shown; collisions.csv has all.")
    return " ".join(sentences)


def _score(summary: Mapping[str, Any]) -> str:
    if "score" not in summary:
        return ""
    rows = [item for item in summary["score"].items() if isinstance(item[1], float)]
    table = markup.table(("Measure", "Simulated result"), rows)
    return f"<section><h2>Score against the simulator's truth</h2>{table}</section>"


def _residuals(summary: Mapping[str, Any]) -> str:
    rows = []
    for name, deviations in summary["ft_residual_sd"].items():
        rows.append([name, "mean", *summary["ft_residual_mean"][name]])
        rows.append(["", "sd", *deviations])
    body = "<p>No F/T sensor was in use.</p>"
    if rows:
        body = (
            "<p>The prediction has the supports as the only contacts, so a touch "
            "shows here as a difference.</p>"
        ) + markup.table(("Sensor", "", *AXIS_TITLES), rows)
    return f"<section><h2>F/T sensors: measured minus predicted</h2>{body}</section>"
