"""The ports that walking controllers read."""

import numpy as np
import pytest

from tests.generated_humanoid import write_humanoid
from tests.simulation import Run, simulated, ticks
from wbd_node.compat.dialect_outputs import dialect_outputs
from wbd_node.sim.scenarios import Push

PORT = "/{}/cartesianEndEffectorWrench:o"


def true_sole_wrench(run, seconds, sole):
    frame = run.estimator.robot.frame(sole)
    link = run.estimator.robot.link_names[frame.link]
    on_link = run.truths[run.cycle(seconds)].wrenches[link]
    return np.linalg.solve(frame.wrench_to_link, on_link)


def test_the_walking_preset_gives_the_floors_wrench_in_the_soles_frame():
    run = Run("walking").feed(ticks("walk", 4.3))
    encode = dialect_outputs(run.estimator)[PORT.format("right_foot")]
    true = true_sole_wrench(run, 4.25, "r_sole")
    sent = encode(run[4.25])
    assert true[2] > 300
    assert sent[:3] == pytest.approx(true[:3], abs=6)
    assert sent[3:] == pytest.approx(true[3:], abs=0.6)


@pytest.mark.parametrize("lost", ["left_leg", "l_leg_ft", "imu", "torso"])
def test_a_foot_port_goes_on_while_its_own_sensor_works(lost):
    robot = simulated("walk", gait=None, reach=0.0)
    run = Run("walking").feed(robot.ticks(1.5))
    robot.inject(lost, "silent")
    run.feed(robot.ticks(0.5))
    encode = dialect_outputs(run.estimator)[PORT.format("left_foot")]
    forces = [encode(estimate)[2] for estimate in run.estimates[run.span(1.4)]]
    assert forces == pytest.approx([162] * 60, abs=6)


def test_each_half_of_a_split_foot_has_its_port_and_the_foot_has_their_sum(tmp_path):
    model = str(write_humanoid(tmp_path / "model.urdf"))
    pushes = (
        Push("l_foot_front", 1.4, 9.0, (0.0, 0.0, 20.0)),
        Push("l_foot_rear", 1.4, 9.0, (0.0, 0.0, 8.0)),
    )
    robot = simulated("still", "current", model, robot="ergocub", loads=pushes)
    run = Run(model=model).feed(robot.ticks(2.0))
    outputs = dialect_outputs(run.estimator)
    front, rear, whole = (
        outputs[PORT.format(f"left_foot{half}")](run.estimates[-1])
        for half in ("_front", "_rear", "")
    )
    # The halves' origins are 7 cm before the sole's, and 5 cm behind it.
    assert front == pytest.approx([0, 0, 20, 0, -1.4, 0], abs=0.6)
    assert rear == pytest.approx([0, 0, 8, 0, 0.4, 0], abs=0.6)
    assert whole == pytest.approx(np.add(front, rear))
