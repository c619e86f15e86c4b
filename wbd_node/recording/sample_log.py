"""A log of the very samples that a node's estimator was given.

Port logs do not say when each cycle ran, nor which messages were rejected. A replay of
them makes cycles of its own, and near a limit those can end otherwise. So the record of
a stop has this log too, in a dumper's folder. Each row is one cycle, as JSON.
"""

import dataclasses
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model.robot import Robot
from wbd_node.recording.dumper import PortLog, Row
from wbd_node.recording.log_writer import LogWriter
from wbd_node.sensing.sample import Sample, SkinEvent

SAMPLE_PORT = "/wbd-node/samples-1:o"  # the number is the format's
_JOINT_SETS = [
    field.name for field in dataclasses.fields(Sample) if field.default == frozenset()
]


def write_samples(
    folder: Path, robot: Robot, samples: Sequence[Sample]
) -> Iterator[None]:
    """Add the log to a recording. It yields after each row, so the caller can pause."""
    log = LogWriter(folder, SAMPLE_PORT, _names(robot), samples[0].time)
    for sample in samples:
        log.add_text(sample.time, json.dumps(sample, default=_plain))
        yield
    log.flush()


def fits(log: PortLog, robot: Robot) -> bool:
    """Whether the log's arrays are in this model's order."""
    return log.names() == _names(robot)


def read_sample(log: PortLog, row: Row) -> Sample:
    """One row's sample. A damaged row raises InputError."""
    try:
        content = json.loads(row.text)
        return Sample(**{name: _field(name, value) for name, value in content.items()})
    except (ValueError, TypeError, AttributeError, KeyError, RecursionError):
        raise InputError(
            f"{log.path}, line {row.line}: this is no sample. Remove that file's "
            "folder to replay the ports' logs instead"
        ) from None


def _names(robot: Robot) -> tuple[str, ...]:
    return (*robot.joint_names, *robot.sources)


def _plain(value: Any) -> Any:
    """What JSON has no type for. Fields that are empty are left out."""
    if dataclasses.is_dataclass(value):
        content = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        return {
            name: item
            for name, item in content.items()
            if item is not None and (name not in _JOINT_SETS or item)
        }
    return sorted(value) if isinstance(value, frozenset) else value.tolist()


def _field(name: str, value: Any) -> Any:
    if name in _JOINT_SETS:
        return frozenset(value)
    match name:
        case "time":
            return float(value)
        case "stamps":
            return [float(stamp) for stamp in value]
        case "rejected":
            return dict(value)
        case "skin_events":
            return [_skin_event(**event) for event in value]
        case "taxels":
            return {part: np.array(frame, dtype=float) for part, frame in value.items()}
    return np.array(value, dtype=float)


def _skin_event(point: Any, normal: Any, wrench: Any = None, **rest: Any) -> SkinEvent:
    known = None if wrench is None else np.array(wrench, dtype=float)
    return SkinEvent(point=tuple(point), normal=tuple(normal), wrench=known, **rest)
