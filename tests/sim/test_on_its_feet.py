"""The simulator's own walk and landing, by what MuJoCo finds at the soles."""

import numpy as np
import pytest

from tests.simulation import simulated, ticks

WEIGHT = 33.06 * 9.81


def newtons(scenario, link):
    wrenches = [tick.truth.wrenches.get(link, [0.0] * 6) for tick in ticks(scenario)]
    return np.linalg.norm(np.array(wrenches)[:, :3], axis=1)


def test_in_a_walk_each_foot_swings_six_times_and_strikes_as_a_real_one_does():
    for foot in ("l_foot", "r_foot"):
        load = newtons("walk", foot)
        in_air = "".join("." if force else "a" for force in load)
        assert sum(len(flight) > 30 for flight in in_air.split(".")) == 6
        assert np.diff(load).max() > 60
        assert load[-1] == pytest.approx(WEIGHT / 2, abs=20)


def test_the_crane_hands_the_weight_to_the_floor_and_takes_it_back():
    rope = newtons("lowered", "root_link")
    floor = newtons("lowered", "l_foot") + newtons("lowered", "r_foot")
    for hanging in (slice(0, 450), slice(1550, None)):
        assert rope[hanging] == pytest.approx(WEIGHT, abs=10)
        assert not floor[hanging].any()
    assert not rope[700:1250].any()
    assert floor[700:1250] == pytest.approx(WEIGHT, abs=10)


def test_a_robot_whose_soles_have_other_axes_walks_too():
    robot = simulated("walk", model="iCubLisboa01")
    start = robot.body.data.qpos[:3].copy()
    for _ in robot.ticks(7.0):
        pass
    forward, _, down = robot.body.data.qpos[:3] - start
    assert forward > 0.3
    assert abs(down) < 0.02
