"""The files that `replay` and `demo` write."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from wbd_node.contacts.feet import feet_of
from wbd_node.contacts.graph import Quality
from wbd_node.files import replace_atomically, write_text
from wbd_node.messages.snapshot import Snapshot
from wbd_node.model.robot import ROOT, Robot
from wbd_node.recording.collision_log import CollisionLog
from wbd_node.recording.csv_cells import csv_numbers, csv_text
from wbd_node.recording.feeding import FeedingRecord
from wbd_node.recording.history import History
from wbd_node.recording.stance_log import StanceLog
from wbd_node.sensing.journal import Fault

AXES = ("fx", "fy", "fz", "mx", "my", "mz")
CSV_FILES = (
    "torques.csv",
    "torque_sd.csv",
    "feedback.csv",
    "quality.csv",
    "contacts.csv",
    "contact_sd.csv",
    "collisions.csv",
    "ft.csv",
    "stance.csv",
)
RESULT_FILES = (*CSV_FILES, "summary.json", "report.html")
SUMMARY_FORMAT = 1
BLOCK = 200  # cycles whose statistics are taken at once


class Results:
    """Writes snapshots one at a time, and keeps only what summary and report need.

    Attributes:
        history: The report's data.
        collisions: They are written as they end.
        stance: What bore the robot.
        cycles: How many snapshots it has taken.
        last_time: That of the newest, s.
    """

    def __init__(self, robot: Robot, files: Mapping[str, IO[str]]) -> None:
        """`files` are those of `CSV_FILES` by name, open for writing."""
        self.robot = robot
        self.history = History(robot)
        self.collisions = CollisionLog(files["collisions.csv"])
        soles = [foot.name for foot in feet_of(robot)]
        self.stance = StanceLog(files["stance.csv"], [ROOT, *soles])
        self.cycles = 0
        self.last_time = math.nan
        self._files = files
        self._feeding = FeedingRecord(robot.boards)
        self._write_headers()
        # Of the F/T residuals: their count, their sum, and the sum of their squares.
        self._moments = np.zeros((3, len(robot.sensors), 6))
        self._quality_seconds = np.zeros((len(Quality), len(robot.joint_names)))
        self._quality: list[int] = []  # of the newest cycle
        self._quality_cells = ""
        self._quality_since = math.nan
        self._first_time = math.nan
        self._ft_block: list[list[float]] = []

    def add(self, snapshot: Snapshot) -> None:
        """Take the next cycle."""
        files = self._files
        time = f"{snapshot.time:.6f}"
        pairs = zip(snapshot.ft, snapshot.predicted_ft, strict=True)
        ft = list(chain.from_iterable(read + model for read, model in pairs))
        files["torques.csv"].write(f"{time}{csv_numbers(snapshot.torques)}\n")
        files["torque_sd.csv"].write(f"{time}{csv_numbers(snapshot.torque_sd)}\n")
        files["feedback.csv"].write(f"{time}{csv_numbers(snapshot.feedback)}\n")
        if snapshot.quality != self._quality:
            self._count_quality(snapshot.time)
            self._quality = snapshot.quality
            self._quality_cells = "".join(f",{value}" for value in snapshot.quality)
        files["quality.csv"].write(f"{time}{self._quality_cells}\n")
        files["ft.csv"].write(f"{time}{csv_numbers(ft)}\n")
        self._write_contacts(time, snapshot)

        self._feeding.add(snapshot)
        self.history.add(snapshot)
        self.collisions.add(snapshot)
        self.stance.add(snapshot)
        if not self.cycles:
            self._first_time = snapshot.time
        self.cycles += 1
        self.last_time = snapshot.time
        self._ft_block.append(ft)
        if len(self._ft_block) == BLOCK:
            self._digest()

    def summary(
        self, origin: float, faults: Sequence[Fault], notes: Sequence[str]
    ) -> dict[str, Any]:
        """The content of `summary.json`, with its times in s from `origin`."""
        self._digest()
        means, deviations = self._residuals()
        return {
            "format": SUMMARY_FORMAT,
            "origin": round(origin, 6),
            "start": round(self._first_time - origin, 3),
            "duration": round(self.last_time - origin, 3),
            "ft_residual_sd": deviations,
            "ft_residual_mean": means,
            "quality": self._quality_shares(),
            "faults": [self._describe(fault, origin) for fault in faults],
            "feedback": self._feeding.feedback(origin),
            "outages": self._feeding.outages(origin),
            "collisions": self.collisions.summary(origin),
            "notes": list(notes),
        }

    def _write_headers(self) -> None:
        robot = self.robot
        channels = [
            f"{name}_{axis}{what}"
            for name in robot.sensor_names
            for what in ("", "_predicted")
            for axis in AXES
        ]
        headers = {
            "torques.csv": robot.joint_names,
            "torque_sd.csv": robot.joint_names,
            "feedback.csv": robot.joint_names,
            "quality.csv": robot.joint_names,
            "contacts.csv": ("link", "x", "y", "z", *AXES, "kind", "source"),
            "contact_sd.csv": ("link", "fx", "fy", "fz", "point", "ambiguous"),
            "ft.csv": channels,
        }
        for name, columns in headers.items():
            self._files[name].write(",".join(["time", *map(csv_text, columns)]) + "\n")

    def _write_contacts(self, time: str, snapshot: Snapshot) -> None:
        contacts = self._files["contacts.csv"]
        deviations = self._files["contact_sd.csv"]
        for contact, errors in zip(snapshot.contacts, snapshot.contact_sd, strict=True):
            link, point, wrench, kind, source = contact
            force_sd, point_sd, is_ambiguous = errors
            start = f"{time},{csv_text(link)}"
            contacts.write(f"{start}{csv_numbers(point + wrench)},{kind},{source}\n")
            numbers = csv_numbers([*force_sd, point_sd])
            deviations.write(f"{start}{numbers},{is_ambiguous:d}\n")

    def _digest(self) -> None:
        cycles = len(self._ft_block)
        if not cycles:
            return
        pairs = np.array(self._ft_block).reshape(cycles, len(self.robot.sensors), 2, 6)
        residual = pairs[:, :, 0] - pairs[:, :, 1]
        terms = [np.isfinite(residual), residual, residual**2]
        self._moments += np.nansum(terms, axis=1)
        self._ft_block.clear()

    def _count_quality(self, now: float) -> None:
        """Each quality has lasted until now, however few cycles ran meanwhile."""
        if self._quality:
            joints = range(len(self._quality))
            # A run of one cycle has no length, but still its qualities.
            seconds = max(now - self._quality_since, 1e-9)
            self._quality_seconds[self._quality, joints] += seconds
        self._quality_since = now

    def _residuals(self) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
        """By sensor, the mean and the deviation of measured minus predicted F/T."""
        means = {}
        deviations = {}
        names = self.robot.sensor_names
        for name, count, total, squares in zip(names, *self._moments, strict=True):
            if count[0] > 1:
                mean = total / count
                variance = np.maximum(squares / count - mean**2, 0)
                means[name] = mean.round(5).tolist()
                deviations[name] = np.sqrt(variance).round(5).tolist()
        return means, deviations

    def _quality_shares(self) -> dict[str, dict[str, float]]:
        self._count_quality(self.last_time)
        seconds = self._quality_seconds
        shares = (seconds / np.maximum(seconds.sum(axis=0), 1e-9)).round(4).T.tolist()
        return {
            joint: {quality.name.lower(): own[quality] for quality in Quality}
            for joint, own in zip(self.robot.joint_names, shares, strict=True)
        }

    def _describe(self, fault: Fault, origin: float) -> dict[str, Any]:
        end = self.last_time if fault.end is None else fault.end
        entry: dict[str, Any] = {"source": fault.source, "kind": fault.kind}
        if fault.channel:
            entry["channel"] = fault.channel
        entry["start"] = round(fault.start - origin, 3)
        entry["end"] = round(end - origin, 3)
        return entry


@contextmanager
def result_files(folder: Path, robot: Robot) -> Iterator[Results]:
    """The CSV files replace earlier ones only if the block ends well."""
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(replace_atomically(folder / name))
            for name in CSV_FILES
        }
        results = Results(robot, files)
        yield results
        results.collisions.finish()


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Write `summary.json`."""
    text = json.dumps(summary, indent=2, allow_nan=False)
    write_text(folder / "summary.json", text + "\n")
