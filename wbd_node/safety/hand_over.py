"""Which joints must change mode before their torque feedback stops.

A motor board closes a loop on the feedback for a joint in torque mode, and for a
compliant one in any mode that follows a position. Left without feedback, such a joint
is first driven by a wrong torque and then switched off with a hardware fault.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum

from wbd_node.wire.modes import HARDWARE_FAULT, Modes

TORQUE = "torq"
COMPLIANT = "comp"
# In these control modes, a compliant joint follows its position through the feedback.
IMPEDANCE_MODES = ("pos", "posd", "mix", "vel")
# In these the motor is off, or the board is setting the joint up.
UNPOWERED_MODES = ("idl", HARDWARE_FAULT, "cfgn", "cfgy", "cal", "cald")
# s for which the last torques are repeated, at most: one lost reply and a retry
HAND_OVER_WAIT = 0.4


class HandOverState(Enum):
    """How far a part's hand-over has got."""

    NONE = "none"  # not asked for, or cancelled
    PENDING = "pending"  # the first attempt is under way
    DONE = "done"  # no joint of the part uses the feedback
    FAILED = "failed"  # an attempt failed, and it is being retried


UNFINISHED = (HandOverState.PENDING, HandOverState.FAILED)


def in_torque_mode(axes: Iterable[int], control: Sequence[str]) -> list[int]:
    """The axes to put in position mode, given the board's control mode per axis."""
    return [axis for axis in axes if axis < len(control) and control[axis] == TORQUE]


def maybe_in_torque_mode(axes: Iterable[int], last_seen: Sequence[str]) -> list[int]:
    """The axes to put in position mode when their control modes cannot be read now.

    Any running joint may have changed mode since it was last seen. One whose motor was
    off is left alone, because position mode would switch it on.
    """
    return [axis for axis in axes if last_seen[axis] not in UNPOWERED_MODES]


def feedback_users(axes: Mapping[str, int], modes: Sequence[Modes]) -> dict[str, str]:
    """The joints that depend on the feedback, each with how, in words.

    Args:
        axes: Each joint's axis on its board. Those beyond `modes` are left out.
        modes: The board's modes, per axis.
    """
    users = {}
    for joint, axis in axes.items():
        if axis >= len(modes):
            continue
        control, interaction = modes[axis]
        if control == TORQUE:
            users[joint] = "in torque mode"
        elif interaction == COMPLIANT and control not in UNPOWERED_MODES:
            users[joint] = "compliant"
    return users
