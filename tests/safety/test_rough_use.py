"""A sound robot is fed, however roughly it is used, and whatever its sensors' gains."""

import numpy as np
import pytest

from tests.faults import FED, SENSORS, Fault, fed_share, silence, together
from tests.simulation import Run, ticks
from wbd_node import Estimator, Sample, load_settings
from wbd_node.sim.scenarios import Push

HAND = "l_hand_dh_frame"
BLOWS = (
    Push(HAND, 3.2, 3.6, (35.0, -35.0, 35.0), ramp=0.005),
    Push("r_hand_dh_frame", 3.0, 4.0, (0.0, 49.0, 0.0), ramp=0.005),
    Push("l_sole", 4.0, 4.02, (150.0, 0.0, 0.0), ramp=0.005),
    Push("l_sole", 4.1, 4.12, (0.0, 150.0, 0.0), ramp=0.005),
    Push("l_sole", 4.2, 4.22, (0.0, 0.0, 150.0), ramp=0.005),
)
WEIGHT = (Push(HAND, 3.0, 9.0, (0.0, 9.8, 0.0)),)
ENCODER_STEP = 2 * np.pi / 4096


def lab_sensors(seed):
    """Errors of the size that labs publish, on the arms' and hips' sensors."""
    random = np.random.default_rng(seed)
    deviations = np.kron([[0.05, 0.9], [0.01, 0.06]], np.ones((3, 3)))
    matrices = {}
    for name, port in SENSORS.items():
        if "foot" not in name:
            matrix = random.normal(0, deviations)
            gains = random.uniform(
                [0.5, 0.5, 0.96, 0.8, 0.8, 0.7], [0.85] * 2 + [1] * 4
            )
            np.fill_diagonal(matrix, gains)
            matrices[port] = np.linalg.inv(matrix)

    def tamper(time, messages):
        for port in matrices.keys() & messages.keys():
            messages[port] = (matrices[port] @ messages[port]).tolist()

    return tamper


@pytest.fixture(params=["calibrated", "lab 1", "lab 2"])
def robot(request, calibrated):
    """A run, and what its sensors do to their readings."""
    if request.param == "calibrated":
        return Run(**calibrated), together()
    return Run(), lab_sensors(int(request.param[-1]))


def test_blows_and_a_dropped_tool_are_fed(robot):
    run, sensors = robot
    run.feed_late(ticks("touch", 5.5, loads=BLOWS), sensors)
    assert run.faults == []
    assert [fed_share(run, part, 3) for part in FED] == [1] * 5


def test_a_moving_hand_may_hold_a_weight_through_a_pause_of_the_network(robot):
    run, sensors = robot
    run.feed_late(ticks("touch", 7, loads=WEIGHT), together(sensors, silence(5, 6)))
    assert [fed_share(run, part, 6.7) for part in FED] == [1] * 5


def test_brief_gaps_stop_no_part_while_a_push_comes_and_goes(calibrated):
    push = (Push(HAND, 3.52, 4.02, (20.0, 0.0, 10.0), ramp=0.02),)
    gaps = together(silence(3.5, 3.56), silence(4.0, 4.06))
    run = Run(**calibrated).feed_late(ticks("touch", 5, loads=push), gaps)
    assert [fed_share(run, part, 3) for part in FED] == [1] * 5


def test_a_walk_is_fed_through_brief_gaps_and_an_imu_that_repeats_itself():
    gaps = [silence(start, start + 0.05) for start in np.arange(3.5, 6, 0.31)]
    repeats = Fault("imu", "held", 3.2, size=0)
    run = Run("standing").feed_late(ticks("walk", 6), together(repeats, *gaps))
    assert {kind for _, kind in run.faults} == {"stale"}
    assert [fed_share(run, part, 3) for part in FED] == [1] * 5


def faults_of_a_leg_that_stops(hertz, profile, freeze_at=np.inf):
    """Every joint of the left leg goes 0.3 rad in half a second, and stays there."""
    estimator = Estimator(load_settings(overrides={"period": min(1 / hertz, 0.01)}))
    random = np.random.default_rng(hertz)
    pose = np.full(len(estimator.joint_names), 0.1)
    for time in np.arange(0, 1.2, 1 / hertz):
        share = np.clip((min(time, freeze_at) - 0.3) / 0.5, 0, 1)
        angles = 0.1 - 0.3 * profile(share) * np.linspace(0.6, 1, 6)
        pose[estimator.robot.parts["left_leg"]] = angles
        sample = Sample(
            time=time,
            joint_positions=ENCODER_STEP * np.round(pose / ENCODER_STEP),
            ft=random.normal(5, 0.1, (6, 6)),
        )
        estimator.step(sample)
    return [(fault.source, fault.kind) for fault in estimator.journal.faults]


def minimum_jerk(share):
    return share**3 * (10 - 15 * share + 6 * share**2)


def hard_braking(share):
    """At a steady speed, and then to rest in the last tenth of the time."""
    return share - 5 * max(share - 0.9, 0) ** 2


@pytest.mark.parametrize("hertz", [50, 100, 500, 1000])
def test_at_any_rate_joints_may_stop_but_not_freeze(hertz):
    assert faults_of_a_leg_that_stops(hertz, minimum_jerk) == []
    assert faults_of_a_leg_that_stops(hertz, hard_braking) == []
    frozen = faults_of_a_leg_that_stops(hertz, minimum_jerk, freeze_at=0.56)
    assert frozen == [("left_leg", "frozen")]


def faults_of_smoothed_sensors(hertz, gauge_limit=np.inf):
    """Each gauge is read at 100 Hz, and its values are interpolated in between."""
    estimator = Estimator(load_settings(overrides={"period": 1 / hertz}))
    random = np.random.default_rng(hertz)
    mixing = np.linalg.qr(random.normal(size=(6, 6)))[0] * np.repeat([1, 0.04], 3)
    read = random.normal(5, 0.1, (202, 6, 6))
    read[:, 0, 0] = np.minimum(read[:, 0, 0], gauge_limit)
    pose = np.full(len(estimator.joint_names), 0.1)
    for time in np.arange(0, 2, 1 / hertz):
        index, share = divmod(100 * time, 1)
        before, after = read[int(index) :][:2]
        ft = (before + share * (after - before)) @ mixing
        ft[-1] = random.normal(5, 0.1, 6)  # which shows that the robot is a real one
        estimator.step(Sample(time=time, joint_positions=pose, ft=ft))
    return {(fault.source, fault.kind) for fault in estimator.journal.faults}


@pytest.mark.parametrize("hertz", [500, 1000])
def test_a_fast_sensor_may_be_smoothed_but_not_clipped(hertz):
    assert faults_of_smoothed_sensors(hertz) == set()
    assert faults_of_smoothed_sensors(hertz, 4.0) == {("l_leg_ft", "saturated")}
