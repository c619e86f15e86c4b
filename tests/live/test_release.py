"""The first release's example clients still work with a running node."""

import sys

import pytest

from tests.live.lab import wait_until
from tests.released import RELEASE


def output_of(lab, example):
    path = RELEASE / f"examples/{example}.py.txt"
    client = lab.spawn(sys.executable, path, log=example)
    wait_until(lambda: lab.run(0.05) and client.poll() is not None, pause=0)
    printed = (lab.folder / example).read_text()
    assert client.returncode == 0, printed
    return printed


def test_the_released_clients_command_the_node_and_read_its_torques(lab):
    lab.begin("--config", RELEASE / "config/default.yaml")

    replies = output_of(lab, "rpc_client")
    assert replies.count("-> [ok]") == 3
    assert "state: running" in replies

    elbow = float(output_of(lab, "torque_reader").split()[-4])
    assert elbow == pytest.approx(lab.truths[lab.now].torques["l_elbow"], abs=0.05)
