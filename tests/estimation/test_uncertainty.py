"""The stated standard deviations, against errors whose truth MuJoCo gives."""

import hashlib
import re
import shutil
from collections import deque

import numpy as np
import pytest
import yaml

from tests.faults import IMU
from tests.simulation import Run, rms, simulated, ticks
from wbd_node import CollisionDetector, Quality
from wbd_node.estimation.uncertainty.priors import Kind, robot_priors
from wbd_node.model.robot import Robot
from wbd_node.pipeline.assumptions import assumptions
from wbd_node.sensing.correction import write_calibration
from wbd_node.sim.scenarios import Flaws, Push, Tolerances

ROBOT = Robot("iCubGenova04")
NAMES = [name for group in robot_priors(ROBOT) for name in group.names]
LIMBS = [joint for joint in ROBOT.joint_names if "neck" not in joint]
COLUMNS = [ROBOT.joint_index(joint) for joint in LIMBS]
TORSO = [joint for joint in ROBOT.joint_names if "torso" in joint]
NO_DELAYS = Flaws(tolerances=Tolerances(imu_delay=(0, 0), ft_delay=(0, 0)))
EARLY = {"still_seconds": 1.5}


def write_fit(folder, covariance, accepted=True, imu_delay=0.0):
    """A result of `self-calibrate` that changes nothing, with this covariance."""
    folder.mkdir(exist_ok=True)
    shutil.copy(ROBOT.path, folder / "model.urdf")
    (folder / "ft.yaml").write_text("sensors: {}")
    deviations = np.sqrt(covariance.diagonal()).tolist()
    rows = {name: [0.0, sd, 1.0] for name, sd in zip(NAMES, deviations, strict=True)}
    rows["delay/imu"][0] = imu_delay
    np.save(folder / "covariance.npy", covariance)
    digest = hashlib.sha256((folder / "covariance.npy").read_bytes()).hexdigest()
    files = {"covariance.npy": digest}
    fit = {"format": 1, "accepted": accepted, "files": files, "parameters": rows}
    (folder / "fit.yaml").write_text(yaml.safe_dump(fit, sort_keys=False))
    settings = {"model": "model.urdf", "calibration": "ft.yaml", "fit": "fit.yaml"}
    (folder / "settings.yaml").write_text(yaml.safe_dump(settings))
    return folder / "settings.yaml"


def certain_fit(folder, **options):
    return write_fit(folder, np.zeros((len(NAMES), len(NAMES))), **options)


def true_parameters(flawed, exact):
    """The simulated robot's flaws, in the order of `NAMES`."""
    errors = flawed.sensors.build_errors
    pairs = [
        (flawed.body.model.body(link), exact.body.model.body(link))
        for link in ROBOT.link_names
    ]
    joints = [flawed.body.joint_names.index(joint) for joint in ROBOT.joint_names]
    sensors = [flawed.body.sensor_names.index(name) for name in ROBOT.sensor_names]
    by_kind = {
        Kind.MASS: [np.log(ours.mass / model.mass) for ours, model in pairs],
        Kind.CENTRE: [ours.ipos - model.ipos for ours, model in pairs],
        Kind.ENCODER_ZERO: errors.encoder_zeros[joints],
        Kind.IMU_MOUNTING: errors.imu_mounting,
        Kind.ACCELEROMETER_BIAS: errors.accelerometer_bias,
        Kind.FT_MATRIX: errors.gains[sensors] - np.eye(6),
    }
    return np.concatenate(
        [
            np.ravel(by_kind.get(group.kind, 0 * group.spreads))
            for group in robot_priors(ROBOT)
        ]
    )


def deviations(run, start):
    return np.array([e.torque_sd for e in run.estimates[round(100 * start) :]])


@pytest.mark.parametrize("mount", ["pole", "l_sole"])
def test_a_covariance_of_the_true_flaws_gives_the_size_of_each_error(tmp_path, mount):
    motion = {"mount": mount, "reach": 0.25, "hz": (0.08, 0.15), **EARLY}
    flawed = simulated("swing", flaws=NO_DELAYS, **motion)
    flaws = true_parameters(flawed, simulated("swing", **motion))
    played = list(flawed.ticks(5.0))
    support = {"contacts__support": flawed.scenario.support}
    told = Run(write_fit(tmp_path / "a", np.outer(flaws, flaws)), **support).feed(
        played
    )
    untold = Run(certain_fit(tmp_path / "b"), **support).feed(played)

    # Every quarter of a second, as a mean that leaves the noise out.
    errors = abs(told.errors(2.0).reshape(12, 25, -1).mean(axis=1))
    noise = [e.uncertainty.torque_sd(0 * e.link_wrenches) for e in untold.estimates]
    variances = deviations(told, 2.0) ** 2 - np.square(noise[200:])
    foreseen = np.sqrt(variances.clip(min=0)).reshape(12, 25, -1).mean(axis=1)
    assert rms(errors[:, COLUMNS]) > 0.1
    assert rms((foreseen - errors)[:, COLUMNS]) < 0.15 * rms(errors[:, COLUMNS])


@pytest.fixture(scope="module")
def flawed_run():
    return Run().feed(ticks("flawed-test", 7.0, **EARLY))


def test_the_priors_cover_a_flawed_robot_s_torques_without_excess(flawed_run):
    errors = flawed_run.errors(1.5, joints=LIMBS)
    stated = deviations(flawed_run, 1.5)[:, COLUMNS]
    assert np.mean(abs(errors) < 2 * stated) > 0.85
    assert 0.5 < rms(stated) / rms(errors) < 2.5


def test_the_priors_cover_the_forces_on_limbs_that_nothing_touches(flawed_run):
    contacts = [
        contact
        for estimate in flawed_run.estimates[150:]
        for contact in estimate.contacts
        if contact.source == "assumed"
    ]
    forces = np.array([contact.wrench[:3] for contact in contacts])
    stated = np.array([contact.force_sd for contact in contacts])
    assert np.mean(abs(forces) < 2 * stated) > 0.85
    assert 0.5 < rms(stated) / rms(forces) < 2.5


def test_a_known_delay_of_the_imu_widens_a_swaying_trunk_s_force(tmp_path):
    only_late = Tolerances(0, 0, 0, 0, 0, (0.025, 0.025), (0, 0), 0, 0)
    shove = Push("chest", 2.0, 2.5, (30.0, 0.0, 0.0))
    flaws = Flaws(tolerances=only_late)
    played = ticks("still", 3.5, mount="l_sole", flaws=flaws, loads=(shove,), **EARLY)
    run = Run(
        certain_fit(tmp_path, imu_delay=0.025),
        contacts__support=["l_sole"],
        sensors__delays={"imu": 0.025},
    ).feed(played)

    swaying = run.estimates[260:]
    forces = np.array([e.net_wrench(0)[:3] for e in swaying])
    variances = np.array([e.uncertainty.net_covariance(0).diagonal() for e in swaying])
    stated = np.sqrt(variances[:, :3])
    assert rms(forces) > 1.0
    assert np.mean(abs(forces) < 2 * stated) > 0.92
    assert 0.7 < rms(stated) / rms(forces) < 1.5


@pytest.mark.parametrize("declared", [0.0, 0.025])
def test_a_late_imu_makes_the_torques_less_sure_declared_or_not(tmp_path, declared):
    played = ticks("swing", 3.5, **EARLY)
    prompt = Run(certain_fit(tmp_path / "prompt")).feed(played)
    fit = certain_fit(tmp_path / "late", imu_delay=0.025)
    late = Run(fit, sensors__delays={"imu": declared}).feed(played)
    wider = rms(deviations(late, 2.5)[:, COLUMNS])
    assert wider > 1.1 * rms(deviations(prompt, 2.5)[:, COLUMNS])


def test_the_numbers_do_not_depend_on_who_asked_before(flawed_run):
    eager = Run()
    for tick in ticks("flawed-test", 7.0, **EARLY)[:250]:
        newest = eager.feed([tick]).estimates[-1].torque_sd
    np.testing.assert_array_equal(newest, flawed_run.estimates[249].torque_sd)
    np.testing.assert_array_equal(eager[2.49].torques, flawed_run[2.49].torques)


def test_a_torque_that_no_sensor_measures_does_not_look_certain(tmp_path):
    run = Run(certain_fit(tmp_path), health__disabled=["l_arm_ft"])
    estimate = run.feed(ticks("still", 1.6)).estimates[-1]
    stated = dict(zip(estimate.joint_names, estimate.torque_sd, strict=True))
    assert run.quality(1.5, "l_elbow") == Quality.MODEL_ONLY
    assert min(stated["l_elbow"], stated["neck_pitch"]) >= 1.0
    assert stated["r_elbow"] < 0.03


def test_there_is_no_deviation_where_there_is_no_torque(flawed_run):
    assert not flawed_run[0.5].ready
    assert np.isnan(flawed_run[0.5].torque_sd).all()


def test_a_push_that_may_be_anywhere_widens_the_joints_in_between(tmp_path):
    push = Push("l_forearm", 1.6, 2.4, (0.0, 15.0, 0.0))
    run = Run(certain_fit(tmp_path)).feed(ticks("still", 2.2, loads=(push,)))
    wrist = ROBOT.joint_index("l_wrist_pitch")
    error = abs(run.errors(2.0)[0, wrist])
    assert error > 20 * run[1.5].torque_sd[wrist]
    assert error < 2 * run[2.0].torque_sd[wrist]


def test_a_push_on_a_standing_robot_s_trunk_widens_the_torso(tmp_path):
    push = Push("head", 1.6, 3.0, (0.0, 0.0, 20.0), ramp=0.3)
    played = ticks("one-foot", 2.4, reach=0.0, loads=(push,))
    run = Run(certain_fit(tmp_path), contacts__support=["l_sole"]).feed(played)
    errors = abs(run.errors(2.3)[0])
    worst = max(map(ROBOT.joint_index, TORSO), key=errors.__getitem__)
    assert 5 * run[1.5].torque_sd[worst] < errors[worst] < 2 * run[2.3].torque_sd[worst]


def test_the_encoders_steps_are_covered_where_a_whole_robot_s_weight_acts(tmp_path):
    played = ticks("one-foot", 2.4, reach=0.0)
    run = Run(certain_fit(tmp_path), contacts__support=["l_sole"]).feed(played)
    assert (abs(run.errors(2.0)) < 3 * deviations(run, 2.0)).all()


@pytest.mark.parametrize(
    ("sensor", "joint"), [("l_arm_ft", "torso_yaw"), ("r_leg_ft", "r_hip_pitch")]
)
def test_a_joint_that_carries_a_limb_with_no_sensor_does_not_look_certain(
    sensor, joint
):
    run = Run(health__disabled=[sensor]).feed(ticks("still", 1.6))
    assert run.quality(1.5, joint) == Quality.MEASURED
    assert run[1.5].torque_sd[ROBOT.joint_index(joint)] > 1.5


def test_stored_offsets_are_less_sure_than_those_just_taken(tmp_path):
    played = ticks("still", 1.6)
    taken = Run().feed(played)
    offsets = taken.estimator.offsets.correction.offsets.tolist()
    rows = {n: {"offset": o} for n, o in zip(ROBOT.sensor_names, offsets, strict=True)}
    (tmp_path / "ft.yaml").write_text(yaml.safe_dump({"sensors": rows}))
    stored = Run(calibration=str(tmp_path / "ft.yaml")).feed(played)
    hands = [run.contacts(1.5)["l_hand"].force_sd.min() for run in (taken, stored)]
    assert hands[0] < 0.3 < 1.0 < hands[1]


def change_a_correlation(folder):
    covariance = np.load(folder / "covariance.npy")
    covariance[9, 5] = 1.0
    np.save(folder / "covariance.npy", covariance)


def sort_keys(folder):
    content = yaml.safe_load((folder / "fit.yaml").read_text())
    (folder / "fit.yaml").write_text(yaml.safe_dump(content, sort_keys=True))


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda folder: (folder / "covariance.npy").unlink(), {}, "missing or damaged"),
        (lambda folder: (folder / "covariance.npy").write_text("x"), {}, "damaged"),
        (lambda folder: (folder / "fit.yaml").unlink(), {}, "fit.yaml"),
        (change_a_correlation, {}, "damaged"),
        (sort_keys, {}, "does not match"),
        (lambda folder: None, {"model": "iCubGenova02"}, "which is not in use"),
    ],
)
def test_a_fit_that_cannot_be_used_is_named_and_the_priors_stand_in(
    tmp_path, spoil, options, cause
):
    settings = write_fit(tmp_path, np.diag(np.linspace(0, 1e-4, len(NAMES))))
    assert Run(settings).estimator.uncertainty.errors.is_fitted
    spoil(tmp_path)
    estimator = Run(settings, **options).estimator
    assert not estimator.uncertainty.errors.is_fitted
    assert any(cause in note for note in estimator.journal.notes)


IDENTITY = np.eye(6).tolist()


@pytest.mark.parametrize(
    ("entry", "is_calibrated"),
    [
        ({"matrix": (0.7 * np.eye(6)).tolist(), "offset": [1] * 6}, True),
        ({"matrix": IDENTITY}, True),
        ({"calibrated": True}, True),
        ({"matrix": IDENTITY, "offset": [1] * 6}, False),
        ({"matrix": np.diag([1, -1, 1, 1, 1, 1]).tolist()}, False),
        ({"matrix": (0.5 * np.eye(6)).tolist(), "calibrated": False}, False),
        ({}, False),
    ],
)
def test_saving_offsets_does_not_change_which_sensors_are_calibrated(
    tmp_path, entry, is_calibrated
):
    file = tmp_path / "calibration.yaml"
    file.write_text(yaml.safe_dump({"sensors": {"l_arm_ft": entry}}))
    estimator = Run(calibration=str(file), offsets__at_startup="zero").estimator
    correction = estimator.offsets.correction
    saved = {name: correction.describe(i) for i, name in enumerate(ROBOT.sensor_names)}
    write_calibration(file, saved)
    for own in (estimator, Run(calibration=str(file)).estimator):
        assert own.uncertainty.errors.is_calibrated("l_arm_ft") == is_calibrated
        assert not own.uncertainty.errors.is_calibrated("r_arm_ft")


def test_a_sensor_that_a_fit_left_out_is_not_calibrated(tmp_path):
    settings = certain_fit(tmp_path)
    fitted = (1.02 * np.eye(6)).tolist()
    sensors = {"l_arm_ft": {"matrix": IDENTITY}, "r_arm_ft": {"matrix": fitted}}
    (tmp_path / "ft.yaml").write_text(yaml.safe_dump({"sensors": sensors}))
    errors = Run(settings).estimator.uncertainty.errors
    assert not errors.is_calibrated("l_arm_ft")
    assert errors.is_calibrated("r_arm_ft")


def test_a_push_does_not_widen_the_threshold_that_it_is_tested_against():
    push = Push("l_forearm", 1.6, 2.4, (30.0, 30.0, 0.0))
    run = Run().feed(ticks("still", 2.2, loads=(push,)))
    arm = run[2.1].situation.cut.region_of_link[ROBOT.frame("l_hand").link]
    before, during = (
        run[t].uncertainty.net_covariance(arm)[:3, :3] for t in (1.5, 2.1)
    )
    assert during.trace() < 1.0 + before.trace()
    assert run.contacts(2.1)["l_hand"].force_sd.max() > 5.0


def test_a_run_says_what_calibrating_would_gain(flawed_run, tmp_path):
    [note] = assumptions(flawed_run.estimator, frozenset())
    now, best = map(float, re.findall(r"([\d.]+) Nm", note))
    assert note.startswith("not calibrated: l_leg_ft, r_leg_ft")
    assert 0.4 < now / rms(flawed_run.errors(6.8, joints=LIMBS)) < 2.5
    assert 0.005 < best < now / 5

    file = tmp_path / "ft.yaml"
    sensors = {name: {"calibrated": True} for name in ROBOT.sensor_names}
    file.write_text(yaml.safe_dump({"sensors": sensors}))
    calibrated = Run(calibration=str(file)).feed(ticks("still", 1.6)).estimator
    assert assumptions(calibrated, frozenset()) == []
    assert calibrated.uncertainty.errors.gain_sd("l_arm_ft")[0, 0] == 0.04
    assert flawed_run.estimator.uncertainty.errors.gain_sd("l_arm_ft")[0, 0] > 0.3


def test_steps_are_no_collisions_on_a_calibrated_robot_whose_imu_is_late(tmp_path):
    queue = deque(maxlen=4)

    def delay_imu(time, messages):
        queue.append(messages[IMU])
        messages[IMU] = queue[0]

    fit = certain_fit(tmp_path, imu_delay=0.03)
    run = Run("standing", fit, sensors__delays={"imu": 0.03})
    detector = CollisionDetector(run.estimator)
    for tick in ticks("walk", 7.0):
        assert not detector.step(run.feed([tick], delay_imu).estimates[-1])
    assert not all(estimate.stance["l_sole"] for estimate in run.estimates)
