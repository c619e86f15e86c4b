"""SIGINT, SIGTERM and SIGHUP as an event that the long-running commands watch."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

RETRY_SECONDS = 0.02
KILLED_BY = 128  # a shell reports this plus the signal's number
_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

requested = threading.Event()


def catch_signals() -> None:
    """A thread waits for them, since a Python handler cannot run while the main thread
    is inside YARP.
    """
    signals = {signal.SIGINT, signal.SIGTERM}
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signals.add(signal.SIGHUP)
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)

    def wait() -> None:
        signal.sigwait(signals)
        requested.set()

    threading.Thread(target=wait, name="signals", daemon=True).start()


@contextmanager
def interruptible() -> Iterator[None]:
    """In this block Ctrl-C raises KeyboardInterrupt, and SIGTERM and SIGHUP raise
    SystemExit, so that half-written files are removed.

    They wait for the end of an import, where a library would turn them into an error of
    its own, or swallow them. After the block, they end the process at once.
    """
    # Some are ignored under nohup, or in a script's background.
    numbers = [n for n in _ENDING if signal.getsignal(n) != signal.SIG_IGN]

    def interrupt(number: int, frame: FrameType | None) -> None:
        if _is_importing(frame):
            signal.signal(signal.SIGALRM, lambda _, later: interrupt(number, later))
            signal.setitimer(signal.ITIMER_REAL, RETRY_SECONDS)
        elif number == signal.SIGINT:
            raise KeyboardInterrupt
        else:
            # `timeout` sends it twice, and the second must not end the tidying up.
            signal.signal(number, lambda *_: None)
            raise SystemExit(KILLED_BY + number)

    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _is_importing(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_globals.get("__name__") == "importlib._bootstrap":
            return True
        frame = frame.f_back
    return False


def exit_now(status: int) -> None:
    """Skip the interpreter's teardown, in which YARP's threads and static objects can
    crash.
    """
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)
