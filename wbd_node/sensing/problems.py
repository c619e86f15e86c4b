"""The kinds of fault that a source can have."""

from enum import Enum


class Problem(str, Enum):
    """A kind of fault. Its value is the word that users see."""

    MISSING = "missing"
    STALE = "stale"
    LATE = "late"
    BACKWARDS = "time going backwards"
    WRONG_SIZE = "wrong size"
    NOT_NUMBERS = "not numbers"
    FLAGGED_INVALID = "flagged invalid"
    UNNAMED = "unnamed"
    HOMING = "homing"
    NON_FINITE = "non-finite"
    OUT_OF_RANGE = "out of range"
    BEYOND_LIMITS = "beyond its limits"
    SPIKE = "spike"
    JUMP = "jump"
    ALL_ZERO = "all zero"
    FROZEN = "frozen"
    OFF_MOTOR = "at odds with its motor"
    STUCK_AXIS = "stuck axis"
    SATURATED = "saturated"
    NOISY = "noisy"

    def __str__(self) -> str:
        return self.value
