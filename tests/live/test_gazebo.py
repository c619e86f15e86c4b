"""One command for Gazebo, tried on the simulator's imitation of it, over real ports."""

import signal

import icub_models
import numpy as np
import pytest

from tests.live.lab import PROGRAM, wait_until
from tests.simulation import Run, ticks
from wbd_node import load_settings
from wbd_node.messages.outputs import wrench_output
from wbd_node.model.icub import PARTS
from wbd_node.node.publisher import information_outputs
from wbd_node.sim.scenarios import Push
from wbd_node.transport import network
from wbd_node.transport.ports import PortSet

MODEL = "iCubGazeboV2_7"
NO_CLOCK = {"YARP_CLOCK": "", "YARP_ROBOT_NAME": MODEL}


def start_gazebo(lab, scenario, clock=False):
    """The test's pace is its real-time factor."""
    lab.start_robot(scenario, "gazebo", model=MODEL, robot="icubSim", clock=clock)


def test_the_node_follows_a_slow_world_that_has_no_clock(lab):
    lab.start_node("--config", "gazebo", "--autoconnect", **NO_CLOCK)
    start_gazebo(lab, "swing")
    lab.run_until_fed()
    arm = lab.reader("left_arm/Torques:o")
    lab.skip_the_still_seconds()
    start = lab.run(0.5)
    # A twentieth of real time, and then a pause: the ports repeat their messages.
    for _ in range(10):
        lab.run(0.01)
        lab.repeat(20)
    lab.repeat(30)
    wait_until(lambda: "paused" in lab.status()["reason"][0])
    end = lab.run(0.5)

    fed = arm.between(start)
    assert len(fed) > 0.95 * 100 * (end - start)
    assert len([stamp for stamp, _ in arm.messages if stamp > start]) < 1.2 * len(fed)
    assert lab.torque_error(fed, PARTS["left_arm"]) < 0.03
    wait_until(lambda: lab.run(0.05) and "Gazebo needs none" in lab.log, pause=0)
    assert lab.status()["state"] == ["running"]


def test_the_preflight_finds_gazebo_and_says_what_yarp_clock_needs(lab):
    options = ("--ports", "gazebo", "--scenario", "still", "--real-time-factor", "0.2")
    gazebo = lab.spawn(*PROGRAM, "sim", *options, **NO_CLOCK)
    wait_until(lambda: network.is_alive("/icubSim/sim/rpc"))

    def check(*options, **environment):
        log = f"check{len(options)}.log"
        command = (*PROGRAM, "check", "--live", *options)
        status = lab.spawn(*command, log=log, **NO_CLOCK | environment).wait(120)
        return status, " ".join((lab.folder / log).read_text().split())

    status, printed = check("--seconds", "0.5")
    assert status == 1
    assert "/icubSim is running" in printed
    assert "--config gazebo" in printed

    status, printed = check("--config", "gazebo", "--seconds=0.5", YARP_CLOCK="/clock")
    assert status == 1
    assert "gzyarp::Clock" in printed

    status, printed = check("--config", "gazebo", "--autoconnect", "--seconds", "2")
    assert status == 0, printed
    assert "Gazebo needs none" in printed
    gazebo.send_signal(signal.SIGINT)
    assert gazebo.wait(20) == 0


def test_the_gazebo_dialect_has_the_ports_of_the_simulated_device(cli, tmp_path):
    """The robot stands on both feet, and its left hand is pushed."""
    xml = icub_models.get_models_path().parent / "conf/estimators/wbd_icub_sim.xml"
    cli("import-config", xml, "--out", tmp_path / "device.yaml")
    push = Push("l_hand", 0.3, 9.0, (3.0, 4.0, 5.0))
    standing = ticks("walk", 1.5, generation="gazebo", robot="icubSim", loads=(push,))
    run = Run("gazebo", "standing", ports__dialect="gazebo").feed(standing)
    ours = information_outputs(run.estimator)

    def read(port):
        return ours[f"/wholeBodyDynamics/{port}"](run.estimates[-1])

    described = load_settings(tmp_path / "device.yaml").ports.wrenches
    assert len(described) == 4
    for port, frames in described.items():
        wanted = wrench_output(run.estimator.robot, frames)(run.estimates[-1])
        assert read(port) == pytest.approx(wanted)

    true = run.truths[-1].wrenches
    for limb, link in (("left_leg", "l_foot"), ("left_arm", "l_hand")):
        force = read(f"{limb}/cartesianEndEffectorWrench:o")[:3]
        size = np.linalg.norm(true[link][:3])
        assert np.linalg.norm(force) == pytest.approx(size, abs=1.0)
    assert read("left_leg/cartesianEndEffectorWrench:o")[2] > 100


@pytest.mark.parametrize("clock", [False, True])
def test_the_node_goes_on_through_a_reset_and_a_restart(lab, clock):
    def is_right_after(seconds):
        wait_until(lambda: lab.run(0.05) and lab.simulator.is_heard, pause=0)
        lab.run(0.2)  # for the news to reach `status`
        lab.run_until_fed()
        arm = lab.reader("left_arm/Torques:o")
        lab.skip_the_still_seconds()
        start = lab.run(seconds)
        lab.run(0.2)
        return lab.torque_error(arm.between(start), PARTS["left_arm"]) < 0.03

    start_gazebo(lab, "swing", clock=clock)
    environment = NO_CLOCK | {"YARP_CLOCK": "/clock" if clock else ""}
    lab.start_node("--config", "gazebo", **environment)
    assert is_right_after(0.5)

    lab.robot.started = False  # however long the node takes to feed again
    assert lab.ask("reset", "/icubSim/sim/rpc") == ["ok"]
    assert is_right_after(0.5)

    lab.robot_ports.close()
    wait_until(lambda: lab.status()["state"] == ["waiting"])
    assert lab.status()["streaming"] == []
    lab.robot_ports = lab.enter_context(PortSet())
    start_gazebo(lab, "swing", clock=clock)
    assert is_right_after(0.2)
    assert lab.status()["state"] == ["running"]
