"""The uncertainty and the collision events, over real ports."""

import re
import sys
from pathlib import Path

from tests.live.lab import wait_until
from wbd_node.sim.scenarios import Push
from wbd_node.wire.bottle import fields

EXAMPLE = Path(__file__).parents[2] / "examples/collision_events.py"


def test_a_push_is_published_with_its_uncertainty_and_the_example_prints_it(lab):
    push = Push("l_hand_dh_frame", 0.3, 0.9, (0.0, 0.0, -10.0))
    lab.begin(loads=(push,))
    lab.robot.started = False
    events = lab.reader("collisions:o")
    uncertainty = lab.reader("uncertainty:o")
    example = lab.spawn(sys.executable, EXAMPLE, 2, log="example.log")
    printed = lab.folder / "example.log"
    wait_until(lambda: lab.run(0.05) and "waiting" in printed.read_text())
    wait_until(lambda: lab.run(0.05) and uncertainty.messages)
    lab.robot.started = True
    middle = lab.run(0.6)
    lab.run(0.7)

    wait_until(lambda: len(events.messages) == 2)
    (begin,), (end,) = (items for _, items in events.messages)
    assert [*begin[:2], *begin[3:5]] == ["begin", 1, "l_hand", "assumed"]
    assert end[:2] == ["end", 1]
    assert begin[2] < middle < end[2]
    assert example.wait(60) == 0
    peak = re.search(r"end of collision 1, ([\d.]+)", printed.read_text())
    assert 9 < float(peak[1]) < 12

    time, message = max(uncertainty.between(middle - 0.15, middle).items())
    groups = fields(message)
    true = lab.truths[time].torques
    assert len(groups["torques"]) == 32
    assert all(abs(ours - true[j]) < 4 * sd for j, ours, sd in groups["torques"])
    hand = next(contact for contact in groups["contacts"] if contact[0] == "l_hand")
    # The sensor is not calibrated, so its gain may be 40 % off.
    assert all(0.05 < sd < 5.0 for sd in hand[6])
