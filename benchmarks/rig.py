"""A node in its own process, feeding the torque servers of a robot that we play."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from wbd_node.model import icub
from wbd_node.sensing.correction import SensorCalibration, write_calibration
from wbd_node.transport import network
from wbd_node.transport.private_network import child_process, private_network
from wbd_node.wire.bottle import fields

NODE = "/wholeBodyDynamics"
RPC = f"{NODE}/rpc"
TORQUES = f"{NODE}/left_arm/Torques:o"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
# A hiccup of the feeding process must not stop a part, or put the offsets on trial.
PATIENT = ("--set", "health.bridge=5")
START_DEADLINE = 60.0  # s
_forever = ExitStack()


@cache
def join_network():
    """One private network serves every benchmark: YARP reads its configuration once."""
    _forever.enter_context(private_network())
    network.start()


@cache
def saved_offsets():
    """The options for a node to start on a real robot's stored offsets, here zero.

    `offsets.at_startup=zero` would also declare the robot to be a simulator.
    """
    file = Path(_forever.enter_context(tempfile.TemporaryDirectory())) / "offsets.yaml"
    zero = SensorCalibration(offset=(0,) * 6)
    write_calibration(file, dict.fromkeys(icub.SENSOR_LIMBS, zero))
    return "--calibration", str(file), "--set", "safety.check_offsets=false"


def scenario_and_options(walking, settings):
    """What the robot does, and the node's options with these `KEY=VALUE` settings."""
    options = [word for setting in settings for word in ("--set", setting)]
    if walking:
        # The `walking` preset, in words that earlier releases know too.
        options += ["--config", "standing", "--set", "ports.dialect=device"]
    return "walk" if walking else "touch", options


def start_node(*options, program=("-m", "wbd_node"), executable=None):
    """`executable` is another installation's `wbd-node`, to be run in place of ours."""
    start = [sys.executable, *program] if executable is None else [executable]
    command = [*start, "run", "--autoconnect", *saved_offsets(), *options]
    # A search path that has our checkout would make another installation run ours.
    environment = os.environ | ({} if executable is None else {"PYTHONPATH": ""})
    return child_process(command, env=environment, **QUIET)


def wait_for(condition, activity=time.sleep):
    """Repeat a fifth of a second of `activity` until `condition()` holds."""
    deadline = time.monotonic() + START_DEADLINE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the benchmark's programs did not get going")
        activity(0.2)


def connect(source, destination, carrier="fast_tcp"):
    """Connect two ports, as soon as both exist."""
    wait_for(lambda: network.is_alive(source) and network.is_alive(destination))
    wait_for(lambda: network.connect(source, destination, carrier))


@contextmanager
def fed_by(player, *options, floor=False, **launch):
    """The node's process, once it feeds every torque server of the player's.

    With `floor`, a program that only reads and writes the ports stands in for it.
    """
    if floor:
        command = [sys.executable, "-m", "benchmarks.floor", *player.sources]
        process = child_process(command, **QUIET)
    else:
        process = start_node(*options, **launch)
    with process as node:
        if floor:
            for part, server in player.servers.items():
                connect(f"{NODE}/{part}/Torques:o", server.name, "tcp")
        servers = player.servers.values()
        for server in servers:
            server.received.clear()
        wait_for(lambda: all(server.received for server in servers), player.play)
        wait_for(lambda: player.heard, player.play)
        yield node


def status():
    return fields(network.ask(RPC, ["status"]))


def timing():
    return fields(status()["timing"])


def cpu_seconds(pid):
    """Those of a process and of its living children, such as the guardian."""
    words = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    own = (int(words[11]) + int(words[12])) / os.sysconf("SC_CLK_TCK")
    return own + sum(map(cpu_seconds, children_of(pid)))


def children_of(pid):
    found = []
    for status in Path("/proc").glob("[0-9]*/stat"):
        try:
            parent = int(status.read_text().rpartition(")")[2].split()[1])
        except OSError:
            continue  # it has just ended
        if parent == pid:
            found.append(int(status.parent.name))
    return found


def resident_megabytes(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def stolen_seconds():
    """The time for which a virtual machine's host has kept its cores from running."""
    ticks = int(Path("/proc/stat").read_text().split(None, 9)[8])
    return ticks / os.sysconf("SC_CLK_TCK")
