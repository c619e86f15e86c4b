"""The node's CPU, the highest input rate that it follows, and its time to start.

The robot moves and is touched, its ports are out of phase and fed from prepared bytes,
and the node feeds its five torque servers, with the guardian running.
"""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.player import Player
from benchmarks.rig import (
    PATIENT,
    children_of,
    cpu_seconds,
    fed_by,
    join_network,
    start_node,
    wait_for,
)
from wbd_node.model import icub
from wbd_node.sensing.correction import SensorCalibration, write_calibration
from wbd_node.sim.scenarios import SCENARIOS

PASS = SCENARIOS["touch"].seconds  # any stretch this long has all of its touches
RATES = (200, 500, 1000)  # Hz


def cpu_share(pid, activity, seconds):
    """Per cent of a core that a process and its children take during `activity`."""
    before = cpu_seconds(pid)
    began = time.monotonic()
    activity(seconds)
    return 100 * (cpu_seconds(pid) - before) / (time.monotonic() - began)


def play_a_pass(player, node):
    """Returns the CPU's share, and the per cent of ticks that got a torque."""
    first = len(player.stamps)
    server = player.servers["left_arm"]
    server.received.clear()
    share = cpu_share(node.pid, player.play, PASS)
    player.play(0.05)
    # A torque's stamp is that of one of its inputs, and so lies within their tick.
    starts = player.stamps[first : first + round(PASS / player.period) + 1]
    stamps = [stamp + 1e-6 for _, stamp, _ in server.received]
    answers, _ = np.histogram(stamps, starts)
    return share, 100 * np.mean(answers > 0)


def cpu(player, label, *options, floor=False):
    with fed_by(player, *PATIENT, *options, floor=floor) as node:
        player.play(1.0)
        helpers = len(children_of(node.pid))
        share, done = play_a_pass(player, node)
    print(
        f"  {label}{' and its guardian' if helpers else ''}: {share:.1f} % of a core, "
        f"{done:.1f} % of cycles done",
        flush=True,
    )
    return share


def cpu_at_100_hz():
    print("CPU at 100 Hz, current ports")
    with Player("current", "touch") as player:
        nodes = []
        floors = []
        for _ in range(2):
            nodes.append(cpu(player, "the node"))
            floors.append(cpu(player, "the floor", floor=True))
        print(f"  the node takes {sum(nodes) / sum(floors):.2f} times the floor")
        cpu(player, "with contacts.locate, the node", "--set", "contacts.locate=true")
        cpu(player, "on the bindings, the node", "--set", "ports.sockets=false")


def rate(hz):
    with (
        Player("current", "touch", hz) as player,
        fed_by(player, *PATIENT, "--set", f"period={1 / hz}") as node,
    ):
        player.play(1.0)
        share, done = play_a_pass(player, node)
    sent_hz = 1 / np.diff(player.written_at[-round(PASS * hz) :]).mean()
    print(
        f"{hz} Hz (sent at {sent_hz:.0f}): {done:.1f} % of cycles done, with "
        f"{share:.0f} % of a core",
        flush=True,
    )


def at_rest():
    with start_node() as node:
        time.sleep(3)
        waiting = cpu_share(node.pid, time.sleep, 3)
    with Player("current", "touch") as player, fed_by(player) as node:
        time.sleep(2)
        silent = cpu_share(node.pid, time.sleep, 3)
    print(
        f"waiting for a robot: {waiting:.1f} % of a core; a silent one: {silent:.1f} %"
    )


def first_torque(player, offsets):
    """Seconds from a node's start to its first torque at the left arm's server."""
    received = player.servers["left_arm"].received
    received.clear()
    began = time.monotonic()
    with start_node("--set", "offsets.at_startup=auto", "--calibration", str(offsets)):
        wait_for(lambda: received)
        return received[0][0] - began


def start_up():
    with Player("current", "still") as player, tempfile.TemporaryDirectory() as folder:
        offsets = Path(folder) / "offsets.yaml"
        zero = SensorCalibration(offset=(0,) * 6)
        write_calibration(offsets, dict.fromkeys(icub.SENSOR_LIMBS, zero))
        stop = threading.Event()

        def play():
            while not stop.is_set():
                player.play(0.5)

        robot = threading.Thread(target=play)
        robot.start()
        try:
            times = [first_torque(player, offsets) for _ in range(3)]
        finally:
            stop.set()
            robot.join()
    listed = ", ".join(f"{seconds:.2f} s" for seconds in times)
    print(f"start to first torque, with saved offsets: {listed}")


def main():
    join_network()
    cpu_at_100_hz()
    for hz in RATES:
        rate(hz)
    at_rest()
    start_up()
