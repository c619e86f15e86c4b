"""The node's account of itself: its state, each input's age and health, and the loop's
timing.
"""

import math
from collections import deque

import numpy as np

from wbd_node.contacts.graph import Quality
from wbd_node.estimation.offset_job import OffsetJob
from wbd_node.messages.outputs import stance_items
from wbd_node.pipeline.assumptions import assumptions
from wbd_node.pipeline.estimator import Estimator
from wbd_node.pipeline.interlock import Feedback
from wbd_node.safety.obstacles import Why
from wbd_node.safety.stops import StopHistory, tell
from wbd_node.wire.bottle import Items

STAGES = ("estimate_ms", "torques_ms", "other_ms")
NEVER = -1.0  # the age of what was never heard


class CycleTimes:
    """Statistics of the last thousand cycles.

    An overrun is a cycle whose work took longer than the period.
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self._rows: deque[tuple[float, float, float, float, float]] = deque(maxlen=1000)
        self._previous = math.nan
        self.cycles = 0
        self.overruns = 0
        self.max_gap = 0.0

    def add(
        self,
        began: float,
        estimated: float,
        published: float,
        ended: float,
        oldest_input: float,
    ) -> None:
        """Count a cycle, by its stages' ends and its oldest input's arrival, in s."""
        gap = published - self._previous
        if not math.isnan(gap):
            self._rows.append(
                (
                    estimated - began,
                    published - estimated,
                    ended - published,
                    gap,
                    published - oldest_input,
                )
            )
            self.max_gap = max(gap, self.max_gap)
        self._previous = published
        self.cycles += 1
        self.overruns += ended - began > self._period

    def pause(self) -> None:
        """The robot is away, so the time until the next cycle is no gap of ours."""
        self._previous = math.nan

    def items(self) -> Items:
        """The `timing` of `status`: median, 99th percentile and maximum, in ms."""
        items: Items = [
            ["cycles", self.cycles],
            ["overruns", self.overruns],
            ["max_gap_ms", round(1e3 * self.max_gap, 2)],
        ]
        if self._rows:
            rows = np.sort(1e3 * np.array(self._rows), axis=0)
            spread = (
                rows[[len(rows) // 2, len(rows) * 99 // 100, -1]].round(3).T.tolist()
            )
            items.append(
                ["rate_hz", round(1e3 / max(float(rows[:, 3].mean()), 1e-9), 1)]
            )
            items += [
                [name, *values]
                for name, values in zip(
                    (*STAGES, "gap_ms", "oldest_input_ms"), spread, strict=True
                )
            ]
        return items


def state_of(estimator: Estimator, feedback: Feedback) -> tuple[str, str]:
    """`waiting`, `calibrating`, `running` or `degraded`, and why."""
    health = estimator.health
    latest = estimator.latest
    faults = [
        f"{fault.source}: {fault.kind}"
        for fault in estimator.journal.open_faults.values()
    ]
    if latest is None or not any(part.usable for part in health.parts):
        nothing = f"no encoder data from /{estimator.settings.robot}"
        return "waiting", "; ".join(faults) or nothing
    if not latest.ready:
        job = estimator.offsets.job
        if job is not None:
            return "calibrating", job.reason
        if any(estimator.offsets.correction.has_offset):
            return "calibrating", "the offsets have just been found"
        return "waiting", "; ".join(faults) or "no usable F/T data"

    if latest.quality.max() < Quality.MEASURED:
        faults.append("no torque is measured: all come from the model alone")
    # A part that the robot does not have, or cannot measure, is no fault.
    stopped: dict[str, list[str]] = {}
    for part, obstacle in feedback.obstacles.items():
        if obstacle.why not in (Why.NO_ENCODERS, Why.NOT_MEASURED):
            stopped.setdefault(obstacle.reason, []).append(part)
    faults += [f"{', '.join(parts)} not fed: {why}" for why, parts in stopped.items()]
    faults += [
        f"{source} is out of use: {reason}"
        for source, (reason, *_) in feedback.outages.items()
        if source not in estimator.journal.open_faults and reason not in stopped
    ]
    return ("degraded", "; ".join(faults)) if faults else ("running", "")


def part_items(estimator: Estimator, feedback: Feedback) -> Items:
    """Per part: its name, `fed` or `silent`, and for a silent one reason and remedy."""
    rows = []
    for part in estimator.robot.boards:
        obstacle = feedback.obstacles.get(part)
        if obstacle is None:
            rows.append([part, "fed", "", ""])
        else:
            rows.append([part, "silent", obstacle.reason, obstacle.remedy])
    return rows


def stop_items(history: StopHistory, now: float) -> Items:
    """Per part that has been stopped, its newest stop.

    A row has the part, `lasts` or `ended`, the stop's length and the time since its end
    in s, how many there were, its story, and each phase's start in s and its reason.
    """
    rows = []
    for part, stops in history.stops.items():
        stop = stops[-1]
        if stop.is_first_wait:
            continue
        end = stop.until(now)
        rows.append(
            [
                part,
                "lasts" if stop.end is None else "ended",
                round(end - stop.start, 2),
                round(now - end, 2),
                len(stops) - stops[0].is_first_wait,
                tell(stop.story(now)),
                [[round(p.start - stop.start, 2), p.reason] for p in stop.phases],
            ]
        )
    return rows


def outage_items(feedback: Feedback) -> Items:
    """Per source that is out of use: its name, reason, remedy and stand-in."""
    return [[source, *texts] for source, texts in feedback.outages.items()]


def input_items(estimator: Estimator, now: float) -> Items:
    """Per input: name, state, fault or `none`, and age in milliseconds."""

    def age(heard: float) -> float:
        return round(1e3 * (now - heard), 1) if math.isfinite(heard) else NEVER

    health = estimator.health
    rows = [
        [s.name, s.state.value, s.problem or "none", age(s.heard)]
        for s in health.sources
    ]
    faults = estimator.journal.open_faults
    for name in sorted(
        {*estimator.skin.heard, *faults}.difference(estimator.source_names)
    ):
        state, kind = (
            ("failed", faults[name].kind) if name in faults else ("ok", "none")
        )
        rows.append([name, state, kind, age(estimator.skin.heard.get(name, math.nan))])
    return rows


def job_items(job: OffsetJob | None) -> Items:
    """How the last search for offsets went, for `status`."""
    if job is None:
        return [["state", "none"]]
    return [
        ["state", job.state.value],
        ["reason", job.reason],
        ["automatic", int(job.automatic)],
        ["support_force", round(job.support_force, 2)],
        ["model_weight", round(job.model_weight, 2)],
        ["rejected_samples", job.rejected_samples],
        ["warnings", *job.warnings],
    ]


def status_items(
    estimator: Estimator,
    state: tuple[str, str],
    now: float,
    held_joints: frozenset[str],
) -> Items:
    """The groups of `status` that come from the estimator, with this `state`."""
    notes = [
        note if count == 1 else f"{note} ({count} times)"
        for note, count in estimator.journal.notes.items()
    ]
    return [
        ["state", state[0]],
        ["reason", state[1]],
        ["model", str(estimator.robot.path)],
        ["stance", *(stance_items(estimator.latest) if estimator.latest else ())],
        ["inputs", *input_items(estimator, now)],
        [
            "calibration",
            *job_items(estimator.offsets.last_job),
            ["supports", *(estimator.offsets.calibrated_on or ())],
        ],
        ["notes", *assumptions(estimator, held_joints), *notes],
    ]
