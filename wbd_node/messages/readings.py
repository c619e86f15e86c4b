"""The newest reading of every source, and what all the ports' readers share."""

import math
import struct
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from wbd_node.model.robot import Robot
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.sample import Sample, SkinEvent
from wbd_node.settings import Settings
from wbd_node.wire.bottle import BadMessageError

RADIANS = math.pi / 180  # in a degree


class Readings:
    """One Sample that is kept, and that the readers write into.

    They write through memoryviews of its arrays. For so few numbers, a call into NumPy
    costs several times as much.

    Attributes:
        sample: In SI units.
        stamps, rejected: The sample's.
        skin_events, taxels: What has come since the sample was last taken.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self._index = {name: index for index, name in enumerate(robot.sources)}
        self.stamps = [math.nan] * len(robot.sources)
        self.rejected: dict[str, str] = {}
        self.skin_events: list[SkinEvent] | None = None
        self.taxels: dict[str, Any] = {}
        angles = [settings.held_angles.get(name, 0.0) for name in robot.joint_names]
        self.sample = Sample(
            time=0.0,
            joint_positions=np.array(angles, dtype=float),
            ft=np.zeros((len(robot.sensors), 6)),
            accelerometer=np.zeros(3),
            gyroscope=np.zeros(3),
            temperatures=np.full(len(robot.sensors), math.nan),
            stamps=self.stamps,
            rejected=self.rejected,
        )

    def accept(self, source: str, stamp: float) -> None:
        """Note that a source's values have been written, and their time in s."""
        self.stamps[self._index[source]] = stamp
        if self.rejected:
            self.rejected.pop(source, None)

    def was_heard(self, source: str) -> bool:
        """Whether any of this source's messages has been accepted."""
        return not math.isnan(self.stamps[self._index[source]])

    def take(self, now: float) -> Sample:
        """The sample at `now`, s. A skin's message is in one sample only."""
        sample = self.sample
        sample.time = now
        sample.skin_events = self.skin_events
        self.skin_events = None
        if self.taxels or sample.taxels:
            sample.taxels = self.taxels
            self.taxels = {}
        return sample


class PortReader(ABC):
    """Writes one port's messages into the readings.

    Attributes:
        sources: Those that a bad message on this port speaks against.
    """

    def __init__(self, readings: Readings, source: str) -> None:
        self._readings = readings
        self.sources = [source]

    def read(self, message: Any, stamp: float, now: float) -> None:
        """Take a message, its envelope's time and the time now, both in s."""
        try:
            self._decode(message, stamp, now)
        except BadMessageError as error:
            self._reject(str(error))
        except (OverflowError, struct.error):  # an integer that no float can hold
            self._reject(Problem.OUT_OF_RANGE.value)

    @abstractmethod
    def _decode(self, message: Any, stamp: float, now: float) -> None:
        """Raises BadMessageError if the message cannot be used."""

    def _reject(self, reason: str) -> None:
        for source in self.sources:
            self._readings.rejected[source] = reason
