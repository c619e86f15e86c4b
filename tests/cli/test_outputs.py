"""What the commands write: backups, windows and the MATLAB file."""

import csv
import json
import os
import shutil
import threading

import numpy as np
import pytest
from scipy.io import loadmat

from tests.simulation import EPOCH, write_recording
from wbd_node.cli import shutdown
from wbd_node.cli.app import run_command_line
from wbd_node.recording.results import CSV_FILES
from wbd_node.sim.scenarios import Press


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A push of 10 N from 2 s on, replayed into its own folder, beside its truth."""
    folder = tmp_path_factory.mktemp("whole") / os.fsdecode(b"citt\xe0")
    push = Press("left_forearm", 2.0, 4.0, 10.0)
    write_recording(folder, "still", 3.6, loads=(push,))
    shutil.copy(folder / "torques.csv", folder / "truth")
    assert run_command_line(["replay", str(folder), "--out", str(folder), "--mat"]) == 0
    return folder


def test_a_replay_keeps_the_truth_that_was_in_its_way(whole):
    assert (whole / "torques.csv.1.bak").read_text() == (whole / "truth").read_text()
    assert (whole / "torques.csv").read_text() != (whole / "truth").read_text()


def test_a_window_of_a_zip_has_the_numbers_of_the_whole_replay(cli, whole, tmp_path):
    archive = shutil.make_archive(str(tmp_path / "day"), "zip", whole)
    out = shutil.copytree(whole, tmp_path / "out")
    printed = cli("replay", archive, "--start", 2.7, "--end", 3.2, "--out", out)
    for name in set(CSV_FILES) - {"collisions.csv"}:
        expected = [
            row
            for row in rows_of(whole / name)
            if 2.695 < float(row["time"]) - EPOCH < 3.205
        ]
        assert expected, name
        assert rows_of(out / name) == expected, name
    touch = [row for row in rows_of(out / "contacts.csv") if row["source"] == "skin"][
        -1
    ]
    force = np.linalg.norm([float(touch[axis]) for axis in ("fx", "fy", "fz")])
    assert force == pytest.approx(10, abs=1)
    assert ".bak" not in printed
    assert not (out / "results.mat").exists()


def test_the_matlab_file_has_the_tables_with_names_and_units(whole):
    with (whole / "results.mat").open("rb") as file:
        mat = loadmat(file, simplify_cells=True)

    def column(table, name):
        return [float(row[name] or "nan") for row in rows_of(whole / f"{table}.csv")]

    elbow = list(mat["joint_names"]).index("l_elbow")
    for table in ("torques", "torque_sd", "feedback"):
        np.testing.assert_array_equal(mat[table][:, elbow], column(table, "l_elbow"))
        assert mat["units"][table] == "Nm"
    arm = list(mat["sensor_names"]).index("l_arm_ft")
    np.testing.assert_array_equal(mat["ft"][:, 4, arm], column("ft", "l_arm_ft_my"))
    np.testing.assert_array_equal(
        mat["ft_predicted"][:, 2, arm], column("ft", "l_arm_ft_fz_predicted")
    )
    contacts = mat["contacts"]
    links = contacts["link_names"][contacts["link"].astype(int) - 1]
    assert list(links) == [row["link"] for row in rows_of(whole / "contacts.csv")]
    np.testing.assert_array_equal(contacts["fz"], column("contacts", "fz"))
    assert mat["units"]["contacts"]["mx"] == "Nm"
    starts = np.ravel(mat["collisions"]["start_time"])
    np.testing.assert_array_equal(starts, column("collisions", "start"))
    summary = json.loads((whole / "summary.json").read_text())
    assert json.loads(mat["summary_json"]) == summary
    assert mat["origin"] == summary["origin"] == pytest.approx(EPOCH, abs=1e-6)
    (hit,) = summary["collisions"]
    assert starts - mat["origin"] == pytest.approx([hit["start"]], abs=1e-3)


def test_sim_keeps_a_real_recording_and_leaves_no_stale_logs(cli, tmp_path):
    real = tmp_path / "recording/icub/inertial/data.log"
    real.parent.mkdir(parents=True)
    real.write_text("real")
    short = ("sim", "--scenario", "still", "--seconds", 0.1, "--out", tmp_path)
    assert "recording.1.bak" in cli(*short, "--ports", "legacy")
    assert ".bak" not in cli(*short, "--ports", "current")
    assert (tmp_path / "recording.1.bak/icub/inertial/data.log").read_text() == "real"
    assert not real.exists()


def contents_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_ctrl_c_before_the_first_tick_keeps_the_earlier_recording(
    cli, tmp_path, monkeypatch
):
    short = ("sim", "--scenario", "still", "--seconds", 0.1, "--out", tmp_path)
    cli(*short)
    before = contents_of(tmp_path)
    monkeypatch.setattr(shutdown, "requested", threading.Event())
    shutdown.requested.set()
    assert "Wrote" not in cli(*short, status=130)
    assert contents_of(tmp_path) == before


def test_ctrl_c_during_the_report_keeps_all_earlier_results(
    cli, whole, tmp_path, monkeypatch
):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    out = shutil.copytree(whole, tmp_path / "out")
    before = contents_of(out)
    monkeypatch.setattr("wbd_node.recording.report.pack_traces", interrupt)
    cli("replay", whole, "--end", 0.1, "--out", out, status=130)
    assert contents_of(out) == before


def test_a_fit_says_what_it_assumed_of_the_logs(cli, whole, tmp_path):
    recording = shutil.copytree(whole / "recording", tmp_path / "recording")
    next(recording.glob("icub/torso/*/info.log")).write_text("")
    options = ("--end", 0.1, "--out", tmp_path / "fit")
    for command in (["calibrate"], ["identify"], ["self-calibrate", "--pole"]):
        printed = cli(*command, recording, *options, status=2)
        assert "note: no info.log names /icub/torso" in printed


def test_a_settings_file_is_refused_as_its_own_output_and_else_kept(cli, tmp_path):
    settings = tmp_path / "lab.yaml"
    settings.write_text("period: 0.01\n")
    for command in (["calibrate", tmp_path], ["identify", tmp_path], ["eog"]):
        options = ("--config", settings, "--out", settings)
        assert "is the input itself" in cli(*command, *options, status=2)
    assert "lab.yaml.1.bak" in cli("eog", "--out", settings)
    assert (tmp_path / "lab.yaml.1.bak").read_text() == "period: 0.01\n"
