"""The node's CPU, the highest input rate that it follows, and its time from start to
first torque.
"""

import tempfile
import threading
import time
from pathlib import Path

from benchmarks.rig import (
    TORQUES,
    Player,
    cpu_seconds,
    join_network,
    reader_of,
    running_node,
    start_node,
)
from wbd_node.model import icub
from wbd_node.sensing.correction import SensorCalibration, write_calibration
from wbd_node.transport.ports import PortSet


def cpu_share(node, activity, seconds):
    before, began = cpu_seconds(node), time.monotonic()
    activity(seconds)
    return 100 * (cpu_seconds(node) - before) / (time.monotonic() - began)


def label(generation, floor):
    return f"{generation} ports{', floor' if floor else ''}"


def cpu(generation, floor):
    with running_node(generation, floor=floor) as (node, player, _, ports):
        for part in ("right_arm", "left_leg", "right_leg", "torso"):
            reader_of(ports, f"/wholeBodyDynamics/{part}/Torques:o", f"/bench/{part}:i")
        busy = cpu_share(node, player.play, 15)
        print(
            f"{label(generation, floor)}, 100 Hz, five torque readers: {busy:.1f} "
            "% of a core"
        )
        time.sleep(2)
        print(f"  with the robot silent: {cpu_share(node, time.sleep, 5):.1f} %")


def rate(generation, hz, floor=False):
    with running_node(
        generation, "--set", f"period={1 / hz}", scenario="still", floor=floor
    ) as rig:
        _, player, torques, _ = rig
        player.play(1.0, 1 / hz)
        torques.handle.setStrict()
        torques.handle.read(False)
        began = time.monotonic()
        player.play(5.0, 1 / hz)
        sent_hz = 5 * hz / (time.monotonic() - began)
        stamps = set()
        for _ in range(torques.handle.getPendingReads()):
            torques.handle.read(False)
            stamps.add(round(torques.stamp(), 6))
    done = len(stamps & player.recent_stamps(5 * hz)) / (5 * hz)
    print(
        f"{label(generation, floor)}, {hz} Hz (sent at {sent_hz:.0f}): "
        f"{100 * done:.1f} % of cycles done"
    )


def start_up():
    join_network()
    with PortSet() as ports, tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "offsets.yaml"
        write_calibration(
            saved,
            {name: SensorCalibration(offset=(0,) * 6) for name in icub.SENSOR_LIMBS},
        )
        with start_node() as node:
            time.sleep(3)
            print(
                f"waiting for a robot: {cpu_share(node, time.sleep, 5):.1f} % of a core"
            )
        robot = threading.Thread(
            target=Player(ports, "current", "still").play, args=(10,)
        )
        robot.start()
        times = []
        for attempt in range(3):
            began = time.monotonic()
            with start_node(
                "--set", "offsets.at_startup=auto", "--calibration", str(saved)
            ):
                reader_of(ports, TORQUES, f"/bench/first{attempt}:i").handle.read(True)
                times.append(time.monotonic() - began)
        robot.join()
    print(
        "start to first torque, with saved offsets:",
        ", ".join(f"{took:.2f} s" for took in times),
    )


def main():
    start_up()
    for generation in ("current", "legacy"):
        for floor in (False, True):
            cpu(generation, floor)
        for hz in (150, 200, 300, 500, 1000):
            rate(generation, hz)
        rate(generation, 500, floor=True)
