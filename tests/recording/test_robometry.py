"""robometry's logs: files that librobometry wrote, and our own of a simulated robot."""

import json
import shutil
import tracemalloc
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tests.simulation import Run, ticks
from wbd_node import Estimator, InputError, load_settings
from wbd_node.errors import ChoiceError
from wbd_node.recording.timeline import Timeline

# librobometry 1.3.0 wrote these, the second one compressed. Each has ten samples at
# 100 Hz, and the values that the first test states.
GENUINE = Path(__file__).parents[1] / "stored" / "robometry"
SECONDS = 4.5


@cache
def channels():
    """The joints' names, and a simulated robot's channels, in the logger's units."""
    run = Run()
    rows = []
    for tick in ticks("swing", SECONDS, still_seconds=1.5):
        run.feed([tick])
        sample = run.link.assembler.sample(tick.truth.time)
        parts = (sample.joint_positions, sample.accelerometer, sample.gyroscope)
        rows.append([part.copy() for part in (*parts, *sample.ft)])
    names = ["joints_state/positions", "accelerometers/head_imu_0", "gyros/head_imu_0"]
    names += [f"FTs/{name}_sensor" for name in run.estimator.sensor_names]
    data = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    data[names[0]] = data[names[0]][:, ::-1]
    return run.estimator.joint_names[::-1], data, run


def write_log(path, data=None, times=None):
    joints, simulated, _ = channels()
    data = data or simulated
    with h5py.File(path, "w", userblock_size=512) as file:
        root = file.create_group("any_name")
        texts = [
            file.create_dataset(f"#refs#/{name}", data=np.uint16([*map(ord, name)]))
            for name in joints
        ]
        cells = [[text.ref for text in texts]]
        root.create_dataset("description_list", data=cells, dtype=h5py.ref_dtype)
        for name, values in data.items():
            stamps = 1.7e9 + np.arange(len(values)) / 100 if times is None else times
            root[f"{name}/data"] = values[:, None]
            root[f"{name}/timestamps"] = stamps[:, None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def replayed(recording, **overrides):
    estimator = Estimator(load_settings(overrides=overrides))
    estimates = list(map(estimator.step, Timeline(recording, estimator).samples()))
    return estimator, estimates


def test_a_run_that_librobometry_wrote_gives_its_values_by_name():
    estimator = Estimator()
    timeline = Timeline(GENUINE, estimator, with_temperatures=True)
    joints = ["torso_pitch", "torso_roll", "torso_yaw", "l_elbow"]
    joints = list(map(estimator.robot.joint_index, joints))
    arm = estimator.robot.sensor_index("l_arm_ft")
    for cycle, sample in enumerate(timeline.samples()):
        x = cycle / 1000
        assert sample.time - 1.7e9 == pytest.approx(cycle / 100, abs=1e-6)
        assert sample.joint_positions[joints] - x == pytest.approx([0.1, 0.2, 0.3, 0.4])
        assert sample.ft[arm] - x == pytest.approx([1, 2, 3, 4, 5, 6])
        assert sample.temperatures[arm] == pytest.approx(30 + x)
        assert sample.accelerometer == pytest.approx([x, 0, 9.81])
        assert sample.gyroscope == pytest.approx([0, x, 0])
    assert cycle == 19
    assert "l_wrist_yaw" in sample.held_joints
    assert timeline.notes == [
        "joints not read, unless axis_aliases maps them: eyes_tilt"
    ]


def test_a_log_gives_the_torques_of_the_ports(tmp_path):
    _, estimates = replayed(write_log(tmp_path / "log.mat"))
    expected = channels()[2].estimates
    assert len(estimates) == len(expected)
    np.testing.assert_allclose(estimates[-1].torques, expected[-1].torques, atol=2e-3)


def test_a_fast_logger_s_repeats_are_no_fault_and_no_staircase(tmp_path):
    _, data, run = channels()
    repeated = {name: values.repeat(5, axis=0) for name, values in data.items()}
    repeated["FTs/l_arm_ft_sensor"][1000:1020] = repeated["FTs/l_arm_ft_sensor"][1000]
    times = 1.7e9 + np.arange(5 * round(100 * SECONDS)) / 500
    estimator, estimates = replayed(write_log(tmp_path / "log.mat", repeated, times))
    assert not estimator.journal.faults
    assert len(estimates) < 1.1 * len(run.estimates)
    np.testing.assert_allclose(estimates[-1].torques, run[-0.01].torques, atol=0.05)


def test_a_sensor_that_only_repeats_itself_is_stale(tmp_path):
    data = {name: values.copy() for name, values in channels()[1].items()}
    data["FTs/l_arm_ft_sensor"][200:300] = data["FTs/l_arm_ft_sensor"][200]
    estimator, _ = replayed(write_log(tmp_path / "log.mat", data))
    first = estimator.journal.faults[0]
    assert (first.source, first.kind) == ("l_arm_ft", "stale")


def test_unusual_names_are_listed_and_a_setting_maps_them(tmp_path):
    data = {
        name.replace("l_arm_ft_sensor", "odd").replace("head_imu_0", "mine"): values
        for name, values in channels()[1].items()
    }
    log = write_log(tmp_path / "log.mat", data)
    notes = " ".join(Timeline(log, Estimator()).notes)
    assert "sensor_aliases maps them: odd" in notes
    assert "maps it to imu: mine" in notes
    _, estimates = replayed(log, sensor_aliases={"odd": "l_arm_ft", "mine": "imu"})
    expected = channels()[2].estimates[-1].torques
    np.testing.assert_allclose(estimates[-1].torques, expected, atol=2e-3)


def test_two_runs_are_kept_apart_and_a_foreign_file_is_left_out(tmp_path):
    times = 1.7e9 + np.arange(round(100 * SECONDS)) / 100
    write_log(tmp_path / "b.mat", times=times)
    write_log(tmp_path / "a.mat", times=times + 3600)
    savemat(tmp_path / "results.mat", {"torques": np.zeros(3)})
    with pytest.raises(ChoiceError, match="holds 2 runs"):
        Timeline(tmp_path, Estimator())
    second = Timeline(Path(f"{tmp_path}@2"), Estimator())
    assert second.origin == times[0] + 3600
    assert "results.mat is a MATLAB file of version 7 or older" in second.notes[0]


def without(prefix):
    data = channels()[1]
    return {
        name: values[: 0 if name.startswith(prefix) else None]
        for name, values in data.items()
    }


def cut(path):
    shutil.copy(min(GENUINE.iterdir()), path)
    path.write_bytes(path.read_bytes()[:9000])


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.write_bytes(b""), "has no bytes"),
        (lambda path: path.write_text("time,torque\n0,1\n"), "is no MATLAB file"),
        (lambda path: path.write_bytes(b"MATLAB 7.3 MAT-file"), "is cut short"),
        (cut, "is cut short"),
        (lambda path: savemat(path, {"a": 1.0}), "version 7 or older"),
        (lambda path: write_log(path, {"a": np.ones((2, 1))}), "no log of a robot"),
        (lambda path: write_log(path, without("")), "is an empty log"),
        (lambda path: write_log(path, without("FTs")), "no samples under FTs"),
        (lambda path: write_log(path, times=np.arange(5.0)), "5 timestamps for 450"),
    ],
)
def test_a_file_that_cannot_be_read_gets_its_cause(tmp_path, write, cause):
    write(tmp_path / "log.mat")
    with pytest.raises(InputError, match=cause):
        Timeline(tmp_path / "log.mat", Estimator())


def test_memory_does_not_grow_with_a_log_s_length(tmp_path):
    def peak(repeats):
        data = {n: np.tile(v, (repeats, 1)) for n, v in channels()[1].items()}
        log = write_log(tmp_path / f"{repeats}.mat", data)
        estimator = Estimator()
        tracemalloc.start()
        next(Timeline(log, estimator).samples())
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(60) < 1.2 * peak(3)


def test_the_robot_logger_s_own_files(shared_data, cli, tmp_path):
    folder = shared_data / "robometry"
    cli("replay", folder / "robot_logger_device.mat", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["faults"] == []
    assert summary["quality"]["l_elbow"]["measured"] > 0.8
    assert "empty log" in cli(
        "replay", folder / "empty.mat", "--out", tmp_path, status=2
    )
