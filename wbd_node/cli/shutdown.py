"""SIGINT, SIGTERM and SIGHUP as an event that the long-running commands watch."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

RETRY_SECONDS = 0.02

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
    """Ctrl-C raises KeyboardInterrupt in this block, but never within an import.

    There, a library would turn it into an error of its own, or swallow it. After the
    block, Ctrl-C ends the process at once.
    """
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a script's background
        yield
        return

    def interrupt(number: int, frame: FrameType | None) -> None:
        if not _is_importing(frame):
            raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, RETRY_SECONDS)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGINT, signal.SIG_DFL)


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
