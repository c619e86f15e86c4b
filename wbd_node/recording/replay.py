"""Run the estimator over a recording."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.estimation.assumptions import assumptions
from wbd_node.estimation.collisions import CollisionDetector
from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.offset_trust import Origin
from wbd_node.model.spatial import Array
from wbd_node.recording.read_ahead import read_ahead
from wbd_node.recording.report import write_report
from wbd_node.recording.results import result_files, write_summary
from wbd_node.recording.timeline import Timeline
from wbd_node.safety.interlock import Interlock
from wbd_node.sensing.source import State
from wbd_node.settings import Settings
from wbd_node.wire.snapshot import Snapshot

SETTLE_SECONDS = 0.3  # for the derivative filters

Progress = Callable[[int, int | None], None]


def replay(
    recording: Path,
    out: Path,
    settings: Settings,
    start: float = 0.0,
    end: float | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the result files to `out`, and return the summary."""
    offsets, obstacle = _offsets_if_never_still(recording, settings, start, end)
    estimator = Estimator(settings)
    interlock = Interlock(estimator)
    detector = CollisionDetector(estimator)
    timeline = Timeline(recording, estimator)
    if offsets:
        estimator.offsets.assign(offsets, Origin.GUESSED)
        estimator.journal.note(
            f"no still second at the start ({obstacle}): the F/T offsets are the "
            "mean of measured minus "
            "predicted there, and are wrong if anything but the support touched "
            "the robot"
        )
    size, held_joints = timeline.size_on_disk, frozenset[str]()
    with result_files(out, estimator.robot) as results:
        for sample in read_ahead(timeline, start, end):
            held_joints = sample.held_joints
            estimate = estimator.step(sample)
            feedback = interlock.step(estimate)
            detector.step(estimate)
            results.add(Snapshot.of(estimate, sample.time, feedback, detector.current))
            if progress is not None and results.cycles % 200 == 0:
                progress(timeline.characters_read, size)
    notes = [*assumptions(estimator, held_joints), *estimator.journal.notes]
    if job := estimator.offsets.job:
        names = ", ".join(
            estimator.sensor_names[sensor] for sensor in sorted(job.sensors)
        )
        notes.append(f"{names} were still waiting for offsets at the end: {job.reason}")
    summary = results.summary(timeline.origin, list(estimator.journal.faults), notes)
    write_summary(out, summary)
    write_report(
        out / "report.html",
        f"Replay of {recording.resolve().name}",
        results,
        summary,
        timeline.origin,
    )
    return summary


def _offsets_if_never_still(
    recording: Path, settings: Settings, start: float, end: float | None
) -> tuple[dict[int, Array], str]:
    """A live node would wait for stillness, but a recording cannot be asked to stand
    still.
    """
    log = logging.getLogger("wbd_node")
    # the real pass reports what this one meets
    was_disabled, log.disabled = log.disabled, True
    try:
        scout = Estimator(settings)
        residuals: dict[int, list[Array]] = {}
        limit = start + settings.offsets.timeout
        job, began = None, float("inf")
        for sample in Timeline(recording, scout).samples(
            start, limit if end is None else min(end, limit)
        ):
            estimate, began = scout.step(sample), min(began, sample.time)
            if any(scout.offsets.correction.has_offset):
                return {}, ""
            job = scout.offsets.job
            settled = sample.time - began > SETTLE_SECONDS
            if (
                settled
                and job is not None
                and all(part.state is not State.FAILED for part in scout.health.parts)
            ):
                measured = estimate.ft_with_offset
                for sensor in job.sensors:
                    if scout.health.sensors[sensor].state is State.OK:
                        residuals.setdefault(sensor, []).append(
                            measured[sensor] - estimate.predicted_ft[sensor]
                        )
        if job is None or not job.moving:
            return {}, ""
        return {
            sensor: np.mean(rows, axis=0) for sensor, rows in residuals.items()
        }, job.reason
    finally:
        log.disabled = was_disabled
