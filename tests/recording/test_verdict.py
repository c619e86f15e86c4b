"""The report's headline and its list of problems."""

import pytest

from wbd_node.model.robot import Robot
from wbd_node.recording.events import events_of
from wbd_node.recording.history import History
from wbd_node.recording.verdict import NO_PREMISES, Premises, Rating, judge


@pytest.fixture(scope="module")
def robot():
    return Robot("iCubGenova04")


def verdict_of(
    robot,
    *,
    unfed=(),
    spans=((0, 1),),
    faults=(),
    first=0.0,
    premises=NO_PREMISES,
    **shares,
):
    cause = {"reason": "a reason", "remedy": "a remedy"}
    silences = [
        {"start": start, "end": end, "lasts": False, **cause} for start, end in spans
    ]
    for_ever = [{"start": first, "end": 60.0, "lasts": True, **cause}]
    quality = {"invalid": 0.1, "measured": 0.9} | shares
    summary = {
        "origin": 0.0,
        "start": first,
        "duration": 60.0,
        "outages": [],
        "collisions": [],
        "faults": [
            {"source": "imu", "kind": "frozen", "start": start, "end": end}
            for start, end in faults
        ],
        "quality": dict.fromkeys(robot.joint_names, quality),
        "feedback": {
            part: {
                "share": 0.9 * (part not in unfed),
                "silences": for_ever if part in unfed else silences,
            }
            for part in robot.boards
        },
    }
    return judge(robot, summary, events_of(summary, History(robot)), premises)


def test_the_start_up_is_no_problem(robot):
    verdict = verdict_of(robot)
    assert (verdict.trust, verdict.problems) == (Rating.SOUND, [])


def test_the_verdict_names_the_support_and_is_not_green_beside_a_doubt(robot):
    soles = ["l_sole", "r_sole"]
    assert "l_sole and r_sole" in verdict_of(robot, premises=Premises(soles)).reason
    verdict = verdict_of(robot, premises=Premises(soles, ["a slip"]))
    assert verdict.trust is Rating.PARTLY
    assert [problem.text for problem in verdict.problems] == ["a slip"]


@pytest.mark.parametrize(
    "run",
    [
        {"spans": [(0, 40)]},
        {"spans": [(0, 1), (20, 20.01)]},
        {"spans": [(30, 31)], "first": 30.0},
        {"unfed": ["left_arm"]},
    ],
    ids=["a long start-up", "a stop", "a window that opens in a stop", "never fed"],
)
def test_any_other_silence_is_a_problem_with_its_remedy(robot, run):
    verdict = verdict_of(robot, **run)
    assert verdict.trust is Rating.PARTLY
    assert [problem.remedy for problem in verdict.problems] == ["a remedy"]


def test_faults_with_one_cause_are_one_problem_that_points_at_the_longest(robot):
    (problem,) = verdict_of(robot, faults=[(5, 6), (10, 13), (20, 20.5)]).problems
    assert problem.text == "imu: frozen 3 times, 4.50 s in all"
    assert problem.worst.start == 10


def test_a_run_with_no_measured_torque_that_was_fed_is_not_trusted(robot):
    runs = [{"unfed": robot.boards}, {"measured": 0}, {"invalid": 1, "measured": 0}]
    verdicts = [verdict_of(robot, **run) for run in runs]
    assert {verdict.trust for verdict in verdicts} == {Rating.NONE}
    assert len({verdict.reason for verdict in verdicts}) == 3
