"""What the node does to the robot's control boards: torque feedback, hand-over and
gravity compensation.
"""

import sys
import time

import pytest

from tests.live.lab import wait_until
from wbd_node.messages.outputs import TORQUE_CODES
from wbd_node.model import icub

GENERATIONS = ("legacy", "current", "yarp4")


def stop_node(lab):
    """The robot waits for each torque, so that a slow exit faults no joint."""
    lab.stop_pacing()
    lab.run(0.01)
    lab.simulator.await_estimator()
    lab.node.terminate()
    deadline = time.monotonic() + 60
    while lab.node.poll() is None and time.monotonic() < deadline:
        lab.run(0.01)
        lab.simulator.await_estimator()
    assert lab.node.returncode == 0


@pytest.mark.parametrize("generation", GENERATIONS)
def test_torque_feedback_hand_over_and_gravity_compensation(lab, generation):
    compensated = (
        "gravity_compensation={enabled: true, joints: [torso_pitch, r_elbow, "
        "r_shoulder_roll, l_elbow]}"
    )
    lab.begin("--autoconnect", "--set", compensated, generation=generation)
    drives = lab.robot.drives
    for part, port in lab.simulator.torque_inputs.items():
        message = wait_until(lambda port=port: lab.run(0.02) and port.read(), pause=0)
        assert message[0] == TORQUE_CODES[part]
        assert message[1:] == pytest.approx(
            [lab.truths[lab.now].torques[name] for name in icub.PARTS[part]], abs=0.3
        )
    at_rest = lab.truths[lab.now].torques
    for name in ("l_elbow", "r_knee"):
        drives.set_torque_mode(lab.joint(name), True)
    for name in ("l_elbow", "l_shoulder_yaw", "r_elbow", "torso_pitch", "l_knee"):
        drives.compliant[lab.joint(name)] = True

    def offsets():
        return {
            name: offset
            for name, offset in zip(
                lab.robot.body.joint_names, drives.impedance_offsets, strict=True
            )
            if offset
        }

    # The joints sag until their offsets come, and then swing back to where they were.
    wanted = {name: at_rest[name] for name in ("r_elbow", "torso_pitch")}
    wait_until(
        lambda: lab.run(0.1) and offsets() == pytest.approx(wanted, abs=0.1), pause=0
    )

    arm_ft = next(port for port in lab.robot.messages.ft_ports if "left_arm" in port)
    wait_until(
        lambda: (
            lab.run(0.02, lambda m: m.pop(arm_ft))
            and "left_arm" not in lab.status()["streaming"]
        ),
        pause=0,
    )
    wait_until(lambda: lab.run(0.01) and "l_elbow was in torque mode" in lab.log)
    assert lab.modes("l_elbow") == ("pos", "stif")
    assert lab.modes("l_shoulder_yaw") == ("pos", "stif")
    assert lab.modes("r_knee") == ("torq", "stif")
    assert lab.modes("l_knee") == ("pos", "comp")
    stop_node(lab)
    assert set(map(lab.modes, lab.robot.body.joint_names)) == {("pos", "stif")}
    assert not offsets()


def test_the_hand_over_can_be_turned_off_and_gravity_can_have_another_base(lab):
    lab.begin(
        "--autoconnect",
        "--set",
        "ports.hand_over=false",
        "--set",
        "gravity_compensation.base=l_sole",
    )
    gravity = lab.reader("gravityTorques:o")
    names = lab.ask("joints")[1][1:]
    fed = lab.simulator.torque_inputs["left_arm"].handle
    wait_until(lambda: lab.run(0.05) and fed.getInputCount(), pause=0)
    lab.run(0.1)
    lab.robot.drives.set_torque_mode(lab.joint("l_elbow"), True)
    wait_until(lambda: lab.run(0.05) and gravity.messages, pause=0)
    # it carries the robot, not one leg
    assert abs(gravity.messages[-1][1][names.index("l_hip_roll")]) > 15
    stop_node(lab)
    wait_until(lambda: lab.run(0.05) and lab.modes("l_elbow")[0] != "torq", pause=0)
    assert lab.modes("l_elbow")[0] == "hwfa"
    assert not lab.robot.drives.impedance_offsets.any()


def test_a_board_that_was_slow_once_is_still_handed_over(lab):
    lab.begin(
        "--autoconnect",
        "--set",
        "gravity_compensation={enabled: true, joints: [r_elbow]}",
        generation="legacy",
    )
    lab.robot.drives.set_torque_mode(lab.joint("r_shoulder_roll"), True)
    lab.robot.drives.compliant[lab.joint("r_elbow")] = True
    wait_until(
        lambda: lab.run(0.05) and lab.robot.drives.impedance_offsets.any(), pause=0
    )
    lab.fault("right_arm lost_rpc")
    wait_until(lambda: lab.run(0.02) and lab.simulator.lost_requests)
    lab.fault("clear")
    # This is answered only when the board is done with the lost requests.
    assert lab.ask("help", "/icub/right_arm/rpc:i")
    assert lab.modes("r_shoulder_roll") == ("torq", "stif")
    stop_node(lab)
    assert lab.modes("r_shoulder_roll") == lab.modes("r_elbow") == ("pos", "stif")
    assert not lab.robot.drives.impedance_offsets.any()


BREAKS_ON_DEMAND = """
import os
from wbd_node import Estimator
from wbd_node.__main__ import main
step = Estimator.step
Estimator.step = lambda self, sample: (
    1 / 0 if os.path.exists("break") else step(self, sample)
)
main()
"""


def test_cycles_that_keep_raising_hand_the_joints_over_and_say_so(lab):
    lab.start_robot()
    lab.node = lab.spawn(
        sys.executable,
        "-c",
        BREAKS_ON_DEMAND,
        "run",
        "--autoconnect",
        YARP_CLOCK="/clock",
    )
    lab.use_node(lab.name)
    lab.settle()
    lab.robot.drives.set_torque_mode(lab.joint("l_elbow"), True)
    lab.run(0.1)
    (lab.folder / "break").touch()
    wait_until(
        lambda: lab.run(0.02) and not lab.robot.drives.in_torque_mode.any(), pause=0
    )
    assert lab.modes("l_elbow") == ("pos", "stif")
    assert "ZeroDivisionError" in lab.status()["reason"][0]
    assert lab.status()["streaming"] == []
    (lab.folder / "break").unlink()
    wait_until(lambda: lab.run(0.05) and lab.status()["state"] == ["running"], pause=0)
