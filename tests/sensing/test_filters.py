"""Derivatives and low-pass filters."""

import math

import numpy as np
import pytest

from tests.oracle import exact_estimator
from tests.simulation import Run, rms, ticks
from wbd_node import Sample, Settings, load_settings

STEP = 2 * math.pi / 4096


def follow(times, position, **changes):
    """Speeds and accelerations of the first joint, from a quantised encoder."""
    estimator = exact_estimator(**changes)
    rows = []
    for time in times:
        estimate = estimator.step(
            Sample(
                time=time,
                joint_positions=np.full(32, STEP * round(position(time) / STEP)),
            )
        )
        rows.append((estimate.joint_velocities[0], estimate.joint_accelerations[0]))
    return np.transpose(rows)


@pytest.mark.parametrize("period", [0.001, 0.01, 0.02, "uneven"])
def test_derivatives_of_a_quantised_sine(period):
    steps = (
        np.random.default_rng(0).uniform(0.004, 0.016, 400)
        if period == "uneven"
        else np.full(round(4 / period), period)
    )
    times = np.cumsum(steps)
    rate = 2 * math.pi * 0.9
    speeds, accelerations = follow(times, lambda time: 0.5 * math.sin(rate * time))
    late = times > 1.5
    assert rms((speeds - 0.5 * rate * np.cos(rate * times))[late]) < 0.02 * 0.5 * rate
    assert (
        rms((accelerations + 0.5 * rate**2 * np.sin(rate * times))[late])
        < 0.1 * 0.5 * rate**2
    )


def test_bandwidth_trades_noise_for_speed_and_motion_hz_moves_the_lagless_band():
    times = np.arange(400) / 100
    rate = 2 * math.pi * 2.0

    def error(**changes):
        accelerations = follow(
            times, lambda time: 0.1 * math.sin(rate * time), **changes
        )[1]
        return rms((accelerations + 0.1 * rate**2 * np.sin(rate * times))[150:])

    fixed = error(filters__derivative_hz=3.5)
    assert error(filters__derivative_hz=8) < fixed / 3
    assert error(filters__motion_hz=2.0) < fixed / 3
    slow, fast = (
        rms(follow(times, lambda time: 0.02 * time, filters__derivative_hz=hz)[1][150:])
        for hz in (2, 8)
    )
    assert slow < fast / 10


def test_the_default_is_quieter_in_slow_motion_and_quicker_in_fast():
    times = np.arange(600) / 100

    def error(amplitude, hz, **changes):
        rate = 2 * math.pi * hz
        _, found = follow(times, lambda t: amplitude * math.sin(rate * t), **changes)
        return rms((found + amplitude * rate**2 * np.sin(rate * times))[200:])

    assert error(0.2, 0.1) < 0.7 * error(0.2, 0.1, filters__derivative_hz=3.5)
    assert error(0.03, 2.5) < 0.3 * error(0.03, 2.5, filters__derivative_hz=3.5)


@pytest.mark.parametrize("given", [{"derivative_hz": 3.5}, {"motion_hz": 1.0}])
def test_either_frequency_alone_fixes_the_filter(given):
    times = np.arange(200) / 100

    def response(**filters):
        changes = {f"filters__{key}": value for key, value in filters.items()}
        return follow(times, lambda time: 0.05 * math.sin(15 * time), **changes)

    fixed = response(**given)
    assert np.array_equal(fixed, response(derivative_hz=3.5, motion_hz=1.0))
    assert not np.allclose(fixed, response())


def test_dumped_defaults_still_adapt_and_the_legacy_preset_does_not():
    dumped = Settings().model_dump(mode="json")["filters"]
    assert dumped["derivative_hz"] is None
    assert dumped["motion_hz"] is None
    legacy = load_settings("legacy").filters
    assert (legacy.derivative_hz, legacy.motion_hz) == (3.5, 1.0)


@pytest.mark.parametrize(
    ("cutoff", "time_constant"), [(3.0, 0.053), (30.0, 0.0053), (None, 0.0)]
)
@pytest.mark.parametrize("signal", ["ft", "imu"])
def test_a_step_comes_through_with_the_filter_s_time_constant(
    signal, cutoff, time_constant
):
    estimator = exact_estimator(**{f"filters__{signal}_hz": cutoff})
    rise = []
    for cycle in range(400):
        level = 10.0 * (cycle >= 100)
        inputs = {
            "ft": np.full((6, 6), level),
            "accelerometer": np.full(3, level),
            "gyroscope": np.zeros(3),
        }
        estimate = estimator.step(
            Sample(time=cycle / 1000, joint_positions=np.zeros(32), **inputs)
        )
        rise.append(
            estimate.ft[0, 0]
            if signal == "ft"
            else estimate.signals[estimator.dynamics.layout.proper_acceleration][0]
        )
    assert sum(10 - value for value in rise[100:]) / 10 / 1000 == pytest.approx(
        time_constant, abs=0.0007
    )


@pytest.mark.parametrize(
    ("key", "row"), [("joint_velocity", 0), ("joint_acceleration", 1)]
)
def test_joint_derivatives_can_be_filtered_or_switched_off(key, row):
    times = np.arange(600) / 100
    plain, filtered, off = (
        follow(times, lambda time: 0.5 * math.sin(2 * math.pi * time), **changes)
        for changes in ({}, {f"filters__{key}_hz": 1.0}, {f"filters__use_{key}": False})
    )
    assert rms(filtered[row, 300:]) / rms(plain[row, 300:]) == pytest.approx(
        0.5**0.5, abs=0.01
    )
    assert not off[row].any()
    assert np.array_equal(plain[1 - row], filtered[1 - row])
    assert np.array_equal(plain[1 - row], off[1 - row])


def test_accelerations_make_a_moving_robot_s_torques_right():
    ours, no_angular, legacy = (
        rms(run.feed_late(ticks("swing", 9)).errors(3))
        for run in (Run(), Run(filters__use_angular_acceleration=False), Run("legacy"))
    )
    assert ours < 0.04
    assert no_angular > 4 * ours
    assert legacy > 8 * ours


@pytest.mark.parametrize("model", ["iCubLisboa01", "iCubGazeboV2_7"])
def test_other_models_and_motions_are_as_accurate(model):
    played = ticks("touch", 11, model=model, generation="current", motion_seed=5)
    assert rms(Run(model=model).feed(played).errors(3)) < 0.04


def test_the_same_samples_give_the_same_numbers():
    first, second = (Run().feed(ticks("touch")[:500]).errors(1.5) for _ in range(2))
    assert np.array_equal(first, second)
