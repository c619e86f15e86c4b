"""Reasons to distrust new F/T offsets.

Nearly all come down to a support that is not the true one.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from wbd_node.contacts.feet import Foot
from wbd_node.contacts.stability import Plane, centre_of_pressure
from wbd_node.estimation.estimate import Situation
from wbd_node.estimation.prediction import Prediction, Predictor, supports_at
from wbd_node.model import icub
from wbd_node.model.robot import ROOT, Frame
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import STANDARD_GRAVITY
from wbd_node.sensing.correction import FtCorrection

LARGE_JUMP = (20.0, 2.0)  # N, Nm; more than drift explains
MAX_COP_EXCESS = 0.03  # m outside the sole
# of the weight, over all sensors; a support that changes less cannot be told from an
# offset
MIN_SUPPORT_SHIFT = 0.9
FAR_SMALLER = 0.7
_USUAL_SUPPORTS = ((ROOT,), icub.SOLES[:1], icub.SOLES[1:], icub.SOLES)
_QUESTION = "is the support right?"


def warnings_about(
    found: Mapping[int, Array],
    earlier: FtCorrection,
    situation: Situation,
    frame: Frame,
    at_rest: Array,
    prediction: Prediction,
) -> Iterator[str]:
    """One line for each reason to distrust new offsets.

    Args:
        found: The new offsets by sensor, each a wrench in its sensor's frame.
        earlier: It still has the offsets before them.
        situation: That of the cycles in which they were taken.
        frame: The kinematic reference.
        at_rest: The signals of the still robot, for that frame.
        prediction: What the model gave for those signals.
    """
    yield from _jumps(found, earlier, situation)
    yield from _odd_supports(situation, prediction)
    if not any(earlier.has_offset):
        likelier = _likelier_support(found, situation, frame, at_rest, prediction)
        if likelier:
            yield (
                "the F/T offsets would be far smaller with the robot's weight on "
                f"{' and '.join(likelier)}: {_QUESTION}"
            )


def split_foot_warnings(feet: Sequence[Foot], guessed: Collection[int]) -> list[str]:
    """One line for each split foot that stood on the `guessed` links."""
    return [
        f"the shares of {foot.name}'s front and rear halves are unknown until that "
        "foot lifts: their sum is measured, but each half's wrench is a guess"
        for foot in feet
        if len(foot.links) > 1 and foot.sole.link in guessed
    ]


def _jumps(
    found: Mapping[int, Array], earlier: FtCorrection, situation: Situation
) -> Iterator[str]:
    for sensor, offset in found.items():
        jump = offset - earlier.offsets[sensor]
        force = math.hypot(*jump[:3])
        moment = math.hypot(*jump[3:])
        is_large = force > LARGE_JUMP[0] or moment > LARGE_JUMP[1]
        if earlier.has_offset[sensor] and is_large:
            name = situation.dynamics.robot.sensor_names[sensor]
            yield (
                f"{name}'s offset jumped by {force:.0f} N and {moment:.1f} Nm: "
                f"{_QUESTION}"
            )


def _odd_supports(situation: Situation, prediction: Prediction) -> Iterator[str]:
    """They are not those of the estimate, or could not bear their load."""
    used = [contact for contact in prediction.contacts if contact.source == "support"]
    own = situation.predictor.supports
    if {contact.link for contact in used} != {contact.link for contact in own}:
        used_frames = ", ".join(contact.frame for contact in used)
        own_frames = ", ".join(contact.frame for contact in own) or "no support"
        yield f"calibrated on {used_frames}, but estimating on {own_frames}"
    for contact, load in zip(prediction.contacts, prediction.loads, strict=True):
        for plane in situation.planes:
            is_on_it = contact.source == "support" and contact.link == plane.frame.link
            if is_on_it and not _can_bear(plane, load):
                yield (
                    f"{plane.frame.name} could not hold the robot in this pose unless "
                    f"it is bolted down: {_QUESTION}"
                )


def _likelier_support(
    offsets: Mapping[int, Array],
    situation: Situation,
    frame: Frame,
    at_rest: Array,
    prediction: Prediction,
) -> tuple[str, ...]:
    """A wrong support leaves the robot's weight in the offsets.

    True offsets can be as large, so this is a hint.
    """
    robot = situation.dynamics.robot
    if not all(map(robot.has_frame, icub.SOLES)):
        return ()
    forces = np.ravel([offset[:3] for offset in offsets.values()])
    least_shift = MIN_SUPPORT_SHIFT * robot.mass * STANDARD_GRAVITY
    best: tuple[str, ...] = ()
    least = FAR_SMALLER * math.hypot(*forces)
    for frames in _USUAL_SUPPORTS:
        other = Predictor(situation.dynamics, supports_at(map(robot.frame, frames)))
        shifts = other.predict(at_rest, frame).ft - prediction.ft
        shift = shifts[list(offsets), :3].ravel()
        left = math.dist(forces, shift)
        if math.hypot(*shift) > least_shift and left < least:
            best = frames
            least = left
    return best


def _can_bear(plane: Plane, load_on_link: Array) -> bool:
    load = np.linalg.solve(plane.frame.wrench_to_link, load_on_link)
    if abs(load[2]) < plane.min_load:
        return True
    return bool(
        load[2] > 0 and plane.margin(centre_of_pressure(load)) > -MAX_COP_EXCESS
    )
