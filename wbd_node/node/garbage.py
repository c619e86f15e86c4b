"""Garbage collection in portions that are too small to delay a cycle."""

import gc
import sys

MIDDLE_EVERY = 10  # calls
GROWTH = 1.25  # of the interpreter's memory, which is worth a full collection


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
