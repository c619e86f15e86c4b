"""The files that `replay` and `demo` write."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from wbd_node.contacts.feet import feet_of
from wbd_node.contacts.graph import Quality
from wbd_node.files import replace_atomically, write_text
from wbd_node.model.robot import ROOT, Robot
from wbd_node.model.spatial import Array
from wbd_node.recording.block import Block, Contacts
from wbd_node.recording.collision_log import CollisionLog
from wbd_node.recording.csv_cells import csv_lines, csv_text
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


class Results:
    """Writes blocks of cycles, and keeps only what summary and report need.

    Attributes:
        history: The report's data.
        collisions: They are written as they end.
        stance: What bore the robot.
        cycles: How many it has taken.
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

    def add(self, block: Block) -> None:
        """Take the next cycles."""
        times = [f"{time:.6f}" for time in block.times]
        ft = np.concatenate([block.ft, block.predicted_ft], axis=2)
        self._write_table("torques.csv", times, block.torques)
        self._write_table("torque_sd.csv", times, block.torque_sd)
        self._write_table("feedback.csv", times, block.feedback)
        self._write_table("ft.csv", times, ft.reshape(len(times), -1))
        self._write_quality(times, block)
        self._write_contacts(times, block.contacts)

        residual = block.ft - block.predicted_ft
        terms = [np.isfinite(residual), residual, residual**2]
        self._moments += np.nansum(terms, axis=1)
        self.history.add(block)
        for cycle, time in enumerate(block.times):
            self._feeding.add(time, block.obstacles[cycle], block.outages[cycle])
            self.collisions.add(time, block.collisions[cycle])
            self.stance.add(time, block.stance[cycle])
        if not self.cycles:
            self._first_time = block.times[0]
        self.cycles += len(times)
        self.last_time = block.times[-1]

    def summary(
        self, origin: float, faults: Sequence[Fault], notes: Sequence[str]
    ) -> dict[str, Any]:
        """The content of `summary.json`, with its times in s from `origin`."""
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

    def _write_table(self, name: str, times: list[str], values: Array) -> None:
        comma = "," if values.size else ""
        rows = zip(times, csv_lines(values), strict=True)
        self._write(name, [f"{time}{comma}{cells}\n" for time, cells in rows])

    def _write_quality(self, times: list[str], block: Block) -> None:
        lines = []
        for cycle, quality in enumerate(block.quality.tolist()):
            if quality != self._quality:
                self._count_quality(block.times[cycle])
                self._quality = quality
                self._quality_cells = "".join(f",{value}" for value in quality)
            lines.append(f"{times[cycle]}{self._quality_cells}\n")
        self._write("quality.csv", lines)

    def _write_contacts(self, times: list[str], contacts: Contacts) -> None:
        rows = zip(
            contacts.cycles.tolist(),
            contacts.labels,
            csv_lines(np.hstack([contacts.points, contacts.wrenches])),
            csv_lines(np.column_stack([contacts.force_sd, contacts.point_sd])),
            strict=True,
        )
        contact_lines = []
        sd_lines = []
        for cycle, (link, kind, source, is_ambiguous), numbers, deviations in rows:
            start = f"{times[cycle]},{csv_text(link)}"
            contact_lines.append(f"{start},{numbers},{kind},{source}\n")
            sd_lines.append(f"{start},{deviations},{int(is_ambiguous)}\n")
        self._write("contacts.csv", contact_lines)
        self._write("contact_sd.csv", sd_lines)

    def _write(self, name: str, lines: list[str]) -> None:
        self._files[name].write("".join(lines))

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
