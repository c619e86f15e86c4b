"""What can be wrong with a reading, and how sure we are of it."""

from dataclasses import dataclass
from enum import Enum, auto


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
    STUCK_AXIS = "stuck axis"
    SATURATED = "saturated"

    def __str__(self) -> str:
        return self.value


class Certainty(Enum):
    """How a finding bears on the present reading."""

    PENDING = auto()  # it is held back until the next ones tell; no fault yet
    CONFIRMED = auto()  # it is bad, and the last good one stands in for a while
    LASTING = auto()  # it is bad, and the source has failed at once
    OVER = auto()  # it is good, and shows that the ones held back were bad


@dataclass(frozen=True, slots=True)
class Finding:
    """Something wrong with a source.

    Attributes:
        problem: A `Problem`, or the reason that a `Sample` gives in `rejected`.
        since: When it began, in seconds on the samples' clock.
        certainty: What follows for the present reading.
        channel: The joint or axis concerned, where it is a single one.
    """

    problem: str
    since: float
    certainty: Certainty = Certainty.CONFIRMED
    channel: str = ""
