"""The files that `replay` and `demo` write."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from wbd_node.files import replace_atomically, write_text
from wbd_node.model.robot import Robot
from wbd_node.recording.feeding import FeedingRecord
from wbd_node.recording.traces import Traces
from wbd_node.sensing.journal import Fault
from wbd_node.wire.snapshot import Snapshot

AXES = ("fx", "fy", "fz", "mx", "my", "mz")
CSV_FILES = ("torques.csv", "feedback.csv", "contacts.csv", "ft.csv")
RESULT_FILES = (*CSV_FILES, "summary.json", "report.html")
SUMMARY_FORMAT = 1
BLOCK = 200  # cycles whose statistics are taken at once


@lru_cache(maxsize=1024)
def csv_text(name: str) -> str:
    """A name as a CSV cell that a spreadsheet will not run as a formula."""
    name = "'" + name if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name
    return (
        '"' + name.replace('"', '""') + '"'
        if any(mark in name for mark in ',"\r\n')
        else name
    )


def _cells(values: Sequence[float]) -> str:
    return ((",%.6f" * len(values)) % tuple(values)).replace("nan", "")


class Results:
    """Takes snapshots one at a time and keeps only statistics and traces."""

    def __init__(self, robot: Robot, files: Sequence[IO[str]]) -> None:
        """`files` are open for writing, in the order of `CSV_FILES`."""
        torques, feedback, contacts, ft = files
        self.robot = robot
        self._torques = torques
        self._feedback = feedback
        self._contacts = contacts
        self._ft = ft
        self._feeding = FeedingRecord(robot.boards)
        joint_header = ",".join(["time", *map(csv_text, robot.joint_names)]) + "\n"
        torques.write(joint_header)
        feedback.write(joint_header)
        contacts.write("time,link,x,y,z,fx,fy,fz,mx,my,mz,kind,source\n")
        columns = [
            f"{name}_{axis}{what}"
            for name in robot.sensor_names
            for what in ("", "_predicted")
            for axis in AXES
        ]
        ft.write(",".join(["time", *map(csv_text, columns)]) + "\n")
        self._joints, self._channels = len(robot.joint_names), 12 * len(robot.sensors)
        self._link_index = {name: index for index, name in enumerate(robot.link_names)}
        self._traces = Traces(self._joints + self._channels + len(robot.link_names))
        # count, sum and sum of squares of the residual
        self._moments = np.zeros((3, len(robot.sensors), 6))
        self._quality_counts = np.zeros((3, self._joints), dtype=int)
        self._block: list[list[float]] = []
        self.cycles = 0
        self.last_time = math.nan

    def add(self, snapshot: Snapshot) -> None:
        time = f"{snapshot.time:.6f}"
        self._torques.write(f"{time}{_cells(snapshot.torques)}\n")
        self._feedback.write(f"{time}{_cells(snapshot.feedback)}\n")
        self._feeding.add(snapshot)
        forces = [math.nan] * len(self._link_index)
        for link, point, wrench, kind, source in snapshot.contacts:
            self._contacts.write(
                f"{time},{csv_text(link)}{_cells(point + wrench)},{kind},{source}\n"
            )
            index, force = self._link_index[link], math.hypot(*wrench[:3])
            forces[index] = (
                force if math.isnan(forces[index]) else max(force, forces[index])
            )
        ft = [
            x
            for pair in zip(snapshot.ft, snapshot.predicted_ft, strict=True)
            for wrench in pair
            for x in wrench
        ]
        self._ft.write(f"{time}{_cells(ft)}\n")

        self._block.append(
            [snapshot.time, *snapshot.quality, *snapshot.torques, *ft, *forces]
        )
        self.cycles, self.last_time = self.cycles + 1, snapshot.time
        if len(self._block) == BLOCK:
            self._digest()

    def _digest(self) -> None:
        if not self._block:
            return
        times, quality, values = np.split(
            np.array(self._block), [1, 1 + self._joints], axis=1
        )
        self._block.clear()
        self._traces.add(times[:, 0], values)
        pairs = values[:, self._joints : self._joints + self._channels].reshape(
            len(values), self._channels // 12, 2, 6
        )
        residual = pairs[:, :, 0] - pairs[:, :, 1]
        self._moments += np.nansum(
            [np.isfinite(residual), residual, residual**2], axis=1
        )
        self._quality_counts += (quality == np.arange(3)[:, None, None]).sum(axis=1)

    def traces(self) -> tuple[Any, Any, Any, Any]:
        """Times; torques by joint; F/T by sensor, measured then predicted, and axis;
        contact force by link.
        """
        self._digest()
        times, lines = self._traces.lines()
        torques, ft, forces = np.split(
            lines, [self._joints, self._joints + self._channels], axis=1
        )
        return (
            times,
            torques,
            ft.reshape(len(times), len(self.robot.sensors), 2, 6),
            forces,
        )

    def summary(
        self, origin: float, faults: Sequence[Fault], notes: Sequence[str]
    ) -> dict[str, Any]:
        self._digest()
        means, deviations = {}, {}
        for name, count, total, squares in zip(
            self.robot.sensor_names, *self._moments, strict=True
        ):
            if count[0] > 1:
                means[name] = (total / count).round(5).tolist()
                deviations[name] = (
                    np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))
                    .round(5)
                    .tolist()
                )
        shares = (self._quality_counts / max(self.cycles, 1)).round(4).T.tolist()
        return {
            "format": SUMMARY_FORMAT,
            "duration": round(self.last_time - origin, 3),
            "ft_residual_sd": deviations,
            "ft_residual_mean": means,
            "quality": {
                joint: dict(
                    zip(("invalid", "model_only", "measured"), share, strict=True)
                )
                for joint, share in zip(self.robot.joint_names, shares, strict=True)
            },
            "faults": [
                {
                    "source": fault.source,
                    "kind": fault.kind,
                    **({"channel": fault.channel} if fault.channel else {}),
                    "start": round(fault.start - origin, 3),
                    "end": round(
                        (self.last_time if fault.end is None else fault.end) - origin, 3
                    ),
                }
                for fault in faults
            ],
            "feedback": self._feeding.summary(origin),
            "notes": list(notes),
        }


@contextmanager
def result_files(folder: Path, robot: Robot) -> Iterator[Results]:
    """The CSV files replace earlier ones only if the block ends well."""
    with ExitStack() as stack:
        files = [
            stack.enter_context(replace_atomically(folder / name)) for name in CSV_FILES
        ]
        yield Results(robot, files)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_text(
        folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n"
    )
