"""Starts each cycle the moment its last input has arrived, or else at a deadline.

The loop waits for the ports in the order in which they are expected, decoding each
while the next is on its way. A robot's ports are out of phase, so the order is learnt,
and the cycle is put just before the longest pause between them: that is where the
oldest input is youngest.

Ports are polled, never read with YARP's blocking call. That call has no timeout, and in
the bindings of YARP 3.12 and 4.0 it keeps the interpreter lock, so no other thread
could end it.

On a simulator's clock, the deadline counts simulated time, so a slow simulator's steps
are taken whole.
"""

import time

from wbd_node.transport.clock import Clock
from wbd_node.transport.feed import Feed

PATIENCE = 1.5  # periods after a cycle, at which the next starts in any case
HELD_UP = 2.5  # periods after a cycle; a loop this late was itself kept from running
SLOWEST_SIMULATOR = 0.25  # s of real time that a simulator may take to send one step
FINE_POLL = 5e-5  # s between looks at a port whose message is due
COARSE_POLL = 1e-3  # s between looks at any other port, and at a simulator's clock
EARLY = 0.1  # periods before its expected time, from which a message counts as due
# periods between a port's messages; a slower port is read, but not waited for
SLOWEST_PACED = 1.3
FASTER = 0.7  # a port with this share of the others' interval may have sent again
REAL_WAIT = 3e-4  # s; anything shorter is one burst
CYCLES_TO_REALIGN = 5


class Pacer:
    """Decides when a cycle is due.

    Attributes:
        now: The time of the cycle that is due, s on the node's clock.
        feeds: The input ports, in the order in which their messages are expected.
    """

    def __init__(self, period: float, clock: Clock) -> None:
        self._period = period
        self._clock = clock
        self.now = clock.now()
        self.feeds: list[Feed] = []
        self._late: set[Feed] = set()
        self._skip_once: list[Feed] = []
        self._misaligned = 0
        self._start_timer()

    def add(self, feed: Feed) -> None:
        """Read this port too, from the next cycle on."""
        self.feeds.append(feed)

    def wait(self) -> bool:
        """Return when a cycle is due, with every port's newest message decoded.

        Returns:
            False if no message was new.
        """
        complete = not self._skip_once
        paced = [feed for feed in self.feeds if self._is_paced(feed)]
        self._skip_once = []
        if paced and self._simulator_is_paused(paced):
            self._start_timer()
            return False
        fresh = self._wait_for(paced, complete) if paced else self._sleep()
        previous = self.now
        self.now = self._clock.now()
        held_up = self.now - previous >= HELD_UP * self._period
        on_time = fresh and not self._late and not held_up
        took_more = self._take_the_rest(paced if on_time else [])
        self._start_timer()
        return fresh or took_more

    def _is_paced(self, feed: Feed) -> bool:
        return (
            feed.interval < SLOWEST_PACED * self._period
            and not feed.spec.is_skin
            and feed not in self._late
            and feed not in self._skip_once
        )

    def _take_the_rest(self, waited_for: list[Feed]) -> bool:
        """A port that was waited for has nothing newer, unless it is a faster one."""
        slowest = max((feed.interval for feed in waited_for), default=0.0)
        fresh = False
        for feed in self.feeds:
            may_have_more = feed.interval < FASTER * slowest or feed not in waited_for
            if may_have_more and feed.take():
                fresh = True
                self._late.discard(feed)
        return fresh

    def _start_timer(self) -> None:
        self._began = time.monotonic()
        self._deadline = self._began + PATIENCE * self._period
        self._excused = False

    def _sleep(self) -> bool:
        time.sleep(max(0.0, self._began + self._period - time.monotonic()))
        return False

    def _wait_for(self, paced: list[Feed], complete: bool) -> bool:
        previous = self._began
        pauses: list[float] = []
        overtaken: Feed | None = None
        for feed in paced:
            if not feed.take():
                asleep = time.monotonic()
                if not self._poll(feed):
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

    def _poll(self, feed: Feed) -> bool:
        """Take the port's next message. False if the deadline comes first.

        It looks most often when the message is due, and at first, when the message may
        be part of a burst that has begun.
        """
        asleep = time.monotonic()
        due = feed.arrived + feed.interval - EARLY * self._period
        overdue = self._began + HELD_UP * self._period
        while True:
            now = time.monotonic()
            if now >= self._deadline:
                if not self._deserves_more_time():
                    return feed.take()
                self._deadline = now + self._period
            pause = min(due - now, (now - asleep) / 2) if now < overdue else COARSE_POLL
            time.sleep(min(max(pause, FINE_POLL), COARSE_POLL))
            if feed.take():
                return True

    def _realign(self, paced: list[Feed], pauses: list[float]) -> None:
        longest = max(pauses)
        is_misaligned = longest > pauses[0] + REAL_WAIT
        self._misaligned = self._misaligned + 1 if is_misaligned else 0
        if self._misaligned < CYCLES_TO_REALIGN:
            return
        self._misaligned = 0
        after_pause = paced[pauses.index(longest) :]
        others = [feed for feed in self.feeds if feed not in after_pause]
        self.feeds = after_pause + others
        # one short cycle moves the boundary; a long one would be a gap
        self._skip_once = after_pause

    def _simulator_is_paused(self, paced: list[Feed]) -> bool:
        while self._clock.port is not None and self._clock.now() == self.now:
            if time.monotonic() > self._deadline:
                return not any(feed.port.handle.getPendingReads() for feed in paced)
            time.sleep(COARSE_POLL)
        return False

    def _deserves_more_time(self) -> bool:
        """A port is not to blame for a slow simulator, nor for a freeze of this
        process, in which none is read.
        """
        periods = (self._clock.now() - self.now) / self._period
        if self._clock.port is not None and periods < PATIENCE:
            return time.monotonic() - self._began < SLOWEST_SIMULATOR
        was_excused = self._excused
        self._excused = True
        return periods > HELD_UP and not was_excused
