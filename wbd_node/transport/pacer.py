"""Starts each cycle the moment its last input has arrived, or else at a deadline.

A robot's ports are out of phase, so the cycle is put just before the longest pause
between them: that is where the oldest input is youngest.

Waking up costs more than decoding. So the loop sleeps through the early messages, and
wakes once: on the port that usually comes last, or that begins the last burst. From
then on it waits on all the sockets at once.

Ports of the bindings are polled, never read with YARP's blocking call. That call has no
timeout, and in the bindings of YARP 3.12 and 4.0 it keeps the interpreter lock, so no
other thread could end it.

On a simulator's clock, the deadline counts simulated time, so a slow simulator's steps
are taken whole. A slow Gazebo with no YARP_CLOCK of its own sends many times in a
simulated period, and most of those messages start no cycle.
"""

import time
from bisect import bisect
from itertools import pairwise

from wbd_node.transport.clock import Clock
from wbd_node.transport.feed import Feed, SocketWatch
from wbd_node.wire.simulated_time import SHORTEST_CYCLE

PATIENCE = 1.5  # periods after a cycle, at which the next starts in any case
HELD_UP = 2.5  # periods after a cycle; a loop this late was itself kept from running
SLOWEST_SIMULATOR = 0.25  # s of real time that a simulator may take to send one step
FINE_POLL = 5e-5  # s between looks at the bindings when a message is due
COARSE_POLL = 1e-3  # s between looks at them at other times
EARLY = 0.1  # periods before its expected time, from which a message counts as due
# periods between a port's messages; a slower port is read, but not waited for
SLOWEST_PACED = 1.3
REAL_WAIT = 3e-4  # s; anything shorter is one burst
CYCLES_TO_REALIGN = 5


class Pacer:
    """Decides when a cycle is due.

    Attributes:
        now: The time of the cycle that is due, s on the node's clock.
        feeds: The input ports.
    """

    def __init__(self, period: float, clock: Clock) -> None:
        self._period = period
        self._clock = clock
        self.now = clock.now()
        self.feeds: list[Feed] = []
        self._sockets = SocketWatch()
        self._late: set[Feed] = set()
        self._skip_once: list[Feed] = []
        self._misaligned = 0
        self._waker: Feed | None = None  # the loop sleeps until this one speaks
        self._last_arrival = 0.0
        self._timer = time.monotonic()  # when the last sleep on it was to end
        # the feeds that have spoken since the last cycle, and when they did
        self._arrivals: dict[Feed, float] = {}
        self._start_timer()

    def add(self, feed: Feed) -> None:
        """Read this port too. Call it again whenever the feed has a new socket."""
        if feed not in self.feeds:
            self.feeds.append(feed)
        self._sockets.add(feed)

    def wait(self) -> bool:
        """Return when a cycle is due, with every port's newest message decoded.

        Returns:
            False if no message was new, or if a simulator has hardly moved on.
        """
        self._arrivals = {}
        is_whole = not self._skip_once
        paced = self._paced_feeds()
        self._skip_once = []
        if not paced:
            self._sleep_on_timer()
        elif missing := self._wait_for(paced):
            if missing == paced and self._simulator_is_paused():
                self._start_timer()
                return False
            self._late |= missing
        else:
            self._learn_order(paced, is_whole=is_whole)
        self._take_the_rest()
        now = self._clock.now()
        self._start_timer()
        if self._is_too_soon(now):
            return False
        self.now = now
        return bool(self._arrivals)

    def _sleep_on_timer(self) -> None:
        """With no port to wait for, keep the period on average.

        A port's rate is known only from our looks at it. If each sleep were a whole
        period, the time to wake and decode would make every port seem slow for good.
        """
        soonest = self._began + SHORTEST_CYCLE * self._period
        self._timer = max(self._timer + self._period, soonest)
        time.sleep(max(0.0, self._timer - time.monotonic()))

    def _is_too_soon(self, now: float) -> bool:
        may_crawl = self._clock.is_simulator and self._clock.is_simulated
        return may_crawl and now - self.now < SHORTEST_CYCLE * self._period

    def _paced_feeds(self) -> set[Feed]:
        """Those that this cycle waits for."""
        slowest = SLOWEST_PACED * self._period
        quick = {f for f in self.feeds if f.interval < slowest and not f.spec.is_skin}
        return quick.difference(self._late, self._skip_once)

    def _start_timer(self) -> None:
        self._began = time.monotonic()
        self._deadline = self._began + PATIENCE * self._period
        self._excused = False

    def _take(self, feeds: list[Feed]) -> None:
        for feed in feeds:
            if feed.take():
                self._arrivals.setdefault(feed, feed.arrived)
                self._late.discard(feed)

    def _take_the_rest(self) -> None:
        """Ports that were not waited for, and any that have sent again."""
        self._take(self._sockets.wait(0.0))
        self._take(self._sockets.unwatched(self.feeds))
        if self._clock.follows_stamps:
            for feed in self.feeds:
                feed.stamp_the_rest()

    def _wait_for(self, paced: set[Feed]) -> set[Feed]:
        """Take messages until each of these has one. Returns those that have none."""
        missing = set(paced)
        polled = self._sockets.unwatched(paced)
        heard_at = time.monotonic()
        if self._waker is not None and self._waker in paced and not polled:
            self._sockets.sleep_until(self._waker, max(0.0, self._deadline - heard_at))
            self._take(self._sockets.wait(0.0))
            missing.difference_update(self._arrivals)
        while missing:
            now = time.monotonic()
            if now >= self._deadline and self._deserves_more_time():
                self._deadline = now + self._period
            left = max(0.0, self._deadline - now)
            if polled:
                heard_at = self._poll(polled, heard_at)
            else:
                self._take(self._sockets.wait(left))
            missing.difference_update(self._arrivals)
            if not left:
                break
        return missing

    def _poll(self, polled: list[Feed], heard_at: float) -> float:
        """Look at these feeds once, and drop those that have spoken, or else pause.

        It looks most often when a message is due, and just after one, when a burst may
        have begun. Returns when the last one came, given when the one before did.
        """
        self._take([*self._sockets.wait(0.0), *polled])
        now = time.monotonic()
        silent = [feed for feed in polled if feed not in self._arrivals]
        if len(silent) < len(polled):
            polled[:] = silent
            return now
        expected = min(feed.arrived + feed.interval for feed in polled)
        pause = min(expected - EARLY * self._period - now, (now - heard_at) / 2)
        is_overdue = now - self._began > HELD_UP * self._period
        time.sleep(
            COARSE_POLL if is_overdue else min(max(pause, FINE_POLL), COARSE_POLL)
        )
        return heard_at

    def _learn_order(self, paced: set[Feed], *, is_whole: bool) -> None:
        """Choose the port to wake on, and see if the cycle's boundary should move."""
        order = sorted(paced, key=self._arrivals.__getitem__)
        times = [self._arrivals[feed] for feed in order]
        early = bisect(times, times[-1] - REAL_WAIT)
        self._waker = order[early] if early else None
        if is_whole:
            steps = pairwise([self._last_arrival, *times])
            self._realign(order, [later - earlier for earlier, later in steps])
        self._last_arrival = times[-1]

    def _realign(self, order: list[Feed], pauses: list[float]) -> None:
        """`pauses` has the silence before each feed's message, s."""
        longest = max(pauses)
        is_misaligned = longest > pauses[0] + REAL_WAIT
        self._misaligned = self._misaligned + 1 if is_misaligned else 0
        if self._misaligned >= CYCLES_TO_REALIGN:
            self._misaligned = 0
            # one short cycle moves the boundary; a long one would be a gap
            self._skip_once = order[pauses.index(longest) :]

    def _simulator_is_paused(self) -> bool:
        if not self._clock.is_simulated:
            return False
        now = self._clock.now()
        return now == self.now or self._is_too_soon(now)

    def _deserves_more_time(self) -> bool:
        """A port is not to blame for a slow simulator, nor for our own freeze."""
        if self._simulator_is_paused() and not self._arrivals:
            return False
        periods = (self._clock.now() - self.now) / self._period
        if self._clock.is_simulated and periods < PATIENCE:
            return time.monotonic() - self._began < SLOWEST_SIMULATOR
        was_excused = self._excused
        self._excused = True
        return periods > HELD_UP and not was_excused
