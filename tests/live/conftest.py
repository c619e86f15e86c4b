import os

import pytest

from wbd_node.transport import yarp_problem

PROBLEM = yarp_problem()
if PROBLEM and os.environ.get("WBD_NO_SKIPS"):
    raise RuntimeError(PROBLEM)
if PROBLEM:
    collect_ignore_glob = ["test_*.py"]  # tests/test_without_yarp.py reports the skip


@pytest.fixture(scope="session")
def private_yarp():
    from wbd_node.transport import network
    from wbd_node.transport.private_network import private_network

    with private_network():
        network.start()
        yield


@pytest.fixture
def lab(private_yarp, tmp_path):
    from tests.live.lab import Lab, forget_dead_ports

    forget_dead_ports()
    with Lab(tmp_path) as lab:
        yield lab
