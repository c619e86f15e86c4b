"""The preflight on a recording."""

import itertools
from pathlib import Path

import numpy as np

from wbd_node.check.finding import Finding
from wbd_node.check.mounting import MountingCheck
from wbd_node.check.streams import check_streams
from wbd_node.estimation.estimator import Estimator
from wbd_node.recording.dumper import PortLog
from wbd_node.recording.timeline import Timeline

ROWS_FOR_RATE = 500


def check_recording(
    recording: Path, estimator: Estimator, start: float, end: float | None
) -> list[Finding]:
    timeline, mounting = Timeline(recording, estimator), MountingCheck(estimator)
    for sample in timeline.samples(start, end):
        mounting.observe(estimator.step(sample))
    rates = {port.name: _rate(timeline.logs[port.name][0]) for port in timeline.ports}
    return (
        check_streams(estimator, timeline.assembler.choices, rates, {})
        + mounting.findings()
    )


def _rate(log: PortLog) -> float:
    steps = np.diff([row.stamp for row in itertools.islice(log.rows(), ROWS_FOR_RATE)])
    return 1 / float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
