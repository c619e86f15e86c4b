"""Collision events, against the pushes that the simulator makes."""

import csv
import json

import numpy as np
import pytest

from tests.faults import BOARDS, Fault
from tests.simulation import EPOCH, Run, ticks, write_recording
from wbd_node import CollisionDetector, Hypothesis
from wbd_node.estimation.alarm import ALARM_DISTANCE, distance
from wbd_node.sim.scenarios import Flaws, Press, Push, Tolerances

EARLY = {"still_seconds": 1.5}
ON_HAND = Push("l_hand_dh_frame", 2.0, 2.6, (0.0, 0.0, -8.0))
ON_SHIN = Push("r_lower_leg_skin_20", 2.3, 3.0, (0.0, 0.0, -20.0))
TWO_PUSHES = {"until": 3.4, "loads": (ON_HAND, ON_SHIN)}


def events_of(played, tamper=None, run=None):
    """Each event, after the time of the cycle that told of it."""
    run = run or Run()
    detector = CollisionDetector(run.estimator)
    return [
        (tick.truth.time - EPOCH, event)
        for tick in played
        for event in detector.step(run.feed([tick], tamper).estimates[-1])
    ]


def test_each_push_begins_and_ends_once_with_its_link_force_and_times():
    events = events_of(ticks("still", **TWO_PUSHES))
    assert [(e.id, e.link, e.end is None) for _, e in events] == [
        (1, "l_hand", True),
        (2, "r_lower_leg", True),
        (1, "l_hand", False),
        (2, "r_lower_leg", False),
    ]
    for push, (told, _), (_, whole) in zip(
        (ON_HAND, ON_SHIN), events[:2], events[2:], strict=True
    ):
        # The simulator takes 0.1 s to bring a push on, and to take it off.
        assert push.start < whole.start - EPOCH < told < push.start + 0.12
        assert push.end - 0.1 < whole.end - EPOCH <= push.end + 0.02
        assert whole.newtons == pytest.approx(np.linalg.norm(push.force), abs=1.0)


@pytest.mark.parametrize("scenario", ["flawed", "swing"])
def test_motion_alone_is_no_collision(scenario):
    assert events_of(ticks(scenario, 7.0, **EARLY)) == []


def test_quick_motion_is_no_collision_once_the_sensors_are_calibrated(calibrated):
    flaws = Flaws(tolerances=Tolerances())
    played = ticks("flawed-test", 7.0, flaws=flaws, **EARLY)
    assert events_of(played, run=Run(**calibrated)) == []


@pytest.mark.parametrize("fault", ["spike", "gap"])
def test_a_sensor_s_fault_is_no_collision(fault):
    def tamper(time, messages):
        port = next(name for name in messages if "left_leg/analog" in name)
        if fault == "spike" and time == 4.0:
            messages[port][0] += 40.0
        if fault == "gap" and 4.0 <= time < 4.3:
            del messages[port]

    assert events_of(ticks("swing", 7.0, **EARLY)[:500], tamper) == []


def test_a_load_that_the_user_has_declared_is_no_collision():
    run = Run()
    played = ticks("still", **TWO_PUSHES)
    run.feed(played[:215])
    value = (*ON_HAND.force, 0.0, 0.0, 0.0)
    run.estimator.contacts.add(
        Hypothesis(frame=ON_HAND.frame, kind="known", value=value)
    )
    links = [event.link for _, event in events_of(played[215:245], run=run)]
    assert links == ["r_lower_leg"]


def test_a_push_is_found_on_an_arm_that_holds_a_declared_load():
    run = Run()
    nothing = Hypothesis(frame="l_hand", kind="known", value=(0.0,) * 6)
    run.estimator.contacts.add(nothing)
    events = events_of(ticks("still", **TWO_PUSHES)[:220], run=run)
    assert [event.link for _, event in events] == ["l_hand"]


def test_two_touches_in_one_subgraph_are_a_collision():
    loads = (Press("left_forearm", 1.5, 2, 12.0), Press("left_hand", 1.5, 2, 3.0))
    events = events_of(ticks("still", 1.8, generation="current", loads=loads))
    assert [event.source for _, event in events] == ["skin"]


@pytest.mark.parametrize("source", ["l_arm_ft", "left_arm", "torso"])
def test_a_collision_ends_when_a_source_that_it_needs_fails(source):
    played = ticks("still", **TWO_PUSHES)[:245]
    events = events_of(played, Fault(source, "silent", 2.2))
    ended = [event for _, event in events if event.end is not None]
    assert [event.link for event in ended] == ["l_hand"]
    assert ended[0].newtons == pytest.approx(8.0, abs=1.0)


@pytest.mark.parametrize(("held_angles", "count"), [({}, 0), ({"l_elbow": 0.96}, 1)])
def test_a_limb_without_encoders_is_watched_only_in_a_given_pose(held_angles, count):
    def tamper(time, messages):
        del messages[BOARDS["left_arm"]]

    played = ticks("still", 2.0, loads=(Push("l_hand", 1.7, 3.0, (0.0, 0.0, 15.0)),))
    assert len(events_of(played, tamper, Run(held_angles=held_angles))) == count


def test_replay_lists_the_collisions_and_ends_one_that_lasts(cli, tmp_path):
    recording = write_recording(tmp_path, "still", **TWO_PUSHES)
    cli("replay", recording, "--end", 2.9, "--out", tmp_path / "out")
    tables = {
        name: list(csv.DictReader((tmp_path / f"out/{name}.csv").open()))
        for name in ("collisions", "torques", "torque_sd", "contacts", "contact_sd")
    }
    assert [row["link"] for row in tables["collisions"]] == ["l_hand", "r_lower_leg"]
    assert tables["collisions"][1]["end"] == tables["torques"][-1]["time"]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    starts = [collision["start"] for collision in summary["collisions"]]
    assert starts == pytest.approx([2.06, 2.36], abs=0.06)

    def shape(name):
        return [
            [(key, bool(cell)) for key, cell in row.items()] for row in tables[name]
        ]

    assert shape("torque_sd") == shape("torques")
    rows = zip(tables["contacts"], tables["contact_sd"], strict=True)
    assert all((a["time"], a["link"]) == (b["time"], b["link"]) for a, b in rows)


def test_the_distance_is_that_of_a_general_solver():
    random = np.random.default_rng(0)
    for _ in range(100):
        root = random.normal(size=(3, 3)) * 10 ** random.uniform(-1, 2, size=3)
        covariance = root @ root.T
        force = random.normal(size=3)
        expected = force @ np.linalg.solve(covariance + 0.25 * np.eye(3), force)
        assert distance(force, covariance, 0.25) ** 2 == pytest.approx(expected)


def test_a_force_that_is_spared_the_test_would_not_have_stood_out():
    run = Run(contacts__support=["l_sole", "r_sole"])
    level = run.estimator.supports.alarm_level
    random = np.random.default_rng(0)
    spared = []
    for cycle, tick in enumerate(ticks("walk", 6.0)):
        estimate = run.feed([tick]).estimates[-1]
        for index in range(len(estimate.graph)) if estimate.ready else ():
            force = random.normal(size=3) * 10 ** (cycle % 3)
            if not level.may_stand_out(estimate, index, force):
                spared.append(level.test(estimate, index).sigmas(force))
    assert ALARM_DISTANCE - 0.5 < max(spared) <= ALARM_DISTANCE
