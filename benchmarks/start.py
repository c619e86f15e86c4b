"""The time from the node's start to its first torque, and its CPU with no robot."""

import compileall
import time
from pathlib import Path

import wbd_node
from benchmarks.player import Player
from benchmarks.rig import cpu_seconds, fed_by, join_network, start_node, wait_for

IDLE_SECONDS = 3.0


def idle_share(node):
    """Per cent of a core that a node and its guardian take, once they have settled."""
    time.sleep(IDLE_SECONDS)
    before = cpu_seconds(node.pid)
    time.sleep(IDLE_SECONDS)
    return 100 * (cpu_seconds(node.pid) - before) / IDLE_SECONDS


def at_rest():
    with start_node() as node:
        waiting = idle_share(node)
    with Player("current", "still") as player, fed_by(player) as node:
        silent = idle_share(node)
    print(
        f"waiting for a robot: {waiting:.1f} % of a core; a silent one: {silent:.1f} %"
    )


def first_torque(player):
    """Seconds from a node's start to its first torque at the left arm's server."""
    received = player.servers["left_arm"].received
    received.clear()
    began = time.monotonic()
    with start_node():
        wait_for(lambda: received)
        return received[0][0] - began


def start_up():
    with Player("current", "still") as player, player.in_background():
        times = [first_torque(player) for _ in range(3)]
    listed = ", ".join(f"{seconds:.2f} s" for seconds in times)
    print(f"start to first torque, with saved offsets: {listed}", flush=True)


def main():
    # An installed package has its bytecode, and a checkout may not.
    compileall.compile_dir(Path(wbd_node.__file__).parent, quiet=1)
    join_network()
    start_up()
    at_rest()
