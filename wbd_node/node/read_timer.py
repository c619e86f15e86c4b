"""YARP's blocking read has no timeout, so a thread interrupts it at a deadline."""

import threading
import time
from typing import Any


class ReadTimer:
    """`deadline` is on the system's monotonic clock, and is only ever moved later."""

    def __init__(self, retry_period: float) -> None:
        self.deadline, self._retry_period = 0.0, retry_period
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
            with self._lock:
                remaining = self.deadline - time.monotonic()
                if remaining <= 0 and self._blocked_on is not None and not self._blocked_on.getPendingReads():
                    self._interrupted = True
                    self._blocked_on.interrupt()
            time.sleep(remaining if remaining > 0 else self._retry_period)
