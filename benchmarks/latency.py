"""From the last sensor message written to the torque message read, against a bare
Python relay in the same run.
"""

import sys
import threading
import time

import numpy as np

from benchmarks.measure import spread
from benchmarks.rig import QUIET, reader_of, running_node, sleep_until, timing
from wbd_node.transport import network
from wbd_node.transport.ports import Output
from wbd_node.transport.private_network import child_process

PERIOD = 0.01
CYCLES = 1000
# a hiccup of the feeding process must not stop the port that it waits on
PATIENT = ("--set", "health.bridge=5")
RELAY = """
import yarp
yarp.Network.init()
source, sink = yarp.BufferedPortVector(), yarp.BufferedPortVector()
sink.open("/relay:o")
source.open("/relay:i")
while True:
    vector, out = source.read(), sink.prepare()
    out.resize(vector.size())
    out.set(0, vector.get(0))
    sink.write()
"""
# The same node, but it waits for no port, and so runs on its own timer.
FREE_TIMER = """
from wbd_node.cli import shutdown
shutdown.catch_signals()
from wbd_node.__main__ import main
from wbd_node.node import pacer
pacer.SLOWEST_PACED = 0.0
main()
"""


def in_phase(generation, lead, floor=False):
    """All but the last message are written `lead` seconds before it."""
    with (
        running_node(generation, *PATIENT, floor=floor) as (_, player, torques, ports),
        child_process([sys.executable, "-c", RELAY], **QUIET),
    ):
        relayed, to_relay = (
            reader_of(ports, "/relay:o", "/bench/relayed:i"),
            ports.add(Output("/bench/relay:o")),
        )
        while not (
            network.is_registered("/relay:i")
            and network.connect(to_relay.name, "/relay:i")
        ):
            time.sleep(0.05)
        player.play(1.0)
        torques.handle.read(False)
        ours, theirs, due = [], [], time.monotonic()
        for _ in range(CYCLES):
            due = max(due + PERIOD, time.monotonic())
            *first, last = player.load(due).values()
            sleep_until(due)
            for handle in first:
                handle.write()
            if lead:
                sleep_until(due + lead)
            began = time.perf_counter()
            last.write()
            while torques.handle.read(True) and abs(torques.stamp() - due) > 1e-5:
                if time.perf_counter() - began > 3 * PERIOD:
                    # counts with its full wait; the node's timer keeps this read from
                    # blocking for ever
                    break
            ours.append(time.perf_counter() - began)

            to_relay.handle.prepare().fromString("1.0 2.0 3.0 4.0 5.0 6.0")
            sleep_until(due + 0.7 * PERIOD)
            began = time.perf_counter()
            to_relay.handle.write()
            relayed.handle.read(True)
            theirs.append(time.perf_counter() - began)
        stages = None if floor else timing()
    how = (
        f"the last one {1e3 * lead:g} ms after the others"
        if lead
        else "all in one burst"
    )
    ratio = np.median(ours) / np.median(theirs)
    print(
        f"{generation} ports{', floor' if floor else ''}, {how}: {ratio:.2f} "
        "times the relay"
    )
    print(f"  node {spread(ours)}; relay {spread(theirs)}")
    if stages:
        print(
            f"  inside the node: estimate {stages['estimate_ms'][0]} ms, publish "
            f"{stages['torques_ms'][0]} ms"
        )


def out_of_phase(generation, seed, free):
    """A torque's stamp is that of its newest input; each other port is taken to have
    given its last before that.
    """
    launch = {"program": ("-c", FREE_TIMER)} if free else {}
    with running_node(generation, *PATIENT, scenario="swing", **launch) as (
        _,
        player,
        torques,
        _,
    ):
        names = [name for name in player.load(0.0) if "skin" not in name]
        phases = dict(
            zip(
                names,
                np.random.default_rng(seed).uniform(0, 0.9 * PERIOD, len(names)),
                strict=True,
            )
        )
        written, received = {name: [] for name in names}, []

        def listen():
            while torques.handle.read(True):
                received.append((time.monotonic(), torques.stamp()))

        listener = threading.Thread(target=listen)
        listener.start()
        due = time.monotonic()
        for _ in range(CYCLES):
            due += PERIOD
            handles = player.load(due, phases)
            for name in sorted(names, key=phases.get):
                sleep_until(due + phases[name])
                written[name].append((due + phases[name], time.monotonic()))
                handles[name].write()
        torques.handle.interrupt()
        listener.join()
    read_at, stamps = np.transpose(received[200:-5])
    logs = [np.transpose(log) for log in written.values()]
    ages = np.array(
        [read_at - at[np.searchsorted(stamp, stamps + 1e-5) - 1] for stamp, at in logs]
    )
    trigger = "a free timer" if free else "the last input"
    print(
        f"{generation} ports out of phase (seed {seed}), on {trigger}: mean age "
        f"{1e3 * ages.mean():.2f} ms"
    )
    print(
        f"  oldest input {spread(ages.max(axis=0))}; newest {spread(ages.min(axis=0))}"
    )


def main():
    for generation in ("current", "legacy"):
        for lead in (0.003, 0.0):
            in_phase(generation, lead)
        in_phase(generation, 0.0, floor=True)
    for seed, generation in enumerate(("current", "legacy", "current")):
        for free in (False, True):
            out_of_phase(generation, seed, free)
