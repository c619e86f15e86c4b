"""100 Hz with touches, RPC traffic, readers that come and go (TCP and UDP), and one busy process."""

import os
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager

import numpy as np

from benchmarks.measure import spread
from benchmarks.rig import QUIET, resident_megabytes, running_node, timing
from wbd_node.node.private_network import child_process

BUSY = "while True: pass"
VISITOR = """
import itertools, time, yarp
yarp.Network.init()
rpc, request, reply = yarp.RpcClient(), yarp.Bottle(), yarp.Bottle()
rpc.open("/visitor/rpc")
yarp.Network.connect("/visitor/rpc", "/wholeBodyDynamics/rpc")
ports = itertools.cycle(["contacts:o", "snapshot:o", "left_arm/cartesianEndEffectorWrench:o", "status:o", "torques:o"])
for carrier in itertools.cycle(["fast_tcp", "udp", "tcp"]):
    reader = yarp.BufferedPortBottle()
    reader.open("/visitor:i")
    yarp.Network.connect("/wholeBodyDynamics/" + next(ports), "/visitor:i", carrier)
    for text in ["status", "eog", "contacts add r_forearm force", "contacts list", "contacts reset"] * 4:
        request.fromString(text)
        rpc.write(request, reply)
        time.sleep(0.05)
    reader.close()
"""


@contextmanager
def freezes():
    """Yields a list that, after the block, has the start and end of each freeze of a core."""
    found = []
    with tempfile.TemporaryFile("a+") as log, ExitStack() as witnesses:
        for core in os.sched_getaffinity(0):
            witnesses.enter_context(child_process([sys.executable, "-m", "benchmarks.witness", str(core)], stdout=log))
        yield found
        witnesses.close()
        log.seek(0)
        found += [tuple(map(float, line.split())) for line in log]


def main(minutes, priority):
    options = ("--set", f"realtime.priority={priority}") if priority else ()
    with (
        freezes() as frozen,
        running_node("current", *options) as (node, player, torques, _),
        child_process([sys.executable, "-c", BUSY]),
        child_process([sys.executable, "-c", VISITOR], **QUIET) as visitor,
    ):
        arrivals, memory = [], []

        def listen():
            while torques.handle.read(True):
                arrivals.append(time.monotonic())

        player.play(1.0)
        listener = threading.Thread(target=listen)
        listener.start()
        for _ in range(10):
            player.play(6 * minutes)
            memory.append(resident_megabytes(node))
        torques.handle.interrupt()
        listener.join()
        assert visitor.poll() is None
        policy = "real-time" if os.sched_getscheduler(node.pid) == os.SCHED_FIFO else "normal"
        overruns = timing()["overruns"][0]
    gaps = np.diff(arrivals)
    print(f"{minutes:g} min at {policy} priority, {len(arrivals)} torques; gaps: {spread(gaps)}")
    print(f"  {(gaps > 0.04).sum()} gaps over 40 ms; {overruns} overruns")
    for start, gap in ((start, gap) for start, gap in zip(arrivals, gaps, strict=False) if gap > 0.04):
        lost = max([0.0, *(min(end, start + gap) - max(begin, start) for begin, end in frozen)])
        print(f"    {1e3 * gap:.0f} ms at {start - arrivals[0]:.1f} s, with a core frozen for {1e3 * lost:.0f} ms")
    sent = np.diff(player.written_at)[-len(gaps) :]
    print(f"  the feeding process itself: {(sent > 0.04).sum()} gaps over 40 ms; {spread(sent)}")
    print("  resident MB after each tenth:", " ".join(f"{size:.1f}" for size in memory))
