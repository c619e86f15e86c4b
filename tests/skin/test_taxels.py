"""From raw taxels to forces, in all three skin modes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.simulation import Run, rms, simulated, ticks, write_recording
from wbd_node import InputError, Quality, load_settings
from wbd_node.model.icub import SKIN_PATCHES
from wbd_node.sim.scenarios import SCENARIOS, Press
from wbd_node.sim.skin_experiment import calibrate_simulated_skin, score_skin_modes
from wbd_node.skin.baseline import LEARNING_FRAMES, Baseline
from wbd_node.skin.gains import read_gains
from wbd_node.skin.positions import TaxelPositions, read_positions
from wbd_node.skin.surface import SkinSurface

SHIN = "/icub/skin/right_leg_lower"
PRESS = {
    "scenario": "skin-weights",
    "until": 3.0,
    "loads": (Press("right_lower_leg", 1.5, 9, 20.0),),
}


@pytest.fixture(scope="module")
def skin(tmp_path_factory):
    changes = calibrate_simulated_skin("iCubGenova04", tmp_path_factory.mktemp("skin"))
    return {key.replace(".", "__"): value for key, value in changes.items()}


def cylinder(turns):
    angle, height = (
        grid.ravel()
        for grid in np.meshgrid(
            np.arange(round(40 * turns)) * np.pi / 20, np.arange(11) * 0.008
        )
    )
    normals = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    points = 0.05 * normals + np.outer(height, (0, 0, 1))
    return SkinSurface(
        TaxelPositions(len(points), np.arange(len(points)), points, None), np.zeros(3)
    ), normals


def test_even_pressure_on_a_half_cylinder_pushes_on_its_projected_area():
    surface, normals = cylinder(0.525)
    force, moment = surface.weights.sum(axis=0).reshape(2, 3)
    # fitted normals lean inward at the rim
    assert_allclose(force, (0, -0.1 * 0.08, 0), atol=2e-4)
    assert_allclose(moment, np.cross((0, 0, 0.04), force), atol=1e-5)
    assert (surface.normals * normals).sum(axis=1).min() > 0.97


def test_a_closed_cylinder_has_no_seam():
    surface, _ = cylinder(1.0)
    assert np.abs(surface.weights.sum(axis=0)).max() < 2e-4
    assert np.linalg.norm(surface.weights[:, :3], axis=1).sum() == pytest.approx(
        2 * np.pi * 0.05 * 0.08, rel=0.01
    )


def test_the_paper_s_experiment(skin):
    settings = load_settings(
        overrides={key.replace("__", "."): value for key, value in skin.items()}
    )
    score = score_skin_modes(SCENARIOS["skin-weights"], settings, None)
    assert score["skin_force_error_pct"] < 3 < 15 < score["plain_sum_force_error_pct"]
    assert score["skin_only_knee_error_nm"] < 0.15
    assert score["fused_knee_error_nm"] < 0.05
    # the skin alone is blind to shear
    assert score["skin_only_tilted_knee_error_nm"] > 0.1
    assert score["three_touch_error_n"] < 1


@pytest.mark.parametrize("mode", ["known", "fusion"])
def test_a_touch_does_not_hide_dead_ft_sensors(skin, mode):
    def die(time, messages):
        for limb in ("leg", "foot") if time > 2 else ():
            del messages[f"/icub/right_{limb}/analog:o"]

    run = Run(**skin | {"skin__mode": mode}).feed(ticks(**PRESS), die)
    assert "r_lower_leg" in run.contacts(2.5, "skin")
    assert run.quality(2.5, "r_knee") == Quality.MODEL_ONLY
    assert "right_leg" in run.feedbacks[250].obstacles


def test_the_skin_alone_measures_torques_with_no_ft_sensor(skin):
    def no_ft(time, messages):
        for port in [port for port in messages if "analog" in port]:
            del messages[port]

    known, located = (
        Run(**skin | {"skin__mode": mode}).feed(ticks(**PRESS), no_ft)
        for mode in ("known", "location")
    )
    assert known.quality(2.5, "r_knee") == Quality.MEASURED
    assert rms(known.errors(2, None, ["r_knee"])) < 0.1
    assert located.quality(2.5, "r_knee") == Quality.MODEL_ONLY
    assert rms(located.errors(2, None, ["r_knee"])) > 1


@pytest.mark.parametrize("binarised", [False, True])
def test_compensated_streams_are_read_and_binarised_ones_give_locations_only(
    skin, binarised
):
    rest = np.mean([tick.messages[SHIN] for tick in ticks(**PRESS)[:100:2]], axis=0)

    def compensate(time, messages):
        if SHIN in messages:
            counts = np.clip(rest - messages.pop(SHIN), 0, None)
            messages[SHIN + "_comp"] = (
                100.0 * (counts > 5) if binarised else counts
            ).tolist()

    run = Run(**skin | {"skin__taxels": "compensated", "skin__mode": "known"}).feed(
        ticks(**PRESS), compensate
    )
    contact = run.contacts(2.5, "skin")["r_lower_leg"]
    assert contact.kind == ("wrench" if binarised else "known")
    assert np.linalg.norm(contact.wrench[:3]) == pytest.approx(20, abs=1.5)
    assert any("binarised" in note for note in run.estimator.journal.notes) == binarised


def test_drift_is_followed_but_a_steady_load_is_not_absorbed():
    baseline = Baseline(100, 3.0)
    loaded = np.arange(10)
    for frame in range(LEARNING_FRAMES + 6000):
        raw = np.full(100, 240 - 0.002 * frame)
        raw[loaded] -= 30 * (frame > 100)
        if (counts := baseline.activations(raw)) is not None:
            baseline.follow_drift(counts, loaded if frame > 100 else None)
    assert_allclose(counts, np.repeat([30, 0], [10, 90]), atol=0.6)


def test_pressure_beyond_the_calibrated_range_is_flagged_and_fusion_trusts_the_ft(skin):
    run = Run(**skin).feed(
        ticks(**PRESS | {"loads": (Press("right_lower_leg", 1.5, 9, 120.0),)})
    )
    assert run.faults == [("right_lower_leg_skin", "beyond its calibrated range")]
    assert rms(run.errors(2, None, ["r_knee"])) < 0.05


def test_bad_frames_and_a_high_threshold(skin):
    def spoil(time, messages):
        if SHIN in messages and 2 <= time < 2.1:
            messages[SHIN] = messages[SHIN][:-1] if time < 2.05 else [np.nan] * 768

    assert [kind for _, kind in Run(**skin).feed(ticks(**PRESS), spoil).faults] == [
        "wrong size",
        "non-finite",
    ]
    assert (
        not Run(**skin, skin__threshold=200).feed(ticks(**PRESS)).contacts(2.5, "skin")
    )


def test_gains_fitted_against_an_ft_sensor_weigh_another_load(cli, tmp_path):
    presses = tuple(
        Press(
            "right_foot",
            1.2 + 0.6 * i,
            1.7 + 0.6 * i,
            8.0 + 3 * (i % 4),
            (0.04 - 0.01 * i,) * 2,
        )
        for i in range(9)
    )
    recording = write_recording(tmp_path, "skin-weights", 7.0, loads=presses)
    positions = tmp_path / "taxel-positions"
    gains = tmp_path / "gains.yaml"
    cli(
        "calibrate-skin",
        recording,
        "--ft",
        "r_foot_ft",
        "--part",
        "right_foot",
        "--out",
        gains,
        "--set",
        f"skin.positions={positions}",
    )
    run = Run(
        skin__taxels="raw",
        skin__positions=positions,
        skin__calibration=gains,
        skin__mode="known",
    )
    run.feed(
        ticks(**PRESS | {"loads": (Press("right_foot", 1.5, 9, 12.0, (0.005, 0.005)),)})
    )
    assert np.linalg.norm(
        run.contacts(2.5, "skin")["r_foot"].wrench[:3]
    ) == pytest.approx(12, rel=0.1)


def test_a_window_under_pressure_gives_the_gains_of_the_whole_run(cli, tmp_path):
    recording = write_recording(tmp_path, "vacuum-bag", 6.0)
    out = tmp_path / "gains.yaml"
    positions = f"skin.positions={tmp_path / 'taxel-positions'}"
    options = ("--pressure", "/vacuum/pressure:o", "--set", positions, "--out", out)

    def gain(*window):
        cli("calibrate-skin", recording, *options, *window)
        return np.mean(read_gains(out)["right_lower_leg"].linear)

    whole = gain()
    assert gain("--start", 4) == pytest.approx(whole, rel=0.02)
    assert gain("--start", 4, "--fresh-start") > 1.5 * whole


def test_position_files_are_found_on_yarp_s_data_path_or_by_another_name(
    tmp_path, monkeypatch
):
    folder = tmp_path / "contexts/skinGui/positions"
    patch = simulated().skin["right_lower_leg"]
    patch.write_positions(folder)
    assert (
        len(read_positions(folder / patch.patch.positions, patch.patch).channels) == 380
    )
    monkeypatch.setenv("YARP_DATA_DIRS", str(tmp_path))
    assert list(Run(skin__taxels="raw").estimator.skin.patches) == ["right_lower_leg"]
    renamed = {
        "left_lower_leg": {"frame": "l_lower_leg", "positions": patch.patch.positions}
    }
    assert (
        "left_lower_leg"
        in Run(skin__taxels="raw", skin__parts=renamed).estimator.skin.patches
    )


def test_a_broken_position_file_names_its_line(tmp_path):
    (tmp_path / "foot.txt").write_text(
        "name foot\n[calibration]\n0 0 0.01 1 0 0\n0,01 0 0 1 0 0\n"
    )
    with pytest.raises(InputError, match=r"foot.txt, line 4: expected six numbers"):
        read_positions(tmp_path / "foot.txt", SKIN_PATCHES["left_foot"])
