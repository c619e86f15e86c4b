"""100 Hz with touches, RPC traffic, readers that come and go (TCP and UDP), and one
busy process.
"""

import os
import sys
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import spread
from benchmarks.rig import QUIET, resident_megabytes, running_node, timing
from wbd_node.transport.private_network import child_process

STEAL_EVERY = 100  # torques
BUSY = "while True: pass"
VISITOR = """
import itertools, time, yarp
yarp.Network.init()
rpc, request, reply = yarp.RpcClient(), yarp.Bottle(), yarp.Bottle()
rpc.open("/visitor/rpc")
yarp.Network.connect("/visitor/rpc", "/wholeBodyDynamics/rpc")
ports = itertools.cycle([
    "contacts:o", "snapshot:o", "left_arm/cartesianEndEffectorWrench:o",
    "status:o", "torques:o",
])
for carrier in itertools.cycle(["fast_tcp", "udp", "tcp"]):
    reader = yarp.BufferedPortBottle()
    reader.open("/visitor:i")
    yarp.Network.connect("/wholeBodyDynamics/" + next(ports), "/visitor:i", carrier)
    for text in [
        "status", "eog", "contacts add r_forearm force", "contacts list",
        "contacts reset",
    ] * 4:
        request.fromString(text)
        rpc.write(request, reply)
        time.sleep(0.05)
    reader.close()
"""


def stolen_seconds():
    """The time for which a virtual machine's host has kept its cores from running."""
    return int(Path("/proc/stat").read_text().split(None, 9)[8]) / os.sysconf(
        "SC_CLK_TCK"
    )


def main(minutes, priority):
    options = ("--set", f"realtime.priority={priority}") if priority else ()
    with (
        running_node("current", *options) as (node, player, torques, _),
        child_process([sys.executable, "-c", BUSY]),
        child_process([sys.executable, "-c", VISITOR], **QUIET) as visitor,
    ):
        arrivals, stolen, memory = [], [], []

        def listen():
            while torques.handle.read(True):
                arrivals.append(time.monotonic())
                if len(arrivals) % STEAL_EVERY == 1:
                    stolen.append(stolen_seconds())

        player.play(1.0)
        listener = threading.Thread(target=listen)
        listener.start()
        for _ in range(10):
            player.play(6 * minutes)
            memory.append(resident_megabytes(node))
        torques.handle.interrupt()
        listener.join()
        assert visitor.poll() is None
        policy = (
            "real-time"
            if os.sched_getscheduler(node.pid) == os.SCHED_FIFO
            else "normal"
        )
        overruns = timing()["overruns"][0]
    gaps = np.diff(arrivals)
    print(
        f"{minutes:g} min at {policy} priority, {len(arrivals)} torques; gaps: "
        f"{spread(gaps)}"
    )
    print(f"  {(gaps > 0.04).sum()} gaps over 40 ms; {overruns} overruns")
    steal = np.diff(stolen, append=stolen[-1])
    print(f"  taken by the host, per {STEAL_EVERY} torques: {spread(steal)}")
    for index in np.flatnonzero(gaps > 0.04):
        moment, taken = arrivals[index] - arrivals[0], steal[index // STEAL_EVERY]
        print(
            f"    {1e3 * gaps[index]:.0f} ms at {moment:.1f} s, when the host "
            f"took {1e3 * taken:.0f} ms"
        )
    sent = np.diff(player.written_at)[-len(gaps) :]
    print(
        f"  the feeding process itself: {(sent > 0.04).sum()} gaps over 40 ms; "
        f"{spread(sent)}"
    )
    print("  resident MB after each tenth:", " ".join(f"{size:.1f}" for size in memory))
