import numpy as np
import pytest

from wbd_node.model.frames import IMU_MOUNTS
from wbd_node.model.table import robot_table
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS

ROBOTS = robot_table().robots
# One robot for each pair of a model and a mount.
DISTINCT = {(row.model, row.imu_mount): name for name, row in ROBOTS.items()}


@pytest.mark.parametrize("name", [n for key, n in DISTINCT.items() if all(key)])
def test_a_simulated_robot_has_the_imu_mount_that_its_row_gives(name):
    body = SimulatedIcub(SCENARIOS["still"], name).body
    imu_to_root, _ = body.pose(body.imu_frame)
    expected = IMU_MOUNTS[ROBOTS[name].imu_mount].rotation
    # The rest pose bends the torso by 5 degrees; the mounts are half a turn apart.
    np.testing.assert_allclose(imu_to_root, expected, atol=0.15)
