"""The layouts of the robot's messages.

Only the fields in use are read, and only those are judged.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sensing.problems import Problem
from wbd_node.sensing.sample import SkinEvent
from wbd_node.wire.bottle import LISTS, Items, Message, Vocab
from wbd_node.wire.bottle import BadMessageError as BadMessageError
from wbd_node.wire.modes import HARDWARE_FAULT, SETUP_MODES
from wbd_node.wire.modes import extended_modes as extended_modes
from wbd_node.wire.modes import mode_name as mode_name

# numbers in one list, or contacts in one message; the largest real one has 1,344
MAX_ITEMS = 4096

# Positions in a `measures:o` message, the same in every YARP release.
GYROSCOPES = 0
ACCELEROMETERS = 1
TEMPERATURES = 4
SIX_AXIS = 5

# The position in a `stateExt:o` message. Each field is followed by its validity.
MOTOR_POSITIONS = 6

HOMING_MODES = SETUP_MODES
_UNUSUAL_MODE_WORDS = [
    word
    for mode in (*HOMING_MODES, HARDWARE_FAULT)
    for word in (mode, str(Vocab(mode).code))
]

_NUMBER_TYPES = {float, int}
_SKIN_BY_NUMBER: dict[float, str] = {
    patch.number: patch.name for patch in icub.SKIN_PATCHES.values()
}
_SKIN_BY_LINK: dict[tuple[float, float], str] = {
    (p.body_part, p.link_number): p.name
    for p in icub.SKIN_PATCHES.values()
    if p.link_number >= 0
}
for _side, _leg in (("left", 5), ("right", 6)):
    _SKIN_BY_LINK |= {
        (_leg, 2): f"{_side}_upper_leg",
        (_leg, 3): f"{_side}_lower_leg",
        (_leg, 5): f"{_side}_foot",
    }


def numbers(item: Any, count: int | None = None) -> Sequence[float]:
    """The item itself, if it is a list of (`count`) numbers. Raises BadMessageError."""
    kind = type(item)
    if kind not in LISTS or len(item) > MAX_ITEMS:
        raise BadMessageError(Problem.WRONG_SIZE)
    if count is not None and len(item) != count:
        raise BadMessageError(Problem.WRONG_SIZE)
    if kind is list and not _NUMBER_TYPES.issuperset(map(type, item)):
        raise BadMessageError(Problem.NOT_NUMBERS)
    return item  # type: ignore[no-any-return]


def taxel_frame(message: Any) -> Array:
    """One skin port's channels, (channels,), in the port's own units."""
    if isinstance(message, np.ndarray):
        return message
    return np.array(numbers(message), dtype=float)


def extended_positions(message: Message) -> Sequence[float]:
    """Joint positions in degrees from `stateExt:o`."""
    if len(message) < 2:
        raise BadMessageError(Problem.WRONG_SIZE)
    if message[1] not in ("ok", 1):
        raise BadMessageError(Problem.FLAGGED_INVALID)
    return numbers(message[0])


def extended_motor_positions(message: Message, count: int) -> Sequence[float] | None:
    """The `count` motors' positions in degrees from `stateExt:o`, if it has any.

    A board without motor encoders flags them invalid, or sends zeros.
    """
    if len(message) <= MOTOR_POSITIONS + 1:
        return None
    try:
        if message[MOTOR_POSITIONS + 1] not in ("ok", 1):
            return None
        degrees = numbers(message[MOTOR_POSITIONS], count)
    except BadMessageError:
        return None  # the joints' positions beside them are still good
    return degrees if any(degrees) else None


def abridged_state(text: str) -> str:
    """A logged `stateExt:o` message with only the fields that need to be parsed.

    The joints' and the motors' positions are a fifth of it.
    """
    fields = text.split("]", MOTOR_POSITIONS // 2 + 1)
    if len(fields) <= MOTOR_POSITIONS // 2 + 1 or may_have_unusual_mode(text):
        return text
    joints, _, _, motors, _ = fields
    if not motors.endswith("[ok"):
        return f"{joints}]"
    return f"{joints}] () [ok] () [ok]{motors}]"


def may_have_unusual_mode(text: str) -> bool:
    """Whether a logged `stateExt:o` message is worth decoding beyond its positions."""
    return any(word in text for word in _UNUSUAL_MODE_WORDS)


def sensor_names(metadata: Items | None, kind: int = SIX_AXIS) -> list[str] | None:
    """The sensors of one kind in a reply to `getMetadata`."""
    if metadata and len(metadata) == 1 and isinstance(metadata[0], list):
        metadata = metadata[0]
    sensors = metadata[kind] if metadata and len(metadata) > SIX_AXIS else None
    if not isinstance(sensors, list) or not all(
        isinstance(sensor, list) and sensor for sensor in sensors
    ):
        return None
    return [str(sensor[0]) for sensor in sensors] or None


def measures(
    message: Message, kind: int, size: int
) -> list[tuple[Sequence[float], float]]:
    """Each sensor of one kind in a `measures:o` message, with its own stamp.

    That is in the sensor's own unit: see `SensorClock`.
    """
    sensors = message[kind] if len(message) > SIX_AXIS else None
    if type(sensors) is not list:
        raise BadMessageError(Problem.WRONG_SIZE)
    readings = []
    for sensor in sensors:
        if type(sensor) is not list or len(sensor) != 2:
            raise BadMessageError(Problem.WRONG_SIZE)
        values = numbers(sensor[0], size)
        if type(sensor[1]) not in _NUMBER_TYPES:
            raise BadMessageError(Problem.NOT_NUMBERS)
        readings.append((values, sensor[1]))
    return readings


def skin_events(message: Message) -> list[SkinEvent]:
    """skinManager's contacts, or the shorter dynContacts.

    A part that is no iCub's gets a descriptive name.
    """
    if len(message) > MAX_ITEMS:
        raise BadMessageError(Problem.WRONG_SIZE)
    events = []
    for index in range(len(message)):
        contact = message[index]
        if type(contact) is not list or len(contact) not in (4, 8):
            raise BadMessageError(Problem.WRONG_SIZE)
        full = len(contact) == 8
        _, body_part, link, *skin_part = numbers(contact[0], 4 if full else 3)
        name = _SKIN_BY_NUMBER.get(skin_part[0] if full else 0)
        name = name or _SKIN_BY_LINK.get((body_part, link))
        x, y, z = numbers(contact[1], 3)
        event = SkinEvent(
            part=name or f"body part {body_part}, link {link}", point=(x, y, z)
        )
        if full:
            x, y, z = numbers(contact[5], 3)
            event.normal = (x, y, z)
            event.pressure = numbers([contact[7]])[0]
            event.taxels = [
                taxel
                for taxel in numbers(contact[6])
                if type(taxel) is int and 0 <= taxel < MAX_ITEMS
            ]
        events.append(event)
    return events
