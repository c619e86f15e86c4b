"""The torque stream against bad data, bad peers, and any order of starting and
stopping.
"""

import contextlib
import math
import os
import random
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import numpy as np

from tests.live.lab import NODE, PROGRAM, wait_until
from wbd_node.model import icub
from wbd_node.transport import network
from wbd_node.transport.ports import Output
from wbd_node.transport.private_network import child_process
from wbd_node.wire.bottle import fields

ARM_FT = "/icub/left_arm/analog:o"
IMU = "/icub/inertial"


def health(lab):
    return {
        name: (state, fault, age) for name, state, fault, age in lab.status()["inputs"]
    }


def wait_until_running(lab):
    wait_until(lambda: lab.run(0.1) and lab.status()["state"] == ["running"], pause=0)


def test_a_part_with_no_real_feedback_stops_alone_and_comes_back(lab):
    lab.begin(generation="legacy")
    left, right, status = map(
        lab.reader, ("left_arm/Torques:o", "right_arm/Torques:o", "status:o")
    )
    stuck = lab.simulator.tick().messages[ARM_FT]
    # Each stop doubles the wait for the next start. test_health.py has more kinds.
    faults = {
        "non-finite": lambda messages: messages.update({ARM_FT: [math.nan] * 6}),
        "wrong size": lambda messages: messages[ARM_FT].pop(),
        "frozen": lambda messages: messages.update({ARM_FT: stuck}),
    }
    for kind, tamper in faults.items():
        wait_until_running(lab)
        start = lab.run(0.1)
        end = lab.run(0.4, tamper)
        assert health(lab)["l_arm_ft"][:2] == ("failed", kind)
        assert lab.status()["state"] == ["degraded"]
        assert left.between(start, start + 0.05)
        assert not left.between(start + 0.2)
        assert len(right.between(start, end)) > 35
    wait_until_running(lab)
    lab.run(0.3)
    assert lab.torque_error(left.between(lab.now - 0.2), icub.PARTS["left_arm"]) < 0.03
    assert np.isfinite([items for _, items in left.messages]).all()
    assert lab.log.count("l_arm_ft: frozen") == 1
    assert {"running", "degraded"} <= {
        fields(items)["state"][0] for _, items in status.messages
    }

    lab.run(0.12, lambda messages: messages.pop(IMU))
    state, fault, age = health(lab)["imu"]
    assert (state, fault) == ("failed", "stale")
    assert 100 <= age <= 140
    assert "left_arm" in lab.status()["streaming"]


def test_structured_ports_with_bad_messages(lab):
    lab.begin()

    def spoil(messages):
        messages["/icub/torso/stateExt:o"][1] = "fail"
        messages["/icub/left_leg/FT/measures:o"] = [1, "two"]
        messages["/icub/right_arm/FT/measures:o"][5][0][1] = 2000 - lab.now
        messages["/skinManager/skin_events:o"] = [[1, 2]]

    lab.run(0.3, spoil)
    faults = {
        name: fault for name, (_, fault, _) in health(lab).items() if fault != "none"
    }
    wrong_size = dict.fromkeys(("l_leg_ft", "l_foot_ft", "skin_events"), "wrong size")
    assert faults == {
        "torso": "flagged invalid",
        "r_arm_ft": "time going backwards",
        **wrong_size,
    }
    wait_until_running(lab)


def test_readings_that_overtake_the_simulator_s_clock_make_no_others_late(lab):
    lab.begin()
    lab.stop_pacing()
    for _ in range(10):
        tick = lab.simulator.tick()
        for name, message in tick.messages.items():
            lab.simulator.outputs[name].send(message, tick.truth.time)
        time.sleep(0.02)
    lab.use_node(NODE)
    lab.run(1.5)
    assert lab.status()["state"] == ["running"]


def test_readings_that_come_before_the_simulator_s_clock_make_no_others_late(lab):
    lab.start_robot()
    lab.start_node()

    def is_read_without_a_clock():
        tick = lab.simulator.tick()
        for name, message in tick.messages.items():
            lab.simulator.outputs[name].send(message, tick.truth.time)
        return all(port.readers() for port in lab.simulator.outputs.values())

    wait_until(is_read_without_a_clock)
    for _ in range(10):
        wait_until(is_read_without_a_clock)
        time.sleep(0.02)
    lab.settle()
    assert "left_arm" in lab.status()["streaming"]


VISITOR = """
    import sys, time, yarp
    yarp.Network.init()
    def visit(source, carrier, name):
        port = yarp.BufferedPortBottle()
        port.open(name)
        yarp.Network.connect("/wholeBodyDynamics/" + source, name, carrier)
        return port
    if sys.argv[1] == "udp":
        for _ in range(4):
            port = visit("right_arm/Torques:o", "udp", "/passer-by:i")
            time.sleep(0.1)
            port.close()
    elif sys.argv[1] == "flood":
        rpc, request, reply = yarp.RpcClient(), yarp.Bottle(), yarp.Bottle()
        rpc.open("/flood")
        yarp.Network.connect("/flood", "/wholeBodyDynamics/rpc")
        addition = "contacts add l_hand known value 0 0 0 0 0 0"
        for text in ["eog", "status", "(" * 40 + ")" * 40, "x " * 5000, addition] * 40:
            request.fromString(text)
            assert rpc.write(request, reply)
    else:
        torques = visit("left_arm/Torques:o", "tcp", "/sleeper1:i")
        snapshots = visit("snapshot:o", "tcp", "/sleeper2:i")
        print("ready", flush=True)
        time.sleep(600)
"""


def test_no_reader_and_no_caller_can_hold_up_the_torques(lab):
    lab.begin()
    arm = lab.reader("left_arm/Torques:o")
    sleeper, *others = (
        lab.spawn(sys.executable, "-c", textwrap.dedent(VISITOR), role, log=role)
        for role in ("stop", "udp", "flood")
    )
    start = lab.run(0.1)
    wait_until(
        lambda: lab.run(0.05) and "ready" in (lab.folder / "stop").read_text(), pause=0
    )
    sleeper.send_signal(signal.SIGSTOP)
    wait_until(
        lambda: lab.run(0.05) and all(other.poll() is not None for other in others),
        pause=0,
    )
    lab.run(1.0)
    sleeper.kill()
    lab.run(0.3)
    assert [other.returncode for other in others] == [0, 0]
    assert np.diff(sorted(arm.between(start))).max() < 0.045
    assert "at most 32" in lab.ask("contacts add l_hand force")[1]


def test_a_full_log_pipe_and_failing_handlers_do_not_stop_it(lab):
    sabotage = """
        import sys
        from wbd_node.__main__ import main
        from wbd_node.cli import shutdown
        shutdown.catch_signals()
        from wbd_node.node.commands import contacts
        from wbd_node.messages import outputs
        contacts.ContactCommands._eog = outputs._stability = lambda *_: 1 / 0
        main()
    """
    lab.start_robot()
    unread, sink = os.pipe()
    os.set_blocking(sink, False)
    with contextlib.suppress(BlockingIOError):
        while os.write(sink, b"x" * 4096):
            pass
    os.set_blocking(sink, True)
    command = [sys.executable, "-c", textwrap.dedent(sabotage), "run"]
    with child_process(
        command, stdout=sink, stderr=sink, env=os.environ | {"YARP_CLOCK": "/clock"}
    ) as lab.node:
        lab.use_node(NODE)
        lab.settle()
        arm = lab.reader("left_arm/Torques:o")
        _ = lab.reader("stability:o")
        start = lab.run(0.1)
        for _ in range(100):  # more tracebacks than the node's own pipe holds
            assert lab.ask("eog") == ["fail", "division by zero"]
            lab.run(0.01)
        assert len(arm.between(start)) > 95
        lab.node.terminate()
        assert lab.node.wait(10) == 0
    os.close(unread), os.close(sink)


def test_the_node_waits_for_the_robot_and_outlives_its_restart(lab):
    lab.start_node("--set", "realtime.cpu=0", "--set", "realtime.priority=1")
    assert lab.status()["state"] == ["waiting"]
    assert "no time from /clock" in lab.status()["reason"][0]
    assert os.sched_getaffinity(lab.node.pid) == {0}
    assert (os.sched_getscheduler(lab.node.pid) == os.SCHED_FIFO) != (
        "cannot get real-time priority" in lab.log
    )
    arm = lab.reader("left_arm/Torques:o")
    # the second robot's clock starts again, and its ports are others
    for generation in ("current", "legacy"):
        lab.start_robot(generation=generation)
        lab.truths.clear()
        lab.settle()
        arm.messages.clear()
        start = lab.run(0.4)
        lab.run(0.3)
        assert (
            lab.torque_error(arm.between(start, lab.now), icub.PARTS["left_arm"]) < 0.03
        )
        wait_until(
            lambda: lab.status()["reason"] == ["the simulator's clock is paused"],
            pause=0.2,
        )
        lab.robot_ports.close()
    assert lab.ask("quit") == ["ok"]
    assert lab.node.wait(10) == 0


def test_the_name_server_may_come_late_and_restart(tmp_path):
    """In a process of its own, because YARP reads the name server's address
    only once.
    """
    script = """
        import pathlib, sys
        from tests.live.lab import *
        from wbd_node.cli.shutdown import exit_now
        from wbd_node.transport.private_network import name_server
        from wbd_node.transport.private_network import private_configuration
        with private_configuration() as number, Lab(pathlib.Path(sys.argv[1])) as lab:
            impatient, node = (
                lab.spawn(*PROGRAM, "run", "--name", name, log="node.log")
                for name in ("/other", NODE)
            )
            wait_until(lambda: lab.log.count("waiting for the YARP name server") == 2)
            impatient.terminate()
            assert impatient.wait(10) == 0
            network.start()
            for _ in range(2):
                with name_server(number):
                    wait_until(lambda: network.is_alive(NODE + "/rpc:i"))
                    wait_until(lambda: network.is_alive(NODE + "/torques:o"))
                    assert lab.status()["state"] == ["waiting"]
                    assert "/icub" in lab.status()["reason"][0]
                wait_until(lambda: "the name server is away" in lab.log)
            node.terminate()
            assert node.wait(10) == 0
        exit_now(0)
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script), tmp_path],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert done.returncode == 0, done.stderr


def catches_signals(process):
    blocked = next(
        line
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines()
        if "SigBlk" in line
    )
    return int(blocked.split()[1], 16) >> (signal.SIGTERM - 1) & 1


def guardians_in(lab):
    """The guardians that write to this lab's log."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            is_guardian = (
                b"wbd_node.node.guardian" in (process / "cmdline").read_bytes()
            )
            if is_guardian:
                files = {path.readlink() for path in (process / "fd").iterdir()}
                found += [process] if lab.folder / "node.log" in files else []
    return found


def test_stopping_at_any_moment_exits_cleanly_and_releases_the_ports(lab):
    lab.spawn(*PROGRAM, "sim", "--scenario", "still")
    chance = random.Random(0)
    for attempt in range(8):
        node = lab.spawn(*PROGRAM, "run", "--autoconnect", log="node.log")
        wait_until(lambda node=node: catches_signals(node), pause=0.005)
        if attempt % 2:
            wait_until(
                lambda: network.is_registered(f"{NODE}/head/Torques:o"), pause=0.005
            )
        time.sleep(chance.uniform(0, 0.9))
        node.send_signal((signal.SIGINT, signal.SIGTERM, signal.SIGHUP)[attempt % 3])
        assert node.wait(20) == 0, lab.log
        assert not any(map(network.is_alive, network.names_under(NODE)))
        assert not guardians_in(lab)
    assert "Traceback" not in lab.log


def test_a_udp_reader_that_follows_a_tcp_reader_is_not_written_to_by_the_caller(lab):
    output = lab.ports.add(Output("/test/out:o"))
    writers = []
    write = output._write
    output._write = lambda *message: (
        writers.append(threading.current_thread()),
        write(*message),
    )
    first = lab.reader(output.name, "tcp")
    wait_until(
        lambda: output.send([1.0], None) or threading.current_thread() in writers
    )
    first.port.close()
    wait_until(lambda: not output.readers())
    lab.reader(output.name, "udp")
    writers.clear()
    wait_until(lambda: output.send([1.0], None) or len(writers) > 5)
    assert threading.current_thread() not in writers
