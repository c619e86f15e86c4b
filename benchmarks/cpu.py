"""The node's CPU and memory at 100 Hz, against the floor and against another release.

The robot's ports are out of phase and fed from prepared bytes. The node feeds its five
torque servers, and its guardian's CPU counts too.
"""

import time
from contextlib import ExitStack

from benchmarks.player import Player
from benchmarks.rig import (
    PATIENT,
    children_of,
    cpu_seconds,
    fed_by,
    join_network,
    resident_megabytes,
    scenario_and_options,
)
from wbd_node.transport.connector import SETTLING

OTHER_ROBOT = "other"  # the second robot's name, and that of the node that it feeds


def measure(pairs, warm_up):
    """Each process's per cent of a core, while its player acts its scenario once.

    Args:
        pairs: By label, a player and the process that it feeds. All run at once.
        warm_up: For how long the robots stand still first, s.
    """
    players = [player for player, _ in pairs.values()]
    Player.together(players, lambda player: player.play(warm_up))
    before = {label: cpu_seconds(process.pid) for label, (_, process) in pairs.items()}
    began = time.monotonic()
    answered = Player.together(players, Player.act)
    seconds = time.monotonic() - began
    shares = []
    for (label, (_, process)), done in zip(pairs.items(), answered, strict=True):
        shares.append(100 * (cpu_seconds(process.pid) - before[label]) / seconds)
        sizes = map(resident_megabytes, [process.pid, *children_of(process.pid)])
        print(
            f"  {label}: {shares[-1]:.1f} % of a core, {done:.1f} % of cycles "
            f"answered, {' + '.join(f'{size:.0f}' for size in sizes)} MB",
            flush=True,
        )
    return shares


def alone(label, scenario, *options, floor=False):
    with (
        Player("current", scenario, holds_still=True) as player,
        fed_by(player, *PATIENT, *options, floor=floor) as process,
    ):
        # A node looks for the robot's ports more often while they are new.
        return measure({label: (player, process)}, 1.0 if floor else SETTLING)[0]


def beside(against, scenario, *options):
    """Two robots act the same scenario, one for each node."""
    names = ("--robot", OTHER_ROBOT, "--name", f"/{OTHER_ROBOT}-node")
    with (
        Player("current", scenario, holds_still=True) as ours,
        Player("current", scenario, holds_still=True, name=OTHER_ROBOT) as theirs,
        fed_by(ours, *PATIENT, *options) as node,
        ExitStack() as stack,
    ):
        with ours.in_background():
            other = fed_by(theirs, *PATIENT, *options, *names, executable=against)
            pairs = {
                "the node": (ours, node),
                str(against): (theirs, stack.enter_context(other)),
            }
        return measure(pairs, SETTLING)


def main(against=None, walking=False, settings=()):
    join_network()
    scenario, options = scenario_and_options(walking, settings)
    node = alone("the node", scenario, *options)
    floor = alone("the floor", scenario, floor=True)
    print(f"{scenario}: the node takes {node / floor:.2f} times the floor", flush=True)
    if against is not None:
        node, other = beside(against, scenario, *options)
        print(f"{scenario}: it takes {node / other:.2f} times the other beside it")
