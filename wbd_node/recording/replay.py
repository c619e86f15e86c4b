"""Run the estimator over a recording."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.errors import printable
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offsets import Origin
from wbd_node.model.spatial import Array
from wbd_node.pipeline.assumptions import assumptions
from wbd_node.pipeline.collisions import CollisionDetector
from wbd_node.pipeline.estimator import Estimator
from wbd_node.pipeline.interlock import Feedback, Interlock
from wbd_node.recording.block import BLOCK_CYCLES, Block, Cycle
from wbd_node.recording.report import write_report
from wbd_node.recording.results import result_files, write_summary
from wbd_node.recording.timeline import Timeline
from wbd_node.recording.verdict import Premises
from wbd_node.recording.window import WHOLE, Window
from wbd_node.sensing.journal import Fault
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import State
from wbd_node.settings import Settings
from wbd_node.unit_warnings import find_slips

SETTLE_SECONDS = 0.3  # for the derivative filters

# Takes the share that is done, from 0 to 1, or None if that is not known.
OnProgress = Callable[[float | None], None]


class Replay:
    """The estimator and the interlock on a recording, with no output of its own.

    Attributes:
        estimator: The one that runs.
        detector: Its collisions.
        origin: The time of the recording's first sample, in s.
    """

    def __init__(
        self, recording: Path, settings: Settings, window: Window = WHOLE
    ) -> None:
        offsets, obstacle = _offsets_if_never_still(recording, settings, window)
        self.estimator = estimator = Estimator(settings)
        self.detector = CollisionDetector(estimator)
        self._interlock = Interlock(estimator)
        self._timeline = Timeline(recording, estimator)
        self._window = window
        self._held_joints = frozenset[str]()
        self.origin = self._timeline.origin
        if offsets:
            estimator.offsets.assign(offsets, Origin.GUESSED)
            estimator.journal.note(
                f"no still second at the start ({obstacle}): the F/T offsets are the "
                "mean of measured minus predicted there, and are wrong if anything "
                "but the support touched the robot"
            )
        if window.lead_in > 0:
            estimator.journal.note(
                f"all before {window.start:g} s is ignored, so the F/T offsets are "
                "taken there: a touch at that time is hidden in them"
            )

    def cycles(
        self, on_progress: OnProgress = lambda share: None
    ) -> Iterator[tuple[Sample, Estimate, Feedback]]:
        """Run once. It yields the cycles within the window."""
        timeline = self._timeline
        window = self._window
        samples = timeline.samples(window.lead_in, window.end)
        for sample, is_within in window.follow(timeline, samples, on_progress):
            self._held_joints = sample.held_joints
            estimate = self.estimator.step(sample)
            feedback = self._interlock.step(estimate)
            self.detector.step(estimate)
            if is_within:
                yield sample, estimate, feedback

    def blocks(self, on_progress: OnProgress) -> Iterator[Block]:
        """Run once, as `cycles` does."""
        cycles = []
        for _, estimate, feedback in self.cycles(on_progress):
            _predicted = (
                estimate.predicted_ft
            )  # while iDynTree has this cycle's kinematics
            cycles.append(Cycle(estimate, feedback, self.detector.current))
            if len(cycles) == BLOCK_CYCLES:
                yield Block.of_cycles(cycles)
                cycles = []
        if cycles:
            yield Block.of_cycles(cycles)

    def faults(self) -> list[Fault]:
        """Those so far that reach into the window."""
        return self._window.faults_within(self.estimator.journal.faults, self.origin)

    def notes(self) -> list[str]:
        """What has been assumed or left out so far."""
        estimator = self.estimator
        notes = [*assumptions(estimator, self._held_joints), *estimator.journal.notes]
        if job := estimator.offsets.job:
            names = ", ".join(estimator.sensor_names[i] for i in sorted(job.sensors))
            notes.append(f"the run ended before {names} got new offsets: {job.reason}")
        return notes

    def premises(self) -> Premises:
        """The supports, and the reasons so far to doubt the settings or the offsets."""
        estimator = self.estimator
        job = estimator.offsets.last_job
        slips = find_slips(estimator.robot, estimator.settings)
        doubts = [*slips, *(job.warnings if job else ())]
        return Premises(estimator.settings.contacts.support, doubts)


def replay(
    recording: Path,
    out: Path,
    settings: Settings,
    window: Window = WHOLE,
    on_progress: OnProgress = lambda share: None,
) -> dict[str, Any]:
    """Write the result files to `out`, and return the summary."""
    run = Replay(recording, settings, window)
    title = f"Replay of {printable(recording.resolve().name)}"
    with result_files(out, run.estimator.robot) as results:
        for block in run.blocks(on_progress):
            results.add(block)
        results.collisions.finish()
        summary = results.summary(run.origin, run.faults(), run.notes())
        # All slow work precedes the first replacement, so Ctrl-C mixes no two runs.
        report = out / "report.html"
        write_report(report, title, results, summary, run.premises())
        write_summary(out, summary)
    return summary


@contextmanager
def _unlogged() -> Iterator[None]:
    log = logging.getLogger("wbd_node")
    was_disabled = log.disabled
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = was_disabled


@_unlogged()  # the real pass reports what this one meets
def _offsets_if_never_still(
    recording: Path, settings: Settings, window: Window
) -> tuple[dict[int, Array], str]:
    """A live node would wait for stillness, but a recording cannot be asked for it.

    Returns:
        The offsets by sensor, and what moved; nothing if the node finds its own.
    """
    scout = Estimator(settings)
    residuals: dict[int, list[Array]] = {}
    limit = window.lead_in + settings.offsets.timeout
    if window.is_fresh_start and window.end is not None:
        limit = min(limit, window.end)
    began = math.inf
    for sample in Timeline(recording, scout).samples(window.lead_in, limit):
        estimate = scout.step(sample)
        began = min(began, sample.time)
        if any(scout.offsets.correction.has_offset):
            return {}, ""
        if sample.time - began > SETTLE_SECONDS:
            for sensor, residual in _sound_residuals(scout, estimate).items():
                residuals.setdefault(sensor, []).append(residual)
    job = scout.offsets.job
    if job is None or not job.moving:
        return {}, ""
    means = {sensor: np.mean(rows, axis=0) for sensor, rows in residuals.items()}
    return means, job.reason


def _sound_residuals(scout: Estimator, estimate: Estimate) -> dict[int, Array]:
    """Measured minus predicted, for each working sensor that waits for an offset."""
    job = scout.offsets.job
    if job is None or any(part.state is State.FAILED for part in scout.health.parts):
        return {}
    return {
        sensor: estimate.ft_with_offset[sensor] - estimate.predicted_ft[sensor]
        for sensor in job.sensors
        if scout.health.sensors[sensor].state is State.OK
    }
