"""Write samples back as the logs of the ports that they came from."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from wbd_node.model import icub
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.recording.log_writer import LogWriter
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.sample import Sample, SkinEvent
from wbd_node.settings import Settings
from wbd_node.wire.bottle import OK, Items, Vocab
from wbd_node.wire.decoding import MOTOR_POSITIONS
from wbd_node.wire.inputs import InputPort, input_choices

CLOCK_CHANGE = 0.5  # s; more than any delay

Row = tuple[float, Items]  # a stamp in seconds, and a message


class SampleWriter:
    """Uses the standard ports and the standard order of axes, whatever the robot's."""

    def __init__(self, robot: Robot, settings: Settings, skin_parts: Sequence[str]):
        """`settings` will replay the logs, and name no ports of their own."""
        self._robot = robot
        self._parts = robot.board_axes
        self._ports = [
            # Each F/T sensor gets a flat port of its own.
            options[-1] if options[0].layout == "ft_measures" else options[0]
            for options in input_choices(robot, settings, skin_parts)
        ]

    def write(self, folder: Path, samples: Sequence[Sample]) -> Iterator[None]:
        """Write a recording. It yields after each row, so that the caller can pause."""
        for port in self._ports:
            log = None
            for stamp, message in self._rows(port, samples):
                log = log or LogWriter(folder, port.name, None, stamp)
                log.add(stamp, message)
                yield
            if log is not None:
                log.flush()

    def _rows(self, port: InputPort, samples: Sequence[Sample]) -> Iterator[Row]:
        """All on the samples' clock. What was unreadable replays as stale."""
        if port.is_skin:
            for sample in samples:
                message = _skin_message(port, sample)
                if message is not None:
                    yield sample.time, message
            return

        source = self._robot.sources.index(port.source)
        previous = math.nan
        offset = math.nan  # from the source's clock to the samples'
        for sample in samples:
            stamp = (sample.stamps or ())[source]
            if stamp == previous or not math.isfinite(stamp):
                continue
            if not abs(sample.time - stamp - offset) < CLOCK_CHANGE:
                offset = sample.time - stamp
            previous = stamp
            yield stamp + offset, self._message(port, sample)

    def _message(self, port: InputPort, sample: Sample) -> Items:
        if port.layout == "state_ext":
            return self._board_message(port.source, sample)
        if port.layout == "imu_measures":
            rates = np.degrees(np.asarray(sample.gyroscope)).tolist()
            acceleration = np.asarray(sample.accelerometer).tolist()
            return [[[rates, 0.0]], [[acceleration, 0.0]], *[[]] * 8]
        sensor = self._robot.sensor_index(port.source)
        return list(np.asarray(sample.ft)[sensor].tolist())

    def _board_message(self, part: str, sample: Sample) -> Items:
        names = self._robot.joint_names
        own = names[self._robot.parts[part]]
        order = self._parts.get(part, own)

        def in_degrees(radians: Array) -> list[float]:
            return [
                math.degrees(radians[names.index(name)]) if name in own else 0.0
                for name in order
            ]

        usual = "cal" if sample.rejected.get(part) == Problem.HOMING else "pos"
        unusual = dict.fromkeys(sample.uncalibrated_joints, "cfgn")
        unusual |= dict.fromkeys(sample.faulted_joints, "hwfa")
        modes = [Vocab(unusual.get(name, usual)).code for name in order]
        stiff = [Vocab("stif").code] * len(order)
        unused: Items = [[], OK] * 8
        message = [
            in_degrees(sample.joint_positions),
            OK,
            *unused,
            modes,
            OK,
            stiff,
            OK,
        ]
        if sample.motor_positions is not None:
            motors = in_degrees(np.nan_to_num(sample.motor_positions))
            message[MOTOR_POSITIONS] = motors
        return message


def _skin_message(port: InputPort, sample: Sample) -> Items | None:
    if port.layout == "taxels":
        frame = (sample.taxels or {}).get(port.source)
        return None if frame is None else list(frame.tolist())
    if sample.skin_events is None:
        return None
    return [_contact(e) for e in sample.skin_events if e.part in icub.SKIN_PATCHES]


def _contact(event: SkinEvent) -> Items:
    patch = icub.SKIN_PATCHES[event.part]
    header = [0, patch.body_part, patch.link_number, patch.number]
    point = list(event.point)
    zeros = [0.0] * 3
    normal = list(event.normal)
    return [header, point, zeros, zeros, point, normal, event.taxels, event.pressure]
