"""Locating within the estimator, against MuJoCo's pushes."""

import csv
import dataclasses
import itertools
import math
from functools import cache

import numpy as np
import pytest

from tests.contacts.test_following import icub
from tests.simulation import Run, rms, simulated
from wbd_node import Estimator, Hypothesis, load_settings
from wbd_node.recording.timeline import Timeline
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


def test_a_limb_whose_sensor_is_off_gets_no_located_contact():
    run = locating(health__disabled=["l_arm_ft"]).feed(pushed()[:190])
    assert run.contacts(1.89, "located").keys() == {"r_lower_leg"}


def test_a_standing_robot_finds_a_push_on_its_head():
    robot = simulated("one-foot", "current")
    head = robot.body.placement("head")
    _, surface = icub()
    centre = surface.links[icub()[0].robot.frame("head").link].centre
    robot.body.frames["spot"] = dataclasses.replace(head, position=centre)
    forward = np.array([20.0, 0, 0]) @ robot.body.pose("head")[0]
    robot.extra_pushes["push"] = Push("spot", 1.2, 9, tuple(forward))
    ticks = list(robot.ticks(2.0))
    run = locating(contacts__support=["l_sole"]).feed(ticks)
    plain = Run(contacts__support=["l_sole"]).feed(ticks)
    unlocated = plain.errors(1.9, None, ["neck_pitch"])
    assert run.contacts(1.99, "located").keys() == {"head"}
    # The robot sways after the push, so the torques are not as good as at rest.
    assert rms(run.errors(1.9, None, ["neck_pitch"])) < 0.3 * rms(unlocated)


def test_the_shared_recording_s_first_pushes_are_located(shared_data):
    folder = shared_data / "reference" / "unfelt"
    with (folder / "contacts.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["link"] != "root_link"]
    times = np.array([float(row["time"]) for row in rows])
    estimator = Estimator(load_settings(overrides={"contacts.locate": True}))
    distances = []
    samples = Timeline(folder / "recording", estimator).samples(0, 8)
    for estimate in itertools.islice(map(estimator.step, samples), 0, None, 5):
        row = rows[abs(times - estimate.time).argmin()]
        force = math.hypot(*(float(row[axis]) for axis in ("fx", "fy", "fz")))
        if abs(float(row["time"]) - estimate.time) < 0.01 and force > 8:
            point = [float(row[axis]) for axis in "xyz"]
            found = {
                c.link: c.point for c in estimate.contacts if c.source == "located"
            }
            distances.append(math.dist(found.get(row["link"], [9] * 3), point))
    assert len(distances) > 40
    assert np.percentile(distances, 95) < 0.02
