"""How other threads get work done on the loop's thread, between two cycles."""

import time
from collections.abc import Callable
from concurrent import futures
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from wbd_node.errors import WbdError

BUDGET = 0.001  # s of such work after each cycle; at least one job runs
PATIENCE = 3.0  # s

Result = TypeVar("Result")


class Mailbox:
    """Any thread may `call`; the loop runs the jobs. Set `closed` when it ends."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], futures.Future[Any]]] = (
            SimpleQueue()
        )
        self.closed = False

    def call(self, job: Callable[[], Result]) -> Result:
        """Run a job on the loop's thread, and return its result or raise
        its exception.
        """
        future: futures.Future[Result] = futures.Future()
        self._jobs.put((job, future))
        deadline = time.monotonic() + PATIENCE
        while not futures.wait([future], timeout=0.05).done:
            if (self.closed or time.monotonic() > deadline) and future.cancel():
                raise WbdError(
                    "the node is stopping"
                    if self.closed
                    else "the node is busy; nothing was changed"
                )
        return future.result()

    def run_pending(self, wait: float = 0.0) -> None:
        """Run the jobs that are waiting, or that arrive within `wait` seconds."""
        if not wait and self._jobs.empty():
            return
        try:
            job, future = self._jobs.get(timeout=wait)
            deadline = time.monotonic() + BUDGET
            while True:
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(job())
                    except Exception as error:
                        future.set_exception(error)
                if time.monotonic() > deadline:
                    return
                job, future = self._jobs.get_nowait()
        except Empty:
            return
