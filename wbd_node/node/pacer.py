"""Starts each cycle the moment its last input has arrived, with a timer behind it.

The loop blocks on the ports in the order in which they are expected, decoding each while the next is
on its way. A robot's ports are out of phase, so the order is learnt, and the cycle is put just before
the longest pause between them: that is where the oldest input is youngest.
"""

import threading
import time

from wbd_node.node.feed import Feed

PATIENCE = 1.5  # periods after a cycle, at which the timer starts the next
SLOWEST_PACED = 1.3  # periods between a port's messages; a slower port is read, but not waited for
REAL_WAIT = 3e-4  # s; anything shorter is one burst
CYCLES_TO_REALIGN = 5


class Pacer:
    def __init__(self, period: float) -> None:
        self._period = period
        self.feeds: list[Feed] = []
        self._late: set[Feed] = set()
        self._skip_once: list[Feed] = []
        self._began = time.monotonic()
        self._misaligned = 0
        self._blocked_on: Feed | None = None
        self._interrupted = False
        self._lock = threading.Lock()
        self._armed = threading.Event()
        threading.Thread(target=self._watch, name="cycle timer", daemon=True).start()

    def add(self, feed: Feed) -> None:
        self.feeds.append(feed)

    def wait(self) -> bool:
        """Return when a cycle is due, with every port's newest message decoded. False if none was new."""
        slowest = SLOWEST_PACED * self._period
        paced = [f for f in self.feeds if f.interval < slowest and not f.spec.is_skin and f not in self._late]
        paced, complete = [feed for feed in paced if feed not in self._skip_once], not self._skip_once
        self._skip_once = []
        fresh = self._wait_for(paced, complete) if paced else self._sleep()
        # A port that was waited for has nothing newer, unless it sends faster than the rest.
        waited_for = paced if fresh and not self._late else ()
        slowest = 0.7 * max((feed.interval for feed in waited_for), default=0.0)
        for feed in self.feeds:
            if (feed.interval < slowest or feed not in waited_for) and feed.take():
                fresh = True
                self._late.discard(feed)
        self._began = time.monotonic()
        return fresh

    def catch_up(self) -> bool:
        """Look at every port again. Had we been held up since the last look, its sensor would seem stale."""
        fresh = [feed.take() for feed in self.feeds]
        return any(fresh)

    def _sleep(self) -> bool:
        self._armed.clear()
        time.sleep(max(0.0, self._began + self._period - time.monotonic()))
        return False

    def _wait_for(self, paced: list[Feed], complete: bool) -> bool:
        if not self._armed.is_set():
            self._armed.set()
        previous = self._began
        pauses: list[float] = []
        overtaken: Feed | None = None
        for feed in paced:
            if not feed.take():
                asleep = time.monotonic()
                if not self._block_on(feed):
                    self._late.add(feed)
                    return bool(pauses)
                overtaken = feed if feed.arrived - asleep > REAL_WAIT else None
            elif overtaken is not None and abs(feed.stamp - overtaken.stamp) > REAL_WAIT:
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
        self._misaligned = self._misaligned + 1 if longest > pauses[0] + REAL_WAIT else 0
        if self._misaligned >= CYCLES_TO_REALIGN:
            self._misaligned, after_pause = 0, paced[pauses.index(longest) :]
            self.feeds = after_pause + [feed for feed in self.feeds if feed not in after_pause]
            self._skip_once = after_pause  # one short cycle moves the boundary; a long one would be a gap

    def _block_on(self, feed: Feed) -> bool:
        self._blocked_on = feed
        try:
            return feed.take(wait=True)
        finally:
            with self._lock:
                self._blocked_on = None
                if self._interrupted:
                    self._interrupted = False
                    feed.port.handle.resume()

    def _watch(self) -> None:
        """YARP's blocking read has no timeout, so this thread interrupts it."""
        while self._armed.wait():
            remaining = self._began + PATIENCE * self._period - time.monotonic()
            if remaining > 0:
                time.sleep(remaining)
                continue
            with self._lock:
                if self._blocked_on is not None and not self._blocked_on.port.handle.getPendingReads():
                    self._interrupted = True
                    self._blocked_on.port.handle.interrupt()
            time.sleep(0.1 * self._period)
