"""What the terminal, the summary and the report say of a stop, from replayed files."""

import csv
import html
import json
from types import SimpleNamespace

import pytest

from tests.simulation import EPOCH, write_recording
from wbd_node.safety.obstacles import ON_TRIAL
from wbd_node.safety.stops import MAX_PHASES, StopHistory, tell
from wbd_node.sim.scenarios import Press

ARM_FT = "/icub/left_arm/analog:o"


@pytest.fixture
def replayed(cli, tmp_path):
    def replay(seconds, tamper, *arguments, **options):
        recording = write_recording(tmp_path, "still", seconds, tamper, **options)
        out = tmp_path / "out"
        lines = cli("replay", recording, "--out", out, *arguments).splitlines()
        page = html.unescape((out / "report.html").read_text())
        problems = [line[9:] for line in lines if line.startswith("problem: ")]
        assert all(problem in page for problem in problems)
        return SimpleNamespace(
            out=out,
            page=page,
            problems=problems,
            remedies=[line.strip() for line in lines if line.strip().startswith("->")],
            summary=json.loads((out / "summary.json").read_text()),
        )

    return replay


def test_a_sensor_that_comes_back_changed_gets_the_remedy_for_that(replayed):
    def restart(time, messages):
        if 2 <= time < 3:
            del messages[ARM_FT]
        elif time >= 3:
            messages[ARM_FT][0] += 10.0

    touch = Press("left_forearm", 2.3, 2.8, 20.0)
    run = replayed(5, restart, loads=(touch,))
    stop = run.problems[0]
    assert stop.startswith("torso, left_arm not fed")
    assert "still stopped at the end" in stop
    assert stop.index("stale") < stop.index("does not read as it did")
    assert "`offsets calibrate`" in run.remedies[0]
    silence = run.summary["feedback"]["left_arm"]["silences"][-1]
    assert silence["lasts"]
    assert "stale" in silence["history"][0]["reason"]
    assert 3 < silence["history"][-1]["start"] < 4

    assert "force unknown (skin)" in run.page
    assert "up to 0.0 N" not in run.page
    with (run.out / "quality.csv").open() as file:
        rows = {round(float(r["time"]) - EPOCH, 2): r for r in csv.DictReader(file)}
    assert [rows[time]["l_elbow"] for time in (0.5, 1.9, 2.5, 4.5)] == list("0211")


def test_a_pause_of_all_ports_counts_as_time_and_its_faults_as_one(replayed):
    run = replayed(10, lambda time, messages: 2 <= time < 7 and messages.clear())
    record = run.summary["feedback"]["right_leg"]
    silent = sum(stop["end"] - stop["start"] for stop in record["silences"])
    assert 6 < silent < 7.5
    assert record["share"] == pytest.approx(1 - silent / 10, abs=0.01)
    assert run.summary["quality"]["r_knee"]["measured"] < 0.42
    stop, outage, fault = run.problems
    assert "right_leg not fed" in stop
    assert stop.endswith("ports have fallen silent at once")
    assert outage.startswith("13 inputs at once")
    assert fault.startswith("13 inputs at once")


def test_a_stop_is_laid_to_the_sensor_that_failed_and_not_to_one_never_heard(replayed):
    def foot_alone(time, messages):
        del messages["/icub/right_leg/analog:o"], messages[ARM_FT]
        if 2 <= time < 2.5:
            del messages["/icub/right_foot/analog:o"]

    run = replayed(4.2, foot_alone, "--model", "iCubGenova04")
    assert run.problems[0].startswith("right_leg not fed")
    assert "r_foot_ft has failed" in run.problems[0]
    stop = run.summary["feedback"]["right_leg"]["silences"][-1]
    assert not stop["lasts"]
    assert "r_leg_ft" not in json.dumps(stop)


def test_a_sensor_is_out_of_use_beyond_its_fault_although_no_part_stops(replayed):
    def gaps(time, messages):
        if 2 <= time < 2.5:
            del messages["/icub/left_foot/analog:o"]
        if 3.2 <= time < 3.5:
            del messages["/icub/inertial"]

    run = replayed(4.5, gaps)
    assert all(len(part["silences"]) == 1 for part in run.summary["feedback"].values())
    foot, imu = run.summary["outages"]
    assert foot["end"] > run.summary["faults"][0]["end"] + 0.1
    with (run.out / "ft.csv").open() as file:
        rows = list(csv.DictReader(file))[150:]
    unused = [float(row["time"]) - EPOCH for row in rows if not row["l_foot_ft_fz"]]
    assert (unused[0], unused[-1] + 0.01) == pytest.approx((foot["start"], foot["end"]))
    assert "Meanwhile l_leg_ft measures the whole limb" in run.problems[0]
    assert "cables" in run.remedies[0]
    assert imu["stand_in"] == "root_link is taken to be still"


def test_a_stop_that_flaps_keeps_its_first_reason_and_stays_small():
    history = StopHistory()
    history.update(0.0, {})
    history.update(1.0, {"arm": ["cause", "mend it"]})
    for cycle in range(200, 1000):
        reason = f"tilted by {cycle} degrees" if cycle % 100 > 4 else "on trial"
        history.update(cycle / 100, {"arm": [reason, "wait"]})
    history.update(10.0, {})
    (stop,) = history.stops["arm"]
    assert len(stop.phases) <= MAX_PHASES
    assert tell(stop.story(99.0)) == "cause; then tilted by 999 degrees"
    assert (stop.start, stop.end) == (1.0, 10.0)


def test_waiting_is_no_remedy_once_a_trial_has_ended_in_the_same_fault():
    frozen = ["arm_ft has failed: frozen", "check its cables"]
    on_trial = ["arm_ft is on trial", ON_TRIAL]
    history = StopHistory()
    history.update(0.0, {})
    remedies = []
    for time, texts in enumerate([frozen, on_trial] * 2, 1):
        history.update(time, {"arm": texts})
        remedies.append(history.stops["arm"][0].story(time + 0.1)[-1].remedy)
    assert remedies == [frozen[1], ON_TRIAL, frozen[1], frozen[1]]
