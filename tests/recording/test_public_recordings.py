"""Real iCubs, and references from another engine.

Each is skipped where the data are not at hand.
"""

import json
import subprocess
import sys

import pytest

from wbd_node import Estimator, load_settings
from wbd_node.recording.dumper import find_logs
from wbd_node.wire.decoding import skin_events

BALANCING = ("--model", "iCubGenova02", "--support", "l_sole")


@pytest.fixture
def replay(cli, tmp_path):
    def run(recording, *options):
        cli("replay", recording, *options, "--out", tmp_path / "out")
        return json.loads((tmp_path / "out/summary.json").read_text())

    return run


@pytest.mark.parametrize(
    ("name", "support", "limit"),
    [
        ("pole-swing", "root_link", 0.032),
        ("pole-touch", "root_link", 0.022),
        ("one-foot", "l_sole", 0.026),
    ],
)
def test_references(shared_data, replay, tmp_path, name, support, limit):
    truth = shared_data / "reference" / name
    summary = replay(truth / "recording", "--support", support)
    assert summary["faults"] == []
    assert bool(summary["collisions"]) == (name == "pole-touch")
    score = json.loads(
        subprocess.check_output(
            [sys.executable, shared_data.parent / "score.py", truth, tmp_path / "out"]
        )
    )
    assert score["torque_rms_nm"] <= limit
    assert score["worst_limb_phantom_n"][1] <= 2.0
    assert all(
        error <= (0.5 if touch.startswith("l_forearm") else 1.2)
        for touch, error in score["touch_error_n"].items()
    )


def test_a_sinking_leg(shared_data, replay, cli, tmp_path):
    recording = shared_data / "real/leg-drop"
    fixed = ("--fixed-frame", "root_link")
    summary = replay(recording, "--model", "iCubLisboa01", *fixed)
    assert summary["collisions"] == []
    residual = summary["ft_residual_sd"]["r_leg_ft"]
    assert max(residual[:3]) < 0.9
    assert max(residual[3:]) < 0.1
    cli(
        "identify",
        recording,
        "--model",
        "iCubGenova01",
        *fixed,
        "--out",
        tmp_path / "model.urdf",
    )
    residual = replay(recording, "--model", tmp_path / "model.urdf", *fixed)[
        "ft_residual_sd"
    ]["r_leg_ft"]
    assert residual[2] < 0.5
    assert residual[4] < 0.1


def test_a_freezing_hip(shared_data, replay):
    summary = replay(shared_data / "real/one-foot-balancing", *BALANCING)
    assert {(fault["source"], fault["kind"]) for fault in summary["faults"]} == {
        ("l_leg_ft", "frozen")
    }
    assert any(
        abs(f["start"] - 26) < 0.2 and abs(f["end"] - f["start"] - 9.4) < 0.1
        for f in summary["faults"]
    )
    assert summary["quality"]["l_knee"]["measured"] > 0.98
    # The foot's sensor vouches for it, so it is in use again soon after.
    assert summary["outages"][-1]["end"] < 36.5


def test_a_tipping_robot(shared_data, replay):
    summary = replay(
        shared_data / "real/foot-tipping", "--support", "l_sole", "--support", "r_sole"
    )
    assert len(summary["ft_residual_sd"]) == 4
    assert summary["quality"]["r_knee"]["measured"] > 0.8
    # Each of these logs repeats one row for a quarter of a second.
    assert [(f["source"], f["kind"]) for f in summary["faults"]] == [
        ("l_foot_ft", "frozen"),
        ("l_leg_ft", "frozen"),
    ]


def test_a_real_sole_s_skin_can_be_fitted_to_its_ft_sensor(shared_data, cli, tmp_path):
    # this port is misnamed
    on_the_left = "skin.parts.right_foot={frame: l_foot, positions: left_foot.txt}"
    options = (
        "--set",
        on_the_left,
        "--set",
        f"skin.positions={shared_data / 'taxel-positions'}",
        "--fixed-frame",
        "l_sole",
    )
    fit = ("--ft", "l_foot_ft", "--part", "right_foot", "--out", tmp_path / "skin.yaml")
    row = next(
        line
        for line in cli(
            "calibrate-skin", shared_data / "real/foot-tipping", *options, *fit
        ).splitlines()
        if "right_foot" in line
    )
    error, spread = map(float, row.split()[1:3])
    assert error < spread


def test_every_real_skin_contact_lands_on_its_link(shared_data):
    links = {
        1: "l_hand",
        2: "l_forearm",
        4: "r_hand",
        5: "r_forearm",
        6: "r_upper_arm",
        7: "chest",
    }
    estimator = Estimator()
    seen = 0
    for log in find_logs(shared_data / "real/skin-events")[0][
        "/skinManager/skin_events:o"
    ]:
        for message in map(log.parse, log.rows()):
            for contact, event in zip(message, skin_events(message), strict=True):
                assert (
                    estimator.robot.link_names[
                        estimator.skin.sites[event.part].frame.link
                    ]
                    == links[contact[0][3]]
                )
                seen += 1
    assert seen == 3385


def test_real_position_files_give_outward_normals(shared_data):
    settings = load_settings(
        overrides={
            "skin.taxels": "raw",
            "skin.positions": shared_data / "taxel-positions",
        }
    )
    patches = Estimator(settings).skin.patches
    assert len(patches) == 13
    assert len(patches["right_lower_leg"].taxels.channels) == 380
    for patch in filter(lambda patch: patch.site.located, patches.values()):
        centre = (
            patch.site.centre - patch.site.frame.position
        ) @ patch.site.frame.rotation
        assert ((patch.surface.points - centre) * patch.surface.normals).sum(
            axis=1
        ).min() > 0
