"""Prints when one core ran nothing for a while, as when a virtual machine's host takes it away."""

import os
import sys
import time
from contextlib import suppress

NAP, FROZEN = 0.005, 0.025  # s

os.sched_setaffinity(0, {int(sys.argv[1])})
with suppress(PermissionError):
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
woke = time.monotonic()
while True:
    time.sleep(NAP)
    slept, woke = woke, time.monotonic()
    if woke - slept > FROZEN:
        print(slept, woke, flush=True)
