"""Replay, its files, and logs as people have them."""

import csv
import gzip
import io
import json
import re
import shutil

import numpy as np
import pytest

from tests.faults import ARM_FT, HIP_FT, frozen
from tests.generated_robot import write_generated_urdf
from tests.simulation import EPOCH, Run, rms, ticks, write_recording
from wbd_node import Estimator
from wbd_node.recording.csv_cells import csv_text
from wbd_node.recording.timeline import Timeline
from wbd_node.sim.scenarios import Press

LOG = "icub/left_arm/analog_o/data.log"


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def torque_error(out, truth, start=3):
    ours = table(out / "torques.csv")
    true = table(truth / "torques.csv")
    true = true[np.isin(true["time"], ours["time"]) & (true["time"] >= EPOCH + start)]
    ours = ours[np.isin(ours["time"], true["time"])]
    assert len(true) > 100
    return rms([ours[name] - true[name] for name in true.dtype.names[1:]])


def torques_of(recording):
    estimator = Estimator()
    return np.array(
        [
            estimator.step(sample).torques
            for sample in Timeline(recording, estimator).samples()
        ]
    ), estimator


@pytest.mark.parametrize("generation", ["legacy", "current", "yarp4"])
def test_replay_writes_the_estimator_s_numbers(cli, tmp_path, generation):
    options = {"generation": generation, "loads": (Press("left_forearm", 3, 5, 10.0),)}
    cli(
        "replay",
        write_recording(tmp_path, "touch", 5, **options),
        "--out",
        tmp_path / "out",
    )
    run = Run().feed(ticks("touch", 5, **options))
    ours = table(tmp_path / "out/torques.csv")
    np.testing.assert_allclose(
        ours["l_elbow"],
        [e.torques[run.estimator.joint_names.index("l_elbow")] for e in run.estimates],
        atol=1e-6,
    )
    assert ours["time"][0] == EPOCH
    assert torque_error(tmp_path / "out", tmp_path) < 0.025
    with (tmp_path / "out/contacts.csv").open() as file:
        touches = [row for row in csv.DictReader(file) if row["source"] == "skin"]
    assert {(row["link"], row["kind"]) for row in touches} == {("l_forearm", "wrench")}
    ft = table(tmp_path / "out/ft.csv")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    residual = np.nanstd(ft["r_arm_ft_fz"] - ft["r_arm_ft_fz_predicted"])
    assert summary["ft_residual_sd"]["r_arm_ft"][2] == pytest.approx(residual, abs=1e-4)
    assert residual < 0.3


def test_faults_are_listed_with_times_from_the_first_sample(cli, tmp_path):
    recording = write_recording(tmp_path, "touch", 8, frozen(4, 6, HIP_FT), loads=())
    cli("replay", recording, "--start", 1, "--end", 7, "--out", tmp_path / "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["faults"] == [
        {"source": "l_leg_ft", "kind": "frozen", "start": 4.0, "end": 6.0}
    ]
    assert tuple(table(tmp_path / "out/torques.csv")["time"][[0, -1]] - EPOCH) == (1, 7)


def test_part_of_a_robot_replays_and_the_notes_say_what_was_assumed(cli, tmp_path):
    recording = write_recording(tmp_path, "still", 5)
    for folder in [
        path for path in (recording / "icub").iterdir() if path.name != "right_leg"
    ]:
        shutil.rmtree(folder)
    printed = cli("replay", recording, "--out", tmp_path / "out")
    assert all(
        note in printed
        for note in (
            "no encoders for head, torso",
            "no data from l_leg_ft",
            "no IMU data",
        )
    )
    assert (
        rms(
            table(tmp_path / "out/torques.csv")["r_knee"][200:]
            - table(tmp_path / "torques.csv")["r_knee"][200:]
        )
        < 0.08
    )


def test_a_recording_that_is_never_still_gets_offsets_in_motion(cli, tmp_path):
    assert "no still second" in cli(
        "replay",
        write_recording(tmp_path, "swing", 9),
        "--start",
        5,
        "--fresh-start",
        "--out",
        tmp_path / "out",
    )
    assert torque_error(tmp_path / "out", tmp_path, 6) < 0.05


def add_receiver_time(text):
    return "".join(
        f"{n} {t} {float(t) + 1.7e9:.6f} {rest}"
        for n, t, rest in (line.split(" ", 2) for line in text.splitlines(True))
    )


def saved_again(text, **options):
    file = io.BytesIO()
    np.savetxt(file, np.loadtxt(io.StringIO(text)), **options)
    return file.getvalue()


SAVED_AS = {
    "numpy.savetxt": lambda text: saved_again(text, header="count time wrench"),
    "save -ascii -double": lambda text: saved_again(text, fmt="%24.16e"),
    "writematrix": lambda text: saved_again(text, fmt="%.15g", delimiter=","),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs and blank lines": lambda text: (
        text.replace(" ", "\t").replace("\n", "\n\n").encode()
    ),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "receiver's time": lambda text: add_receiver_time(text).encode(),
    "a cut last line": lambda text: (text + text.splitlines()[-1][:-12]).encode(),
}


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    recording = write_recording(tmp_path_factory.mktemp("short"), "still", 3)
    return recording, torques_of(recording)[0]


@pytest.mark.parametrize("form", [*SAVED_AS, "dumped twice", "another clock"])
def test_logs_as_people_have_them_give_the_clean_result(short, tmp_path, form):
    log = shutil.copytree(short[0], tmp_path / "copy") / LOG
    text = log.read_text()
    if form == "dumped twice":
        shutil.copytree(log.parent, log.parent.with_name("analog_o_00001"))
        log.write_text("".join(text.splitlines(True)[:200]))
    elif form == "another clock":
        log.write_text(
            "".join(
                f"{n} {float(t) + 300:.6f} {rest}"
                for n, t, rest in (x.split(" ", 2) for x in text.splitlines(True))
            )
        )
    else:
        log.write_bytes(SAVED_AS[form](text))
    torques, estimator = torques_of(tmp_path / "copy")
    np.testing.assert_allclose(torques, short[1], atol=1e-9)
    assert not estimator.journal.faults


@pytest.mark.parametrize(
    "options", [{"fmt": "%15.7e"}, {"fmt": "%.5g", "delimiter": ","}]
)
def test_a_log_whose_times_were_rounded_away_is_refused(cli, short, tmp_path, options):
    """MATLAB's `save -ascii` keeps eight digits of a Unix time, and `csvwrite` five."""
    log = shutil.copytree(short[0], tmp_path / "copy") / LOG
    dated = re.sub(r"(?m)^(\d+) ", r"\1 170000", log.read_text())
    log.write_bytes(saved_again(dated, **options))
    printed = cli("replay", tmp_path / "copy", "--out", tmp_path / "out", status=2)
    assert "too few digits" in printed


@pytest.mark.parametrize("wrong", ["0990", "5000"])
@pytest.mark.parametrize("rows", [".00", ".0[012]"])
def test_a_few_wrong_stamps_do_not_derail_a_log(short, tmp_path, wrong, rows):
    log = shutil.copytree(short[0], tmp_path / "copy") / LOG
    log.write_text(re.sub(f"1002(?=\\{rows}0000)", wrong, log.read_text()))
    torques, estimator = torques_of(tmp_path / "copy")
    assert [(fault.source, fault.kind) for fault in estimator.journal.faults] == [
        ("l_arm_ft", "time going backwards")
    ]
    assert len(torques) == len(short[1])
    assert np.nanmax(np.abs(torques - short[1])) < 0.2


def test_dumpers_that_stop_one_by_one_are_no_fault_but_a_sensor_that_dies_is(tmp_path):
    for dies_at, faults in ((4.5, []), (2.0, ["l_arm_ft"])):

        def die(time, messages, dies_at=dies_at):
            return time > dies_at and messages.pop(ARM_FT)

        _, estimator = torques_of(
            write_recording(tmp_path / str(dies_at), "still", 5, die)
        )
        assert [fault.source for fault in estimator.journal.faults] == faults


def test_a_broken_log_names_file_and_line_and_leaves_earlier_results_alone(
    cli, short, tmp_path
):
    log = shutil.copytree(short[0], tmp_path / "copy") / LOG
    log.write_text(log.read_text().replace("250 1002.500000", "oops"))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/torques.csv").write_text("earlier")
    assert f"{log}, line 251: expected a count" in cli(
        "replay", tmp_path / "copy", "--out", tmp_path / "out", status=2
    )
    assert [(path.name, path.read_text()) for path in (tmp_path / "out").iterdir()] == [
        ("torques.csv", "earlier")
    ]


def test_usual_mistakes(cli, short, tmp_path):
    out = ("--out", tmp_path / "out")
    assert "no recording folder" in cli("replay", tmp_path / "nothing", *out, status=2)
    assert "no info.log" in cli("replay", tmp_path, *out, status=2)
    assert "Try --robot icub" in cli(
        "replay", short[0], "--robot", "icubSim", *out, status=2
    )
    assert "no samples from 99 s" in cli(
        "replay", short[0], "--start", 99, *out, status=2
    )
    assert "no torque could be estimated" in cli(
        "replay", short[0], "--end", 0.5, *out, status=1
    )


def test_another_robot_s_parts_and_ports_are_settings(cli, tmp_path):
    logs = {
        "/bot/arm/state:o": "10.0 20.0 30.0",
        "/wrist": "1.0 2.0 3.0 0.1 0.2 0.3",
        "/gyro": "0 0 0 0 9.81 0 0 0 0 0 0 0",
    }
    for index, (port, text) in enumerate(logs.items()):
        (tmp_path / str(index)).mkdir()
        (tmp_path / f"{index}/info.log").write_text(f"[1.0] {port} [connected]\n")
        (tmp_path / f"{index}/data.log").write_text(
            "".join(f"{k} {1 + k / 50} {text}\n" for k in range(100))
        )
    settings = {
        "model": str(write_generated_urdf(tmp_path / "bot.urdf")),
        "robot": "bot",
        "imu_frame": "trunk",
        "period": 0.02,
        "parts": {"arm": [f"limb1_joint{i}" for i in range(3)]},
        "ports": {"imu": "/gyro", "ft": {"limb1_ft": "/wrist"}},
    }
    (tmp_path / "bot.yaml").write_text(json.dumps(settings))
    assert "no encoders for body" in cli(
        "replay", tmp_path, "--config", tmp_path / "bot.yaml", "--out", tmp_path / "out"
    )
    with (tmp_path / "out/contacts.csv").open() as file:
        support = [row for row in csv.DictReader(file) if row["link"] == "trunk"][-1]
    assert float(support["fy"]) > 50
    assert abs(float(support["fz"])) < 1e-3


def test_names_stay_text():
    assert next(csv.reader([csv_text('=cmd("a",b)')])) == ['\'=cmd("a",b)']


@pytest.mark.parametrize("how", ["empty", "missing"])
def test_without_info_log_the_port_is_taken_from_the_folder(short, tmp_path, how):
    copy = shutil.copytree(short[0], tmp_path / "copy")
    for info in copy.rglob("info.log"):
        info.write_text("") if how == "empty" else info.unlink()
    (copy / LOG).parent.rename(copy / "icub_left_arm_analog_o_00001")
    torques, estimator = torques_of(tmp_path)
    np.testing.assert_array_equal(torques, short[1])
    assert any("their folders' names" in note for note in estimator.journal.notes)


def test_a_log_that_nothing_names_is_not_passed_over(cli, short, tmp_path):
    folder = (shutil.copytree(short[0], tmp_path / "copy") / LOG).parent
    (folder.rename(folder.with_name("mine")) / "info.log").write_text("")
    assert "names no port" in cli(
        "replay", tmp_path / "copy", "--out", tmp_path / "out", status=2
    )


@pytest.mark.parametrize("form", ["no envelope", "microseconds"])
def test_a_port_with_odd_stamps_keeps_its_place_in_time(short, tmp_path, form):
    copy = shutil.copytree(short[0], tmp_path / "copy")
    for log in copy.rglob("data.log"):
        rows = []
        for line in log.read_text().splitlines(True):
            count, stamp, rest = line.split(" ", 2)
            sent = received = float(stamp) + 1.7e9
            if log == copy / LOG:
                sent = -1.0 if form == "no envelope" else 1e6 * sent
            rows.append(f"{count} {sent:.6f} {received:.6f} {rest}")
        log.write_text("".join(rows))
    torques, estimator = torques_of(copy)
    np.testing.assert_allclose(torques, short[1], atol=0.02)
    assert not estimator.journal.faults
