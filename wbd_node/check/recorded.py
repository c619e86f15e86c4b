"""The preflight on a recording."""

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from wbd_node.check.finding import Diagnostic, Level
from wbd_node.check.mounting import MountingCheck
from wbd_node.check.streams import check_streams
from wbd_node.pipeline.estimator import Estimator
from wbd_node.recording.dumper import PortLog
from wbd_node.recording.robometry import ChannelLog
from wbd_node.recording.timeline import Timeline
from wbd_node.recording.window import Window

ROWS_FOR_RATE = 500


def check_recording(
    recording: Path,
    estimator: Estimator,
    window: Window,
    on_progress: Callable[[float | None], None],
) -> list[Diagnostic]:
    """Run a new estimator on a recording, and judge what lies in the window."""
    journal = estimator.journal
    known = set(journal.notes)
    timeline = Timeline(recording, estimator)
    notes = [
        Diagnostic(Level.NOTE, note) for note in journal.notes if note not in known
    ]
    mounting = MountingCheck(estimator)
    samples = timeline.samples(window.lead_in, window.end)
    for sample, is_within in window.follow(timeline, samples, on_progress):
        estimate = estimator.step(sample)
        if is_within:
            mounting.observe(sample, estimate)
    logs = {port.name: timeline.logs[port.name][0] for port in timeline.ports}
    period = estimator.settings.period
    rates = {port: _rate(log, period) for port, log in logs.items()}
    names = {
        port: timeline.assembler.model_names(told)
        for port, log in logs.items()
        if (told := log.names()) is not None
    }
    faults = window.faults_within(journal.faults, timeline.origin)
    streams = check_streams(estimator, timeline.assembler.choices, rates, names, faults)
    ports = {port.source: port.name for port in timeline.ports}
    return [*notes, *streams, *mounting.findings(ports)]


def _rate(log: PortLog, period: float) -> float:
    if isinstance(log, ChannelLog):
        return min(log.rate, 1 / period)  # a logger may well ask faster than ports send
    steps = np.diff([row.stamp for row in itertools.islice(log.rows(), ROWS_FOR_RATE)])
    return 1 / float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
