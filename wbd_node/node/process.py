"""What a real-time process needs.

A log that cannot block, its turn to run, and no garbage collection in mid-cycle.
"""

import gc
import logging
import os
import select
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from wbd_node.errors import printable

# s; by default a busy thread keeps the interpreter lock for 5 ms
SWITCH_INTERVAL = 2e-4
MIDDLE_EVERY = 10  # garbage collections, of which one takes in the middle generation
GROWTH = 1.25  # of the interpreter's memory, which is worth a full collection

log = logging.getLogger("wbd_node")


class _PipeHandler(logging.Handler):
    def __init__(self, speaker: str) -> None:
        super().__init__()
        self._speaker = speaker

    def emit(self, record: logging.LogRecord) -> None:
        line = (
            f"{time.strftime('%H:%M:%S')} {record.levelname:<7} {self._speaker}"
            f"{printable(record.getMessage()[:2000])}\n"
        )
        if record.exc_info:
            line += logging.Formatter().formatException(record.exc_info) + "\n"
        with suppress(OSError):
            os.write(2, line.encode(errors="replace"))


@contextmanager
def unblockable_log(speaker: str = "") -> Iterator[int]:
    """Pass all output, YARP's too, through a pipe that drops what nobody reads.

    Args:
        speaker: Goes before each message.

    Yields:
        The descriptor of the real standard error.
    """
    sys.stdout.flush()
    real_out = os.dup(1)
    real_error = os.dup(2)
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    os.dup2(sink, 1)
    os.dup2(sink, 2)
    os.close(sink)

    def forward() -> None:
        while chunk := os.read(source, 4096):
            with suppress(OSError):
                select.select([], [real_error], [])
                os.write(real_error, chunk)

    forwarder = threading.Thread(target=forward, name="log", daemon=True)
    forwarder.start()
    handlers = log.handlers
    log.handlers = [_PipeHandler(speaker)]
    level = log.level
    log.setLevel(logging.INFO)
    try:
        yield real_error
    finally:
        log.handlers = handlers
        log.setLevel(level)
        os.dup2(real_out, 1)
        os.dup2(real_error, 2)
        forwarder.join(0.1)


def prepare_loop_thread(*, priority: int | None, cpu: int | None) -> None:
    """Give this thread, and those that it starts, a real-time priority and a CPU.

    A wish that the system refuses is logged and dropped.
    """
    sys.setswitchinterval(SWITCH_INTERVAL)
    if cpu is not None:
        try:
            os.sched_setaffinity(0, {cpu})
            log.info("the loop is pinned to CPU %d", cpu)
        except (OSError, AttributeError, OverflowError) as error:
            log.warning(
                "cannot pin the loop to CPU %s (%s); going on without", cpu, error
            )
    if priority is not None:
        try:
            set_priority(priority)
            log.info("the loop runs at real-time priority %d", priority)
        except (OSError, AttributeError) as error:
            log.warning(
                "cannot get real-time priority (%s): raise `ulimit -r`; going on "
                "without",
                error,
            )


def set_priority(priority: int) -> None:
    """Schedule this thread first in, first out, at a priority from 1 to 99.

    Raises:
        OSError: The system refuses.
        AttributeError: It has no such scheduling.
    """
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))


class GarbageCollector:
    """Takes over from the interpreter, which would collect in mid-cycle.

    A full collection scans the seconds of samples that are kept for the record of a
    stop, and takes several periods at a high rate. Young garbage needs none. So it runs
    only when memory has grown, which also bounds the garbage that grew old.
    """

    def __init__(self) -> None:
        gc.disable()
        gc.freeze()  # what exists now is never scanned again
        self._calls = 0
        self._blocks = sys.getallocatedblocks()

    def collect(self) -> None:
        """Do one portion. Call it some ten times a second, just after publishing."""
        self._calls += 1
        if self._calls % MIDDLE_EVERY:
            gc.collect(0)
        elif sys.getallocatedblocks() < GROWTH * self._blocks:
            gc.collect(1)
        else:
            gc.collect()
            self._blocks = sys.getallocatedblocks()
