"""A node in its own process, fed with recorded simulator messages whose writing we can
time exactly.
"""

import os
import subprocess
import sys
import time
from collections import deque
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS
from wbd_node.transport import network
from wbd_node.transport.bindings import yarp
from wbd_node.transport.bottles import fill
from wbd_node.transport.ports import Input, Output, PortSet
from wbd_node.transport.private_network import child_process, private_network
from wbd_node.wire.bottle import fields

RPC = "/wholeBodyDynamics/rpc"
TORQUES = "/wholeBodyDynamics/left_arm/Torques:o"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
_forever = ExitStack()


@cache
def join_network():
    """One private network serves every benchmark: YARP reads its configuration once."""
    _forever.enter_context(private_network())
    network.start()


@cache
def recorded_ticks(generation, scenario):
    """Bottles for one pass of a scenario.

    Their inner stamps are zero, so the envelope's time counts.
    """
    robot = SimulatedIcub(SCENARIOS[scenario], generation=generation)
    robot.sensors.offsets[:] = 0.0  # the node is told that there are none
    encode, ticks = robot.messages.encode, []
    robot.messages.encode = lambda readings, stamp: encode(readings, 0.0)
    for tick in robot.ticks():
        ticks.append({port: yarp.Bottle() for port in tick.messages})
        for port, message in tick.messages.items():
            fill(ticks[-1][port], message)
    return ticks


class Player:
    def __init__(self, ports, generation, scenario):
        self._ticks, self._count, self._stamp = (
            recorded_ticks(generation, scenario),
            0,
            yarp.Stamp(),
        )
        self._stamps, self.written_at = deque(maxlen=10_000), []
        self._handles = {
            name: ports.add(Output(name)).handle for name in self._ticks[0]
        }

    @property
    def heard(self):
        return all(handle.getOutputCount() for handle in self._handles.values())

    def load(self, stamp, phases=None):
        """Prepare the next tick. Returns the ports to `write`, the skin first."""
        tick = self._ticks[self._count % len(self._ticks)]
        self._count += 1
        self._stamps.append(round(stamp, 6))
        names = sorted(tick, key=lambda name: "skin" not in name)
        for name in names:
            self._handles[name].prepare().copy(tick[name])
            self._stamp.update(stamp + (phases or {}).get(name, 0.0))
            self._handles[name].setEnvelope(self._stamp)
        return {name: self._handles[name] for name in names}

    def recent_stamps(self, count):
        return set(list(self._stamps)[-count:])

    def play(self, seconds, period=0.01):
        due = time.monotonic()
        for _ in range(round(seconds / period)):
            due = max(due + period, time.monotonic() - period)
            handles = self.load(due)
            sleep_until(due)
            for handle in handles.values():
                handle.write()
            self.written_at.append(time.monotonic())


def sleep_until(moment):
    time.sleep(max(0.0, moment - time.monotonic()))


def start_node(*options, program=("-m", "wbd_node")):
    # A hiccup of the feeding process must not put the offsets on trial.
    at_once = (
        "--set",
        "offsets.at_startup=zero",
        "--set",
        "safety.check_offsets=false",
    )
    command = [sys.executable, *program, "run", *at_once, *options]
    return child_process(command, **QUIET)


def reader_of(ports, source, name="/bench/torques:i"):
    port = ports.add(Input(name))
    while not (network.is_registered(source) and network.connect(source, port.name)):
        time.sleep(0.02)
    return port


def start_floor(generation):
    names = sorted(
        recorded_ticks(generation, "touch")[0], key=lambda name: "skin" not in name
    )
    return child_process([sys.executable, "-m", "benchmarks.floor", *names], **QUIET)


@contextmanager
def running_node(generation, *options, scenario="touch", floor=False, **launch):
    """With `floor`, a program that only reads and writes the ports stands in for the
    node.
    """
    join_network()
    with (
        PortSet() as ports,
        start_floor(generation) if floor else start_node(*options, **launch) as node,
    ):
        player, torques = Player(ports, generation, scenario), reader_of(ports, TORQUES)
        while not player.heard:
            player.play(0.2)
        yield node, player, torques, ports


def timing():
    return fields(fields(network.ask(RPC, ["status"]))["timing"])


def cpu_seconds(process):
    words = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(words[11]) + int(words[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(process):
    return (
        int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
        * os.sysconf("SC_PAGE_SIZE")
        / 2**20
    )
