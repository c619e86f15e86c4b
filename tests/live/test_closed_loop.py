"""Faults of a simulated robot whose boards close their loops on the node's torques."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.live.lab import PROGRAM, wait_until
from wbd_node.node.stop_recorder import SECONDS_AFTER

TORQUE_JOINTS = ("l_elbow", "r_shoulder_roll", "l_knee", "r_hip_pitch")
COMPLIANT_JOINTS = ("l_shoulder_pitch", "torso_pitch", "r_knee")
JOINTS = (*TORQUE_JOINTS, *COMPLIANT_JOINTS)
LEFT_ARM = {"l_elbow", "l_shoulder_pitch", "torso_pitch"}
MAX_DRIFT = np.radians(3)

# Each fault, and the joints that must be handed over; all others must keep their mode.
FAULTS = {
    "l_arm_ft spike 2500": set(),
    "imu spike 50": set(),
    "imu held 0.13": set(),
    "imu accelerometer_zeros": set(),
    "imu frozen": set(),
    "l_leg_ft frozen": set(),
    "l_arm_ft zero_axis 0": LEFT_ARM,
    "l_arm_ft stuck_axis 4": LEFT_ARM,
    "l_arm_ft frozen": LEFT_ARM,
    "l_arm_ft silent": LEFT_ARM,
    "l_arm_ft late": LEFT_ARM,
    "left_arm zeros": LEFT_ARM,
    "l_knee beyond_limits": {"l_knee"},
    "left_leg mostly_nan": {"l_knee"},
    "l_elbow slip 25": LEFT_ARM,
    "robot silent": set(JOINTS),
    "l_arm_ft reboot 30 0.3": LEFT_ARM,  # last, since it lasts
}


def parts(lab):
    return {name: rest for name, *rest in lab.status()["parts"]}


def close_loops(lab):
    """Put the joints under torque control, and return the pose that they must keep."""
    lab.run_until_fed()
    inputs = lab.simulator.torque_inputs.values()
    wait_until(lambda: lab.run(0.05) and all(p.handle.getInputCount() for p in inputs))
    lab.run(0.1)
    for name in TORQUE_JOINTS:
        lab.robot.drives.set_torque_mode(lab.joint(name), True)
    for name in COMPLIANT_JOINTS:
        lab.robot.drives.compliant[lab.joint(name)] = True
    lab.run(0.5)
    return lab.robot.body.positions.copy()


def handed_over(lab):
    return {name for name in JOINTS if lab.modes(name) == ("pos", "stif")}


def watch(lab, seconds, pose):
    for _ in range(round(seconds / 0.05)):
        lab.run(0.05)
        assert not lab.robot.drives.in_hardware_fault.any()
        assert np.abs(lab.robot.body.positions - pose).max() < MAX_DRIFT


@pytest.mark.parametrize("first", range(3))
def test_each_fault_ends_with_the_joints_stiff_or_still_well_controlled(lab, first):
    lab.begin("--autoconnect", "--set", "safety.keep_stops=0")
    lab.feed_in_step()
    for fault in list(FAULTS)[first::3]:
        pose = close_loops(lab)
        lab.fault(fault)
        watch(lab, 0.6, pose)
        assert handed_over(lab) == FAULTS[fault], fault
        lab.fault("clear")


@pytest.mark.parametrize("generation", ["legacy", "yarp4"])
def test_a_robot_that_homes_and_restarts_is_fed_only_with_new_offsets(lab, generation):
    lab.start_robot("rough", generation)
    lab.robot.inject("robot", "homing", seconds=1e3)
    lab.start_node("--autoconnect")
    wait_until(lambda: lab.run(0.1) and "homing" in parts(lab)["torso"][1], pause=0)
    lab.fault("clear")
    lab.feed_in_step()
    close_loops(lab)
    lab.fault("robot reboot")
    lab.run(0.5)
    assert lab.status()["streaming"] == []
    pose = close_loops(lab)
    watch(lab, 0.5, pose)
    assert not handed_over(lab)
    assert "the whole robot has restarted" in lab.log


def test_a_lost_name_query_is_repeated_and_nothing_is_guessed_meanwhile(lab):
    lab.start_robot()
    for source in ("left_arm", "r_leg_ft"):
        lab.robot.inject(source, "lost_names", 1000)
    lab.start_node()
    wait_until(
        lambda: lab.run(0.1) and "left_leg" in lab.status()["streaming"], pause=0
    )
    for part in ("left_arm", "right_leg"):
        assert parts(lab)[part][0] == "silent"
        assert "has not told its names" in parts(lab)[part][1]
    lab.fault("clear")
    lab.run_until_fed()


def test_a_hand_over_that_fails_is_shown_retried_and_fails_the_exit(lab):
    lab.begin("--autoconnect")
    lab.feed_in_step()
    close_loops(lab)

    def hand_over_of(part):
        return next(row[1] for row in lab.status()["hand_over"] if row[0] == part)

    lab.fault("left_leg lost_rpc")
    lab.fault("l_knee slip 25")
    wait_until(lambda: lab.run(0.05) and hand_over_of("left_leg") == "failed", pause=0)
    assert "hand-over of left_leg failed" in lab.status()["reason"][0]
    lab.fault("clear")
    lab.fault("left_leg silent")
    wait_until(lambda: lab.run(0.05) and hand_over_of("left_leg") == "done", pause=0)

    lab.fault("right_leg lost_rpc")
    lab.node.terminate()
    lab.stop_pacing()
    wait_until(lambda: lab.run(0.01) and lab.node.poll() is not None, pause=0)
    assert lab.node.returncode == 1
    assert {"l_elbow", "torso_pitch"} <= handed_over(lab)


def test_torques_repeated_during_a_hand_over_keep_their_stamp(lab):
    lab.begin("--autoconnect")
    leg = lab.reader("left_leg/Torques:o")
    close_loops(lab)
    lab.fault("left_leg slow_rpc 0.1")
    lab.fault("l_knee slip 25")
    slipped_at = lab.now
    lab.stop_pacing()
    wait_until(lambda: lab.run(0.02) and "left_leg" not in lab.status()["streaming"])
    stamps = [stamp for stamp, _ in leg.messages]
    assert stamps.count(stamps[-1]) > 1
    assert stamps[-1] < slipped_at + 0.11


def test_a_stop_leaves_a_recording_that_replays_to_the_same_stop(lab):
    stops = lab.folder / "stops"
    for old in ("stop-20200101-000000-000", "stop-20210101-000000-000", "stop-mine"):
        (stops / old).mkdir(parents=True)
        (stops / old / "stop.txt").touch()
    lab.begin("--set", f"safety={{stops_folder: {stops}, keep_stops: 2}}")
    lab.run(1.0)
    lab.fault("l_elbow slip 25")
    lab.run(SECONDS_AFTER + 0.2)
    wait_until(lambda: lab.status()["last_stop"][0], pause=0.2)
    record = Path(lab.status()["last_stop"][0])
    kept = {"stop-20210101-000000-000", "stop-mine", record.name}
    assert {path.name for path in stops.iterdir()} == kept

    *_, command = (record / "stop.txt").read_text().splitlines()
    subprocess.run([*PROGRAM, *command.split()[1:]], cwd=record, check=True)
    summary = json.loads((record / "result/summary.json").read_text())
    assert summary["feedback"]["left_arm"]["reason"] == parts(lab)["left_arm"][1]
    assert summary["feedback"]["left_arm"]["share"] > 0
    assert summary["feedback"]["right_arm"]["fed"]
