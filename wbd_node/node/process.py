"""What a real-time daemon asks of its process: a log that cannot block, a quick
interpreter lock, priority.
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
from wbd_node.settings.schema import Realtime

# s; by default a busy thread keeps the interpreter lock for 5 ms
SWITCH_INTERVAL = 2e-4

log = logging.getLogger("wbd_node")


class _PipeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        line = (
            f"{time.strftime('%H:%M:%S')} {record.levelname:<7} "
            f"{printable(record.getMessage()[:2000])}\n"
        )
        if record.exc_info:
            line += logging.Formatter().formatException(record.exc_info) + "\n"
        with suppress(OSError):
            os.write(2, line.encode(errors="replace"))


@contextmanager
def unblockable_log() -> Iterator[None]:
    """Pass all output, YARP's too, through a pipe of our own that drops lines when
    nobody reads them.
    """
    sys.stdout.flush()
    real_out, real_error = os.dup(1), os.dup(2)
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
    handlers, log.handlers = log.handlers, [_PipeHandler()]
    level = log.level
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.handlers = handlers
        log.setLevel(level)
        os.dup2(real_out, 1)
        os.dup2(real_error, 2)
        forwarder.join(0.1)


def prepare_loop_thread(settings: Realtime) -> None:
    """Threads started later inherit priority and CPU. A wish that the system refuses is
    logged and dropped.
    """
    sys.setswitchinterval(SWITCH_INTERVAL)
    # The loop collects garbage itself, just after publishing; what exists now is never
    # scanned again.
    gc.disable()
    gc.freeze()
    try:
        if settings.cpu is not None:
            os.sched_setaffinity(0, {settings.cpu})
            log.info("the loop is pinned to CPU %d", settings.cpu)
    except (OSError, AttributeError, OverflowError) as error:
        log.warning(
            "cannot pin the loop to CPU %s (%s); going on without", settings.cpu, error
        )
    try:
        if settings.priority is not None:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(settings.priority))
            log.info("the loop runs at real-time priority %d", settings.priority)
    except (OSError, AttributeError) as error:
        log.warning(
            "cannot get real-time priority (%s): raise `ulimit -r`; going on without",
            error,
        )
