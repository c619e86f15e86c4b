"""Imports the device's contact frames."""

from typing import Any

from wbd_node.compat.conversion import Conversion, Fate
from wbd_node.errors import unknown
from wbd_node.model.robot import Robot

_ROOT_PIECE = 0  # of those into which the F/T sensors cut the robot
# The device's contactWrenchType to our kind of contact.
_KINDS = {"full": "wrench", "pure": "force", "pureKnown": "normal"}


def import_default_contacts(conversion: Conversion) -> None:
    """The first frame in each piece is assumed; that in the root's is the support."""
    frame_of_piece: dict[int, str] = {}
    for frame in conversion.take_list("defaultContactFrames"):
        name = f"defaultContactFrames: {frame}"
        if not conversion.check_frames(name, [frame]):
            continue
        first = frame_of_piece.setdefault(_piece_of(conversion.robot, frame), frame)
        if first != frame:
            reason = f"shadowed by {first}, earlier in the same subgraph"
            conversion.remark(name, Fate.DROPPED, reason)
    if not frame_of_piece:
        return

    supports = (
        [frame_of_piece.pop(_ROOT_PIECE)] if _ROOT_PIECE in frame_of_piece else []
    )
    conversion.settings["contacts.assumed"] = [*supports, *frame_of_piece.values()]
    if supports:
        conversion.settings["contacts.support"] = supports


def import_override_contacts(conversion: Conversion) -> None:
    """They become hypotheses. The device has them in four parallel lists."""
    frames = conversion.take_list("overrideContactFrames")
    types = conversion.take_list("contactWrenchType")
    directions = conversion.take_list("contactWrenchDirection")
    points = conversion.take_list("contactWrenchPosition")
    hypotheses = []
    for index, frame in enumerate(frames):
        device_type = types[index] if index < len(types) else "full"
        if device_type not in _KINDS:
            raise unknown("contactWrenchType", device_type, _KINDS)
        if not conversion.check_frames(f"overrideContactFrames: {frame}", [frame]):
            continue
        if device_type == "full" and _piece_of(conversion.robot, frame) == _ROOT_PIECE:
            # A second full wrench there would take half the weight.
            conversion.settings["contacts.support"] = [frame]
            continue

        own_numbers = slice(3 * index, 3 * index + 3)
        hypothesis: dict[str, Any] = {
            "frame": frame,
            "kind": _KINDS[device_type],
            "point": points[own_numbers] or [0, 0, 0],
        }
        if device_type == "pureKnown":
            hypothesis["direction"] = directions[own_numbers]
        hypotheses.append(hypothesis)
    if hypotheses:
        conversion.settings["contacts.hypotheses"] = hypotheses


def _piece_of(robot: Robot, frame: str) -> int:
    return robot.piece_of_link[robot.frame(frame).link]
