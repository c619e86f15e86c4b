"""Boards with a real one's timing, and torque servers that others feed too."""

import os
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import Pipe
from pathlib import Path

import pytest

from tests.live.benches import SERVER, TORQUES, Bench, Listener
from tests.live.guarding import (
    OPTIONS,
    SAFE,
    close_loops,
    is_running,
    is_safe,
    start_altered_node,
)
from tests.live.lab import NODE, PROGRAM, Lab, wait_until
from wbd_node.model import icub
from wbd_node.node.guardian import repeater
from wbd_node.node.guardian.link import Orders, Pulse, Server
from wbd_node.node.guardian.watch import Watch
from wbd_node.safety.hand_over import HandOverState
from wbd_node.sim import boards
from wbd_node.transport import board_hand_over, network, torque_servers
from wbd_node.transport.ports import Input, Output, PortSet, RpcServer
from wbd_node.transport.private_network import private_network
from wbd_node.transport.torque_servers import TorqueServers
from wbd_node.transport.versions import own_major_version
from wbd_node.wire.bottle import fields

IMPATIENT = "import wbd_node.node.guardian.client as g; g.PATIENCE = 0.5"
LEG = icub.PARTS["left_leg"]


@pytest.mark.parametrize("ending", ["stall", "death"])
def test_the_last_torques_flow_until_the_last_joint_has_changed(
    lab, monkeypatch, ending
):
    """The board changes a joint for every two ticks, and each tick awaits torques."""
    monkeypatch.setattr(repeater, "HAND_OVER_WAIT", 60.0)
    monkeypatch.setattr("wbd_node.node.guardian.watch.LAST_TRY", 60.0)
    monkeypatch.setattr("wbd_node.node.guardian.robot.REPLY_TIMEOUT", 60.0)
    lab.start_robot()
    drives = lab.robot.drives
    compliant_at_first_change = []
    turns = threading.Semaphore(0)

    def take_two_ticks(_):
        compliant_at_first_change.append(drives.compliant.any())
        assert turns.acquire(timeout=60)

    slow = boards.SimulatedBoard(lab.robot, "left_leg", take_two_ticks)
    lab.ports.add(RpcServer("/slow/left_leg/rpc:i", slow.answer))
    port = lab.ports.add(Input("/slow/joint_vsens/left_leg:i"))
    server = lab.robot.torque_servers["left_leg"]
    torques = [2, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    server.receive(torques)
    for name in LEG[:5]:
        drives.set_control_mode(lab.joint(name), "torq")
    drives.set_compliant(lab.joint(LEG[5]), True)
    orders = Orders(
        name="/test",
        prefix="/slow",
        name_server=network.name_server_address(),
        clock=None,
        stall=0.06 if ending == "stall" else 600.0,
        priority=None,
        parts=("left_leg",),
        axes={"left_leg": {name: axis for axis, name in enumerate(LEG)}},
        modes={"left_leg": list(map(lab.modes, LEG))},
        servers=(
            Server("left_leg", 3, network.locate(port.name), own_major_version()),
        ),
    )
    ours, theirs = Pipe()
    pulse = Pulse()
    watch = Watch(theirs, pulse, orders)
    lab.callback(watch._robot.follow, replace(orders, axes={}))
    wait_until(lambda: watch._robot.readiness().is_complete)
    pulse.keep_torques(3, torques)
    pulse.beat(time.monotonic(), [True])
    with ThreadPoolExecutor() as pool, ours:
        is_left_safe = pool.submit(watch.run)
        if ending == "death":
            ours.close()
        for _ in range(5):
            for _ in range(2):
                message = wait_until(port.read, pause=0.002)
                assert message == torques
                server.receive(message)
                lab.robot.tick()
            turns.release()
        wait_until(lambda: not port.handle.getInputCount())
    assert is_left_safe.result()
    assert set(map(lab.modes, LEG)) == {SAFE}
    assert not compliant_at_first_change[0]
    assert not server.starved


def test_a_leg_that_nobody_feeds_is_starved(lab):
    lab.start_robot()
    server = lab.robot.torque_servers["left_leg"]
    server.receive([2])
    lab.robot.drives.set_control_mode(lab.joint("l_knee"), "torq")
    list(lab.robot.ticks(0.1))
    assert server.starved == {lab.joint("l_knee")}


def test_the_last_torques_are_repeated_only_for_a_while(lab, monkeypatch):
    monkeypatch.setattr(repeater, "HAND_OVER_WAIT", 0.1)
    port = lab.ports.add(Input("/test/server:i"))
    server = Server("left_arm", 0, network.locate(port.name), own_major_version())
    pulse = Pulse()
    pulse.keep_torques(0, TORQUES)
    repeating = repeater.Repeater("/test/guardian", server, pulse, lambda: True)
    wait_until(lambda: not repeating.is_running, seconds=20)


def test_a_stale_read_back_is_no_failure(lab, monkeypatch, caplog):
    monkeypatch.setattr(boards, "CACHE_AGE", 0.2)
    monkeypatch.setattr(board_hand_over, "READ_BACK_TIME", 60.0)
    bench = Bench(lab, "current")
    bench.drives.set_compliant(lab.joint("l_elbow"), True)
    bench.stream()
    bench.board.hand_over()
    bench.reach(HandOverState.DONE)
    assert "failed" not in caplog.text


class Feeder:
    """A node's side of the left arm's torque server."""

    def __init__(self, lab):
        self._listener = Listener(lab)
        self.name = self._listener.name
        self.output = lab.ports.add(Output(f"{self.name}/left_arm/Torques:o"))
        outputs = {"left_arm": self.output}
        self.servers = TorqueServers("icub", self._listener.description, outputs)
        self._listener.connector.torque_servers = self.servers

    def path(self):
        """What carries its torques, after another look at the network."""
        self._listener.connector.sweep()
        return self._listener.streams().get(SERVER, ["none"])[0]

    def reaches(self, server):
        return self.output.send(TORQUES, 1.0) or server.read() == TORQUES


def test_a_udp_connection_from_before_a_restart_counts_for_nothing(lab):
    with PortSet() as robot:
        server = robot.add(Input(SERVER))
        feeder = Feeder(lab)
        assert feeder.path() == "socket"
        assert network.connect(feeder.output.name, SERVER, "udp")
        wait_until(lambda: feeder.reaches(server) and feeder.path() == "bindings")
    assert feeder.path() == "none"
    server = lab.robot_ports.add(Input(SERVER))
    assert feeder.path() == "socket"
    wait_until(lambda: feeder.reaches(server))


def test_the_first_feeder_keeps_its_part_and_names_a_later_one(lab):
    lab.robot_ports.add(Input(SERVER))
    first = Feeder(lab)
    assert first.path() == "socket"
    with PortSet() as ports:
        old = ports.add(Output("/old/left_arm/Torques:o"))
        assert network.connect(old.name, SERVER, "tcp")
        wait_until(lambda: first.path() != "socket" or first.servers.warning)
        assert first.path() == "socket"
        assert "/old feeds left_arm too" in first.servers.warning
    wait_until(lambda: first.path() == "socket" and not first.servers.warning)


OLD_ESTIMATOR = """
import sys, time
from wbd_node.transport import network
from wbd_node.transport.ports import Output
network.start()
port = Output("/old/left_arm/Torques:o")
network.connect(port.name, sys.argv[1], sys.argv[2])
time.sleep(600)
"""


@pytest.mark.parametrize("carrier", ["tcp", "udp"])
def test_another_estimator_blocks_a_part_until_it_is_dead(lab, monkeypatch, carrier):
    server = lab.robot_ports.add(Input(SERVER))
    old = lab.spawn(sys.executable, "-c", OLD_ESTIMATOR, SERVER, carrier)
    wait_until(lambda: network.readers_of("/old/left_arm/Torques:o"))
    wait_until(server.handle.getInputCount)
    feeder = Feeder(lab)
    assert feeder.path() == "none"
    assert "/old feeds left_arm, so this node" in feeder.servers.warning
    monkeypatch.setattr(torque_servers, "VACANCY", 0.0)
    old.send_signal(signal.SIGSTOP)
    assert feeder.path() == "none"
    old.kill()
    old.wait()
    monkeypatch.setattr(torque_servers, "VACANCY", 600.0)
    assert feeder.path() == "none"  # its guardian may still be at work
    monkeypatch.setattr(torque_servers, "VACANCY", 0.0)
    wait_until(lambda: feeder.path() == "socket")
    wait_until(lambda: feeder.reaches(server))
    assert not feeder.servers.warning


def test_a_second_node_commands_nothing_and_a_lost_simulator_feeds_nothing(lab):
    lab.begin(*OPTIONS)
    close_loops(lab)
    command = (*PROGRAM, "run", "--name", "/second", *OPTIONS)
    second = lab.spawn(*command, log="second.log", YARP_CLOCK="/clock")

    def second_status():
        return fields(lab.ask("status", "/second/rpc") or [])

    wait_until(
        lambda: lab.run(0.1) and len(second_status().get("streaming", ())) == 6, pause=0
    )
    assert f"{NODE} feeds torso, left_arm" in second_status()["reason"][0]
    close_loops(lab)
    second.terminate()
    wait_until(lambda: lab.run(0.02) and second.poll() is not None, pause=0)
    assert second.returncode == 0
    assert "is now stiff" not in (lab.folder / "second.log").read_text()
    assert lab.robot.drives.uses_feedback.sum() == 4
    assert sum(map(bool, lab.robot.drives.impedance_offsets)) == 2

    lab.robot_ports.close()
    wait_until(lambda: lab.status()["state"] == ["waiting"])
    assert {row[1] for row in lab.status()["parts"]} == {"silent"}


def test_a_guardian_that_cannot_reach_a_fed_board_degrades_the_state(lab):
    lab.start_robot()
    rpc = next(p for p in lab.robot_ports.ports if p.name == "/icub/left_leg/rpc:i")
    lab.robot_ports.ports.remove(rpc)
    rpc.close()
    start_altered_node(lab, IMPATIENT, "--autoconnect")
    warning = "the guardian cannot reach the board of left_leg,"
    wait_until(lambda: lab.run(0.1) and warning in lab.status()["reason"][0], pause=0)
    assert lab.status()["state"] == ["degraded"]


def test_a_waist_server_with_only_a_gyroscope_is_passed_over(lab):
    metadata = [[["gyro", "gyro", ""]], *[[]] * 9]
    lab.robot_ports.add(Output("/icub/waist/inertials/measures:o"))
    lab.robot_ports.add(RpcServer("/icub/waist/inertials/rpc:o", lambda _: metadata))
    waist = {"model": "iCubGenova02", "imu_frame": "root_link_imu_frame"}
    listener = Listener(lab, **waist)
    listener.connector.sweep()
    xsens = lab.robot_ports.add(Output("/icub/waist/xsens_inertials/measures:o"))
    listener.connector.sweep()
    assert [name for name in listener.streams() if "waist" in name] == [xsens.name]


def kill_a_node_on_a_new_network(folder):
    """For a process of its own, since YARP looks for a key only once."""
    with private_network(), Lab(folder) as lab:
        network.start()
        lab.begin(*OPTIONS, generation="legacy")
        pid = close_loops(lab)
        assert {row[1] for row in lab.status()["streams"][1:]} <= {"socket", "none"}
        os.kill(lab.node.pid, signal.SIGKILL)
        wait_until(lambda: not is_running(pid))
        assert is_safe(lab)

        host, port = network.name_server_address()
        with socket.create_connection((host, port), 20) as caller:
            assert caller.recv(1), "the name server does not ask for the key"


def test_the_guardian_works_on_a_network_with_authentication(lab):
    (lab.folder / "auth.conf").write_text('[AUTH]\nkey "a key for this test"\n')
    program = (
        f"import pathlib, {__name__} as test; "
        "test.kill_a_node_on_a_new_network(pathlib.Path.cwd())"
    )
    root = str(Path(__file__).parents[2])
    process = lab.spawn(
        sys.executable, "-c", program, PYTHONPATH=root, YARP_DATA_HOME=str(lab.folder)
    )
    assert process.wait(180) == 0, (lab.folder / "process.log").read_text()[-2000:]
