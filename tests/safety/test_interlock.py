"""What the torque controllers get, when the simulated robot is sound and when not."""

import dataclasses
import json
import math

import numpy as np
import pytest

from tests.faults import (
    BOARDS,
    FED,
    IMU,
    SENSORS,
    Fault,
    fed_share,
    together,
    wrong_feedback,
)
from tests.safety.runs import (
    ON_FOOT,
    TILTED,
    assert_never_wrong,
    moving,
    still,
    stopped,
    turn_imu,
)
from tests.simulation import EPOCH, Run, delayed, rms, simulated, ticks, write_recording
from wbd_node import InputError, Quality
from wbd_node.safety.obstacles import Why
from wbd_node.sensing.correction import write_calibration
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, Flaws, Hoisting, Press, Push

FLAWED = Flaws(mass_error=0.1, gain_error=0.04)


def injected(*fault, at, seconds, scenario="still", generation="current", **options):
    """A run in which the simulator itself has a fault from a given time on."""
    robot = simulated(scenario, generation, **options)
    run = Run().feed(robot.ticks(at))
    robot.inject(*fault)
    return run.feed(robot.ticks(seconds - at)), robot


OTHER_MOUNT = turn_imu([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("stored")
    estimator = still(seconds=1.2).estimator
    describe = estimator.offsets.correction.describe
    sensors = {name: describe(i) for i, name in enumerate(estimator.sensor_names)}
    write_calibration(tmp_path / "offsets.yaml", sensors)
    return {"offsets__file": tmp_path / "offsets.yaml"}


@pytest.mark.parametrize(
    ("scenario", "options", "changes"),
    [
        ("swing", {"flaws": FLAWED}, {}),
        ("swing", {"hz": (1.5, 3.0), "reach": 0.04}, {}),
        ("swing", {"reach": 0.5}, {}),
        ("swing", {"noisy": False}, {}),
        ("touch", {"flaws": FLAWED}, {}),
        ("touch", {"loads": (Push("l_hand", 4, 6, (0.0, 60.0, 30.0)),)}, {}),
        ("one-foot", {"flaws": FLAWED}, ON_FOOT),
    ],
)
def test_a_sound_robot_is_fed_throughout(scenario, options, changes):
    run = Run(**changes).feed(ticks(scenario, 9, **options))
    assert [fed_share(run, part, 1.1) for part in FED] == [1] * 5


def test_a_robot_that_homes_and_has_a_real_imu_s_habits_is_fed_once_it_is_ready():
    run = Run().feed(ticks("rough", 10, generation="current"))
    assert set(stopped(run, 1.5).values()) == {Why.HOMING}
    assert not run[2.9].ready
    assert [fed_share(run, part, 4) for part in FED] == [1] * 5
    assert wrong_feedback(run)[0] == 0
    assert math.degrees(np.linalg.norm(run.estimator.gyroscope_bias)) == pytest.approx(
        3.5, abs=0.3
    )


@pytest.mark.parametrize(
    ("fault", "why", "parts"),
    [
        (Fault("l_arm_ft", "axis stuck", 5), Why.BAD_SOURCE, {"left_arm", "torso"}),
        (Fault("r_arm_ft", "axis zero", 0), Why.BAD_SOURCE, {"right_arm", "torso"}),
        (Fault("r_arm_ft", "step", 5), Why.OFFSET_CHANGED, {"right_arm", "torso"}),
        (
            Fault("l_arm_ft", "reboot", 5, 1, 0),
            Why.OFFSET_CHANGED,
            {"left_arm", "torso"},
        ),
        (Fault("left_leg", "slip", 5, size=0), Why.SLIPPED, {"left_leg"}),
        (Fault("left_leg", "zeros", 5), Why.ONLY_ZEROS, {"left_leg"}),
        (Fault("left_leg", "zeros", 0), Why.ONLY_ZEROS, {"left_leg"}),
        (Fault("left_leg", "mostly nan", 5), Why.BAD_SOURCE, {"left_leg"}),
        (Fault("right_leg", "beyond limits", 0), Why.BEYOND_LIMITS, {"right_leg"}),
        (Fault("head", "slip", 5), Why.SLIPPED, {"torso"}),
        (Fault("torso", "slip", 5, channel=2), Why.SLIPPED, {"torso"}),
    ],
    ids=lambda value: (
        f"{value.source} {value.kind}" if isinstance(value, Fault) else ""
    ),
)
def test_a_lasting_fault_stops_the_parts_that_need_its_source(fault, why, parts):
    run = moving(fault)
    assert stopped(run) == dict.fromkeys(parts, why)
    assert max(fed_share(run, part, 5.4) for part in parts) == 0
    assert_never_wrong(run)


def test_encoders_that_freeze_in_mid_swing_are_found():
    run = Run().feed_late(ticks("swing", 9), Fault("right_leg", "frozen", 6))
    assert run.faults == [("right_leg", "frozen")]
    assert set(stopped(run)) == {"right_leg"}


def test_a_neck_that_freezes_at_rest_is_found_by_the_tilt_that_no_limb_feels():
    run = Run().feed(ticks("swing", 9, reach=0.5), Fault("head", "frozen", 2))
    assert Why.TILTED in {stopped(run, time).get("torso") for time in range(4, 9)}


@pytest.mark.parametrize("channel", range(6))
def test_a_spike_that_no_blow_makes_reaches_no_controller(channel):
    run = still(Fault("l_leg_ft", "spike", 1.3, size=1, channel=channel), seconds=2)
    assert wrong_feedback(run)[1] < 0.5
    assert fed_share(run, "left_leg", 1.1) == 1
    assert run.faults == [("l_leg_ft", "spike")]


@pytest.mark.parametrize("size", [0.05, 0.3, 0.6])
def test_a_spike_that_a_blow_could_make_costs_only_its_own_readings(size):
    run = still(Fault("l_leg_ft", "spike", 1.3, size=size, channel=1), seconds=2)
    assert wrong_feedback(run)[0] <= 20
    assert fed_share(run, "left_leg", 1.1) == 1


def test_a_sudden_push_is_fed_in_the_cycle_in_which_it_comes():
    def push(time, messages):
        force = np.array([12.0, -15.0, 4.0]) * (time >= 2)
        wrench = [*force, *np.cross((0.03, 0.0, 0.2), force)]
        port = SENSORS["l_arm_ft"]
        messages[port] = np.add(messages[port], wrench).tolist()

    before, first, *_, settled = (f.torques for f in still(push).feedbacks[199:])
    assert np.abs(first - settled).max() < 0.5 < 2 < np.abs(first - before).max()


def test_a_slip_that_is_undone_ends_and_a_person_can_vouch_for_one_that_is_not():
    assert not stopped(moving(Fault("left_arm", "slip", 4, 1.5, channel=3)))
    slip = Fault("left_arm", "slip", 2, size=0, channel=2)
    run = Run().feed(ticks("still", 5)[:300], slip)
    assert "l_shoulder_yaw" in run.feedbacks[-1].obstacles["left_arm"].reason
    with pytest.raises(InputError, match="Did you mean 'left_arm'"):
        run.estimator.monitor.vouch("left_am")
    run.estimator.monitor.vouch("left_arm")
    assert not stopped(run.feed(ticks("still", 5)[300:], slip))


def test_a_held_imu_on_a_turning_neck_causes_no_jolt():
    run = Run().feed(ticks("swing", 9), Fault("imu", "held", 4, size=1))
    clean = Run().feed_late(ticks("swing", 9))
    assert run.faults == []
    assert np.abs(run.errors(4)).max() < np.abs(clean.errors(4)).max() + 0.15
    assert fed_share(run, "torso", 1.1) == 1


def test_an_imu_at_half_its_port_s_rate_stays_in_use():
    held = []

    def halve(time, messages):
        if round(100 * time) % 2:
            messages[IMU] = held[-1]
        held.append(messages[IMU])

    run = Run().feed(ticks("touch", 8, loads=()), halve)
    assert all(e.situation.reference is e.situation.imu for e in run.estimates[100:])
    assert fed_share(run, "torso", 1.1) == 1


@pytest.mark.parametrize("source", ["l_arm_ft", "right_leg", "robot"])
@pytest.mark.parametrize("generation", ["legacy", "current"])
def test_messages_that_come_late_are_not_fresh(source, generation):
    run, robot = injected(source, "late", 0.2, at=2, seconds=4, generation=generation)
    assert set(stopped(run).values()) == {Why.LATE}
    robot.faults.clear()
    assert not stopped(run.feed(robot.ticks(1)))


@pytest.mark.parametrize(
    ("tamper", "why"),
    [
        (OTHER_MOUNT, Why.OTHER_MOUNT),
        (TILTED, Why.TILTED),
        (turn_imu(np.eye(3) / 9.81), Why.GRAVITY_SIZE),
        (Fault("imu", "frozen", 0), Why.NO_GRAVITY),
        (Fault("imu", "accelerometer zeros", 0), Why.NO_GRAVITY),
    ],
)
@pytest.mark.parametrize("is_stored", [False, True])
def test_nothing_is_armed_without_the_right_gravity(tamper, why, is_stored, stored):
    run = still(tamper, **(stored if is_stored else {}))
    assert stopped(run) == dict.fromkeys(FED, why)
    assert not any(feedback.stamps for feedback in run.feedbacks)


def test_a_tilted_robot_is_possible_by_setting_and_by_command(caplog):
    run = still(TILTED, safety__max_tilt=0.5)
    assert not stopped(run)
    assert any("safety.max_tilt" in note for note in run.estimator.journal.notes)
    run = Run().feed(ticks("still", 3)[:200], TILTED)
    run.estimator.monitor.vouch("tilt")
    assert not stopped(run.feed(ticks("still", 3)[200:230], TILTED))
    assert "tilt is trusted as it is now" in caplog.text


@pytest.mark.parametrize(("part", "axis"), [("head", 0), ("head", 1), ("torso", 2)])
@pytest.mark.parametrize("until", [0.6, 1.4])
def test_a_neck_or_torso_that_homes_late_is_waited_for(part, axis, until):
    def unhomed(time, messages):
        messages[BOARDS[part]][axis] += 15 * (time < until)

    run = Run().feed(ticks("touch", 6, loads=()), unhomed)
    assert wrong_feedback(run)[0] == 0
    assert [fed_share(run, part, 3) for part in FED] == [1] * 5


def test_both_arms_dead_from_the_start_are_never_fed(stored):
    for changes in ({}, stored):
        dead = [Fault(name, "frozen", 0) for name in ("l_arm_ft", "r_arm_ft")]
        run = still(*dead, **changes)
        assert set(stopped(run)) == {"left_arm", "right_arm", "torso"}
        assert fed_share(run, "left_arm", 0) == 0


def test_freezes_that_follow_a_load_and_each_other_are_all_found():
    load = (Push("l_hand", 1.5, 2.0, (30.0, 0.0, 0.0)),)
    freezes = [Fault("l_arm_ft", "frozen", start, 0.2) for start in (1.58, 1.82, 2.08)]
    run = Run().feed(ticks("still", 3, loads=load), together(*freezes))
    assert run.faults.count(("l_arm_ft", "frozen")) == 3


def test_an_axis_with_a_real_sensor_s_coarse_steps_is_not_called_stuck():
    def quantise(time, messages):
        steps = np.repeat([0.09, 0.004], 3)
        for port in SENSORS.values():
            messages[port] = (steps * np.round(messages[port] / steps)).tolist()

    assert still(quantise, seconds=10).faults == []
    stuck = Fault("l_arm_ft", "axis stuck", 2)
    assert still(quantise, stuck).faults == [("l_arm_ft", "stuck axis")]


@pytest.mark.parametrize("jitter", [0.0, 1e-10, 1e-4])
def test_a_simulator_s_last_digits_are_no_noise(jitter):
    random = np.random.default_rng(0)
    first = ticks("still", 3, noisy=False)[0].messages

    def settle(time, messages):
        for port in (IMU, *SENSORS.values()):
            noise = jitter * random.normal(size=len(first[port])) * (time < 1.5)
            messages[port] = (first[port] + noise).tolist()

    run = Run().feed(ticks("still", 3, noisy=False), settle)
    assert run.faults == []
    assert not stopped(run)


def test_a_pause_of_the_network_keeps_the_offsets_and_a_held_load():
    load = (Push("l_hand", 1.5, 9, (0.0, 0.0, 15.0)),)
    run, _ = injected("robot", "silent", None, 1.0, at=2.5, seconds=5, loads=load)
    assert len(stopped(run, 3)) == 5
    assert not stopped(run, 4.3)
    assert rms(run.errors(4.3)) < 0.03


def test_a_standing_robot_that_shifts_its_weight_in_a_pause_is_fed_again():
    pose = SCENARIOS["balance"].pose
    leaning = simulated("balance", pose=pose | {"torso_roll": 20})
    run = Run("standing").feed(ticks("balance", 2.0))
    run.feed(delayed(leaning.ticks(1.5), 4))
    feet = [abs(run.contacts(3.4)[foot].wrench[2]) for foot in ("l_foot", "r_foot")]
    assert abs(feet[0] - feet[1]) > 40
    assert stopped(run, 2.0)
    assert not stopped(run)


def test_after_a_restart_of_the_whole_robot_the_node_begins_again():
    run, _ = injected("robot", "reboot", at=2, seconds=8)
    assert wrong_feedback(run)[0] == 0
    assert not stopped(run)
    assert rms(run.errors(7.5)) < 0.03


@pytest.mark.parametrize("seed", [0, 2])
def test_a_robot_that_was_lifted_while_it_was_off_gets_new_offsets_in_the_air(seed):
    crane = Hoisting(down_at=1.5, up_at=4.0, seconds=1.5)
    options = {"squat": None, "reach": 0.0, "hoisting": crane}
    scenario = dataclasses.replace(SCENARIOS["lowered"], **options)
    robot = SimulatedIcub(scenario, seed=seed)
    run = Run().feed(robot.ticks(3.9))
    assert not run.estimates[-1].stance["root_link"]
    robot.inject("robot", "reboot", seconds=2.0)
    run.feed(robot.ticks(6.5))
    assert run.estimator.offsets.calibrated_on == ("root_link",)
    assert not stopped(run)
    assert wrong_feedback(run, 4.0)[1] < 0.5


def test_a_restart_is_also_told_by_its_offsets_where_no_modes_are_streamed():
    faults = [Fault(name, "reboot", 2, 1.0, 0.75) for name in SENSORS]
    faults += [Fault(name, "silent", 2, 1.0) for name in (*BOARDS, "imu")]
    run = still(*faults, seconds=6)
    assert wrong_feedback(run)[0] == 0
    assert not stopped(run)


def test_one_rebooted_board_stays_silent_until_someone_recalibrates():
    run, robot = injected("l_arm_ft", "reboot", at=2, seconds=7)
    assert stopped(run) == dict.fromkeys(("left_arm", "torso"), Why.OFFSET_CHANGED)
    assert run.quality(6.9, "l_elbow") == Quality.MODEL_ONLY
    run.estimator.offsets.start()
    assert not stopped(run.feed(robot.ticks(1.5)))
    assert wrong_feedback(run)[0] == 0


def test_stored_offsets_are_tested_at_the_start(stored):
    assert not stopped(still(**stored, seconds=0.6), 0.5)

    one = Fault("l_arm_ft", "reboot", 0, 0, 0.75)
    run = still(one, **stored)
    assert stopped(run) == dict.fromkeys(("left_arm", "torso"), Why.OFFSET_UNTESTED)
    assert not stopped(still(one, **stored, safety__check_offsets=False))

    run = still(*(Fault(name, "reboot", 0, 0, 0.75) for name in SENSORS), **stored)
    assert wrong_feedback(run)[0] == 0
    assert not stopped(run)


def test_stored_offsets_pass_on_a_standing_robot_whose_support_was_not_named(stored):
    assert not stopped(Run(**stored).feed(ticks("balance", 2.0)))


def test_offsets_that_a_command_zeroes_are_not_fed_and_undoing_that_is():
    run = Run().feed(ticks("still", 3)[:200])
    run.estimator.offsets.assign({0: np.zeros(6)})
    assert stopped(run.feed(ticks("still", 3)[200:250])) == {
        "left_leg": Why.OFFSET_UNTESTED
    }
    run.estimator.offsets.undo()
    assert not stopped(run.feed(ticks("still", 3)[250:]))
    assert wrong_feedback(run)[0] == 0


def test_the_gazebo_preset_feeds_a_slow_noise_free_simulator_on_its_feet():
    robot = simulated("balance", noisy=False)
    robot.sensors.offsets[:] = 0.0
    run = Run("gazebo", robot="icub")
    for count, tick in enumerate(robot.ticks(2)):
        sample = run.link.sample(tick.messages, tick.truth.time)
        sample.time = 0.02 * count
        feedback = run.link.interlock.step(run.estimator.step(sample))
    assert not feedback.obstacles


def test_part_of_a_robot_is_fed():
    def one_leg(time, messages):
        for port in [port for port in messages if "right_leg" not in port]:
            del messages[port]

    assert set(still(one_leg).feedbacks[-1].stamps) == {"right_leg"}


def test_the_reason_that_held_longest_is_the_one_given():
    def fidget_then_shake(time, messages):
        messages[BOARDS["left_arm"]][3] += 3 * math.sin(5 * time) * (time < 3)
        messages[IMU][3] += 0.45 * math.sin(20 * time) * (time > 3)

    run = still(fidget_then_shake, seconds=5)
    assert not run[4.9].ready
    assert run.estimator.offsets.job.reason == "l_elbow is moving"


def test_an_implausible_torque_reaches_no_controller():
    push = (Push("l_hand", 2, 2.5, (30.0, 30.0, 30.0)),)
    run = Run(safety__max_torque={"l_elbow": 2.0}).feed(ticks("still", 4, loads=push))
    elbow = run.estimator.joint_names.index("l_elbow")
    fed = np.array([feedback.torques[elbow] for feedback in run.feedbacks])
    assert np.nanmax(np.abs(fed)) <= 2 < abs(run[2.3].torques[elbow])
    assert stopped(run, 2.3) == dict.fromkeys(
        ("left_arm", "torso"), Why.TORQUE_TOO_LARGE
    )
    assert not stopped(run)


def test_torques_that_stand_in_for_implausible_ones_keep_their_old_stamp():
    def glitch(time, messages):  # it looks like a push, so that no other test sees it
        if time == 2:
            messages[SENSORS["l_arm_ft"]][0] += 60
            messages[SENSORS["l_arm_ft"]][4] += 12

    limits = dict.fromkeys(FED["left_arm"], 4.0)
    before, held = still(glitch, safety__max_torque=limits).feedbacks[199:201]
    assert (
        held.stamps["left_arm"] == before.stamps["left_arm"] < held.stamps["left_leg"]
    )


def test_a_flapping_sensor_does_not_flutter_its_part():
    gaps = [Fault("l_arm_ft", "silent", 2 + 0.7 * n, 0.15) for n in range(11)]
    run = still(*gaps, seconds=10)
    assert sum("left_arm" in feedback.disarmed for feedback in run.feedbacks) <= 3


def test_a_hardware_fault_stops_its_own_part():
    def fault(time, messages):
        if time > 2:
            messages["/icub/left_leg/stateExt:o"][18][3] = int.from_bytes(
                b"hwfa", "little"
            )

    run = Run().feed(ticks("still", 3, generation="current"), fault)
    assert stopped(run) == {"left_leg": Why.HARDWARE_FAULT}


def test_a_touch_that_a_dead_hip_sensor_would_have_measured_stops_that_leg():
    touch = (Press("left_lower_leg", 2.5, 9, 20.0),)
    run = Run().feed(ticks("still", 3, loads=touch), Fault("l_leg_ft", "silent", 2))
    assert not stopped(run, 2.4)
    assert stopped(run) == {"left_leg": Why.UNMEASURED_TOUCH}


def test_replay_writes_what_the_controllers_would_get_and_why(cli, tmp_path):
    slip = Fault("left_leg", "slip", 2, channel=3)
    recording = write_recording(tmp_path, "still", 3, slip)
    printed = cli("replay", recording, "--out", tmp_path / "out")
    fed = np.genfromtxt(tmp_path / "out/feedback.csv", delimiter=",", names=True)
    best = np.genfromtxt(tmp_path / "out/torques.csv", delimiter=",", names=True)
    assert np.array_equal(fed["r_knee"][110:], best["r_knee"][110:])
    assert np.isnan(fed["l_knee"][210:]).all()
    assert np.isfinite(fed["l_knee"][110:200]).all()
    leg = json.loads((tmp_path / "out/summary.json").read_text())["feedback"][
        "left_leg"
    ]
    assert (leg["fed"], leg["silences"][-1]["start"]) == (
        False,
        pytest.approx(2.08, abs=0.02),
    )
    assert "l_knee" in leg["reason"]
    assert leg["remedy"] in printed


def test_replay_sees_homing_in_the_logged_modes(cli, tmp_path):
    recording = write_recording(tmp_path, "rough", 4, generation="current")
    cli("replay", recording, "--out", tmp_path / "out")
    fed = np.genfromtxt(tmp_path / "out/feedback.csv", delimiter=",", names=True)
    first = fed["time"][np.isfinite(fed["l_knee"])][0] - EPOCH
    assert 3 < first < 3.5


def test_offsets_that_only_replay_could_have_give_no_feedback(cli, tmp_path):
    recording = write_recording(tmp_path, "swing", 9)
    printed = cli(
        "replay", recording, "--start", 5, "--fresh-start", "--out", tmp_path / "out"
    )
    fed = np.genfromtxt(tmp_path / "out/feedback.csv", delimiter=",", skip_header=1)
    assert np.isnan(fed[:, 1:]).all()
    assert "never still" in printed
