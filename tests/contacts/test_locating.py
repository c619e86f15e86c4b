"""Locating within the estimator, against MuJoCo's pushes."""

import dataclasses
import math
from functools import cache

import numpy as np
import pytest

from tests.faults import Fault
from tests.shared_runs import icub
from tests.simulation import Run, rms, simulated, ticks
from wbd_node import Hypothesis
from wbd_node.sim.scenarios import Press, Push

WRIST = ["l_wrist_prosup", "l_wrist_pitch", "l_wrist_yaw"]
# The skin's frames are on the covers, with z outward.
FOREARM = "l_forearm_skin_0"
SHIN = "r_lower_leg_skin_0"


@cache
def pushed():
    """Pushes from 1.5 to 2.4 s on a moving robot; the arm's is felt from 2 s."""
    loads = (
        Push(FOREARM, 1.5, 2.1, (2.0, 0.0, -15.0)),
        Push(SHIN, 1.5, 2.4, (0.0, 4.0, -20.0)),
        Press("left_forearm", 2.0, 2.4, 10.0),
    )
    robot = simulated("touch", "current", loads=loads, still_seconds=1.2)
    return list(robot.ticks(2.7))


def locating(*presets, **changes):
    run = Run(*presets, **changes)
    run.estimator.use_surface(icub()[1])
    run.estimator.configure({"contacts.locate": True})
    return run


@pytest.fixture(scope="module")
def on():
    return locating().feed(pushed())


@pytest.fixture(scope="module")
def off():
    return Run().feed(pushed())


def test_unfelt_pushes_are_found_and_the_torques_beyond_them_come_right(on, off):
    located = on.contacts(1.9, "located")
    assert located.keys() == {"l_forearm", "r_lower_leg"}
    for frame in map(on.estimator.robot.frame, (FOREARM, SHIN)):
        contact = located[on.estimator.robot.link_names[frame.link]]
        assert math.dist(contact.point, frame.position) < 0.015
        assert 0.002 < contact.point_sd < 0.02
    assert rms(off.errors(1.7, 2.0, WRIST)) > 0.3
    assert rms(on.errors(1.7, 2.0, WRIST)) < 0.01


def test_with_no_push_nothing_is_located_and_no_torque_changes(on, off):
    for cycle in (*range(110, 150), *range(255, 270)):
        assert not on.contacts(cycle / 100, "located")
        assert np.array_equal(on.estimates[cycle].torques, off.estimates[cycle].torques)


def test_locating_changes_only_the_joints_between_the_two_contacts(on, off):
    before = ["torso_pitch", "l_shoulder_pitch", "l_elbow", "r_hip_roll", "r_knee"]
    assert np.allclose(on.errors(1.2, None, before), off.errors(1.2, None, before))
    assert all(f.obstacles == on.feedbacks[140].obstacles for f in on.feedbacks[140:])
    assert "left_arm" in on.feedbacks[140].stamps


def test_the_skin_wins_in_its_own_subgraph_only(on):
    assert on.contacts(2.25, "skin").keys() == {"l_forearm"}
    assert on.contacts(2.25, "located").keys() == {"r_lower_leg"}


def test_a_hypothesis_wins_and_leaves_the_other_subgraphs_contacts_alone():
    run = locating().feed(pushed()[:180])
    run.estimator.contacts.add(Hypothesis(frame="l_upper_arm"))
    run.feed(pushed()[180:190])
    shin = run.contacts(1.79, "located")["r_lower_leg"]
    assert [c.id for c in run.contacts(1.89, "located").values()] == [shin.id]


def test_turning_it_off_and_on_under_load_makes_no_torque_jump(off):
    run = locating().feed(pushed()[:170])
    run.estimator.configure({"contacts.locate": False})
    run.feed(pushed()[170:185])
    assert np.array_equal(run[1.84].torques, off[1.84].torques)
    assert not run.estimator.locator.is_active
    run.estimator.configure({"contacts.locate": True})
    run.feed(pushed()[185:200])
    errors = run.errors(1.65, None, WRIST)
    assert abs(errors[-1]).max() < 0.05
    assert abs(np.diff(errors, axis=0)).max() < 0.2 * abs(errors).max()


def test_the_torques_do_not_hold_on_to_a_push_that_has_ended():
    loads = (Push(FOREARM, 1.3, 1.6, (0.0, 0.0, -15.0), ramp=0.02),)
    run = locating().feed(ticks("still", 1.8, generation="current", loads=loads))
    assert run.contacts(1.55, "located")
    assert abs(run.errors(1.55, None, WRIST)).max() < 0.4  # the arm recoils


def test_a_limb_whose_sensor_is_off_gets_no_located_contact():
    run = locating(health__disabled=["l_arm_ft"]).feed(pushed()[:190])
    assert run.contacts(1.89, "located").keys() == {"r_lower_leg"}


def test_a_contact_outlasts_the_loss_of_the_sensor_beyond_it():
    run = locating().feed(pushed()[:180])
    run.estimator.configure({"health.disabled": ["r_foot_ft"]})
    run.feed(pushed()[180:190])
    before, after = (run.contacts(t, "located")["r_lower_leg"] for t in (1.79, 1.89))
    assert after.id == before.id
    assert abs(run.errors(1.75, None, ["r_ankle_pitch", "r_ankle_roll"])).max() < 0.2


def test_an_arm_s_own_weight_is_no_push_after_the_torso_s_encoders_fail():
    played = ticks("swing", 7.0, still_seconds=1.5)[:400]
    run = locating().feed(played, Fault("torso", "silent", 2.0))
    assert not any(run.contacts(cycle / 100, "located") for cycle in range(210, 400))


def test_a_brush_elsewhere_on_a_pushed_arm_makes_no_torque_jump():
    loads = (
        Push(FOREARM, 1.3, 3.0, (0.0, 0.0, -20.0)),
        Press("left_upper_arm", 1.6, 3.0, 2.0),
    )
    run = locating().feed(ticks("still", 1.9, generation="current", loads=loads))
    assert run.contacts(1.55, "located")
    assert run.contacts(1.89, "skin")
    assert abs(np.diff(run.errors(1.55, None, WRIST), axis=0)).max() < 0.3


def test_on_a_leg_that_bears_the_robot_a_cable_s_pull_is_no_push():
    loads = (Push(SHIN, 1.5, 2.0, (0, 0, -8.0)), Push(SHIN, 2.0, 3.0, (0, 0, -60.0)))
    run = locating("walking").feed(ticks("walk", 2.3, loads=loads))
    assert not any(run.contacts(cycle / 100, "located") for cycle in range(150, 200))
    assert run.contacts(2.29, "located").keys() == {"r_lower_leg"}


def test_a_standing_robot_finds_a_push_on_its_head(calibrated):
    robot = simulated("one-foot", "current")
    head = robot.body.placement("head")
    _, surface = icub()
    centre = surface.links[icub()[0].robot.frame("head").link].centre
    robot.body.frames["spot"] = dataclasses.replace(head, position=centre)
    forward = np.array([20.0, 0, 0]) @ robot.body.pose("head")[0]
    robot.extra_pushes["push"] = Push("spot", 1.2, 9, tuple(forward))
    ticks = list(robot.ticks(2.0))
    run = locating(contacts__support=["l_sole"], **calibrated).feed(ticks)
    plain = Run(contacts__support=["l_sole"]).feed(ticks)
    unlocated = plain.errors(1.9, None, ["neck_pitch"])
    assert run.contacts(1.99, "located").keys() == {"head"}
    # The robot sways after the push, so the torques are not as good as at rest.
    assert rms(run.errors(1.9, None, ["neck_pitch"])) < 0.3 * rms(unlocated)
