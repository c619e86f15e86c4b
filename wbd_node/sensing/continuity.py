"""Could a reading have come from the one before it, in the time that passed?"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sensing.channels import Channels, Mask, Sources

PERIOD = 0.01  # s; the sizes of steps are given for this much time
ACTIVITY_FACTOR = 2.5  # a step may be this many times as large as the recent ones
ACTIVITY_DECAY = 0.9  # per reading
FOLLOW_THROUGH = 0.25  # share of a jump by which real motion goes on changing
SPIKE_SECONDS = 0.15  # for which a return to the old value ends a jump


class Course(Enum):
    """How a reading relates to a jump."""

    AWAY = auto()  # it jumped, now or earlier, and has stayed there
    GROWING = auto()  # it jumped, and goes on in that direction
    RINGING = auto()  # it jumped, and has changed again by much
    RETURNED = auto()  # the jump is undone


@dataclass
class Jump:
    """Steps that the recent motion does not explain. Arrays are one source's channels.

    Attributes:
        start: The time of the first, in seconds.
        origin: The reading before it.
        excess: Their sum.
        step: The last reading less the one before it.
        free_steps: What each channel can do in one `PERIOD`, from rest.
        readings: How many readings have been away.
        is_flat: Whether a channel that jumped has been exactly constant since.
    """

    start: float
    origin: Array
    excess: Array
    step: Array
    free_steps: Array
    readings: int = 1
    is_flat: bool = True

    @property
    def channel(self) -> int:
        """The one that is furthest away, counted within its source."""
        return int(np.argmax(np.abs(self.excess) / self.free_steps))

    @property
    def size(self) -> float:
        """How far away that channel is, in multiples of its free step."""
        return float(np.max(np.abs(self.excess) / self.free_steps))


class Continuity:
    """Follows all sources' readings, and keeps account of their jumps.

    A step over p periods, with p at least 1, is explained if

        |step| / p ≤ min(reach / p, 1) free_step + ACTIVITY_FACTOR activity

    where reach = 1 + acceleration (p PERIOD)² / 2, and the activity is the fading
    peak of the explained steps.

    Attributes:
        jumps: By source, the jump that is open.
    """

    def __init__(
        self,
        channels: Channels,
        free_steps: Sequence[float],
        accelerations: Sequence[float],
    ) -> None:
        """Watch the sources.

        Args:
            channels: Where their values are.
            free_steps: Per channel, what it can do in one `PERIOD`, from rest.
            accelerations: Per source, the most that it keeps up for longer, in free
                steps per s².
        """
        self._channels = channels
        self._free_steps = np.array(free_steps)
        self._speed_ups = channels.spread(accelerations) * PERIOD**2 / 2
        self._activity = np.zeros(channels.size)
        self._readings: Array = np.zeros(channels.size)
        self._stamps: Array = np.zeros(channels.size)
        self._unseen = set(range(len(channels.slices)))
        self.jumps: dict[int, Jump] = {}

    def restart(self, source: int) -> None:
        """Take a source's next reading as it comes."""
        self._unseen.add(source)
        self.jumps.pop(source, None)

    def accept_jump(self, source: int) -> None:
        """The jump was real, so more steps like the last one may follow."""
        activity = self._activity[self._channels.slices[source]]
        np.maximum(activity, np.abs(self.jumps.pop(source).step), out=activity)

    def follow(
        self, readings: Array, stamps: Sequence[float], sources: Sources, now: float
    ) -> dict[int, Course]:
        """Take some sources' readings, with their own stamps, at our time `now`.

        Returns:
            The course of each of them that jumps or had jumped, in the sources' order.
        """
        is_read = self._channels.of(sources)
        previous = self._readings
        if not self._unseen.isdisjoint(sources):
            is_first = self._channels.of(sources & self._unseen)
            previous = np.where(is_first, readings, previous)
            self._unseen -= sources
        self._readings = np.where(is_read, readings, previous)
        steps = self._readings - previous
        is_excess = self._unexplained(steps, self._periods(stamps, is_read), is_read)

        courses = {}
        jumping = self._channels.owners(is_excess) | sources.intersection(self.jumps)
        for source in sorted(jumping):
            own = self._channels.slices[source]
            excess = steps[own] * is_excess[own]
            if source in self.jumps:
                courses[source] = self._follow_jump(source, steps[own], excess, now)
            else:
                free_steps = self._free_steps[own]
                jump = Jump(now, previous[own], excess, steps[own], free_steps)
                self.jumps[source] = jump
                courses[source] = Course.AWAY
        return courses

    def _periods(self, stamps: Sequence[float], is_read: Mask) -> Array:
        """Per channel, the periods since its last reading; one at least."""
        previous = self._stamps
        self._stamps = np.where(is_read, self._channels.spread(stamps), previous)
        periods: Array = np.maximum((self._stamps - previous) / PERIOD, 1.0)
        return periods

    def _unexplained(self, steps: Array, periods: Array, is_read: Mask) -> Mask:
        """Which steps are too large. The others become the recent activity."""
        activity = self._activity
        sizes = np.abs(steps) / periods
        shares = np.minimum(np.reciprocal(periods) + self._speed_ups * periods, 1.0)
        allowed = shares * self._free_steps + ACTIVITY_FACTOR * activity
        is_excess = np.asarray(sizes > allowed)
        peaks = np.where(sizes > activity, sizes, ACTIVITY_DECAY * activity)
        np.putmask(activity, is_read & ~is_excess, peaks)
        return is_excess

    def _follow_jump(
        self, source: int, step: Array, excess: Array, now: float
    ) -> Course:
        own = self._channels.slices[source]
        jump = self.jumps[source]
        largest = jump.channel
        follow_through = float(step[largest] / jump.excess[largest])
        jump.is_flat &= follow_through == 0.0
        jump.readings += 1
        jump.excess = jump.excess + excess
        jump.step = step

        activity = self._activity[own]
        small = jump.free_steps + ACTIVITY_FACTOR * activity
        is_near = (np.abs(self._readings[own] - jump.origin) <= small).all()
        is_back = is_near and now - jump.start < SPIKE_SECONDS
        if is_back or (np.abs(jump.excess) <= small).all():
            # Spikes that keep coming are a vibration, which must get through.
            activity[largest] += 0.2 * jump.free_steps[largest]
            del self.jumps[source]
            return Course.RETURNED
        if follow_through > FOLLOW_THROUGH:
            return Course.GROWING
        return Course.RINGING if follow_through < -FOLLOW_THROUGH else Course.AWAY
