"""Reasons to distrust new F/T offsets.

Nearly all come down to a support that is not the true one.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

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
    """`found` has the new offsets by sensor, which `prediction` gave for the signals
    `at_rest` of `frame`.
    """
    for sensor, offset in found.items():
        jump = offset - earlier.offsets[sensor]
        force, moment = math.hypot(*jump[:3]), math.hypot(*jump[3:])
        if earlier.has_offset[sensor] and (
            force > LARGE_JUMP[0] or moment > LARGE_JUMP[1]
        ):
            name = situation.dynamics.robot.sensor_names[sensor]
            yield (
                f"{name}'s offset jumped by {force:.0f} N and {moment:.1f} Nm: "
                f"{_QUESTION}"
            )
    used, own = (
        [c for c in prediction.contacts if c.source == "support"],
        situation.predictor.supports,
    )
    if {contact.link for contact in used} != {contact.link for contact in own}:
        frames = [
            ", ".join(contact.frame for contact in supports) for supports in (used, own)
        ]
        yield (
            f"calibrated on {frames[0]}, but estimating on {frames[1] or 'no support'}"
        )
    for contact, load in zip(prediction.contacts, prediction.loads, strict=True):
        for plane in situation.planes:
            if (
                contact.source == "support"
                and contact.link == plane.frame.link
                and not _can_bear(plane, load)
            ):
                yield (
                    f"{plane.frame.name} could not hold the robot in this pose unless "
                    f"it is bolted down: {_QUESTION}"
                )
    if not any(earlier.has_offset) and (
        likelier := _likelier_support(found, situation, frame, at_rest, prediction)
    ):
        yield (
            "the F/T offsets would be far smaller with the robot's weight on "
            f"{' and '.join(likelier)}: {_QUESTION}"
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
    robot, forces = (
        situation.dynamics.robot,
        np.ravel([offset[:3] for offset in offsets.values()]),
    )
    best: tuple[str, ...] = ()
    least, weight = FAR_SMALLER * math.hypot(*forces), robot.mass * STANDARD_GRAVITY
    candidates = _USUAL_SUPPORTS if all(map(robot.has_frame, icub.SOLES)) else ()
    for frames in candidates:
        other = Predictor(situation.dynamics, supports_at(map(robot.frame, frames)))
        shift = (other.predict(at_rest, frame).ft - prediction.ft)[
            list(offsets), :3
        ].ravel()
        if (
            math.hypot(*shift) > MIN_SUPPORT_SHIFT * weight
            and (left := math.dist(forces, shift)) < least
        ):
            best, least = frames, left
    return best


def _can_bear(plane: Plane, load_on_link: Array) -> bool:
    load = np.linalg.solve(plane.frame.wrench_to_link, load_on_link)
    if abs(load[2]) < plane.min_load:
        return True
    return bool(
        load[2] > 0 and plane.margin(centre_of_pressure(load)) > -MAX_COP_EXCESS
    )
