"""Where each source's numbers are in the simulated robot's messages."""

from collections.abc import Mapping
from dataclasses import dataclass

from wbd_node.model import icub
from wbd_node.model.robot import IMU
from wbd_node.sim.faults import ROBOT, SOURCES, Target
from wbd_node.wire.bottle import Items
from wbd_node.wire.decoding import ACCELEROMETERS, GYROSCOPES, SIX_AXIS

# The position in a `stateExt:o` message.
CONTROL_MODES = 18


@dataclass(frozen=True)
class Channel:
    """One number of a message: item `index` of the nested list that `path` leads to."""

    port: str
    path: tuple[int, ...]
    index: int

    def read(self, messages: Mapping[str, Items]) -> float:
        """Its value, in the unit of the wire."""
        return float(self._row(messages)[self.index])

    def write(self, messages: Mapping[str, Items], value: float) -> None:
        """Change it in place."""
        self._row(messages)[self.index] = float(value)

    def _row(self, messages: Mapping[str, Items]) -> Items:
        row = messages[self.port]
        for step in self.path:
            row = row[step]
        return row


def channels_of(source: str, messages: Mapping[str, Items]) -> list[Channel]:
    """A source's numbers in one tick's messages; none if it is not among them.

    An F/T sensor has force then moment, the IMU accelerometer then gyroscope, and a
    part the angles of the joints that are in the model.
    """
    target = SOURCES[source]
    if source == ROBOT:
        sources = (IMU, *icub.SENSOR_LIMBS, *icub.PARTS)
        return [channel for name in sources for channel in channels_of(name, messages)]
    if target is Target.FT:
        return _wrench(source, messages)
    if target is Target.IMU:
        return _imu(messages)
    if target is Target.PART:
        return _angles(source, messages)
    part = next(part for part, joints in icub.PARTS.items() if source in joints)
    axis = icub.PARTS[part].index(source)
    return _angles(part, messages)[axis : axis + 1]


def _port(ending: str, messages: Mapping[str, Items]) -> str | None:
    """The first port whose name has this ending."""
    return next((port for port in messages if port.endswith(ending)), None)


def _channels(port: str, path: tuple[int, ...], start: int, stop: int) -> list[Channel]:
    return [Channel(port, path, index) for index in range(start, stop)]


def _wrench(sensor: str, messages: Mapping[str, Items]) -> list[Channel]:
    limb = icub.SENSOR_LIMBS[sensor]
    if port := _port(f"/{limb}/analog:o", messages):
        return _channels(port, (), 0, 6)
    # A leg's port carries the hip and then the foot.
    port = _port(f"/{limb.replace('foot', 'leg')}/FT/measures:o", messages)
    place = 1 if limb.endswith("foot") else 0
    if port is None or place >= len(messages[port][SIX_AXIS]):
        return []
    return _channels(port, (SIX_AXIS, place, 0), 0, 6)


def _imu(messages: Mapping[str, Items]) -> list[Channel]:
    if port := _port("/inertial", messages):
        return _channels(port, (), 3, 9)
    if port := _port("inertials/measures:o", messages):
        accelerometer = _channels(port, (ACCELEROMETERS, 0, 0), 0, 3)
        return accelerometer + _channels(port, (GYROSCOPES, 0, 0), 0, 3)
    return []


def _angles(part: str, messages: Mapping[str, Items]) -> list[Channel]:
    count = len(icub.PARTS[part])
    if port := _port(f"/{part}/state:o", messages):
        return _channels(port, (), 0, count)
    if port := _port(f"/{part}/stateExt:o", messages):
        return _channels(port, (0,), 0, count)
    return []
