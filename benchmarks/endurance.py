"""100 Hz with touches, RPC traffic, readers that come and go, and one busy process.

A bare writer runs beside the node, to tell the computer's gaps from the node's own.
"""

import itertools
import os
import select
import sys
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import spread
from benchmarks.player import Player
from benchmarks.rig import (
    QUIET,
    TORQUES,
    fed_by,
    join_network,
    resident_megabytes,
    status,
    stolen_seconds,
    timing,
)
from wbd_node.transport import network
from wbd_node.transport.private_network import child_process
from wbd_node.transport.sockets import SocketReader
from wbd_node.wire.bottle import fields

GAP = 0.04  # s
WARM_UP = 3.0  # s, in which the node arms after the pauses of setting up
BARE_PORT = "/bench/bare:o"
BARE_WRITER = f"""
import time, yarp
yarp.Network.init()
port = yarp.BufferedPortBottle()
port.open("{BARE_PORT}")
due = time.monotonic()
while True:
    due = max(due + 0.01, time.monotonic())
    time.sleep(max(0.0, due - time.monotonic()))
    message = port.prepare()
    message.clear()
    message.addFloat64(due)
    port.write()
"""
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


class Listener(threading.Thread):
    """Notes when each port's messages arrive, s on the monotonic clock."""

    def __init__(self, *ports):
        super().__init__(daemon=True)
        self.arrivals = {port: [] for port in ports}
        self._ports = {
            SocketReader(network.locate(port), "/bench/listener", 5.0): port
            for port in ports
        }
        self._has_ended = False

    def run(self):
        while not self._has_ended:
            ready, _, _ = select.select(self._ports, [], [], 0.1)
            for reader in ready:
                if reader.newest():
                    self.arrivals[self._ports[reader]].append(time.monotonic())
                assert reader.is_open, f"{self._ports[reader]} has closed"

    def finish(self):
        """The end counts as an arrival, so that a last silence is a gap too."""
        assert self.is_alive()
        self._has_ended = True
        self.join()
        for reader, port in self._ports.items():
            self.arrivals[port].append(time.monotonic())
            reader.close()


def longest_gap_during(arrivals, start, end):
    """The longest gap between `arrivals` that overlaps the time from start to end."""
    first = max(0, np.searchsorted(arrivals, start, side="right") - 1)
    last = np.searchsorted(arrivals, end)
    return np.diff(arrivals[first : last + 1]).max(initial=0.0)


def report_gaps(torques, bare, inputs):
    """Each argument has one port's times, s."""
    gaps = np.diff(torques)
    print(f"  the node's gaps: {spread(gaps)}")
    print(f"  the bare writer's: {spread(np.diff(bare))}")
    beyond = max(
        end - start - longest_gap_during(bare, start, end)
        for start, end in itertools.pairwise(torques)
    )
    longest = gaps.max() - np.diff(bare).max()
    print(f"  the longest gap, beyond the bare writer's: {1e3 * longest:.1f} ms")
    print(f"  any gap, beyond the bare writer's at that moment: {1e3 * beyond:.1f} ms")
    own = 0
    prolonged = 0
    for index in np.flatnonzero(gaps > GAP):
        start, end = torques[index : index + 2]
        beside = longest_gap_during(bare, start, end)
        own += beside <= GAP
        prolonged += beside > GAP and gaps[index] > beside + GAP
        print(
            f"    {1e3 * gaps[index]:.0f} ms at {start - torques[0]:.1f} s; the bare "
            f"writer's was {1e3 * beside:.0f} ms, and the inputs' "
            f"{1e3 * longest_gap_during(inputs, start, end):.0f} ms"
        )
    print(
        f"  gaps over 40 ms: {(gaps > GAP).sum()} of the node, "
        f"{(np.diff(bare) > GAP).sum()} of the bare writer"
    )
    print(f"  the node's that the bare writer does not have at that moment: {own}")
    print(f"  shared ones that last over 40 ms longer in the node: {prolonged}")


def stalls_so_far():
    return fields(status()["guardian"])["stalls"][0]


def main(minutes=10.0, priority=None):
    options = ("--set", f"realtime.priority={priority}") if priority else ()
    join_network()
    with (
        Player("current", "touch") as player,
        fed_by(player, *options) as node,
        child_process([sys.executable, "-c", BARE_WRITER], **QUIET) as bare,
        child_process([sys.executable, "-c", BUSY]),
        child_process([sys.executable, "-c", VISITOR], **QUIET) as visitor,
    ):
        while not network.is_alive(BARE_PORT):
            player.play(0.2)
        is_real_time = os.sched_getscheduler(node.pid) == os.SCHED_FIFO
        if is_real_time:
            for thread in Path(f"/proc/{bare.pid}/task").iterdir():
                wish = os.sched_param(priority)
                os.sched_setscheduler(int(thread.name), os.SCHED_FIFO, wish)
        listener = Listener(TORQUES, BARE_PORT)
        listener.start()
        player.play(WARM_UP)
        stalls = stalls_so_far()

        began = time.monotonic()
        stolen = stolen_seconds()
        memory = []
        for _ in range(10):
            player.play(6 * minutes)
            memory.append(resident_megabytes(node.pid))
        listener.finish()
        last = status()
        stolen = stolen_seconds() - stolen
        stalls = stalls_so_far() - stalls
        assert visitor.poll() is None
        overruns = timing()["overruns"][0]

    torques, beside = (
        np.array([began, *(moment for moment in times if moment > began)])
        for times in listener.arrivals.values()
    )
    policy = "real-time" if is_real_time else "normal"
    print(f"{minutes:g} min at {policy} priority, {len(torques) - 2} torques")
    report_gaps(torques, beside, np.array(player.written_at))
    print(f"  {overruns} overruns; the guardian found {stalls} stalls")
    print("  at the end:", *last["state"], *last["reason"])
    print(f"  the host took {stolen:.2f} s from the virtual machine")
    print("  resident MB after each tenth:", " ".join(f"{size:.1f}" for size in memory))
