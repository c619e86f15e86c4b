"""Robots that differ from the usual one, over real ports."""

import subprocess

import pytest

from tests.generated_humanoid import write_humanoid
from tests.live.lab import PROGRAM, wait_until
from wbd_node.transport.ports import Input
from wbd_node.transport.versions import own_major_version, version_clash


def check_live(lab, *options):
    command = (*PROGRAM, "check", "--live", "--seconds", "1", *options)
    process = lab.spawn(*command, log="check.log", YARP_CLOCK="/clock")
    wait_until(lambda: lab.run(0.05) and process.poll() is not None, pause=0)
    return process.returncode, " ".join((lab.folder / "check.log").read_text().split())


def test_a_missing_torque_server_is_a_warning_and_fails_the_preflight(lab):
    lab.start_robot()
    lab.simulator.torque_inputs.pop("left_leg").close()
    missing = "found no /icub/joint_vsens/left_leg:i"
    status, printed = check_live(lab, "--autoconnect")
    assert status == 1
    assert f"error {missing}" in printed

    lab.start_node("--autoconnect")
    wait_until(lambda: lab.run(0.1) and missing in lab.status()["reason"][0], pause=0)
    assert missing in lab.log


def test_a_wrist_s_torque_server_is_fed(lab):
    wrist = lab.ports.add(Input("/icub/joint_vsens/left_wrist:i"))
    lab.begin("--autoconnect")
    message = wait_until(lambda: lab.run(0.02) and wrist.read(), pause=0)
    assert (message[0], len(message)) == (3, 8)


def test_an_ergocub_runs_and_is_told_that_it_takes_no_torques(lab):
    model = write_humanoid(lab.folder / "model.urdf")
    demo = subprocess.run(
        [*PROGRAM, "demo", "--model", model, "--scenario", "swing", "--seconds", "5"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert demo.returncode == 0, demo.stdout + demo.stderr

    lab.start_robot(model=str(model), robot="ergocub")
    lab.start_node("--model", model, "--autoconnect")
    wait_until(lambda: lab.run(0.1) and "left_leg" in lab.status()["streaming"])
    assert "ergoCub has no joint_vsens torque servers" in lab.status()["reason"][0]


@pytest.mark.parametrize(("theirs", "rpc"), [(3, "rpc:i"), (4, "nws/rpc:i")])
def test_a_robot_on_the_other_yarp_is_named(theirs, rpc):
    clash = version_clash({f"/icub/torso/{rpc}"}, ["/icub/torso"])
    if theirs == own_major_version():
        assert clash is None
    else:
        assert f"install bindings from YARP {theirs}" in clash
