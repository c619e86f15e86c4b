"""A robot lands and squats while its boards close their loops on the node's torques."""

import numpy as np

from tests.live.lab import wait_until
from wbd_node.sim.scenarios import Hoisting, Squat

# Its knees and ankles must be stiff for it to stand, since nothing balances it.
TORQUE_JOINTS = ("l_elbow", "l_hip_yaw", "r_shoulder_roll")
COMPLIANT_JOINTS = ("r_hip_yaw", "torso_yaw")


def test_torque_loops_stay_closed_through_a_landing_and_a_squat(lab):
    lab.begin(
        "--autoconnect",
        scenario="lowered",
        reach=0.0,
        hoisting=Hoisting(down_at=0.5, seconds=2.0),
        squat=Squat(2.0, 4.0, 0.04),
    )
    lab.robot.started = False
    lab.feed_in_step()
    stance = lab.reader("stance:o")
    lab.run_until_fed()
    inputs = lab.simulator.torque_inputs.values()
    wait_until(lambda: lab.run(0.05) and all(p.handle.getInputCount() for p in inputs))
    lab.run(0.1)
    drives = lab.robot.drives
    for name in TORQUE_JOINTS:
        drives.set_torque_mode(lab.joint(name), True)
    for name in COMPLIANT_JOINTS:
        drives.compliant[lab.joint(name)] = True
    joints = [lab.joint(name) for name in (*TORQUE_JOINTS, *COMPLIANT_JOINTS)]
    pose = lab.robot.body.positions[joints]

    lab.robot.started = True
    knee = []
    for _ in range(42):
        lab.run(0.1)
        assert drives.uses_feedback[joints].all()
        assert np.abs(lab.robot.body.positions[joints] - pose).max() < np.radians(4)
        knee.append(lab.robot.body.positions[lab.joint("l_knee")])
    assert np.ptp(knee) > np.radians(20)
    standing = [["root_link", 0], ["l_sole", 1], ["r_sole", 1]]
    assert lab.status()["stance"] == standing
    assert list(stance.between(0).values())[-1] == standing
