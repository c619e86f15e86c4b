"""Could a reading have come from the one before it, in the time that passed?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

PERIOD = 0.01  # s; the sizes of steps are given for this much time
ACTIVITY_FACTOR = 2.5  # a step may be this many times as large as the recent ones
ACTIVITY_DECAY = 0.9  # per reading
FOLLOW_THROUGH = 0.25  # share of a jump by which real motion goes on changing
SPIKE_SECONDS = 0.15  # for which a return to the old value ends a jump


class Course(Enum):
    """How a reading relates to the ones before it."""

    SMOOTH = auto()
    AWAY = auto()  # it jumped, now or earlier, and has stayed there
    GROWING = auto()  # it jumped, and goes on in that direction
    RINGING = auto()  # it jumped, and has changed again by much
    RETURNED = auto()  # the jump is undone


@dataclass
class Jump:
    """Steps that the recent motion does not explain.

    Attributes:
        start: The time of the first, in seconds.
        origin: The reading before it.
        excess: Their sum, per channel.
        readings: How many readings have been away.
        is_flat: Whether a channel that jumped has been exactly constant since.
    """

    start: float
    origin: Sequence[float]
    excess: list[float]
    readings: int = 1
    is_flat: bool = True


class Continuity:
    """Follows one source's readings, and keeps account of their jumps.

    Attributes:
        step: The last reading less the one before it.
        jump: The jump that is open, if any.
    """

    def __init__(
        self, free_steps: Sequence[float], acceleration: float = math.inf
    ) -> None:
        """Watch one source.

        Args:
            free_steps: What each channel can do in one `PERIOD`, from rest.
            acceleration: In free steps per s², the most that it keeps up for longer.
        """
        self._free_steps = free_steps
        self._acceleration = acceleration
        self._activity = [0.0] * len(free_steps)
        self._previous: Sequence[float] | None = None
        self._previous_stamp = 0.0
        self.step: list[float] = []
        self.jump: Jump | None = None

    @property
    def sizes(self) -> list[float]:
        """The present jump of each channel, in multiples of its free step."""
        excess = self.jump.excess if self.jump else [0.0] * len(self._free_steps)
        return [abs(x) / free for x, free in zip(excess, self._free_steps, strict=True)]

    def restart(self) -> None:
        """Take the next reading as it comes."""
        self._previous = None
        self.jump = None

    def accept_jump(self) -> None:
        """The jump was real, so more steps like the last one may follow."""
        self._activity = list(map(max, self._activity, map(abs, self.step)))
        self.jump = None

    def follow(self, reading: Sequence[float], stamp: float, now: float) -> Course:
        """Take a reading with the source's own stamp, at our time `now`."""
        previous = self._previous or reading
        periods = max((stamp - self._previous_stamp) / PERIOD, 1.0)
        self._previous = reading
        self._previous_stamp = stamp
        self.step = [new - old for new, old in zip(reading, previous, strict=True)]

        excess = self._unexplained(periods)
        if self.jump is not None:
            return self._follow_jump(self.jump, reading, excess, now)
        if any(excess):
            self.jump = Jump(now, previous, excess)
            return Course.AWAY
        return Course.SMOOTH

    def _unexplained(self, periods: float) -> list[float]:
        """The steps that are too large. The others become the recent activity."""
        excess = [0.0] * len(self.step)
        reach = 1 + self._acceleration * (periods * PERIOD) ** 2 / 2
        share = min(reach / periods, 1.0)
        for channel, step in enumerate(self.step):
            size = abs(step) / periods
            activity = self._activity[channel]
            if size > share * self._free_steps[channel] + ACTIVITY_FACTOR * activity:
                excess[channel] = step
            elif size > activity:
                self._activity[channel] = size
            else:
                self._activity[channel] = ACTIVITY_DECAY * activity
        return excess

    def _follow_jump(
        self, jump: Jump, reading: Sequence[float], excess: list[float], now: float
    ) -> Course:
        sizes = self.sizes
        largest = sizes.index(max(sizes))
        follow_through = self.step[largest] / jump.excess[largest]
        jump.is_flat &= follow_through == 0.0
        jump.readings += 1
        jump.excess = [a + b for a, b in zip(jump.excess, excess, strict=True)]

        distance = [a - b for a, b in zip(reading, jump.origin, strict=True)]
        is_back = now - jump.start < SPIKE_SECONDS and self._is_small(distance)
        if is_back or self._is_small(jump.excess):
            # Spikes that keep coming are a vibration, which must get through.
            self._activity[largest] += 0.2 * self._free_steps[largest]
            self.jump = None
            return Course.RETURNED
        if follow_through > FOLLOW_THROUGH:
            return Course.GROWING
        return Course.RINGING if follow_through < -FOLLOW_THROUGH else Course.AWAY

    def _is_small(self, change: list[float]) -> bool:
        return all(
            abs(size) <= free + ACTIVITY_FACTOR * activity
            for size, free, activity in zip(
                change, self._free_steps, self._activity, strict=True
            )
        )
