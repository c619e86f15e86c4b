"""`self-calibrate`, on simulated robots that differ from their model in every way."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.oracle import exact_estimator, random_case
from tests.simulation import Run, rms, simulated, ticks, write_recording
from wbd_node import Estimator, load_settings
from wbd_node.calibration.coverage import Coverage
from wbd_node.calibration.urdf_writer import write_urdf
from wbd_node.calibration.whole_robot import export
from wbd_node.calibration.whole_robot.folder import read_fit, write_result
from wbd_node.calibration.whole_robot.measurement import Measurement
from wbd_node.calibration.whole_robot.parameters import initial_parameters
from wbd_node.calibration.whole_robot.procedure import (
    FitVerdict,
    Selection,
    read_take,
    self_calibrate,
)
from wbd_node.calibration.whole_robot.report import Report
from wbd_node.calibration.whole_robot.rig import Rig
from wbd_node.calibration.whole_robot.tree import LinkMotion
from wbd_node.cli.app import run_command_line
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.robot import Robot
from wbd_node.recording.timeline import Timeline
from wbd_node.sensing.correction import FtCorrection, write_calibration
from wbd_node.sim.channels import channels_of
from wbd_node.sim.scenarios import Press, Push

STORED = Path(__file__).parents[1] / "stored"
SOLES = ["l_sole", "r_sole"]
# Quicker than the scenarios' own motion, so that a short recording shows as much.
QUICK = {"hz": (0.15, 0.5), "still_seconds": 0.5}
TOUCHES = (Press("left_forearm", 4.0, 6.0, 10.0), Push("r_hand", 13.0, 15.0, (3, 0, 4)))
SHORT = {"scenario": "swing", "until": 8.0, **QUICK}


def freeze_left_hip():
    held = []

    def tamper(time, messages):
        channels = channels_of("l_leg_ft", messages)
        if time < 6.0:
            held[:] = [channel.read(messages) for channel in channels]
        elif time < 8.0:
            for channel, value in zip(channels, held, strict=True):
                channel.write(messages, value)

    return tamper


@pytest.fixture(scope="module")
def standing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("standing")
    return write_recording(folder, "flawed-standing", 10.0, still_seconds=0.5)


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("exact"), **SHORT)


@pytest.fixture(scope="module")
def result(tmp_path_factory, standing):
    """Of a robot that was touched and had a frozen sensor; moved after it was made."""
    folder = tmp_path_factory.mktemp("flawed")
    flaws = dataclasses.replace(simulated("flawed").scenario.flaws, warming=0.2)
    options = {"generation": "current", "loads": TOUCHES, "flaws": flaws, **QUICK}
    pole = write_recording(folder, "flawed", 20.0, freeze_left_hip(), **options)
    own = folder / "lab.yaml"
    own.write_text("safety: {max_tilt: 0.2, stops_folder: stops}\n")
    arguments = ["--pole", pole, "--standing", standing, "--config", own]
    arguments += ["--out", folder / "made"]
    assert run_command_line(["self-calibrate", *map(str, arguments)]) == 0
    return (folder / "made").rename(tmp_path_factory.mktemp("other") / "moved")


def test_the_node_is_accurate_on_another_motion_after_a_power_cycle(result):
    other = ticks("flawed-test", 7.0, generation="current", motion_seed=1)
    before = rms(Run().feed(other).errors(3))
    after = rms(Run(result / "settings.yaml").feed(other).errors(3))
    assert after < 0.07
    assert after < before / 2.5


def test_the_true_flaws_lie_within_the_stored_uncertainty(result):
    robot = simulated("flawed")
    true = robot.sensors.build_errors
    found = read_fit(result / "fit.yaml").parameters
    expected = {
        f"encoder_zero/{name}": zero
        for name, zero in zip(robot.body.joint_names, true.encoder_zeros, strict=True)
    }
    for axis, angle in zip("xyz", true.imu_mounting, strict=True):
        expected[f"imu_mounting/{axis}"] = angle
    for sensor, name in enumerate(robot.body.sensor_names):
        expected[f"ft_matrix/{name}/Fx per Fx"] = true.gains[sensor, 0, 0] - 1
        expected[f"thermal_drift/{name}/Fz"] = robot.sensors.drifts[sensor, 2]
    expected["delay/imu"] = true.delays[0]
    for name, value in expected.items():
        estimate, deviation, _ = found[name]
        assert abs(estimate - value) < 4 * deviation, name
    assert found["encoder_zero/l_shoulder_roll"][1] < np.radians(0.1)
    assert found["delay/imu"][1] < 0.003
    deviations = [deviation for _, deviation, _ in found.values()]
    covariance = np.load(result / "covariance.npy")
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), deviations, atol=1e-6)


def test_the_report_names_what_was_left_out(result):
    page = (result / "report.html").read_text()
    assert "l_arm_ft, while the skin felt a touch: 3." in page
    assert "r_arm_ft, where a touch or a fault shows in it: 12." in page
    assert "l_leg_ft had a fault (frozen)" in page
    assert "does not show it" in page


def test_the_settings_keep_the_user_s_own_and_store_no_offsets(result):
    settings = load_settings(result / "settings.yaml")
    assert settings.safety.max_tilt == 0.2
    assert settings.safety.stops_folder.with_name("lab.yaml").exists()
    assert not any(Estimator(settings).offsets.correction.has_offset)


def test_an_exact_robot_is_left_as_it_is(cli, exact, tmp_path):
    printed = cli("self-calibrate", "--pole", exact, "--out", tmp_path, status=1)
    assert "does not win" in printed
    assert "Add --standing" in printed
    found = read_fit(tmp_path / "fit.yaml").parameters
    assert max(abs(value) / prior for value, _, prior in found.values() if prior) < 1
    assert found["mass/chest"] == pytest.approx((0.0, 0.07, 0.07), abs=1e-6)
    written = Estimator(load_settings(tmp_path / "settings.yaml")).robot
    np.testing.assert_array_equal(
        written.inertial_parameters(), Robot("iCubGenova04").inertial_parameters()
    )


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    """The report on a robot with a reversed F/T axis and an encoder 6 degrees off."""

    def tamper(time, messages):
        force = channels_of("r_arm_ft", messages)[1]
        force.write(messages, -force.read(messages))
        angle = channels_of("l_shoulder_roll", messages)[0]
        angle.write(messages, angle.read(messages) - 6.0)

    folder = tmp_path_factory.mktemp("broken")
    recording = write_recording(folder, tamper=tamper, **SHORT)
    return Report.of(self_calibrate([Selection("pole", recording, load_settings())]))


def test_an_earlier_result_is_replaced_and_edits_are_kept(broken, result, tmp_path):
    out = shutil.copytree(result, tmp_path / "out")
    (out / "settings.yaml").write_text("period: 0.02\n")
    assert "settings.yaml had been edited" in " ".join(write_result(out, broken))
    assert (out / "settings.yaml.1.bak").read_text() == "period: 0.02\n"
    assert (out / "model.urdf.1.bak").read_text() == (result / "model.urdf").read_text()
    assert (out / "model.urdf").read_text() != (result / "model.urdf").read_text()


def test_a_standing_robot_is_not_calibrated_as_a_hanging_one(cli, standing, tmp_path):
    printed = cli("self-calibrate", "--pole", standing, "--out", tmp_path, status=1)
    assert "most F/T sensors disagree" in printed


def test_a_rejected_fit_does_not_replace_an_accepted_one(broken, result, tmp_path):
    out = shutil.copytree(result, tmp_path / "out")
    outcome = dataclasses.replace(
        broken.outcome, verdict=FitVerdict.NO_GAIN, residuals=[{}]
    )
    write_result(out, dataclasses.replace(broken, outcome=outcome))
    assert (out / "report-rejected.html").exists()
    for name in ("settings.yaml", "model.urdf", "ft.yaml", "report.html"):
        assert (out / name).read_bytes() == (result / name).read_bytes()


def test_broken_hardware_is_named_and_takes_the_blame_alone(broken):
    outcome = broken.outcome
    reversed_axis, zero = broken.lists["Hardware to check"]
    assert reversed_axis.startswith("r_arm_ft stays off by")
    assert "most in Fy" in reversed_axis
    assert zero.startswith("l_shoulder_roll: encoder zero off by +")
    zeros = np.degrees(outcome.solution.parameters.get(Kind.ENCODER_ZERO))
    np.testing.assert_allclose(np.sort(np.abs(zeros))[-2:], [0, 6], atol=0.6)


@pytest.mark.parametrize("name", ["settings.yaml", "model.urdf", "fit.yaml"])
def test_a_user_s_own_file_is_never_replaced(cli, exact, tmp_path, name):
    (tmp_path / name).write_text("mine: true\n")
    printed = cli("self-calibrate", "--pole", exact, "--out", tmp_path, status=2)
    assert "no result of self-calibrate" in printed
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine: true\n"]


def test_what_cannot_work_is_refused_and_leaves_nothing(cli, exact, tmp_path):
    still = write_recording(tmp_path / "still", "still", 5.0)
    out = tmp_path / "out"
    for arguments, message in (
        ((still,), "hardly moves"),
        ((exact, "--end", 2), "needs 4 s"),
        ((exact, "--standing", exact), "the same recording"),
        ((exact, "--standing", tmp_path / "none"), "no recording folder"),
        ((exact, "--support", "l_sloe"), "Did you mean 'l_sole'"),
    ):
        printed = cli("self-calibrate", "--out", out, "--pole", *arguments, status=2)
        assert message in printed
    assert not out.exists()
    assert "not an empty folder" in cli("record", "--out", tmp_path, status=2)


@pytest.mark.parametrize("model", ["iCubGenova04", "iCubLisboa01"])
@pytest.mark.parametrize("support", ["root_link", "l_sole"])
def test_the_tree_needs_the_wrenches_that_idyntree_does(model, support):
    estimator = exact_estimator(model, contacts__support=[support], fixed_frame=support)
    estimate = estimator.step(random_case(estimator, 0).sample)
    rig = Rig.of(estimator)
    joints = [estimate.signals[part] for part in estimator.dynamics.layout.motion[:3]]
    base = {rig.tree.base: LinkMotion.at_rest(rig.still.rotation @ rig.up, 1)}
    motions = rig.tree.follow(base, np.array(joints)[:, None], rig.tree.links[1:])
    wrenches = [motions[i].wrench(rig.inertias, i)[0] for i in range(len(motions))]
    for index, sensor in enumerate(rig.robot.sensors):
        force, moment = (rig.carries[index] @ wrenches).reshape(2, 3)
        child = motions[sensor.child_link]
        in_world = np.array([force, moment - np.cross(child.position[0], force)])
        expected = sensor.reading_to_child @ estimate.predicted_ft[index]
        in_child = (in_world @ child.rotation[0]).ravel()
        np.testing.assert_allclose(in_child, expected, atol=1e-8)


@pytest.fixture(scope="module")
def take(standing):
    settings = load_settings(overrides={"contacts.support": SOLES})
    return read_take(Selection("standing", standing, settings, end=5.0))


def random_parameters(take):
    parameters = initial_parameters([take], np.zeros(3), np.zeros(13))
    draws = np.random.default_rng(0).normal(size=len(parameters.values))
    return parameters.with_values(draws * parameters.spreads * parameters.is_own)


def measure(take, rig, parameters):
    batch = take.batch(np.arange(30, 34), parameters.get(Kind.DELAY))
    return Measurement(rig, batch, parameters, 0, np.ones((4, 7, 6)))


@pytest.mark.parametrize("support", ["root_link", "l_sole"])
def test_the_derivatives_are_those_of_the_errors(take, support):
    rig = Rig.of(Estimator(load_settings(overrides={"contacts.support": [support]})))
    parameters = random_parameters(take)
    free = parameters.spreads > 0
    measurement = measure(take, rig, parameters)
    jacobian = measurement.weighted_jacobian(free)
    for (kind, _), place in parameters.places.items():
        step = np.zeros(len(free))
        step[place] = 1e-5 * np.random.default_rng(1).normal(size=place.shape)
        step *= parameters.spreads
        moved = measure(take, rig, parameters.with_values(parameters.values + step))
        fall = (measurement.errors - moved.errors).reshape(4, -1)
        tolerance = 1e-3 * np.abs(fall).max()
        expected = np.tensordot(step[free], jacobian, axes=1)
        np.testing.assert_allclose(fall, expected, atol=tolerance, err_msg=kind.value)


@pytest.mark.parametrize("imu_frame", ["head_imu_0", "head"])
def test_the_written_model_is_the_fitted_one(take, tmp_path, imu_frame):
    settings = load_settings(overrides={"imu_frame": imu_frame})
    rig = Rig.of(Estimator(settings))
    fitted = random_parameters(take)
    write_urdf(export.calibrated_urdf(rig, fitted), tmp_path / "model.urdf")
    content = export.calibrated_settings(settings, rig, fitted)
    content["model"] = str(tmp_path / "model.urdf")
    baked = Rig.of(Estimator(load_settings(overrides=content)))
    rest = fitted.values.copy()
    for kind in (Kind.MASS, Kind.CENTRE, Kind.ENCODER_ZERO, Kind.IMU_MOUNTING):
        rest[fitted.place(kind)] = 0.0
    np.testing.assert_allclose(
        measure(take, baked, fitted.with_values(rest)).errors,
        measure(take, rig, fitted).errors,
        atol=1e-6,
    )


def test_a_fit_builds_on_the_calibration_that_it_was_made_under(take, tmp_path):
    def correct(sensors, raw):
        correction = FtCorrection(6, dict(enumerate(sensors.values())))
        return correction.before_offset(raw, np.full(6, 35.0))

    fitted = random_parameters(take)
    first = export.ft_calibration([take], fitted, None)
    thermal = {"temperature_gain": (0.1,) * 6, "reference_temperature": 30.0}
    earlier = {name: own.model_copy(update=thermal) for name, own in first.items()}
    write_calibration(tmp_path / "earlier.yaml", earlier)
    both = export.ft_calibration([take], fitted, tmp_path / "earlier.yaml")
    raw = np.random.default_rng(0).normal(size=(6, 6))
    expected = correct(first, correct(earlier, raw))
    np.testing.assert_allclose(correct(both, raw), expected, atol=1e-5)


def test_coverage_names_the_joints_that_have_not_moved():
    robot = Robot("iCubGenova04")
    coverage = Coverage(robot)
    angles = np.outer([0.0, 1.0], np.ones(len(robot.joint_names)))
    angles[:, robot.joint_index("neck_roll")] = 0.3
    coverage.add("head", angles)
    assert coverage.lacking("head") == ["neck_roll"]
    assert coverage.share("head") == pytest.approx(2 / 3)
    assert coverage.share("torso") == 0.0


def test_stored_names_of_format_1_order_a_recording_s_axes(exact, tmp_path):
    def torso(recording):
        estimator = Estimator()
        sample = next(Timeline(recording, estimator).samples(start=5.0))
        return sample.joint_positions[estimator.robot.parts["torso"]].tolist()

    named = shutil.copytree(exact, tmp_path / "named")
    shutil.copy(STORED / "names-1.yaml", named / "icub/torso/state_o/names.yaml")
    assert torso(named) == torso(exact)[::-1]
    assert torso(named) != torso(exact)


def test_a_stored_fit_of_format_1_still_opens():
    fit = read_fit(STORED / "fit-1.yaml")
    assert fit.accepted
    assert fit.parameters["delay/imu"] == (0.0171, 0.0008, 0.03)


BALANCING = {"model": "iCubGenova02", "contacts.support": ["l_sole"]}


def test_a_real_hip_s_step_does_not_bend_the_gains(shared_data, cli, tmp_path):
    recording = shared_data / "real/one-foot-balancing"
    options = ("--model", "iCubGenova02", "--support", "l_sole", "--start", 16)
    options += ("--end", 39, "--out", tmp_path / "ft.yaml")
    assert "r_leg_ft's force steps" in cli("calibrate", recording, *options)
    sensors = yaml.safe_load((tmp_path / "ft.yaml").read_text())["sensors"]
    assert abs(sensors["r_leg_ft"]["matrix"][0][0] - 1) < 0.25


def test_a_real_stance_shin_s_false_force_falls(shared_data, cli, tmp_path):
    def shin(*presets, overrides=None):
        estimator = Estimator(load_settings(*presets, overrides=overrides))
        samples = Timeline(recording, estimator).samples(56.0, 62.0)
        estimates = map(estimator.step, samples)
        contacts = [c for e in estimates for c in e.contacts if c.link == "l_lower_leg"]
        forces = np.array([contact.wrench[:3] for contact in contacts])
        return forces, np.array([contact.force_sd for contact in contacts])

    recording = shared_data / "real/one-foot-balancing"
    options = ("--model", "iCubGenova02", "--support", "l_sole", "--start", 36)
    options += ("--end", 54, "--out", tmp_path)
    printed = cli("self-calibrate", "--pole", recording, *options)
    assert "Partly calibrated" in printed
    assert "l_arm_ft is in a limb whose encoders" in " ".join(printed.split())
    before, wide = shin(overrides=BALANCING)
    after, _ = shin(tmp_path / "settings.yaml")
    assert rms(after) < 0.6 * rms(before)
    assert (abs(before) < 2 * wide).mean(axis=0).min() > 0.85
