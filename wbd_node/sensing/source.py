"""What is known of one control board, the IMU or an F/T sensor."""

import math
from dataclasses import dataclass
from enum import Enum

HOLD = 0.0  # in place of a time step: no new reading
RESTART = -1.0  # in place of a time step: the past says nothing about this reading
MAX_STEP = 0.15  # s; after a longer one, the filters start again
POWER_CYCLE = 1.0  # s of silence in which a board may have restarted


class State(Enum):
    """Whether a source's readings are good."""

    ABSENT = "absent"  # never heard, or turned off
    OK = "ok"
    BRIDGED = "bridged"  # its last good reading stands in
    FAILED = "failed"


@dataclass(eq=False, slots=True)
class Source:
    """One row of the channel table. Only the safety package writes to it.

    Times are seconds on the samples' clock, unless said otherwise.

    Attributes:
        index: Its place in a sample's stamps.
        channels: Where its values are in the table's `readings`.
        usable: Whether it has a reading to go by: its `state` is OK or BRIDGED.
        is_unverified: Whether its offset or its angles have yet to pass their test.
        problem: The kind of the open fault.
        channel: The joint or axis that this fault concerns, if it is a single one.
        stamp: The newest message's time, on the source's own clock.
        heard: When that message came.
        good_at: When the last reading came that is known to be good.
        sound_since: When it last appeared, restarted, or gave cause to fail.
        accepted: Whether the last sample brought a reading that is used.
    """

    name: str
    index: int
    channels: slice
    state: State = State.ABSENT
    usable: bool = False
    is_unverified: bool = False
    problem: str | None = None
    channel: str = ""
    stamp: float = math.nan
    heard: float = -math.inf
    good_at: float = -math.inf
    sound_since: float = math.inf
    accepted: bool = False

    @property
    def condition(self) -> str:
        """What is wrong with it, in a few words."""
        if self.problem is None:
            return "recovering"
        return f"{self.problem}, {self.channel}" if self.channel else self.problem
