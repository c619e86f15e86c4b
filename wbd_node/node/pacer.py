"""Starts each cycle the moment its last input has arrived, with a timer behind it.

The loop blocks on the ports in the order in which they are expected, decoding each
while the next is on its way. A robot's ports are out of phase, so the order is learnt,
and the cycle is put just before the longest pause between them: that is where the
oldest input is youngest.

On a simulator's clock, the timer counts simulated time, so a slow simulator's steps are
taken whole.
"""

import time

from wbd_node.transport.clock import Clock
from wbd_node.transport.feed import Feed
from wbd_node.transport.read_timer import ReadTimer

PATIENCE = 1.5  # periods after a cycle, at which the timer starts the next
HELD_UP = 2.5  # periods after a cycle; a timer this late was itself kept from running
SLOWEST_SIMULATOR = 0.25  # s of real time that a simulator may take to send one step
CLOCK_POLL = 1e-3  # s
# periods between a port's messages; a slower port is read, but not waited for
SLOWEST_PACED = 1.3
REAL_WAIT = 3e-4  # s; anything shorter is one burst
CYCLES_TO_REALIGN = 5


class Pacer:
    """`now` is the time of the cycle that is due, on the node's clock."""

    def __init__(self, period: float, clock: Clock) -> None:
        self._period, self._clock, self.now = period, clock, clock.now()
        self.feeds: list[Feed] = []
        self._late: set[Feed] = set()
        self._skip_once: list[Feed] = []
        self._misaligned = 0
        self._timer = ReadTimer(period, self._deserves_more_time)
        self._start_timer()

    def add(self, feed: Feed) -> None:
        self.feeds.append(feed)

    def wait(self) -> bool:
        """Return when a cycle is due, with every port's newest message decoded.

        False if none was new.
        """
        slowest = SLOWEST_PACED * self._period
        paced = [
            f
            for f in self.feeds
            if f.interval < slowest and not f.spec.is_skin and f not in self._late
        ]
        paced, complete = (
            [feed for feed in paced if feed not in self._skip_once],
            not self._skip_once,
        )
        self._skip_once = []
        if paced and self._simulator_is_paused(paced):
            self._start_timer()
            return False
        fresh = self._wait_for(paced, complete) if paced else self._sleep()
        previous, self.now = self.now, self._clock.now()
        # A port that was waited for has nothing newer, unless it sends faster than the
        # rest or we were held up.
        on_time = (
            fresh and not self._late and self.now - previous < HELD_UP * self._period
        )
        waited_for = paced if on_time else ()
        slowest = 0.7 * max((feed.interval for feed in waited_for), default=0.0)
        for feed in self.feeds:
            if (feed.interval < slowest or feed not in waited_for) and feed.take():
                fresh = True
                self._late.discard(feed)
        self._start_timer()
        return fresh

    def _start_timer(self) -> None:
        self._began, self._excused = time.monotonic(), False
        self._timer.deadline = self._began + PATIENCE * self._period

    def _sleep(self) -> bool:
        self._timer.rest()
        time.sleep(max(0.0, self._began + self._period - time.monotonic()))
        return False

    def _wait_for(self, paced: list[Feed], complete: bool) -> bool:
        previous = self._began
        pauses: list[float] = []
        overtaken: Feed | None = None
        for feed in paced:
            if not feed.take():
                asleep = time.monotonic()
                if not feed.accept(self._timer.read(feed.port.handle)):
                    self._late.add(feed)
                    return bool(pauses)
                overtaken = feed if feed.arrived - asleep > REAL_WAIT else None
            elif (
                overtaken is not None and abs(feed.stamp - overtaken.stamp) > REAL_WAIT
            ):
                # It came while we waited for another, so next time it goes first.
                self.feeds.remove(feed)
                self.feeds.insert(self.feeds.index(overtaken), feed)
                complete = False
            pauses.append(feed.arrived - previous)
            previous = feed.arrived
        if complete:
            self._realign(paced, pauses)
        return True

    def _realign(self, paced: list[Feed], pauses: list[float]) -> None:
        longest = max(pauses)
        self._misaligned = (
            self._misaligned + 1 if longest > pauses[0] + REAL_WAIT else 0
        )
        if self._misaligned >= CYCLES_TO_REALIGN:
            self._misaligned, after_pause = 0, paced[pauses.index(longest) :]
            self.feeds = after_pause + [
                feed for feed in self.feeds if feed not in after_pause
            ]
            # one short cycle moves the boundary; a long one would be a gap
            self._skip_once = after_pause

    def _simulator_is_paused(self, paced: list[Feed]) -> bool:
        while self._clock.port is not None and self._clock.now() == self.now:
            if time.monotonic() > self._timer.deadline:
                return not any(feed.port.handle.getPendingReads() for feed in paced)
            time.sleep(CLOCK_POLL)
        return False

    def _deserves_more_time(self) -> bool:
        """A port is not to blame for a slow simulator, nor for a freeze of this
        process, in which none is read.
        """
        periods = (self._clock.now() - self.now) / self._period
        if periods < PATIENCE:
            return time.monotonic() - self._began < SLOWEST_SIMULATOR
        excused, self._excused = self._excused, True
        return periods > HELD_UP and not excused
