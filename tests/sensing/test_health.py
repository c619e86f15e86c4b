"""Every kind of bad data, injected into the simulator's messages."""

import dataclasses
import math

import numpy as np
import pytest

from tests.faults import ARM, ARM_FT, HIP_FT, IMU, during, frozen, put
from tests.simulation import EPOCH, Run, rms, simulated, ticks
from wbd_node import Quality
from wbd_node.messages.outputs import common_outputs
from wbd_node.model import icub
from wbd_node.safety.signatures import is_clipped
from wbd_node.sim.scenarios import SCENARIOS, Push
from wbd_node.wire.bottle import FAIL

LEFT_ARM, LEFT_LEG, RIGHT_LEG = (
    icub.PARTS[part] for part in ("left_arm", "left_leg", "right_leg")
)


def moving(tamper, generation="legacy", **changes):
    return Run(**changes).feed_late(
        ticks("touch", 8, loads=(), generation=generation), tamper
    )


FT_FAULTS = {
    "stale": lambda: during(5, 6, ARM_FT, lambda message: None),
    "non-finite": lambda: during(5, 6, ARM_FT, put(2, math.nan)),
    "out of range": lambda: during(5, 6, ARM_FT, put(4, 1e200)),
    "wrong size": lambda: during(5, 6, ARM_FT, lambda message: message[:5]),
    "not numbers": lambda: during(5, 6, ARM_FT, put(0, "x")),
    "all zero": lambda: during(5, 6, ARM_FT, lambda message: [0.0] * 6),
    "frozen": lambda: frozen(5, 6, ARM_FT),
}


@pytest.mark.parametrize("kind", FT_FAULTS)
def test_a_bad_ft_sensor_is_bridged_then_cut_out_then_taken_back(kind, caplog):
    run = moving(FT_FAULTS[kind]())
    (fault,) = run.estimator.journal.faults
    assert (fault.source, fault.kind) == ("l_arm_ft", kind)
    assert (fault.start - EPOCH, fault.end - EPOCH) == pytest.approx((5, 6), abs=0.021)
    qualities = [run.quality(time, "l_elbow") for time in (5.05, 5.2, 6.3, 6.45)]
    assert qualities == [2, 1, 1, 2]
    assert run.quality(5.5, "r_elbow") == Quality.MEASURED
    assert len(run[5.5].subgraphs) == 6
    assert np.abs(run.errors(3, None, LEFT_ARM)).max() < 0.15
    assert [message for message in caplog.messages if "l_arm_ft:" in message] == [
        f"l_arm_ft: {kind}"
    ]


def test_a_leg_with_a_frozen_hip_sensor_is_still_measured_through_its_foot():
    pushed = ticks("touch", 8, loads=(Push("l_sole", 5.5, 7.0, (15.0, 5.0, 20.0)),))
    run = Run().feed(pushed, frozen(4, 8, HIP_FT))
    assert run.faults == [("l_leg_ft", "frozen")]
    assert run.quality(6, "l_knee") == Quality.MEASURED
    assert (
        rms(run.errors(4.2, None, LEFT_LEG))
        < 0.2
        < 4
        < rms(
            [
                t.torques["l_knee"] - run.truths[540].torques["l_knee"]
                for t in run.truths[600:690]
            ]
        )
    )


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("stale", lambda message: None),
        ("non-finite", put(0, [math.inf] * 16)),
        ("flagged invalid", put(1, FAIL)),
        ("wrong size", put(0, [0.0] * 15)),
    ],
)
def test_lost_encoders_invalidate_their_own_part_only(kind, change):
    run = moving(during(5, 6, "/icub/left_arm/stateExt:o", change), "current")
    assert run.faults == [("left_arm", kind)]
    assert np.isnan(run.errors(5.2, 6, LEFT_ARM)).all()
    assert run.quality(5.5, "l_elbow") == Quality.INVALID
    assert rms(run.errors(5, 6.5, RIGHT_LEG)) < 0.03
    assert rms(run.errors(6.6, None, LEFT_ARM)) < 0.03


def test_encoders_that_return_in_mid_swing_cause_no_jolt():
    run = Run().feed_late(
        ticks("swing", 9),
        during(6, 6.5, "/icub/right_leg/state:o", lambda message: None),
    )
    assert np.nanmax(np.abs(run.errors(6.5, 7.5, RIGHT_LEG))) < 0.6
    assert run.quality(6.65, "r_knee") == Quality.MEASURED


@pytest.mark.parametrize(
    ("degrees", "seconds"), [(-120, 0.005), (15, 0.005), (90, 0.035)]
)
def test_an_encoder_spike_never_reaches_the_torques(degrees, seconds):
    run = moving(
        during(
            5, 5 + seconds, ARM, lambda message: put(3, message[3] + degrees)(message)
        )
    )
    assert run.faults == [("left_arm", "jump")]
    assert np.abs(run.errors(3, None, LEFT_ARM)).max() < 0.15


def test_one_bad_accelerometer_sample_is_held_and_a_bad_orientation_is_ignored():
    assert moving(during(0, 9, IMU, put(0, math.nan))).faults == []
    run = moving(during(5, 5.005, IMU, put(4, math.nan)))
    (fault,) = run.estimator.journal.faults
    assert (fault.source, fault.end - fault.start) == ("imu", pytest.approx(0.01))
    assert np.abs(run.errors(4.9, 5.3)).max() < 0.3


@pytest.mark.parametrize(
    "tamper",
    [during(5, 7, IMU, lambda message: None), frozen(5, 7, IMU)],
    ids=["stale", "frozen"],
)
def test_without_its_imu_the_support_is_taken_to_be_still(tamper):
    run = moving(tamper)
    assert [source for source, _ in run.faults] == ["imu"]
    assert run[6].situation.reference.name == "root_link"
    assert rms(run.errors(5.2, 7)) < 0.06
    assert rms(run.errors(7.5)) < 0.03


@pytest.mark.parametrize("shift", [-0.5, -300.0])
def test_a_clock_that_jumps_back_costs_one_sample(shift):
    def restamp(message):
        message[5][0][1] += shift
        return message

    run = moving(during(5, 9, "/icub/left_arm/FT/measures:o", restamp), "current")
    assert run.faults == [("l_arm_ft", "time going backwards")]
    assert rms(run.errors(3)) < 0.03


def test_a_board_that_stops_behind_a_live_server_is_stale():
    def old_stamp(message):
        message[5][1][1] = EPOCH + 5
        return message

    assert moving(
        during(5, 6, "/icub/left_leg/FT/measures:o", old_stamp), "current"
    ).faults == [("l_foot_ft", "stale")]


def test_a_clipped_gauge_is_found_although_every_axis_is_in_range():
    gauges = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.repeat(
        [1, 20], 3
    )
    limit = (
        gauges @ ticks("touch", 8, loads=(), generation="legacy")[500].messages[HIP_FT]
    )[0] - 30

    def clip(message):
        raw = gauges @ message
        return np.linalg.solve(gauges, [min(raw[0], limit), *raw[1:]]).round(5).tolist()

    assert moving(during(5, 7, HIP_FT, clip)).faults[0] == ("l_leg_ft", "saturated")


@pytest.mark.parametrize("directions", range(7))
def test_blows_in_any_number_of_directions_neither_feign_nor_hide_clipping(directions):
    random = np.random.default_rng(directions)
    units = np.repeat([1.0, 0.04], 3)  # N and Nm
    for _ in range(50):
        gauges = np.linalg.qr(random.normal(size=(6, 6)))[0] * units
        raw = random.normal(0, 0.1, (32, 6))
        raw[:, :directions] += random.normal(0, 30, (32, directions))
        assert not is_clipped(raw @ gauges)
        raw[:, -1] = 500.0
        assert is_clipped(raw @ gauges)


def test_a_noise_free_simulator_at_rest_is_no_fault_but_a_stuck_sensor_is():
    def round_off(time, messages):
        messages |= {
            port: np.round(message, 3).tolist()
            for port, message in messages.items()
            if "skin" not in port
        }

    assert (
        Run()
        .feed(
            ticks("still", 4, noisy=False, loads=(Push("l_hand", 2, 3, (5, 0, 0)),)),
            round_off,
        )
        .faults
        == []
    )
    assert Run().feed(ticks("swing", 5, noisy=False), frozen(0, 9, ARM_FT)).faults == [
        ("l_arm_ft", "frozen")
    ]


def test_a_sensor_that_is_dead_from_the_start_is_found_beside_noisy_ones():
    assert Run().feed(ticks("still", 3), frozen(0, 9, ARM_FT)).faults == [
        ("l_arm_ft", "frozen")
    ]


@pytest.mark.parametrize("scenario", ["swing", "touch", "one-foot"])
def test_a_sound_robot_raises_no_alarm(scenario):
    assert Run().feed(ticks(scenario, 9)).faults == []


def test_the_limits_are_settings():
    def run(tamper, **changes):
        return Run(**changes).feed(ticks("still", 2), tamper)

    gap = during(1.5, 1.8, ARM_FT, lambda message: None)
    assert run(gap).quality(1.75, "l_elbow") == Quality.MODEL_ONLY
    assert run(gap, health__stale_after=0.5).faults == []
    assert run(gap, health__bridge=0.5).quality(1.75, "l_elbow") == Quality.MEASURED
    assert run(frozen(1.5, 1.8, ARM_FT), health__frozen_after=0.5).faults == []
    force = during(1.5, 2, ARM_FT, put(0, 600.0))
    assert ("l_arm_ft", "out of range") in run(force, health__max_force=500).faults
    moment = during(1.5, 2, ARM_FT, put(3, 60.0))
    assert ("l_arm_ft", "out of range") in run(moment, health__max_moment=50).faults


def test_a_part_without_encoders_is_held_at_its_configured_angles():
    without = during(0, 9, ARM, lambda message: None)
    pose = dict(
        zip(
            LEFT_ARM,
            np.radians(ticks("still", 3)[0].messages[ARM]).tolist(),
            strict=False,
        )
    )
    held, at_zero = (
        Run(held_angles=angles).feed(ticks("still", 3), without)
        for angles in (pose, {})
    )
    assert held.quality(2, "l_elbow") == Quality.MODEL_ONLY
    assert held.faults == []
    assert rms(held.errors(2)) < 0.03 < 0.3 < rms(at_zero.errors(2))


def test_encoders_that_come_late_get_their_sensor_a_new_offset():
    run = Run().feed(ticks("still", 4), during(0, 2, ARM, lambda message: None))
    assert run.quality(2.5, "l_elbow") == Quality.MODEL_ONLY
    assert rms(run.errors(3.2, None, LEFT_ARM)) < 0.03


@pytest.mark.parametrize("late", ["/icub/head/state:o", "/icub/torso/state:o"])
def test_a_late_neck_or_torso_gets_every_sensor_a_new_offset(late):
    pose = SCENARIOS["still"].pose | {"neck_pitch": -25.0, "torso_pitch": 15.0}
    bent = list(simulated(pose=pose).ticks(4))
    assert (
        rms(Run().feed(bent, during(0, 2, late, lambda message: None)).errors(3.2))
        < 0.03
    )


def test_the_imu_is_not_read_through_a_neck_without_encoders():
    run = Run().feed_late(
        ticks("swing", 9), during(5, 9, "/icub/head/state:o", lambda message: None)
    )
    assert run[6].situation.reference.name == "root_link"
    # the head's own swing stays unknown
    assert rms(run.errors(5.2, None, icub.PARTS["torso"])) < 0.6


def test_wrench_ports_leave_out_what_would_be_a_guess():
    def lose_the_left_side(time, messages):
        if time > 2:
            del messages[ARM], messages["/icub/left_leg/state:o"]

    run = Run().feed(ticks("still", 3), lose_the_left_side)
    outputs = common_outputs(run.estimator)
    links = {link for link, _ in outputs["/netExternalWrenches:o"](run[2.5])[0]}
    assert {"r_hand", "root_link"} <= links
    assert not {"l_hand", "l_foot"} & links
    assert (
        len(outputs["/contacts:o"](run[2.5]))
        == len(outputs["/contacts:o"](run[1.5])) - 3
    )
    soles = {frame: items[0] for frame, *items in outputs["/stability:o"](run[2.5])}
    assert soles["l_sole"] == ["normal_force", "undefined"] != soles["r_sole"]


@pytest.mark.parametrize("seconds", [0.3, 5.0])
def test_the_stamps_follow_the_sensors_clock_back_by_any_amount(seconds):
    """A simulator that is restarted may not have run for long."""
    still = ticks("still", 2)
    run = Run().feed(still[:150])
    for tick in still[150:160]:
        ages = dict.fromkeys(tick.messages, seconds)
        run.feed([dataclasses.replace(tick, ages=ages)])
    assert run.estimates[-1].stamp == pytest.approx(tick.truth.time - seconds)
