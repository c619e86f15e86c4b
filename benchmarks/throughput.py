"""The share of cycles that the node answers at 500 Hz and at 1 kHz.

The robot's ports are out of phase and fed from prepared bytes, and the node feeds its
five torque servers, with the guardian running. A walking robot's controller also reads
both soles' wrenches.
"""

import os
import time

import numpy as np

from benchmarks.player import Player
from benchmarks.rig import (
    NODE,
    PATIENT,
    connect,
    cpu_seconds,
    fed_by,
    join_network,
    resident_megabytes,
    scenario_and_options,
    status,
    stolen_seconds,
)

RATES = (500, 1000)  # Hz
WARM_UP = 3.0  # s
FEET = ("left_foot", "right_foot")


def read_feet(player):
    """A reader for each sole's wrench, as a walking controller has."""
    readers = {foot: player.sink(f"/bench/{foot}:i") for foot in FEET}
    with player.in_background():
        for foot, reader in readers.items():
            connect(f"{NODE}/{foot}/cartesianEndEffectorWrench:o", reader.name)
    return readers


def rate(hz, scenario, options):
    with (
        Player("current", scenario, hz, holds_still=True) as player,
        fed_by(player, *PATIENT, *options, "--set", f"period={1 / hz}") as node,
    ):
        feet = read_feet(player) if scenario == "walk" else {}
        player.play(WARM_UP)
        first = len(player.stamps)
        cpu = cpu_seconds(node.pid)
        stolen = stolen_seconds()
        began = time.monotonic()
        answered = player.act()
        seconds = time.monotonic() - began
        cpu = cpu_seconds(node.pid) - cpu
        stolen = (stolen_seconds() - stolen) / os.cpu_count()
        megabytes = resident_megabytes(node.pid)
        stops = status()["stops"]
    sent_hz = 1 / np.diff(player.written_at[first:]).mean()
    print(
        f"{scenario} at {hz} Hz (sent at {sent_hz:.0f}): {answered:.1f} % of cycles "
        f"answered, with {100 * cpu / seconds:.0f} % of a core and {megabytes:.0f} MB; "
        f"steal time {100 * stolen / seconds:.1f} %",
        flush=True,
    )
    for part, _, seconds, _, count, story, _ in stops:
        print(f"  {part} was stopped {count} times, last for {seconds} s: {story}")
    for foot, reader in feet.items():
        print(f"  {foot}'s wrench: {player.answered(reader, first):.1f} %")


def main(walking=False, settings=()):
    join_network()
    for hz in RATES:
        rate(hz, *scenario_and_options(walking, settings))
