"""Keeps the last inputs, and writes them as a recording when a part is disarmed."""

import dataclasses
import itertools
import logging
import math
import os
import re
import shutil
import threading
import time
from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wbd_node.contacts.contact import Contact
from wbd_node.errors import WbdError
from wbd_node.files import write_text, write_yaml
from wbd_node.model.robot import Robot
from wbd_node.pipeline.estimator import Estimator
from wbd_node.pipeline.interlock import Feedback
from wbd_node.recording.sample_log import write_samples
from wbd_node.recording.sample_writer import SampleWriter
from wbd_node.sensing.correction import SensorCalibration, write_calibration
from wbd_node.sensing.sample import Sample
from wbd_node.settings import Settings, with_changes
from wbd_node.settings.loading import anchor_paths

SECONDS_BEFORE = 10.0
SECONDS_AFTER = 0.5
MAX_SAMPLES = 12_000  # at any rate
QUIET_SECONDS = 5.0  # after a record, in which a stop belongs to the same story
ROWS_BETWEEN_PAUSES = 10
_NAME = re.compile(r"stop-\d{8}-\d{6}-\d{3}")
_ARRAYS = ("joint_positions", "ft", "accelerometer", "gyroscope", "motor_positions")
# The assembler replaces these, and never changes them in place.
_OTHER_FIELDS = (
    "skin_events",
    "taxels",
    "held_joints",
    "faulted_joints",
    "misnamed_joints",
    "uncalibrated_joints",
)
_arrays_of = attrgetter(*_ARRAYS)
_others_of = attrgetter(*_OTHER_FIELDS)

log = logging.getLogger("wbd_node")

Row = TypeVar("Row")


def stops_folder(settings: Settings) -> Path:
    """Where the records go: `safety.stops_folder`, or the user's state folder."""
    state = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser()
    node = settings.name.strip("/").replace("/", "_")
    return settings.safety.stops_folder or state / "wbd-node" / node


@dataclasses.dataclass
class _Stop:
    """A stop, with the settings and calibration that were in use then."""

    time: float
    lines: list[str]
    settings: Settings
    calibration: dict[str, SensorCalibration]


class _Cycle(NamedTuple):
    """A copy of a sample, which the assembler reuses.

    A Sample with arrays of its own would take more time, and far more memory.

    Attributes:
        readings: The arrays named in `_ARRAYS`, one after the other.
        others: The fields named in `_OTHER_FIELDS`.
    """

    time: float
    readings: bytes
    stamps: "array[float]"
    rejected: tuple[tuple[str, str], ...]
    others: tuple[Any, ...]

    @classmethod
    def of(cls, sample: Sample) -> "_Cycle":
        """The temperatures are left out, since they are in the calibration."""
        arrays = [values for values in _arrays_of(sample) if values is not None]
        stamps = array("d", sample.stamps or ())
        rejected = tuple(sample.rejected.items())
        return cls(sample.time, b"".join(arrays), stamps, rejected, _others_of(sample))

    def sample(self, robot: Robot) -> Sample:
        """The sample again."""
        sizes = [len(robot.joint_names), 6 * len(robot.sensors), 3, 3]
        arrays = np.split(np.frombuffer(self.readings), np.cumsum(sizes))
        positions, ft, accelerometer, gyroscope, motors = arrays
        return Sample(
            time=self.time,
            joint_positions=positions,
            ft=ft.reshape(-1, 6),
            accelerometer=accelerometer,
            gyroscope=gyroscope,
            motor_positions=motors if motors.size else None,
            stamps=list(self.stamps),
            rejected=dict(self.rejected),
            **dict(zip(_OTHER_FIELDS, self.others, strict=True)),
        )


class StopRecorder:
    """The loop only copies samples. A thread of its own does the writing.

    Attributes:
        newest: The folder of the last record that was written.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._cycles: deque[_Cycle] = deque(maxlen=MAX_SAMPLES)
        # in each sample's cycle
        self._contacts: deque[tuple[Contact, ...]] = deque(maxlen=MAX_SAMPLES)
        self._declarations = estimator.contacts.declarations
        self._stop: _Stop | None = None
        self._quiet_until = -math.inf
        self._writer: threading.Thread | None = None
        self.newest: Path | None = None

    def observe(self, sample: Sample, feedback: Feedback) -> None:
        """Take a cycle's inputs, and what the interlock made of them."""
        self._cycles.append(_Cycle.of(sample))
        self._note_contacts()
        while sample.time - self._cycles[0].time > SECONDS_BEFORE + SECONDS_AFTER:
            self._cycles.popleft()
            self._contacts.popleft()

        if feedback.disarmed and self._stop is None and sample.time > self._quiet_until:
            self._stop = self._describe(sample.time)
        if self._stop is None:
            return
        for part in feedback.disarmed:
            obstacle = feedback.obstacles[part]
            self._stop.lines.append(f"{part}: {obstacle.reason} -> {obstacle.remedy}")
        if sample.time - self._stop.time >= SECONDS_AFTER:
            self.flush()

    def flush(self, wait: float = 0.0) -> None:
        """Begin to write a stop that is not written yet, and wait some seconds."""
        is_busy = self._writer is not None and self._writer.is_alive()
        if self._stop is not None and not is_busy:
            arguments = self._stop, list(self._cycles)
            self._writer = threading.Thread(
                target=self._write, args=arguments, name="stop record", daemon=True
            )
            self._writer.start()
            self._quiet_until = self._stop.time + QUIET_SECONDS
            self._stop = None
        if wait and self._writer is not None:
            self._writer.join(wait)

    def _note_contacts(self) -> None:
        """A replay cannot follow what the user has declared, so it starts on that."""
        contacts = self._estimator.contacts
        if contacts.declarations != self._declarations:
            self._declarations = contacts.declarations
            earlier = [contacts.current] * len(self._contacts)
            self._contacts = deque(earlier, maxlen=MAX_SAMPLES)
        self._contacts.append(contacts.current)

    def _supports(self, now: float) -> list[str]:
        """Those for a replay to start on. It follows the stance as the node did."""
        cycles = zip(self._cycles, self._contacts, strict=True)
        start = now - SECONDS_BEFORE
        contacts = next(then for cycle, then in cycles if cycle.time >= start)
        return [contact.frame for contact in contacts if contact.source == "support"]

    def _describe(self, now: float) -> _Stop:
        estimator = self._estimator
        correction = estimator.offsets.correction
        calibration = {
            name: correction.describe_at_present_temperature(sensor)
            for sensor, name in enumerate(estimator.sensor_names)
        }
        changes: dict[str, Any] = {"contacts.support": self._supports(now)}
        if estimator.imu_frame is not None and estimator.settings.imu_mount is None:
            changes["imu_frame"] = estimator.imu_frame.name
        return _Stop(now, [], with_changes(estimator.settings, changes), calibration)

    def _write(self, stop: _Stop, cycles: list[_Cycle]) -> None:
        robot = self._estimator.robot
        samples = [cycle.sample(robot) for cycle in _with_pauses(cycles)]
        parent = stops_folder(stop.settings)
        now = time.time()
        name = time.strftime("stop-%Y%m%d-%H%M%S", time.gmtime(now))
        folder = parent / f"{name}-{int(1e3 * now) % 1000:03}"
        try:
            self._make_room(parent, stop.settings.safety.keep_stops - 1)
            self._write_files(folder, stop, samples)
        except (WbdError, OSError) as error:
            log.warning("the inputs before the stop could not be kept: %s", error)
            return
        self.newest = folder
        log.warning("the inputs before the stop are in %s", folder)

    def _write_files(self, folder: Path, stop: _Stop, samples: list[Sample]) -> None:
        seconds = stop.time - samples[0].time
        lines = [
            f"These parts were disarmed {seconds:.2f} s into the recording:",
            *stop.lines,
            "",
            "To replay it, in this folder:",
            "wbd-node replay recording --config settings.yaml --out result",
        ]
        write_text(folder / "stop.txt", "\n".join(lines) + "\n")
        write_calibration(folder / "calibration.yaml", stop.calibration)
        write_yaml(folder / "settings.yaml", self._replay_settings(stop))

        standard = stop.settings.model_copy(update={"ports": Settings().ports})
        skin_parts = list(self._estimator.skin.patches)
        robot = self._estimator.robot
        recording = folder / "recording"
        rows = itertools.chain(
            SampleWriter(robot, standard, skin_parts).write(recording, samples),
            write_samples(recording, robot, samples),
        )
        for _ in _with_pauses(rows):
            pass

    def _replay_settings(self, stop: _Stop) -> dict[str, Any]:
        settings = stop.settings
        content = settings.model_dump(mode="json", exclude={"ports"})
        content["model"] = str(self._estimator.robot.path.resolve())
        anchor_paths(content, Path.cwd())
        content["calibration"] = "calibration.yaml"
        content["offsets"]["file"] = None
        # The offsets in use are in the calibration, wherever they came from.
        if any(any(sensor.offset or ()) for sensor in stop.calibration.values()):
            content["offsets"]["at_startup"] = "auto"
            content["health"]["simulator"] = settings.is_simulator
        return content

    @staticmethod
    def _make_room(parent: Path, keep: int) -> None:
        """Delete the oldest records, and nothing that is not one of ours."""
        records = sorted(path.parent for path in parent.glob("stop-*/stop.txt"))
        records = [folder for folder in records if _NAME.fullmatch(folder.name)]
        for folder in records[: max(len(records) - keep, 0)]:
            shutil.rmtree(folder)


def _with_pauses(rows: Iterable[Row]) -> Iterator[Row]:
    """The same rows. Now and then it leaves the interpreter to the loop."""
    for count, row in enumerate(rows):
        if count % ROWS_BETWEEN_PAUSES == 0:
            time.sleep(0.0005)
        yield row
