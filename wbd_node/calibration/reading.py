"""One pass of the estimator over a recording: what each source said, and if it was
sound. Every offline fit starts here.
"""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wbd_node.errors import InputError
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.estimation.offset_trust import Origin
from wbd_node.model.spatial import Array
from wbd_node.recording.timeline import Timeline
from wbd_node.sensing.source import State

MIN_SECONDS = 4.0
HELD_OUT = (0.5, 0.75)  # shares of the motion
PROGRESS_EVERY = 200  # cycles

Mask = NDArray[np.bool_]
# Takes the share of a job that is done, from 0 to 1.
OnProgress = Callable[[float], None]

_STATES = list(State)


@dataclass(frozen=True)
class Readings:
    """A recording, cycle by cycle. Times are seconds from its first sample.

    Attributes:
        times: (cycles,)
        stamps: (cycles, sources); NaN where a cycle brought no good, new reading.
        values: (cycles, channels), laid out as `HealthMonitor.readings`.
        celsius: (cycles, sensors); NaN where it is not logged.
        states: (cycles, sources); see `in_state`.
        touched: (cycles, links), whether the skin felt a touch there.
        estimate: The last one that had sound encoders and a usable IMU, or the first.
        held_joints: Joints that their board does not report.
        unread_joints: Those, broken encoders, and the joints of absent boards.
    """

    times: Array
    stamps: Array
    values: Array
    celsius: Array
    states: NDArray[np.int8]
    touched: Mask
    estimate: Estimate
    held_joints: frozenset[str]
    unread_joints: frozenset[str]

    def in_state(self, *states: State) -> Mask:
        """(cycles, sources): whether a source was in one of these states."""
        return np.isin(self.states, [_STATES.index(state) for state in states])


def read_recording(
    recording: Path,
    estimator: Estimator,
    start: float = 0.0,
    end: float | None = None,
    on_progress: OnProgress = lambda share: None,
) -> Readings:
    """Run a new estimator from `start` to `end`, in s from the first sample."""
    timeline = Timeline(recording, estimator, with_temperatures=True)
    health = estimator.health
    robot = estimator.robot
    # The fits find their own offsets.
    zeros = {sensor: np.zeros(6) for sensor in range(len(robot.sensors))}
    estimator.offsets.assign(zeros, Origin.GUESSED)

    size = timeline.size_on_disk
    times = array("d")
    stamps = array("d")
    values = array("d")
    celsius = array("d")
    states = array("b")
    touches = []
    typical = None
    for cycle, sample in enumerate(timeline.samples(start, end)):
        estimate = estimator.step(sample)
        if typical is None or _moves_soundly(estimator):
            typical = estimate
        times.append(sample.time)
        stamps.extend(s.stamp if s.accepted else math.nan for s in health.sources)
        values.frombytes(health.readings.tobytes())
        celsius.frombytes(np.asarray(sample.temperatures).tobytes())
        states.extend(_STATES.index(source.state) for source in health.sources)
        for touch in estimator.skin.tracker.tracks:
            touches.append((cycle, touch.site.frame.link))
        if size and cycle % PROGRESS_EVERY == 0:
            on_progress(min(timeline.characters_read / size, 1.0))

    seconds = times[-1] - times[0] if times else 0.0
    if typical is None or seconds < MIN_SECONDS:
        raise InputError(
            f"only {seconds:.1f} s of data are selected; a fit needs "
            f"{MIN_SECONDS:g} s or more"
        )
    cycles = len(times)
    touched = np.zeros((cycles, len(robot.link_names)), dtype=bool)
    for cycle, link in touches:
        touched[cycle, link] = True
    held_joints = timeline.assembler.held_joints
    return Readings(
        times=np.asarray(times) - timeline.origin,
        stamps=np.asarray(stamps).reshape(cycles, -1) - timeline.origin,
        values=np.asarray(values).reshape(cycles, -1),
        celsius=np.asarray(celsius).reshape(cycles, len(robot.sensors)),
        states=np.asarray(states).reshape(cycles, -1),
        touched=touched,
        estimate=typical,
        held_joints=held_joints,
        unread_joints=held_joints | _joints_without_encoders(estimator),
    )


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

    A still stretch would test nothing, and the ends often hold transitions.
    """
    travel = np.cumsum((np.linalg.norm(speeds, axis=1) + 1e-6) * usable)
    first, last = np.multiply(HELD_OUT, travel[-1])
    return np.asarray((travel > first) & (travel <= last))


def _moves_soundly(estimator: Estimator) -> bool:
    health = estimator.health
    boards = all(part.state in (State.OK, State.ABSENT) for part in health.parts)
    return boards and health.imu.state is State.OK


def _joints_without_encoders(estimator: Estimator) -> set[str]:
    return estimator.settings.health.broken_encoders.keys() | {
        name
        for part in estimator.health.parts
        if part.state is State.ABSENT
        for name in estimator.joint_names[part.channels]
    }
