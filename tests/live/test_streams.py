"""The numbers that arrive on real YARP ports."""

import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from tests.live.lab import NODE, PROGRAM, wait_until
from wbd_node.messages.outputs import TORQUE_CODES
from wbd_node.model import icub
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, Press, Push
from wbd_node.sim.server import SimulatorPorts
from wbd_node.sim.skin_experiment import calibrate_simulated_skin
from wbd_node.transport import network
from wbd_node.wire.bottle import fields

EXAMPLES = Path(__file__).parents[2] / "examples"
WRIST = ("l_wrist_pitch", "l_wrist_yaw")


@pytest.mark.parametrize("generation", ["legacy", "current"])
def test_torques_contacts_and_wrenches_match_the_truth(lab, generation):
    loads = (
        Press("left_forearm", 3.2, 9, 10.0),
        Push("r_hand_dh_frame", 3.2, 9, (0.0, 3.0, -4.0)),
    )
    lab.begin(scenario="touch", generation=generation, loads=loads)
    lab.skip_the_still_seconds()
    parts = {part: lab.reader(f"{part}/Torques:o") for part in TORQUE_CODES}
    everything, contacts, hand = map(
        lab.reader, ("torques:o", "contacts:o", "right_arm/endEffectorWrench:o")
    )
    start = lab.run(1.0)
    lab.run(1.0)
    assert {path for _, path, _ in lab.status()["streams"]} == {"socket"}
    for part, reader in parts.items():
        messages = reader.between(start)
        assert {
            (type(items[0]), items[0], len(items)) for items in messages.values()
        } == {(int, TORQUE_CODES[part], 1 + len(icub.PARTS[part]))}
        assert lab.torque_error(messages, icub.PARTS[part]) < (
            0.08 if part == "torso" else 0.025
        )
        assert len(messages) > 90
    assert (
        lab.torque_error(everything.between(start), fields(lab.ask("joints"))["joints"])
        < 0.03
    )
    assert np.median(list(hand.between(start).values()), axis=0)[:3] == pytest.approx(
        (0, 3, -4), abs=0.2
    )
    (forearm,) = [
        contact for contact in contacts.messages[-1][1] if contact[0][1:] == [3, 4, 2]
    ]
    assert np.linalg.norm(forearm[2]) == pytest.approx(10, abs=1)
    assert len(forearm[6]) > 5


def test_every_port_carries_data_and_the_examples_run(lab):
    lab.begin("--set", "ports.carrier=tcp")
    assert network.reader_carriers(
        lab.simulator.outputs["/icub/torso/stateExt:o"].handle
    ) == ["tcp"]
    assert {path for _, path, _ in lab.status()["streams"]} == {"bindings"}
    outputs = [
        name
        for name in network.names_under(NODE)
        if name.endswith(":o") or "filteredFT" in name
    ]
    # Nothing touches this robot; test_collisions.py pushes one.
    silent = ("board:o", "collisions:o")
    readers = {name: lab.reader(name) for name in outputs if not name.endswith(silent)}
    examples = [
        lab.spawn(sys.executable, EXAMPLES / name, log=name)
        for name in ("rpc_client.py", "torque_reader.py")
    ]
    wait_until(
        lambda: (
            lab.run(0.05) and all(example.poll() is not None for example in examples)
        ),
        pause=0,
    )
    wait_until(
        lambda: lab.run(0.05) and all(reader.messages for reader in readers.values()),
        pause=0,
    )
    assert len(readers) >= 55
    assert "could not publish" not in lab.log
    assert [example.returncode for example in examples] == [0, 0]
    assert "state: running" in (lab.folder / "rpc_client.py").read_text()
    elbow = float((lab.folder / "torque_reader.py").read_text().split()[-4])
    assert elbow == pytest.approx(lab.truths[lab.now].torques["l_elbow"], abs=0.05)


def test_moving_a_hypothesis_by_rpc_makes_the_torques_right_without_a_gap(lab):
    lab.begin()
    arm = lab.reader("left_arm/Torques:o")
    assert lab.ask("push l_forearm 10 0 0", "/icub/sim/rpc") == ["ok"]
    pushed = lab.run(0.3)
    moved = lab.run(0.3)
    reply = lab.ask("contacts add l_forearm force")
    end = lab.run(0.4)
    assert reply[0] == "ok"
    assert lab.torque_error(arm.between(pushed, moved), WRIST) > 0.15
    assert lab.torque_error(arm.between(moved + 0.02), WRIST) < 0.02
    assert len(arm.between(pushed, end)) >= 68


def test_skin_contacts_may_come_from_any_port(lab):
    lab.start_robot(loads=(Press("left_forearm", 0.1, 9, 10.0),))
    lab.start_node("--set", "ports.skin_events=/nowhere")
    skin = lab.simulator.outputs["/skinManager/skin_events:o"]
    assert network.connect(skin.name, f"{NODE}/skin_contacts:i")
    lab.settle()
    lab.run(0.4)
    assert any(
        fields(row)["source"] == ["skin"] for row in lab.ask("contacts list")[1:-1]
    )
    assert "reading /skinManager" not in lab.log


def test_raw_taxels_give_a_force_live(lab):
    skin = calibrate_simulated_skin("iCubGenova04", lab.folder) | {"skin.mode": "known"}
    lab.start_robot("skin-weights", loads=(Press("right_lower_leg", 1.2, 9, 15.0),))
    lab.start_node(
        *(word for key, value in skin.items() for word in ("--set", f"{key}={value}"))
    )
    lab.settle()
    lab.run(1.6)
    shin = next(
        fields(row)
        for row in lab.ask("eog")[1:]
        if "r_lower_leg" in fields(row)["links"]
    )
    contact = fields(shin["contacts"][0])
    assert contact["kind"] == ["known"]
    assert np.linalg.norm(contact["wrench"][:3]) == pytest.approx(15, rel=0.06)
    assert lab.ask("skin mode fusion") == ["ok"]


def test_two_nodes_run_side_by_side_under_yarp_s_habits(lab):
    lab.robot = SimulatedIcub(
        SCENARIOS["still"], "iCubLisboa01", robot="icubSim", generation="legacy"
    )
    lab.simulator = SimulatorPorts(lab.robot, lab.robot_ports, clock=True)
    lab.start_node(
        "--robot",
        "icubSim",
        name=f"/lab{NODE}",
        YARP_PORT_PREFIX="/lab",
        YARP_ROBOT_NAME="iCubLisboa01",
    )
    first = lab.reader("left_leg/Torques:o")
    options = ("--robot", "icubSim", "--model", "iCubLisboa01", "--name", "/second")
    lab.start_node(*options, "--from", "legacy", name="/second")
    second = lab.reader("left_leg/Torques:o")
    lab.settle()
    wait_until(lambda: lab.run(0.1) and first.messages, pause=0)
    start = lab.run(0.1)
    lab.run(0.4)
    assert (
        max(
            lab.torque_error(reader.between(start), icub.PARTS["left_leg"])
            for reader in (first, second)
        )
        < 0.06
    )
    assert "reading /icubSim/skin_events:o" in lab.log
    assert not network.is_alive("/skinManager/skin_events:o")
    clash = subprocess.run(
        [*PROGRAM, "run", *options], capture_output=True, text=True, timeout=60
    )
    assert clash.returncode == 1
    assert "/second/rpc is in use" in clash.stderr


def test_calibration_and_identification_by_rpc_leave_the_stream_whole(lab):
    lab.begin(scenario="excite", mount="pole")
    arm = lab.reader("left_arm/Torques:o")
    replies = []
    start = lab.run(0.1)

    def ask_while_running(text, port="rpc"):
        asking = threading.Thread(target=lambda: replies.append(lab.ask(text, port)))
        asking.start()
        wait_until(lambda: lab.run(0.02) and not asking.is_alive(), pause=0)
        return replies[-1]

    lab.robot.started = False
    assert ask_while_running("0", "rpc:i") == ["Recalibrated"]
    assert (
        ask_while_running("set forceTorqueFilterCutoffInHz 40.0", "settings")
        == ["ok"]
        == ask_while_running("identify start")
    )
    lab.skip_the_still_seconds()
    lab.run(7)
    assert fields(ask_while_running("identify status"))["rank"][0] > 10
    assert ask_while_running("identify apply")[0] == "ok"
    assert "identified model" in ask_while_running("offsets save")[1]
    assert ask_while_running("identify revert") == ["ok"]
    assert np.diff(sorted(arm.between(start))).max() < 0.035


def test_the_live_preflight(lab):
    lab.start_robot("swing")
    lab.skip_the_still_seconds()
    check = lab.spawn(
        *PROGRAM,
        "check",
        "--live",
        "--seconds",
        "3",
        log="check.log",
        YARP_CLOCK="/clock",
    )
    wait_until(
        lambda: (
            lab.run(0.1, lambda messages: messages.pop("/icub/torso/stateExt:o"))
            and check.poll() is not None
        ),
        pause=0,
    )
    printed = (lab.folder / "check.log").read_text()
    assert check.returncode == 1
    assert "/icub/torso/stateExt:o sends nothing" in printed
    assert re.search(r"/icub/head/stateExt:o: [1-9]\d+ Hz", printed)


def test_a_joint_torque_loop_closes_across_three_processes(lab):
    simulator = lab.spawn(*PROGRAM, "sim", "--scenario", "still", "--clock")
    lab.start_node("--autoconnect")
    controller = lab.spawn(sys.executable, EXAMPLES / "torque_loop.py", log="loop.log")
    assert controller.wait(120) == 0, (lab.folder / "loop.log").read_text()
    error, asked = (
        float(word)
        for word in (lab.folder / "loop.log").read_text().split()
        if word[0].isdigit()
    )
    assert error < asked / 2

    plain = lab.spawn(
        sys.executable, EXAMPLES / "elbow_torque_loop.py", log="elbow.log"
    )
    assert plain.wait(120) == 0, (lab.folder / "elbow.log").read_text()
    printed = (lab.folder / "elbow.log").read_text()
    assert 20 < int(re.search(r"by (\d+) degrees", printed)[1]) < 50
    assert float(re.search(r"(\S+) Nm RMS", printed)[1]) < 0.25  # 0.45 with no PI
    simulator.send_signal(signal.SIGINT)
    assert simulator.wait(20) == 0
