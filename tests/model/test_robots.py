"""The robots that exist, by their own names."""

import json
from pathlib import Path

import icub_models
import pytest

from tests.faults import FED, fed_share
from tests.generated_humanoid import write_humanoid
from tests.simulation import EPOCH, Run, rms, tampered, ticks, write_recording
from wbd_node import Estimator, InputError, load_settings
from wbd_node.messages.outputs import configured_wrench_outputs
from wbd_node.model.frames import mount_frame
from wbd_node.model.table import ICUB, robot_table
from wbd_node.recording.timeline import Timeline
from wbd_node.safety.obstacles import Why
from wbd_node.sim.recorder import record
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, Push

ROBOTS = robot_table().robots
ROOT = Path(__file__).parents[2]


@pytest.fixture
def data_path(tmp_path, monkeypatch):
    """Where a lab keeps its robots' files."""
    monkeypatch.setenv("YARP_DATA_DIRS", str(tmp_path / "share"))
    return tmp_path / "share/robots"


def simulate(name, mount=None, scenario="swing"):
    """The robot, with its IMU mounted as its row says."""
    row = ROBOTS[name]
    mount = mount or row.imu_mount
    return SimulatedIcub(
        SCENARIOS[scenario],
        name,
        robot=robot_table().bodies[row.body].prefix,
        imu=mount and mount_frame(mount),
        epoch=EPOCH,
    )


def torque_error(run, start):
    return rms(run.errors(start, None, list(run.truths[0].torques)))


def test_the_table_has_every_robot_and_the_manual_has_the_table():
    bodies = [row.body for row in ROBOTS.values()]
    assert (bodies.count(ICUB), bodies.count("ergoCub")) == (23, 4)
    manual = (ROOT / "docs/robots.md").read_text()
    for name, row in ROBOTS.items():
        model = row.model or "the lab's"
        assert f"| {name} | {model} | {row.imu_mount or '-'} |" in manual


@pytest.mark.parametrize("name", ROBOTS)
def test_each_robot_gets_its_torques_by_its_name_alone(name, monkeypatch, data_path):
    row = ROBOTS[name]
    if row.model is None:
        write_humanoid(data_path / name / "model.urdf", row.body)
    monkeypatch.setenv("YARP_ROBOT_NAME", name)
    robot = simulate(name)
    robot.script_ticks = 150  # half of the still seconds is enough
    run = Run().feed(robot.ticks(3.0))

    assert torque_error(run, 1.5) < 0.1
    assert run.faults == []
    notes = " ".join(run.estimator.journal.notes)
    assert ("stands in" in notes) == (row.model not in (name, None))
    assert ("has no F/T sensors" in notes) == (not row.ft)
    if "l_arm_ft" in row.ft:
        assert fed_share(run, "left_arm", 1.5) == 1


@pytest.mark.parametrize("mount", ["rfe", "bno055"])
def test_lisboa01_works_with_either_of_its_mounts(mount, cli, tmp_path):
    robot = simulate("iCubLisboa01", mount)
    moves = list(robot.ticks(3))
    for imported in ({}, {"imu_frame": "imu_frame"}):
        run = Run(model="iCubLisboa01", **imported).feed(moves)
        assert torque_error(run, 1.5) < 0.1
        assert fed_share(run, "torso", 1.5) == 1
    record(robot, moves, tmp_path)
    printed = cli("check", tmp_path / "recording", "--model", "iCubLisboa01")
    assert "the IMU sees gravity 0°" in printed


@pytest.mark.parametrize("is_named", [True, False])
def test_a_leg_with_no_hip_sensor_has_its_foot_s_halves_in_their_places(
    is_named, data_path, tmp_path
):
    model = write_humanoid(data_path / "ergoCubSN000/model.urdf")
    robot = simulate("ergoCubSN000")
    record(robot, robot.ticks(2), tmp_path)
    chosen = "ergoCubSN000" if is_named else str(model)
    estimator = Estimator(load_settings(overrides={"model": chosen}))
    for sample in Timeline(tmp_path / "recording", estimator).samples():
        estimator.step(sample)
    unused = [sensor.name for sensor in estimator.health.sensors if not sensor.usable]
    assert unused == ["r_leg_ft"]


def test_the_wrong_mount_is_named_and_can_be_set(cli, tmp_path):
    robot = simulate("iCubEdinburgh01", "rfe")
    moves = list(robot.ticks(4))
    wrong = Run().feed(moves)
    obstacle = wrong.feedbacks[-1].obstacles["torso"]
    assert (obstacle.why, obstacle.detail) == (Why.OTHER_MOUNT, "rfe")
    record(robot, moves, tmp_path)
    assert "set imu_mount to rfe" in cli("check", tmp_path / "recording", status=1)

    for mount in ("rfe", [[0, 1, 0], [1, 0, 0], [0, 0, -1]]):
        assert torque_error(Run(imu_mount=mount).feed(moves), 1.5) < 0.1


def test_a_lab_s_own_model_is_found_but_takes_no_name_over(data_path):
    text = Path(icub_models.get_model_file("iCubGenova11")).read_text()
    for name in ("iCubPrague01", "iCubNew01", "iCubGenova04"):
        (data_path / name).mkdir(parents=True)
        (data_path / name / "model.urdf").write_text(text)

    def opened(name):
        return Estimator(load_settings(overrides={"model": name}))

    for name in ("iCubPrague01", "iCubNew01"):
        assert opened(name).robot.path == data_path / name / "model.urdf"
    packaged = opened("iCubGenova04")
    assert data_path not in packaged.robot.path.parents
    assert "model.urdf is not used" in " ".join(packaged.journal.notes)
    with pytest.raises(InputError, match="ergoCubSN001 needs its own URDF"):
        opened("ergoCubSN001")


def test_an_assumed_model_is_said_and_no_launch_file_names_one(cli, tmp_path):
    recording = write_recording(tmp_path, "still", 2)
    assumed = "iCubGenova04 is assumed"
    assert assumed in cli("replay", recording, "--out", tmp_path / "out")
    assert assumed in cli("check")
    assert assumed not in cli("check", "--model", "iCubGenova04")
    for file in (ROOT / "launch").rglob("*.*"):
        assert not any(name in file.read_text() for name in ROBOTS), file


@pytest.mark.parametrize("body", ["ergoCub", "iCub3"])
def test_the_commands_work_on_a_robot_with_split_feet(cli, tmp_path, body):
    model = ["--model", write_humanoid(tmp_path / "model.urdf", body)]
    cli("sim", *model, "--scenario", "swing", "--seconds", 7, "--out", tmp_path / "sim")
    recording = tmp_path / "sim/recording"
    assert "error" not in cli("check", recording, *model)
    cli("replay", recording, *model, "--out", tmp_path / "out")

    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["faults"] == []
    assert set(summary["feedback"]) == {"head", *FED}
    assert min(part["share"] for part in summary["feedback"].values()) > 0.8
    assert len(summary["ft_residual_sd"]) == 8


def test_one_port_sums_the_halves_of_a_foot(tmp_path):
    model = str(write_humanoid(tmp_path / "model.urdf"))
    robot = SimulatedIcub(SCENARIOS["still"], model, robot="ergocub", epoch=EPOCH)
    robot.extra_pushes["toe"] = Push("l_foot_front", 1.5, 9, (0.0, 0.0, 20.0))
    robot.extra_pushes["heel"] = Push("l_foot_rear", 1.5, 9, (0.0, 0.0, 10.0))
    links = ["l_foot_front", "l_foot_rear"]
    port = {"link": links, "origin": "l_sole", "axes": "l_sole"}
    run = Run(model=model, ports__wrenches={"foot:o": port}).feed(robot.ticks(2.5))

    wrench = configured_wrench_outputs(run.estimator)["foot:o"](run.estimates[-1])
    assert wrench[:3] == pytest.approx([0, 0, 30], abs=0.5)
    assert wrench[3:] == pytest.approx([0, -0.07 * 20 + 0.05 * 10, 0], abs=0.05)


def test_a_named_robot_misses_a_sensor_that_it_has():
    def no_arm_sensor(time, messages):
        del messages["/icub/left_arm/analog:o"]

    moves = list(tampered(ticks("still", 2), no_arm_sensor))
    named = Run(model="iCubEdinburgh01").feed(moves)
    assert named.feedbacks[-1].obstacles["torso"].why is Why.NO_SENSOR
    for run in (Run(), Run(model="iCubEdinburgh01", health__disabled=["l_arm_ft"])):
        assert "torso" in run.feed(moves).feedbacks[-1].stamps


@pytest.mark.parametrize("model", ["iCubNancy01", "iCubLisboa01"])
def test_old_models_have_their_skin_where_the_newer_ones_do(model):
    def places(name):
        estimator = Estimator(load_settings(overrides={"model": name}))
        sites = estimator.skin.sites
        located = sites.keys() - {"torso"}
        return {part: estimator.robot.zero_pose(sites[part].frame) for part in located}

    old = places(model)
    new = places("iCubGenova04")
    assert old.keys() == new.keys()
    for part, pose in new.items():
        assert old[part][:3, :3] == pytest.approx(pose[:3, :3], abs=0.1), part
        assert old[part][:3, 3] == pytest.approx(pose[:3, 3], abs=0.035), part
