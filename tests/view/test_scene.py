"""The 3D view, in a real viser server with no browser."""

import pytest
import viser

from tests.browser import free_port
from tests.simulation import Run, ticks
from wbd_node.messages.snapshot import Scene
from wbd_node.view.scene import RobotScene


def test_a_robot_that_stands_has_the_floor_at_its_soles():
    run = Run("standing").feed(ticks("balance", 2.0))
    estimate = run[1.9]
    server = viser.ViserServer(host="127.0.0.1", port=free_port(), verbose=False)
    try:
        view = RobotScene(server.scene, run.estimator.robot)
        view.show(Scene.of(estimate, 1.9, run.link.interlock.latest))
        height = server.scene.get_handle_by_name("/floor").position[2]
    finally:
        server.stop()

    depth = estimate.pose("l_sole").position @ estimate.gravity / 9.81
    assert height == pytest.approx(-depth, abs=0.005)
