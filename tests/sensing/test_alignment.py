"""Signals that were sampled at different moments are brought to one time."""

import dataclasses
import math
from functools import cache

import numpy as np
import pytest

from benchmarks.phases import FIXED, IMU_DELAY, JITTER, SHAKE, SWING, Flight
from tests.oracle import exact_estimator
from wbd_node import Sample
from wbd_node.sensing.alignment import MAX_AGE
from wbd_node.sensing.cadence import Cadence

PARTS = 6
SOURCES = 13
SPEED = 0.3  # rad/s of every joint
LOADING = 20.0  # N/s on every F/T axis
TIMES = np.arange(200) / 100
PHASES = np.linspace(0.009, 0.0, SOURCES)
IN_PHASE = np.zeros(SOURCES)


def lags(ages, stamps):
    """By how many seconds the estimate trails each part and F/T sensor, per cycle.

    `ages` and `stamps` are functions of the cycle's time, with one value per source.
    """
    estimator = exact_estimator()
    parts = list(estimator.robot.parts.values())
    rows = []
    for time in TIMES:
        taken = time - ages(time)
        positions = np.empty(32)
        for part, moment in zip(parts, taken, strict=False):
            positions[part] = SPEED * (moment - 1.0)
        sample = Sample(
            time=time,
            joint_positions=positions,
            ft=np.outer(LOADING * taken[PARTS + 1 :], np.ones(6)),
            accelerometer=np.array([0.0, 0.0, 9.81]),
            gyroscope=np.zeros(3),
            stamps=list(stamps(time)),
        )
        estimate = estimator.step(sample)
        joints = estimate.joint_positions[[part.start for part in parts]] / SPEED + 1.0
        rows.append(time - np.append(joints, estimate.ft[:, 0] / LOADING))
    return np.array(rows)


@pytest.mark.parametrize("clock", [0.0, 0.02, -0.004, 3600.0, -1e9])
def test_ports_on_one_clock_meet_at_the_newest_reading(clock):
    found = lags(lambda _: PHASES, lambda time: time - PHASES + clock)
    assert np.abs(found[100:]).max() < 1e-4


def test_stamps_that_are_partly_in_our_future_are_not_trusted():
    found = lags(lambda _: PHASES, lambda time: time - PHASES + 0.004)
    assert found[-1] == pytest.approx(np.delete(PHASES, PARTS))


@pytest.mark.parametrize(
    "offsets",
    [
        np.linspace(-500.0, 500.0, SOURCES),
        np.linspace(-0.03, 0.03, SOURCES),
        np.repeat([0.0, 0.02], [7, 6]),
        np.repeat([0.0, -0.5], [12, 1]),
        np.repeat([0.0, 0.005], [12, 1]),
    ],
)
def test_another_clock_is_not_taken_for_a_phase(offsets):
    found = lags(lambda _: IN_PHASE, lambda time: time + offsets)
    assert np.abs(found).max() < 1e-6


def test_one_port_on_another_clock_leaves_the_rest_aligned():
    offsets = np.repeat([70.0, 0.0], [1, 12])
    found = lags(lambda _: PHASES, lambda time: time - PHASES + offsets)[100:]
    assert np.abs(found[:, 1:]).max() < 1e-4
    assert np.abs(found[:, 0]).max() < 0.6 * PHASES[0]


@pytest.mark.parametrize("jump", [0.03, 100.0, -0.03, -100.0])
def test_a_clock_that_is_set_moves_no_other_signal(jump):
    jumps = np.repeat([jump, 0.0], [1, 12])
    found = lags(lambda _: IN_PHASE, lambda time: time + jumps * (time > 1.1))
    assert np.abs(found[:, 1:]).max() < 1e-6
    assert np.abs(found[115:, 0]).max() < 1e-6


def test_a_port_at_half_the_rate_is_carried_between_its_readings():
    slow = np.isin(np.arange(SOURCES), [2, 9])

    def ages(time):
        return 0.01 * slow * (round(100 * time) % 2)

    found = lags(ages, lambda time: np.round(time - ages(time), 6))
    assert np.abs(found[100:]).max() < 1e-4


def test_a_silent_port_is_not_carried_far():
    silent = np.arange(SOURCES) == 2

    def ages(time):
        return silent * max(time - 1.5, 0.0)

    found = lags(ages, lambda time: np.round(time - ages(time), 6))
    carried = TIMES[150:] - 1.5 - found[150:, 2]
    assert carried.max() == pytest.approx(MAX_AGE, abs=1e-4)
    assert carried[-1] == pytest.approx(0.0, abs=1e-9)


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("rise", [[1.0], [0.5, 1.0]])
@pytest.mark.parametrize("delay", [0.0, 0.02])
def test_a_step_in_a_wrench_comes_at_once_and_is_not_amplified(noise, rise, delay):
    estimator = exact_estimator(sensors__delays={"l_leg_ft": delay})
    sensor = estimator.sensor_names.index("l_leg_ft")
    ages = 0.009 * np.equal(estimator.source_names, "l_leg_ft")
    levels = 5.0 * np.concatenate([np.zeros(100), rise, np.ones(100 - len(rise))])
    random = np.random.default_rng(0)
    forces = []
    for time, level in zip(TIMES, levels, strict=True):
        ft = random.normal(0.0, noise, (6, 6))
        ft[sensor, 2] += level
        stamps = time - ages
        stamps[PARTS] = math.nan
        sample = Sample(
            time=time, joint_positions=np.zeros(32), ft=ft, stamps=list(stamps)
        )
        forces.append(estimator.step(sample).ft[sensor, 2])
    assert np.abs(forces - levels).max() <= 10 * noise


def test_jitter_is_taken_out_of_stamps_and_a_lost_reading_is_no_jitter():
    times = np.delete(np.arange(400) / 100, [200, 202, 204, 300])
    stamps = np.random.default_rng(0).normal(times, 0.001)
    cadence = Cadence()
    errors = []
    for time, stamp in zip(times, stamps, strict=True):
        cadence.observe(stamp)
        errors.append(cadence.time - time)
    assert np.std(errors[50:]) < 0.0005
    assert np.abs(errors[50:]).max() < 0.003


@cache
def flight(name):
    scenario = {"swing": SWING, "shake": SHAKE}[name]
    return Flight(dataclasses.replace(scenario, seconds=9))


@cache
def error_in_phase(name):
    return error(name)


def error(name, ages=IN_PHASE, stamp_errors=IN_PHASE, changes=None):
    samples = flight(name).samples(ages, stamp_errors, JITTER)
    return flight(name).error(samples, changes)


@pytest.mark.parametrize("name", ["swing", "shake"])
def test_torques_are_as_good_out_of_phase_as_in_phase(name):
    aligned = error(name, PHASES)
    assert aligned < 1.2 * error_in_phase(name)
    assert aligned < 0.85 * error(name, PHASES, stamp_errors=PHASES)


def test_a_declared_delay_makes_up_for_most_of_a_late_imu():
    late = IMU_DELAY * np.equal(flight("swing").sources, "imu")
    declared = error("swing", late, late, {"sensors.delays": {"imu": IMU_DELAY}})
    assert declared < 0.6 * error("swing", late, late)


def test_the_default_serves_fast_motion_at_no_cost_to_slower():
    assert error_in_phase("shake") < 0.5 * error("shake", changes=FIXED)
    assert error_in_phase("swing") < 1.02 * error("swing", changes=FIXED)
