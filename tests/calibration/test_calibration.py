"""F/T matrices and inertial parameters, on a simulated robot that differs from its
model.
"""

import xml.etree.ElementTree as ET

import numpy as np
import pytest
import yaml

from tests.oracle import exact_estimator, random_case
from tests.simulation import Run, delayed, rms, ticks, write_recording
from wbd_node import InputError
from wbd_node.calibration.derivatives import adaptive_window
from wbd_node.calibration.free_side import free_sides
from wbd_node.calibration.mass_moments import pseudo_inertias
from wbd_node.calibration.online import OnlineIdentification
from wbd_node.calibration.regressor import SensorRegressor
from wbd_node.model.robot import Robot
from wbd_node.sim.scenarios import Press, Push

ON_FOOT = {"contacts__support": ["l_sole"]}
OTHER_MOTION = {"scenario": "excite", "until": 15.0, "motion_seed": 1}


@pytest.mark.parametrize("model", ["iCubGenova04", "iCubLisboa01"])
@pytest.mark.parametrize("support", ["root_link", "l_sole"])
def test_the_regressor_times_the_parameters_is_the_reading(model, support):
    estimator = exact_estimator(model, contacts__support=[support])
    estimate = estimator.step(random_case(estimator, 0).sample)
    robot = estimator.robot
    sides = free_sides(robot, estimator.contacts.current)
    regressors = SensorRegressor(robot).at(
        estimate.signals, estimate.situation.reference, sides
    )
    np.testing.assert_allclose(
        regressors @ robot.inertial_parameters().ravel(),
        estimate.predicted_ft,
        atol=1e-8,
    )


def test_the_adaptive_window_is_quiet_on_a_ramp_and_sharp_at_a_corner():
    times = np.arange(400) / 100
    corner = (
        np.round(np.maximum(times - 2, 0) / 0.0015) * 0.0015
        + np.round(0.05 * times / 0.0015) * 0.0015
    )
    speeds = adaptive_window(corner[:, None], 0.01, 1, 0.002)[:, 0]
    assert np.abs(speeds[30:196] - 0.05).max() < 0.04
    assert np.abs(speeds[204:370] - 1.05).max() < 0.06
    assert np.abs(speeds[30:170] - 0.05).max() < 0.003


@pytest.fixture(scope="module")
def cad_error():
    return rms(Run(**ON_FOOT).feed(ticks(**OTHER_MOTION)).errors(3))


@pytest.fixture(scope="module")
def exciting_recording(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("excite"), "excite")


def assert_pushes_are_right(run):
    """Proposition 1 of Traversaro et al.: what the F/T sensors identify is what a
    contact anywhere needs.
    """
    start = len(run.estimates) / 100 - 15
    for link, time in (("l_forearm", 5), ("r_upper_leg", 8), ("r_hand", 11)):
        cycles = range(round(100 * (start + time)), round(100 * (start + time + 1)))
        errors = [
            run.estimates[k].wrench_on(link)[:3] - run.truths[k].wrenches[link][:3]
            for k in cycles
        ]
        assert np.linalg.norm(np.mean(errors, axis=0)) < 0.5, link


PUSHES = (
    Press("left_forearm", 4.5, 6.5, 10.0),
    Press("right_upper_leg", 7.5, 9.5, 15.0),
    Push("r_hand", 10.5, 12.5, (4, 0, 3)),
)


@pytest.mark.parametrize("derivatives", ["smooth", "adaptive-window"])
def test_offline_identification_cuts_the_torque_error_fivefold(
    cli, tmp_path, exciting_recording, cad_error, derivatives
):
    urdf = tmp_path / "identified.urdf"
    printed = cli(
        "identify",
        exciting_recording,
        "--support",
        "l_sole",
        "--out",
        urdf,
        "--derivatives",
        derivatives,
    )
    assert "rank" in printed
    assert urdf.with_suffix(".html").exists()
    assert (
        rms(Run(model=str(urdf), **ON_FOOT).feed(ticks(**OTHER_MOTION)).errors(3))
        < cad_error / 5
    )
    assert_pushes_are_right(
        Run(model=str(urdf), **ON_FOOT).feed(ticks(**OTHER_MOTION, loads=PUSHES))
    )
    assert (
        np.linalg.eigvalsh(
            pseudo_inertias(Robot(str(urdf)).inertial_parameters())
        ).min()
        > 0
    )
    before = ET.parse(Robot("iCubGenova04").path).getroot()
    after = ET.parse(urdf).getroot()
    for tag in ("link", "joint", "sensor", "mesh", "gazebo"):
        assert [element.attrib for element in before.iter(tag)] == [
            element.attrib for element in after.iter(tag)
        ]


def test_what_no_sensor_feels_keeps_its_cad_value(cli, tmp_path):
    recording = write_recording(tmp_path, "excite", 12.0, mount="pole")
    no_support = ("--set", "contacts.support=[]")
    cli("identify", recording, *no_support, "--out", tmp_path / "model.urdf")
    cad = Robot("iCubGenova04")
    found = Robot(str(tmp_path / "model.urdf"))
    same = {
        name
        for name, a, b in zip(
            cad.link_names,
            cad.inertial_parameters(),
            found.inertial_parameters(),
            strict=True,
        )
        if (a == b).all()
    }
    assert {
        "root_link",
        "chest",
        "head",
        "l_shoulder_3",
    } <= same
    assert "l_hand" not in same


def test_online_identification_converges_pauses_applies_and_reverts(cad_error):
    # Each new motion begins with a reset.
    run = Run(health__simulator=True, **ON_FOOT)
    online = OnlineIdentification(run.estimator)
    online.start()
    with pytest.raises(InputError, match="too little data"):
        online.apply(lambda swap: swap())
    for tick in ticks("excite", loads=(Press("right_forearm", 20, 25, 15.0),)):
        online.observe(run.link.step(tick))
    sensors = {
        name: {key: values for key, *values in groups}
        for name, *groups in online.status()[-1][1:]
    }
    assert sensors["r_arm_ft"]["samples"][0] < sensors["l_arm_ft"]["samples"][0] - 100
    assert sensors["l_arm_ft"]["residual"][1] < sensors["l_arm_ft"]["residual"][0] / 3
    online.apply(lambda swap: swap())
    with pytest.raises(InputError, match="no earlier offsets of this model"):
        run.estimator.offsets.undo()

    assert rms(run.feed(delayed(ticks(**OTHER_MOTION), 45)).errors(3)) < cad_error / 5
    assert_pushes_are_right(run.feed(delayed(ticks(**OTHER_MOTION, loads=PUSHES), 60)))
    online.revert()
    assert rms(
        run.feed(delayed(ticks(**OTHER_MOTION), 75)).errors(33)
    ) == pytest.approx(cad_error, rel=0.02)


def test_a_calibration_undoes_gain_errors_cross_talk_and_thermal_drift(cli, tmp_path):
    recording = write_recording(tmp_path, "miscalibrated", 30.0, generation="current")
    out = tmp_path / "ft.yaml"
    assert cli("calibrate", recording, "--out", out).count("fit kept") == 6
    assert all(
        "temperature_gain" in sensor
        for sensor in yaml.safe_load(out.read_text())["sensors"].values()
    )
    other = ticks("miscalibrated", 15.0, generation="current", motion_seed=1)
    factory, calibrated = (
        rms(run.feed(other).errors(3)) for run in (Run(), Run(calibration=out))
    )
    assert calibrated < factory / 5
    assert not Run(calibration=out).estimator.uncertainty.errors.uncalibrated_mask.any()


def test_the_support_may_move_since_the_imu_tells_how(cli, tmp_path):
    # The root swings on the left leg, whose sensors are off, as it might on a rope.
    swinging = {"generation": "current", "mount": "l_sole", "reach": 0.4}
    recording = write_recording(tmp_path, "miscalibrated", 20.0, **swinging)
    off = ["l_leg_ft", "l_foot_ft"]
    out = tmp_path / "ft.yaml"
    printed = cli(
        "calibrate", recording, "--set", f"health.disabled={off}", "--out", out
    )
    assert printed.count("fit kept") == 4
    same = ticks("miscalibrated", 10.0, **swinging)
    arms = ["l_shoulder_pitch", "l_elbow", "r_shoulder_pitch", "r_elbow"]
    run = Run(health__disabled=off, calibration=out).feed(same)
    assert rms(run.errors(3, None, arms)) < 0.02


def test_a_sound_sensor_keeps_its_factory_matrix(cli, tmp_path):
    printed = cli(
        "calibrate",
        write_recording(tmp_path, "touch", loads=()),
        "--out",
        tmp_path / "ft.yaml",
    )
    assert printed.count("does not win") == 6
    for sensor in yaml.safe_load((tmp_path / "ft.yaml").read_text())[
        "sensors"
    ].values():
        assert np.array_equal(sensor["matrix"], np.eye(6))
    stored = Run(calibration=tmp_path / "ft.yaml").feed(ticks("touch", 5.0, loads=()))
    assert rms(stored.errors(0.5)) < 0.03


def test_fits_refuse_what_cannot_work(cli, tmp_path):
    recording = write_recording(tmp_path, "still", 6.0)
    assert "hardly moves" in cli(
        "identify", recording, "--out", tmp_path / "m.urdf", status=2
    )
    assert "needs 4 s" in cli(
        "calibrate", recording, "--end", 2, "--out", tmp_path / "c.yaml", status=2
    )
    assert "the input itself" in cli(
        "identify", recording, "--out", Robot("iCubGenova04").path, status=2
    )
    assert not list(tmp_path.glob("[mc].*"))
