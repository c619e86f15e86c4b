"""YARP's blocking read has no timeout, so a thread interrupts it at a deadline.

An interrupted port drops what arrives until it is resumed, so this is for giving up,
never for polling.
"""

import threading
import time
from collections.abc import Callable
from typing import Any


class ReadTimer:
    """`deadline` is on the system's monotonic clock, and is only ever moved later.

    `deserves_more_time` can put it off by a period. It is called on the timer's thread,
    while the reader is held.
    """

    def __init__(self, period: float, deserves_more_time: Callable[[], bool]) -> None:
        self.deadline, self._period, self._deserves_more_time = (
            0.0,
            period,
            deserves_more_time,
        )
        self._blocked_on: Any = None
        self._interrupted = False
        self._lock = threading.Lock()
        self._armed = threading.Event()
        threading.Thread(target=self._watch, name="read timer", daemon=True).start()

    def read(self, handle: Any) -> Any:
        """A buffered port's next message, or None if the deadline comes first."""
        if not self._armed.is_set():
            self._armed.set()
        self._blocked_on = handle
        try:
            return handle.read(True)
        finally:
            with self._lock:
                self._blocked_on = None
                if self._interrupted:
                    self._interrupted = False
                    handle.resume()

    def rest(self) -> None:
        """Let the thread sleep until the next read."""
        self._armed.clear()

    def _watch(self) -> None:
        while self._armed.wait():
            remaining = self.deadline - time.monotonic()
            if remaining > 0:
                time.sleep(remaining)
                continue
            with self._lock:
                if self._blocked_on is not None and self.deadline <= time.monotonic():
                    self._expire(self._blocked_on)
            time.sleep(0.1 * self._period)

    def _expire(self, handle: Any) -> None:
        if self._deserves_more_time():
            self.deadline = time.monotonic() + self._period
        elif not handle.getPendingReads():
            self._interrupted = True
            handle.interrupt()
