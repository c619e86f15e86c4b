"""Faults that begin like a push, and what it takes to be believed again."""

import numpy as np
import pytest

from tests.faults import (
    BOARDS,
    FED,
    IMU,
    SENSORS,
    Fault,
    fed_share,
    silence,
    together,
    wrong_feedback,
)
from tests.safety.runs import ON_FOOT, TILTED, moving, still, stopped
from tests.simulation import Run, simulated, tampered, ticks
from wbd_node import InputError
from wbd_node.safety.obstacles import Obstacle, Why
from wbd_node.sim.scenarios import Push

ARM = ("left_arm", "torso")
TWISTED = np.array([1, -1, 2, 0.05, -0.05, 0.02])  # no one force gives it


def offset(sensor, wrench, start):
    def tamper(time, messages):
        port = SENSORS[sensor]
        if time >= start and port in messages:
            messages[port] = (messages[port] + wrench).tolist()

    return tamper


def after(start, tamper):
    def later(time, messages):
        if time >= start:
            tamper(time, messages)

    return later


@pytest.mark.parametrize("size", [0.6, 0.8])
def test_noise_that_does_not_die_away_stops_what_rests_on_the_sensor(size):
    run = moving(Fault("l_arm_ft", "noise", 4, 2, size))
    assert ("l_arm_ft", "noisy") in run.faults
    assert wrong_feedback(run)[0] <= 300
    assert stopped(run, 5.5).keys() == set(ARM)
    assert not stopped(run)


@pytest.mark.parametrize("channel", [0, 1, 2, 4])
@pytest.mark.parametrize("size", [0.3, 0.5])
def test_a_jerk_of_the_imu_that_no_arm_feels_reaches_no_controller(size, channel):
    run = still(Fault("imu", "spike", 1.3, size=size, channel=channel), seconds=2)
    assert wrong_feedback(run)[0] == 0
    assert fed_share(run, "torso", 1.1) == 1


def test_a_calibrated_sensor_s_offset_may_not_step(calibrated):
    run = moving(offset("l_arm_ft", 25 * TWISTED, 5), **calibrated)
    assert run.faults == [("l_arm_ft", "jump")]
    assert wrong_feedback(run)[0] <= 300
    assert stopped(run) == dict.fromkeys(ARM, Why.OFFSET_CHANGED)


def test_a_brief_gap_hides_no_new_offset():
    gap = Fault("l_arm_ft", "silent", 5, 0.06)
    run = moving(gap, offset("l_arm_ft", 8 * TWISTED, 5.03))
    assert wrong_feedback(run)[0] <= 100
    assert stopped(run) == dict.fromkeys(ARM, Why.OFFSET_CHANGED)


@pytest.mark.parametrize(("newtons", "is_taken_back"), [(0, True), (30, False)])
def test_a_standing_leg_s_sensors_test_each_other(newtons, is_taken_back):
    freeze = Fault("l_leg_ft", "frozen", 4, 2)
    shift = offset("l_leg_ft", newtons * TWISTED, 6)

    def gain(time, messages):
        messages[SENSORS["l_leg_ft"]][1] *= 1.45

    run = Run(**ON_FOOT).feed_late(ticks("one-foot", 7), together(shift, gain, freeze))
    hip = run.estimator.sensor_names.index("l_leg_ft")
    assert run[6.9].situation.working[hip] == is_taken_back
    assert ("l_leg_ft" in run.estimator.monitor.trust.obstacles) != is_taken_back
    assert fed_share(run, "left_leg", 3) == 1


@pytest.mark.parametrize("seed", range(6))
def test_a_leg_s_two_new_offsets_do_not_vouch_for_each_other(seed):
    random = np.random.default_rng([seed, 18])
    sizes = np.array([40, 40, 80, 2, 2, 1])
    shifts = random.choice([-1, 1], (2, 6)) * random.uniform(0.5, 1, (2, 6)) * sizes
    names = ("l_leg_ft", "l_foot_ft")
    faults = [Fault(name, "silent", 3.2, 0.5) for name in names]
    faults += map(offset, names, shifts, (3.5, 3.5))
    run = Run(**ON_FOOT) if seed % 2 else Run()
    scenario = "one-foot" if seed % 2 else "touch"
    run.feed_late(ticks(scenario, 6, loads=()), together(*faults))
    assert stopped(run).keys() == {"left_leg"}
    assert wrong_feedback(run)[0] == 0


def test_a_tilt_cannot_be_trusted_while_the_imu_is_silent():
    tamper = together(silence(1.5, 2, [IMU]), after(2, TILTED))
    run = Run().feed(ticks("still", 3)[:180], tamper)
    with pytest.raises(InputError, match="imu has no readings to trust"):
        run.estimator.monitor.vouch("tilt")
    run.feed(ticks("still", 3)[180:], tamper)
    assert run[2.9].situation.reference.name == "root_link"
    assert wrong_feedback(run)[0] == 0


def test_gravity_s_size_is_tested_all_the_time():
    def weaken(time, messages):
        messages[IMU][3:6] = (0.7 * np.array(messages[IMU][3:6])).tolist()

    run = moving(after(4, weaken))
    assert run.estimator.monitor.trust.obstacles["imu"].why is Why.GRAVITY_SIZE
    assert np.abs(run.errors(4.7)).max() < 0.3
    assert not stopped(run)


def test_a_robot_whose_imu_has_died_is_fed_again_after_a_pause():
    run = still(Fault("imu", "silent", 1.3), silence(1.6, 1.9))
    assert not stopped(run)


def test_legs_are_fed_again_after_a_pause_although_the_neck_has_died():
    run = still(Fault("head", "silent", 1.3), silence(1.6, 1.9))
    assert stopped(run).keys() == {"torso"}


@pytest.mark.parametrize(
    "changes", [{"fixed_frame": "root_link"}, {"health.disabled": ["imu"]}]
)
def test_nothing_is_kept_of_a_gravity_that_was_refused(changes):
    run = Run().feed(ticks("still", 3)[:150], TILTED)
    run.estimator.configure(changes)
    run.feed(ticks("still", 3)[150:], TILTED)
    assert wrong_feedback(run)[0] == 0
    assert not stopped(run)


def test_an_imu_that_turns_at_once_is_left_out():
    def turn(time, messages):
        TILTED(time, messages)
        TILTED(time, messages)

    run = still(after(1.5, turn))
    assert run.faults == [("imu", "jump")]
    assert wrong_feedback(run)[0] == 0
    assert not stopped(run)


def test_a_wrong_size_of_gravity_may_be_the_gyroscope_s_unit():
    assert "gyroscope" in Obstacle(Why.GRAVITY_SIZE, detail="11").remedy


def test_a_homing_long_ago_does_not_make_a_load_the_offset():
    load = (Push("l_hand", 7.1, 10, (0.0, 20.0, 0.0)),)
    robot = simulated("still", "current", loads=load)
    run = Run().feed(robot.ticks(1.3))
    run.estimator.configure({"health.disabled": ["r_foot_ft"]})
    robot.inject("robot", "reboot")
    run.feed(robot.ticks(8.2), silence(7.0, 7.3, ["/icub/left_arm/FT/measures:o"]))
    assert stopped(run) == dict.fromkeys(ARM, Why.OFFSET_CHANGED)


@pytest.mark.parametrize("kind", ["zeros", "beyond limits"])
@pytest.mark.parametrize("seconds", [0.03, 0.2])
def test_a_swinging_limb_comes_back_from_bursts_of_wrong_angles(kind, seconds):
    bursts = [Fault("right_leg", kind, start, seconds) for start in (4.0, 4.6, 5.3)]
    run = Run().feed_late(ticks("swing", 7), together(*bursts))
    assert not stopped(run)


def test_one_wrong_reading_of_two_still_joints_is_no_freeze():
    def twitch(time, messages):
        for axis in (0, 1):
            messages[BOARDS["left_arm"]][axis] += 2.0 * (time == 1.5)

    assert still(twitch, seconds=2).faults == []


def test_given_velocities_turn_no_check_off():
    run = Run()
    faults = together(Fault("l_arm_ft", "frozen", 1.5), Fault("left_leg", "slip", 1.5))
    for tick in tampered(ticks("still", 2), faults):
        sample = run.link.sample(tick.messages, tick.truth.time)
        sample.joint_velocities = np.zeros(len(sample.joint_positions))
        run.estimator.step(sample)
    assert set(run.faults) == {("l_arm_ft", "frozen"), ("left_leg", "jump")}


@pytest.mark.parametrize("absence", ["reboot", "sensor off"])
def test_a_sensor_that_comes_back_with_a_dead_axis_is_never_used(absence):
    dead = Fault("l_arm_ft", "axis stuck", 2.5)
    if absence == "reboot":
        run = still(Fault("l_arm_ft", "silent", 1.3, 1.2), dead, seconds=3.5)
    else:
        run = Run().feed(ticks("still", 3.5)[:130])
        run.estimator.configure({"health.disabled": ["l_arm_ft"]})
        run.feed(ticks("still", 3.5)[130:250])
        run.estimator.configure({"health.disabled": []})
        run.feed(ticks("still", 3.5)[250:], dead)
    assert fed_share(run, "left_arm", 1.5) == 0
    assert run.faults[-1] == ("l_arm_ft", "stuck axis")


def test_an_offset_that_the_node_measured_is_not_called_a_stored_one():
    run = Run().feed(ticks("still", 3)[:130])
    run.estimator.configure({"health.disabled": ["l_arm_ft"]})
    run.feed(ticks("still", 3)[130:200])
    run.estimator.configure({"health.disabled": []})
    run.feed(ticks("still", 3)[200:], offset("l_arm_ft", 20 * TWISTED, 0))
    assert stopped(run) == dict.fromkeys(ARM, Why.OFFSET_CHANGED)


@pytest.mark.parametrize("source", ["imu", "l_leg_ft"])
def test_turning_a_sound_sensor_on_again_stops_no_part(source):
    run = Run().feed(ticks("still", 3)[:130])
    run.estimator.configure({"health.disabled": [source]})
    run.feed(ticks("still", 3)[130:200])
    run.estimator.configure({"health.disabled": []})
    run.feed(ticks("still", 3)[200:])
    assert [fed_share(run, part, 1.1) for part in FED] == [1] * 5
    assert not run.estimator.monitor.trust.obstacles
