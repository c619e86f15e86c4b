"""One pass of the estimator over a recording: what each source said, and if soundly.

The offline fits of the F/T sensors and of the model all start here. The *sources* are
those of `Robot.sources`: the control boards, then the IMU, then the F/T sensors.
"""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wbd_node.errors import InputError
from wbd_node.estimation.offsets import Origin
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.recording.timeline import Timeline
from wbd_node.sensing.correction import PLAUSIBLE_CELSIUS
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import State

MIN_SECONDS = 4.0
HELD_OUT = (0.5, 0.75)  # shares of the motion
PROGRESS_EVERY = 200  # cycles

Mask = NDArray[np.bool_]
# Takes the share of a job that is done, from 0 to 1.
OnProgress = Callable[[float], None]


@dataclass(frozen=True)
class Readings:
    """A recording, cycle by cycle. Times are seconds from its first sample.

    Attributes:
        times: (cycles,)
        stamps: (cycles, sources); NaN where a cycle brought no good, new reading.
        values: (cycles, channels): the joints' angles, rad, the gyroscope, rad/s, the
            accelerometer, m/s², and six raw values for each F/T sensor.
        celsius: (cycles, sensors); NaN where it is not logged.
        has_failed: (cycles, sources), as the health checks have it.
        touched: (cycles, links), whether the skin felt a touch there.
        held_joints: Joints that their board does not report.
        unread_joints: Those, broken encoders, and the joints of absent boards.
    """

    times: Array
    stamps: Array
    values: Array
    celsius: Array
    has_failed: Mask
    touched: Mask
    held_joints: frozenset[str]
    unread_joints: frozenset[str]


class _Log:
    """Collects the cycles in flat arrays, which take far less memory than lists."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self.times = array("d")
        self._stamps = array("d")
        self._values = array("d")
        self._celsius = array("d")
        self._has_failed = array("b")
        self._touches: list[tuple[int, int]] = []

    def add(self, sample: Sample) -> None:
        """Note what the estimator has just made of this sample."""
        health = self._estimator.health
        cycle = len(self.times)
        self.times.append(sample.time)
        self._values.frombytes(health.readings.tobytes())
        self._celsius.frombytes(np.asarray(sample.temperatures).tobytes())
        for source in health.sources:
            self._stamps.append(source.stamp if source.accepted else math.nan)
            self._has_failed.append(source.state is State.FAILED)
        self._touches += [(cycle, link) for link in touched_links(self._estimator)]

    def readings(self, timeline: Timeline) -> Readings:
        """All the cycles so far."""
        robot = self._estimator.robot
        cycles = len(self.times)
        touched = np.zeros((cycles, len(robot.link_names)), dtype=bool)
        for cycle, link in self._touches:
            touched[cycle, link] = True
        held_joints = timeline.assembler.held_joints
        return Readings(
            times=np.asarray(self.times) - timeline.origin,
            stamps=np.asarray(self._stamps).reshape(cycles, -1) - timeline.origin,
            values=np.asarray(self._values).reshape(cycles, -1),
            celsius=np.asarray(self._celsius).reshape(cycles, len(robot.sensors)),
            has_failed=np.asarray(self._has_failed, dtype=bool).reshape(cycles, -1),
            touched=touched,
            held_joints=held_joints,
            unread_joints=held_joints | joints_without_encoders(self._estimator),
        )


def read_recording(
    recording: Path,
    estimator: Estimator,
    start: float = 0.0,
    end: float | None = None,
    on_progress: OnProgress = lambda share: None,
) -> Readings:
    """Run a new estimator from `start` to `end`, in s from the first sample.

    Raises:
        InputError: The recording cannot be read, or that part of it is too short.
    """
    timeline = Timeline(recording, estimator, with_temperatures=True)
    use_zero_offsets(estimator)
    size = timeline.size_on_disk
    log = _Log(estimator)
    for cycle, sample in enumerate(timeline.samples(start, end)):
        estimator.step(sample)
        log.add(sample)
        if size and cycle % PROGRESS_EVERY == 0:
            on_progress(min(timeline.characters_read / size, 1.0))

    seconds = log.times[-1] - log.times[0] if log.times else 0.0
    if seconds < MIN_SECONDS:
        raise InputError(
            f"only {seconds:.1f} s of data are selected; a fit needs "
            f"{MIN_SECONDS:g} s or more"
        )
    return log.readings(timeline)


def use_zero_offsets(estimator: Estimator) -> None:
    """Keep an estimator from waiting for F/T offsets: each fit finds its own."""
    zeros = {sensor: np.zeros(6) for sensor in range(len(estimator.sensor_names))}
    estimator.offsets.assign(zeros, Origin.GUESSED)


def touched_links(estimator: Estimator) -> list[int]:
    """The links on which the skin feels a touch now, confirmed or not."""
    return [touch.site.frame.link for touch in estimator.skin.tracker.tracks]


def is_plausible_temperature(celsius: Array) -> Mask:
    """Which of these can be real. A sensor with no thermometer sends a placeholder."""
    lowest, highest = PLAUSIBLE_CELSIUS
    return np.asarray((celsius > lowest) & (celsius < highest))


def why_unusable(estimator: Estimator, readings: Readings, sensor: int) -> str | None:
    """Why no fit can use an F/T sensor of this recording; None if one can."""
    robot = estimator.robot
    own_joints = {robot.joint_names[joint] for joint in robot.joints_felt_by(sensor)}
    if estimator.health.sensors[sensor].state is State.ABSENT:
        return "is not in the recording"
    if 2 * len(own_joints & readings.unread_joints) > len(own_joints):
        return "is in a limb whose encoders are not in the recording"
    return None


def held_out_stretch(speeds: Array, usable: Mask) -> Mask:
    """The third quarter of the motion, from (samples, joints) speeds in rad/s.

    A still stretch would test nothing, and the ends often hold transitions. Only the
    `usable` samples count as motion.
    """
    paces = np.linalg.norm(speeds, axis=1) + 1e-6  # if nothing moves, time counts
    travel = np.cumsum(paces * usable)
    first, last = np.multiply(HELD_OUT, travel[-1])
    return np.asarray((travel > first) & (travel <= last))


def joints_without_encoders(estimator: Estimator) -> set[str]:
    """Those whose encoders are declared broken, and those of absent boards."""
    joints = set(estimator.settings.health.broken_encoders)
    for part in estimator.health.parts:
        if part.state is State.ABSENT:
            joints.update(estimator.joint_names[part.channels])
    return joints
