"""SIGINT, SIGTERM and SIGHUP as an event that the long-running commands watch."""

import os
import signal
import sys
import threading
from contextlib import suppress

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


def exit_now(status: int) -> None:
    """Skip the interpreter's teardown, in which YARP's threads and static objects can
    crash.
    """
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)
