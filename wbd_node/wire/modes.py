"""The joints' modes in a board's messages. Light enough for the guardian to import."""

from functools import lru_cache
from typing import Any

from wbd_node.sensing.problems import Problem
from wbd_node.wire.bottle import LISTS, BadMessageError, Message, Vocab

# An axis's control mode and interaction mode, as YARP spells them; "" where unknown.
Modes = tuple[str, str]
HARDWARE_FAULT = "hwfa"
NOT_CALIBRATED = "cfgn"
# In these control modes a joint's angle means nothing: not set up, set up, homing.
SETUP_MODES = (NOT_CALIBRATED, "cfgy", "cal")


def mode_name(item: Any) -> str:
    """A mode as YARP spells it, whether it came as a vocab or as that vocab's code."""
    return Vocab.of_code(item) if type(item) is int else str(item)


def extended_modes(message: Message) -> list[Modes]:
    """Per axis, the control mode and the interaction mode in a `stateExt:o` message.

    Robots of 2016 send no currents, and 20 items.
    """
    if len(message) < 20:
        raise BadMessageError(Problem.WRONG_SIZE)
    first = 16 if len(message) == 20 else 18
    control = message[first]
    interaction = message[first + 2]
    are_lists = type(control) in LISTS and type(interaction) in LISTS
    if not are_lists or message[first + 1] not in ("ok", 1):
        raise BadMessageError(Problem.FLAGGED_INVALID)
    try:
        return list(_by_name(tuple(control), tuple(interaction)))
    except TypeError:  # a list in a mode's place
        raise BadMessageError(Problem.FLAGGED_INVALID) from None


@lru_cache(maxsize=32)  # a board's modes seldom change
def _by_name(control: tuple[Any, ...], interaction: tuple[Any, ...]) -> list[Modes]:
    return list(zip(map(mode_name, control), map(mode_name, interaction), strict=False))
