"""Against YARP's own servers, with its fake devices behind them.

The PyPI wheel has no devices; `make test-conda` runs these. YARP fakes no F/T sensor.
"""

import os
import time

import numpy as np
import pytest

from tests.live.benches import Listener
from tests.live.lab import wait_until
from wbd_node.model import icub
from wbd_node.safety.hand_over import HandOverState
from wbd_node.transport import network
from wbd_node.transport.bindings import yarp_program
from wbd_node.wire.bottle import parse_bottle

pytestmark = pytest.mark.skipif(
    not os.environ.get("WBD_YARP_DEVICES"), reason="it needs YARP's device plugins"
)


def serve(lab, server, device, name, options=""):
    command = (
        f"--device deviceBundler --wrapper_device {server} "
        f"--attached_device {device} --name {name} {options}"
    )
    lab.spawn(yarp_program("yarpdev"), *command.split())


def hear(listener, port):
    """A sample, once this port has given a few messages."""

    def has_heard():
        listener.connector.sweep()
        listener.pacer.wait()
        feed = listener.connector.feeds.get(port)
        return feed is not None and feed.messages > 10

    wait_until(has_heard)
    return listener.assembler.sample(0.0)


@pytest.mark.parametrize(("sockets", "path"), [(True, "socket"), (False, "bindings")])
def test_the_sensor_server_s_imu_is_read(lab, sockets, path):
    name = "/icub/head/inertials"
    options = "--period 10 --constantValue true"
    serve(lab, "multipleanalogsensorsserver", "fakeIMU", name, options)
    listener = Listener(lab, **{"ports.sockets": sockets})
    sample = hear(listener, f"{name}/measures:o")
    assert listener.streams()[f"{name}/measures:o"][0] == path
    assert not sample.rejected
    # The fake IMU is tilted by 10 degrees, and turns at 10 deg/s about each axis.
    assert np.linalg.norm(sample.accelerometer) == pytest.approx(9.81)
    assert np.degrees(sample.gyroscope) == pytest.approx([10, 10, 10])
    assert np.nanmax(sample.stamps) == pytest.approx(time.time(), abs=60)


def test_the_board_server_s_joints_are_read_and_handed_over(lab):
    name = "/icub/left_leg"
    (lab.folder / "leg.ini").write_text("[GENERAL]\nJoints 6\n")
    options = "--period 0.01 --from leg.ini"
    serve(lab, "controlBoard_nws_yarp", "fakeMotionControl", name, options)
    listener = Listener(lab)
    assert "left_leg" not in hear(listener, f"{name}/stateExt:o").rejected
    assert tuple(listener.assembler.axes["left_leg"]) == icub.PARTS["left_leg"]
    for command in (
        "[set] [icmd] [cmod] 3 [torq]",
        "[set] [intm] [mode] 3 [stif]",
        "[set] [icmd] [cmod] 4 [pos]",
        "[set] [intm] [mode] 4 [comp]",
    ):
        assert network.ask(f"{name}/rpc:i", parse_bottle(command), 20) == ["ok"]
    board = listener.connector.boards["left_leg"]
    assert board.link.control_modes()[3:5] == [("torq", "stif"), ("pos", "comp")]
    board.hand_over()
    wait_until(lambda: board.hand_over_state is HandOverState.DONE)
    assert board.link.control_modes()[3:5] == [("pos", "stif")] * 2
