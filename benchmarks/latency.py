"""From the last sensor message written to its torque at the robot's torque server.

A bare Python relay of one message is timed between the same cycles, by the same ports.
The robot moves and is touched, or else walks, and the guardian runs.
"""

import sys
import time

import numpy as np

from benchmarks.measure import spread
from benchmarks.player import Player, sleep_until
from benchmarks.rig import (
    PATIENT,
    QUIET,
    connect,
    fed_by,
    join_network,
    scenario_and_options,
    timing,
)
from wbd_node.transport.private_network import child_process
from wbd_node.transport.versions import own_major_version
from wbd_node.wire.binary import encode

OUT_OF_PHASE_SECONDS = 5.0
RELAY_PHASE = 0.007  # s into the period, when the node has long finished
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
from wbd_node.transport import pacer
pacer.SLOWEST_PACED = 0.0
main()
"""


class Relay:
    """Sends the relay one message after each of the player's ticks."""

    def __init__(self, player):
        self._source = player.source("/bench/relay:o")
        self._sink = player.sink("/bench/relayed:i")
        self._message = self._source.prepare(encode([1.0] * 6, own_major_version()))
        self._written_at = []
        connect(self._source.name, "/relay:i")
        connect("/relay:o", self._sink.name)

    def send(self, due):
        self._source.load(self._message, due)
        sleep_until(due + RELAY_PHASE)
        self._written_at.append(time.monotonic())
        self._source.write()

    def delays(self):
        """From each message written to the next one read, s."""
        read_at = np.array([moment for moment, _, _ in self._sink.received] + [np.inf])
        return read_at[np.searchsorted(read_at, self._written_at)] - self._written_at


def own_torques(player):
    """The left arm's messages from the node. The guardian's repeats have no stamp."""
    return [message for message in player.servers["left_arm"].received if message[1]]


def torque_delays(player, ticks):
    """From these ticks' last messages to the first torque that is as new, s."""
    received = own_torques(player)
    read_at = np.array([moment for moment, _, _ in received] + [np.inf])
    stamps = [stamp + 1e-5 for _, stamp, _ in received]
    answers = read_at[np.searchsorted(stamps, player.stamps[ticks])]
    return answers - player.written_at[ticks]


def burst(scenario, options, *, real):
    """All ports speak at once."""
    with Player("current", scenario, real=real, holds_still=True) as player:
        player.phases = dict.fromkeys(player.phases, 0.0)
        with (
            child_process([sys.executable, "-c", RELAY], **QUIET),
            fed_by(player, *PATIENT, *options),
        ):
            relay = Relay(player)
            player.play(1.0)
            first = len(player.stamps)
            player.act(relay.send)
            ticks = slice(first, len(player.stamps))
            stages = timing()
            ours = torque_delays(player, ticks)
            theirs = relay.delays()
    ends = "real YARP ports" if real else "prepared bytes and plain sockets"
    ratio = np.median(ours) / np.median(theirs)
    print(f"a burst, with {ends} at the robot's end: {ratio:.2f} times the relay")
    print(f"  node {spread(ours)}; relay {spread(theirs)}")
    print(
        f"  inside the node: estimate {stages['estimate_ms'][0]} ms, publish "
        f"{stages['torques_ms'][0]} ms",
        flush=True,
    )


def out_of_phase(trigger, **launch):
    """The inputs' ages when their torque is read.

    A torque's stamp is that of its newest input. Each other port is taken to have given
    its last message before that.
    """
    with Player("current", "touch") as player, fed_by(player, *PATIENT, **launch):
        player.play(1.0)
        player.servers["left_arm"].received.clear()
        player.play(OUT_OF_PHASE_SECONDS)
        read_at, stamps = np.transpose([message[:2] for message in own_torques(player)])
    ages = []
    for name, phase in player.phases.items():
        if "skin" not in name:
            sent = np.add(player.stamps, phase)
            ages.append(read_at - sent[np.searchsorted(sent, stamps + 1e-5) - 1])
    print(f"ports out of phase, on {trigger}: mean age {1e3 * np.mean(ages):.2f} ms")
    print(f"  oldest input {spread(np.max(ages, 0))}; newest {spread(np.min(ages, 0))}")


def main(walking=False, settings=()):
    join_network()
    scenario, options = scenario_and_options(walking, settings)
    burst(scenario, options, real=True)
    burst(scenario, options, real=False)
    if not walking:
        out_of_phase("the last input")
        out_of_phase("a free timer", program=("-c", FREE_TIMER))
