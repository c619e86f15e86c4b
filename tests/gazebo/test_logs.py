"""Gazebo's ports as yarpdatadumper logs them, on each pair of clocks."""

import json

import numpy as np
import pytest

from tests.simulation import EPOCH, Run, rms, ticks
from wbd_node.check.gazebo_moments import GazeboMomentCheck
from wbd_node.wire.bottle import format_bottle
from wbd_node.wire.decoding import SIX_AXIS

DATE = 1.8e9
MODEL = "iCubGazeboV2_7"


def gazebo_ticks():
    """A second and a half at rest, and as much of quick motion."""
    return ticks("swing", 4.5, generation="gazebo", robot="icubSim", model=MODEL)[150:]


def dump(folder, columns, *, gazebo_has_clock, dumper_has_clock):
    """The real-time factor wanders between 0.1 and 0.3, and once Gazebo is paused."""
    random = np.random.default_rng(0)
    rows = {}
    date = DATE
    for index, tick in enumerate(gazebo_ticks()):
        simulated = tick.truth.time
        step = 0.01 / (0.2 + 0.1 * np.sin(index / 20)) + 3.0 * (index == 200)
        # Without YARP_CLOCK, Gazebo sends a hundred times a second whatever happens.
        for sent in [date] if gazebo_has_clock else np.arange(date, date + step, 0.01):
            for port, message in tick.messages.items():
                envelope = simulated if gazebo_has_clock else sent
                received = sent + random.uniform(0, 0.002)
                times = {
                    "tx": 0.0 if "stateExt" in port else envelope,
                    "rx": simulated if dumper_has_clock else received,
                }
                rows.setdefault(port, []).append((times, format_bottle(message)))
        date += step
    for port, own in rows.items():
        own[-1][0]["rx"] = date
        path = folder / port.strip("/").replace(":", "_")
        path.mkdir(parents=True)
        connected = f"[{own[0][0]['rx']:.6f}] {port} [connected]"
        (path / "info.log").write_text(
            f"Type: Bottle;\nStamp: {columns};\n{connected}\n"
        )
        lines = []
        for count, (times, text) in enumerate(own):
            stamps = " ".join(f"{times[column]:.6f}" for column in columns.split("+"))
            lines.append(f"{count} {stamps} {text}\n")
        (path / "data.log").write_text("".join(lines))
    return folder


@pytest.mark.parametrize(
    ("columns", "gazebo_has_clock", "dumper_has_clock"),
    [
        ("tx+rx", True, True),
        ("tx+rx", True, False),
        ("tx+rx", False, False),
        ("tx+rx", False, True),
        ("rx", True, False),
    ],
)
def test_logs_replay_on_simulated_time(
    cli, tmp_path, columns, gazebo_has_clock, dumper_has_clock
):
    clocks = {
        "gazebo_has_clock": gazebo_has_clock,
        "dumper_has_clock": dumper_has_clock,
    }
    logs = dump(tmp_path / "logs", columns, **clocks)
    out = tmp_path / "out"
    cli("replay", logs, "--config", "gazebo", "--model", MODEL, "--out", out)
    fed = np.genfromtxt(out / "feedback.csv", delimiter=",", names=True)
    times = fed["time"]
    assert times[[0, -1]] - EPOCH == pytest.approx([1.5, 4.5], abs=0.05)
    assert json.loads((out / "summary.json").read_text())["faults"] == []

    truths = [tick.truth for tick in gazebo_ticks()]
    true_times = [truth.time for truth in truths]
    errors = [
        fed[name] - np.interp(times, true_times, [t.torques[name] for t in truths])
        for name in fed.dtype.names[1:]
    ]
    assert rms(np.transpose(errors)[times > EPOCH + 2.5]) < 0.05


def test_logs_whose_encoders_have_no_time_say_how_to_dump(cli, tmp_path):
    logs = dump(tmp_path / "logs", "tx", gazebo_has_clock=True, dumper_has_clock=False)
    options = ("--config", "gazebo", "--model", MODEL, "--out", tmp_path / "out")
    assert "--txTime --rxTime" in cli("replay", logs, *options, status=2)


def test_the_preflight_accepts_the_slow_head_and_names_the_preset(cli, tmp_path):
    logs = dump(tmp_path, "tx+rx", gazebo_has_clock=True, dumper_has_clock=False)
    assert "--config gazebo" in cli("check", logs, "--model", MODEL, status=2)
    printed = cli("check", logs, "--config", "gazebo", "--model", MODEL)
    assert "/icubSim/head/stateExt:o: 50 Hz" in printed
    assert "<pose>" not in printed


def shift_moments(points):
    def tamper(time, messages):
        for side, point in points.items():
            wrench = messages[f"/icubSim/{side}_arm/FT/measures:o"][SIX_AXIS][0][0]
            wrench[3:] = (wrench[3:] - np.cross(point, wrench[:3])).tolist()

    return tamper


@pytest.mark.parametrize(
    ("points", "named"),
    [
        # The points were fitted to what gz-sim 8 sent for this model.
        ({"left": (0.015, 0, 0.057)}, ["l_arm_ft"]),
        ({"right": (-0.041, 0, -0.042)}, ["r_arm_ft"]),
        ({"left": (0, 0.06, 0), "right": (0.041, 0, 0.042)}, []),
    ],
)
def test_only_the_official_models_own_moment_error_is_put_down_to_them(points, named):
    run = Run("gazebo", model=MODEL).feed(gazebo_ticks()[:60], shift_moments(points))
    check = GazeboMomentCheck(run.estimator)
    notes = [check.notes(estimate) for estimate in run.estimates]
    assert list(check.findings()) == named
    assert [note.split("'")[0] for note in notes[-1]] == named
