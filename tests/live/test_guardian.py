"""A node that is killed or stopped, against the simulated firmware's watchdog.

The tests move the simulator's clock, and hold it still while the guardian works, so
that nothing depends on the computer's speed.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import Pipe
from pathlib import Path

import pytest

from tests.live.guarding import (
    COMPLIANT_JOINTS,
    OPTIONS,
    SAFE,
    TORQUE_JOINTS,
    await_guardian,
    close_loops,
    guardian,
    is_running,
    is_safe,
    start_altered_node,
)
from tests.live.lab import wait_until
from wbd_node.model import icub
from wbd_node.node.guardian.link import Orders, Pulse
from wbd_node.node.guardian.robot import GuardedRobot
from wbd_node.node.guardian.watch import Watch
from wbd_node.transport import board_hand_over, network, sockets

WATCHDOG = 0.2  # s without torques, after which a joint that uses them has faulted
ENTRY_POINT = Path(__file__).parents[2] / "docker/entrypoint.sh"


def stop(pid):
    os.kill(pid, signal.SIGSTOP)
    wait_until(lambda: ") T " in Path(f"/proc/{pid}/stat").read_text())


def run_alone(lab, seconds):
    """Advance the robot with no node to wait for."""
    for _ in range(round(100 * seconds)):
        tick = lab.simulator.tick()
        lab.simulator.publish(tick)
        lab.simulator.await_sending()
        lab.now = round(tick.truth.time, 2)


def assert_outlasts_the_watchdog(lab):
    run_alone(lab, WATCHDOG + 0.05)
    assert not lab.robot.drives.in_hardware_fault.any()
    assert is_safe(lab)


@pytest.mark.parametrize("generation", ["legacy", "yarp4"])
def test_a_killed_node_s_joints_are_handed_over(lab, generation):
    lab.start_robot(generation=generation)
    lab.robot.drives.set_control_mode(lab.joint("l_wrist_prosup"), "idl")
    lab.start_node(*OPTIONS)
    lab.settle()
    pid = close_loops(lab)
    # as systemd does to the whole service, and a shell to the whole job
    os.kill(pid, signal.SIGTERM)
    os.killpg(lab.node.pid, signal.SIGKILL)
    wait_until(lambda: not is_running(pid))
    assert_outlasts_the_watchdog(lab)
    assert lab.modes("l_wrist_prosup")[0] == "idl"
    assert "guardian: l_elbow was in torque mode, and is now stiff" in lab.log


def test_a_yarp_4_board_s_modes_are_read_afresh_from_its_stream(lab, monkeypatch):
    monkeypatch.setattr(board_hand_over, "STREAM_TIMEOUT", 60.0)
    lab.start_robot(generation="yarp4")
    orders = Orders(
        name="/test",
        prefix="/icub",
        name_server=network.name_server_address(),
        clock=None,
        stall=0.06,
        priority=None,
        parts=("left_arm",),
        axes={"left_arm": {"l_elbow": 3, "l_wrist_prosup": 4}},
        modes={"left_arm": [SAFE] * 7},
    )
    robot = GuardedRobot(orders)
    lab.callback(robot.follow, replace(orders, axes={}))
    wait_until(lambda: robot.readiness().is_complete)
    lab.robot.drives.set_control_mode(lab.joint("l_elbow"), "torq")
    lab.robot.drives.set_control_mode(lab.joint("l_wrist_prosup"), "idl")
    robot.make_safe(["left_arm"])
    wait_until(lambda: run_alone(lab, 0.01) or robot.outcome().done)
    assert lab.modes("l_elbow") == SAFE
    assert lab.modes("l_wrist_prosup")[0] == "idl"


def test_without_a_guardian_the_firmware_faults_them(lab):
    lab.begin("--autoconnect", "--set", "ports.guardian=false", generation="legacy")
    inputs = lab.simulator.torque_inputs.values()
    wait_until(lambda: lab.run(0.05) and all(p.handle.getInputCount() for p in inputs))
    lab.run(0.1)
    lab.robot.drives.set_torque_mode(lab.joint("l_elbow"), True)
    assert guardian(lab) == {"state": ["off"]}
    lab.node.kill()
    lab.node.wait()
    run_alone(lab, WATCHDOG + 0.05)
    assert lab.modes("l_elbow")[0] == "hwfa"


def test_a_stall_is_timed_on_the_simulator_s_clock_and_the_node_recovers(lab):
    lab.begin(*OPTIONS)
    arm = lab.reader("left_arm/Torques:o")
    close_loops(lab)
    stalls = guardian(lab)["stalls"][0]
    stop(lab.node.pid)
    stopped_at = lab.now
    lab.callback(lab.node.send_signal, signal.SIGCONT)
    run_alone(lab, 0.03)
    time.sleep(0.3)  # the clock is paused
    assert lab.robot.drives.uses_feedback.sum() == 4
    run_alone(lab, 0.04)
    wait_until(lambda: is_safe(lab))
    assert_outlasts_the_watchdog(lab)

    # The backlog is now too old to be read, and a person has idled a joint.
    lab.robot.drives.set_control_mode(lab.joint("l_elbow"), "idl")
    time.sleep(sockets.OLD_BACKLOG)
    woken_at = lab.now
    before = len(arm.messages)
    lab.node.send_signal(signal.SIGCONT)
    wait_until(lambda: lab.run(0.05) and arm.between(woken_at), pause=0)
    assert all(stamp > stopped_at + 0.07 for stamp, _ in arm.messages[before:])
    report = wait_until(lambda: (found := guardian(lab))["last"][0] and found)
    assert report["stalls"][0] > stalls
    assert report["last"][0].startswith("handed over")
    assert "torso" in report["last"][0]
    assert any("stalled" in note for note in lab.status()["notes"])
    assert lab.modes("l_elbow")[0] == "idl"
    lab.robot.drives.set_control_mode(lab.joint("l_elbow"), "pos")
    assert {lab.modes(name) for name in TORQUE_JOINTS + COMPLIANT_JOINTS} == {SAFE}

    # The offsets come back with the compliance, and the guardian acts a second time.
    close_loops(lab)
    stop(lab.node.pid)
    lab.fault("right_leg lost_rpc")
    run_alone(lab, 0.02)
    repeated = []
    lab.robot.torque_servers["right_leg"].receive = repeated.append
    run_alone(lab, 0.05)
    port = lab.simulator.torque_inputs["right_leg"]
    last = repeated[0] if repeated else wait_until(port.read)
    true = [lab.truths[max(lab.truths)].torques[j] for j in icub.PARTS["right_leg"]]
    assert last == pytest.approx([2, *true], abs=0.5)
    wait_until(lambda: "guardian: right_leg: the hand-over failed" in lab.log)
    lab.fault("clear")
    wait_until(lambda: is_safe(lab))
    assert_outlasts_the_watchdog(lab)


def test_a_joint_that_was_handed_over_in_a_stall_is_left_alone_at_the_end(
    lab, monkeypatch
):
    """The leg's board is absent, so the guardian is still at work."""
    monkeypatch.setattr("wbd_node.node.guardian.watch.LAST_TRY", 0.3)
    lab.start_robot()
    parts = ("left_arm", "absent_leg")
    orders = Orders(
        name="/test",
        prefix="/icub",
        name_server=network.name_server_address(),
        clock=None,
        stall=0.06,
        priority=None,
        parts=parts,
        axes={part: {"l_elbow": 3} for part in parts},
        modes={"left_arm": [("torq", "stif")] * 7},
    )
    elbow = lab.joint("l_elbow")
    lab.robot.drives.set_control_mode(elbow, "torq")
    ours, theirs = Pipe()
    pulse = Pulse()
    pulse.beat(time.monotonic(), [True, True])
    watch = Watch(theirs, pulse, orders)
    lab.callback(watch._robot.stand_down)
    lab.callback(watch._robot.follow, replace(orders, axes={}))
    with ThreadPoolExecutor() as pool, ours:
        is_safe = pool.submit(watch.run)
        wait_until(lambda: watch._robot.outcome().done)
        lab.robot.drives.set_control_mode(elbow, "idl")
    assert not is_safe.result()
    assert lab.modes("l_elbow")[0] == "idl"


def test_a_lost_guardian_is_replaced_and_none_outlives_a_clean_exit(lab):
    lab.start_robot(generation="legacy")
    # A YARP that was built without ACE reaps every child, as the kernel does here.
    reaping = "signal.signal(signal.SIGCHLD, signal.SIG_IGN)"
    start_altered_node(lab, reaping, *OPTIONS, "--set", "realtime.cpu=0")
    lab.settle()
    for count, number in enumerate((signal.SIGKILL, signal.SIGSTOP), start=1):
        pid = await_guardian(lab)
        os.kill(pid, number)
        wait_until(lambda count=count: guardian(lab)["restarts"] == [count])
        assert not is_running(pid)
    pid = close_loops(lab)
    assert os.sched_getaffinity(pid) == os.sched_getaffinity(0)
    assert len(sockets_of(pid) & sockets_of(lab.node.pid)) == 0
    assert "the guardian has died" in lab.log
    assert "the guardian hangs" in lab.log

    for process in (pid, lab.node.pid):
        os.kill(process, signal.SIGINT)
    assert lab.node.wait(20) == 0
    assert not is_running(pid)
    assert is_safe(lab)
    assert "the node has ended" not in lab.log


def sockets_of(pid):
    found = set()
    for path in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            found.add(str(path.readlink()))
    return {name for name in found if name.startswith("socket:")}


def test_a_guardian_that_cannot_start_is_shown(lab):
    start_altered_node(lab, "sys.executable = '/absent'", "--autoconnect")
    wait_until(lambda: guardian(lab)["state"] == ["failed"])
    assert "the guardian cannot be started" in lab.status()["reason"][0]
    lab.node.terminate()
    assert lab.node.wait(20) == 0


def test_the_container_s_first_process_outlives_the_guardian(lab):
    host, port = network.name_server_address()
    lab.start_robot(generation="legacy")
    lab.node = lab.spawn(
        "sh",
        ENTRY_POINT,
        "run",
        *OPTIONS,
        log="node.log",
        PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        TMPDIR=str(lab.folder),
        YARP_CLOCK="/clock",
        YARP_NAMESPACE="/our-lab",
        YARP_SERVER_IP=host,
        YARP_SERVER_PORT=str(port),
    )
    lab.use_node(lab.name)
    lab.settle()
    pid = close_loops(lab)
    node = int(Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[1])
    os.kill(node, signal.SIGKILL)
    assert lab.node.wait(20) == 128 + signal.SIGKILL
    assert not is_running(pid)
    assert_outlasts_the_watchdog(lab)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_the_entry_point_passes_a_signal_on_and_waits_for_the_node(lab, number):
    node = lab.folder / "wbd-node"
    node.write_text(
        "#!/bin/sh\n"
        "trap 'sleep 0.1; exit 2' TERM\n"
        "touch started\n"
        "while true; do sleep 0.02; done\n"
    )
    node.chmod(0o755)
    path = f"{lab.folder}{os.pathsep}{os.environ['PATH']}"
    shell = lab.spawn("sh", ENTRY_POINT, "run", PATH=path, TMPDIR=str(lab.folder))
    wait_until((lab.folder / "started").exists)
    shell.send_signal(number)
    assert shell.wait(20) == 2


def test_the_guardian_imports_nothing_heavy():
    """It must be back soon after its loss, and YARP's own faults must not reach it."""
    script = "import sys, wbd_node.node.guardian.__main__; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"yarp", "numpy", "idyntree", "pydantic"} & set(modules)
