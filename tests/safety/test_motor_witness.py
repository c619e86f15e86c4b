"""The joints' encoders against their motors'."""

import numpy as np
import pytest

from tests.faults import FED
from tests.simulation import Run, simulated, ticks
from wbd_node import Estimator, load_settings
from wbd_node.model import icub
from wbd_node.recording.timeline import Timeline
from wbd_node.safety.motor_witness import MotorWitness
from wbd_node.sim.channels import CONTROL_MODES
from wbd_node.sim.drives import SHOULDER_COUPLING
from wbd_node.wire.bottle import Vocab

NAMES = ("l_knee", *icub.PARTS["left_arm"][:3], *icub.PARTS["torso"])
ARM = "/icub/left_arm/stateExt:o"
ENCODER_STEP = 2 * np.pi / 4096  # rad
TIMES = np.arange(0, 15, 0.01)


def rough_motion(seed, backlash=0.0, stiffness=np.inf):
    """Joints, motors and torques: a small wiggle, then wide swings and heavy loads."""
    random = np.random.default_rng(seed)
    count = len(NAMES)
    phases = 2 * np.pi * TIMES[:, None] * random.uniform(0.1, 0.7, count)
    sizes = np.interp(TIMES, [0, 4, 6], [0, 3, 35])[:, None]
    driven = np.radians(sizes * np.sin(phases + random.uniform(0, 6, count)))
    geared = np.zeros_like(driven)
    for step in range(1, len(TIMES)):
        gap = np.radians(backlash) / 2
        geared[step] = geared[step - 1].clip(driven[step] - gap, driven[step] + gap)
    torques = 30 * np.sin(TIMES[:, None] * random.uniform(1, 4, count)).clip(0)
    joints = ENCODER_STEP * np.round((geared - torques / stiffness) / ENCODER_STEP)
    gearing = np.eye(count)
    gearing[1:4, 1:4] = SHOULDER_COUPLING
    gearing[4:, 4:] = icub.TORSO_COUPLING
    gearing *= 100 * random.choice([-1, 1], (count, 1))
    return joints, driven @ gearing.T + random.uniform(-80, 80, count), torques


def verdicts(names, joints, motors, torques=None):
    """In each cycle at 100 Hz, the joints that are blamed."""
    witness = MotorWitness(names)
    torques = np.zeros_like(joints) if torques is None else torques
    times = 0.01 * np.arange(len(joints))
    return [
        witness.step(now, *row) if witness.is_due(now) else frozenset()
        for now, *row in zip(times, joints, motors, torques, strict=True)
    ]


def first_alarm(names, true, read, motors):
    """The joints that are named first, and the largest error until then in degrees."""
    found = verdicts(names, read, motors)
    cycle = next(cycle for cycle, named in enumerate(found) if named)
    return found[cycle], np.degrees(np.abs(read - true)[: cycle + 1].max())


def stuck(joints, joint, cycle):
    read = joints.copy()
    read[cycle:, joint] = read[cycle, joint]
    return read


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("backlash", "stiffness"), [(2, np.inf), (2, 350)])
def test_backlash_and_springs_are_no_fault(seed, backlash, stiffness):
    assert not any(verdicts(NAMES, *rough_motion(seed, backlash, stiffness)))


@pytest.mark.parametrize("joint", range(len(NAMES)))
def test_a_stuck_encoder_is_named_and_stays_so_until_it_moves_again(joint):
    true, motors, _ = rough_motion(joint, 0.5)
    read = stuck(true, joint, 900)
    read[1200:] = true[1200:]
    found = verdicts(NAMES, read, motors)
    first = found.index({NAMES[joint]})
    assert np.degrees(np.abs(read - true)[first, joint]) < 9  # at up to 150 deg/s
    assert set(found[first:1200]) == {frozenset([NAMES[joint]])}
    assert not found[-1]


@pytest.mark.parametrize("joint", [0, 1, 5])
def test_an_encoder_that_never_moved_is_named(joint):
    true, motors, _ = rough_motion(joint, 0.5)
    named, _ = first_alarm(NAMES, true, stuck(true, joint, 0), motors)
    assert named == {NAMES[joint]}


@pytest.mark.parametrize("joint", [0, 2, 6])
def test_a_slow_drift_is_not_learnt(joint):
    true, motors, _ = rough_motion(joint, 0.5)
    read = true.copy()
    read[:, joint] += np.radians(1.5 * (TIMES - 9).clip(0))
    named, error = first_alarm(NAMES, true, read, motors)
    assert named == {NAMES[joint]}
    assert error < 6


def test_a_motor_with_no_encoder_a_glitch_and_a_new_zero_blame_no_joint():
    joints, motors, _ = rough_motion(0, 0.5)
    motors[:, 2] = 7.0
    motors[500, 0] += 1e4
    motors[1000:1005] = np.nan  # the board homes
    motors[1005:] += 50
    assert not any(verdicts(NAMES, joints, motors))


def stick_shoulder(time, messages):
    last_good = ticks("swing", 3, generation="current")[-1]
    if time >= 3:
        messages[ARM][0][0] = last_good.messages[ARM][0][0]


def unfed(run):
    return FED.keys() - run.feedbacks[-1].stamps.keys()


def test_a_stuck_shoulder_stops_what_rests_on_it_until_it_is_trusted():
    swing = ticks("swing", 7, generation="current")
    run = Run().feed_late(swing[:600], stick_shoulder)
    assert run.faults == [("left_arm", "at odds with its motor")]
    assert unfed(run) == {"left_arm", "torso"}
    obstacle = run.feedbacks[-1].obstacles["left_arm"]
    assert "the encoder of l_shoulder_pitch" in obstacle.reason
    assert "`trust left_arm`" in obstacle.remedy
    run.estimator.monitor.vouch("left_arm")
    run.feed(swing[600:615], stick_shoulder)
    assert run.estimator.health.sources[2].usable

    unchecked = Run(health__check_motors=False).feed_late(swing[:600], stick_shoulder)
    assert not unchecked.faults


def test_a_drifting_knee_is_named():
    robot = simulated("swing", "current")
    robot.script_ticks = 170
    run = Run().feed(robot.ticks(2.5))
    assert not run.faults
    robot.inject("l_knee", "drift", 5.0)
    run.feed(robot.ticks(1.5))
    assert unfed(run) == {"left_leg"}
    assert run.feedbacks[-1].obstacles["left_leg"].name == "l_knee"


@pytest.mark.parametrize(
    ("mode", "stopped"), [("cfgn", {"left_arm", "torso"}), ("hwfa", {"left_arm"})]
)
def test_a_joint_that_does_not_run_is_named_and_can_be_held(mode, stopped):
    def stop_wrist(_, messages):
        messages[ARM][CONTROL_MODES][6] = Vocab(mode).code

    still = ticks("still", 4, generation="current")
    run = Run().feed(still[:200], stop_wrist)
    assert unfed(run) == stopped
    assert "encoder hold l_wrist_yaw" in run.feedbacks[-1].obstacles["left_arm"].remedy
    run.estimator.configure({"health.broken_encoders": {"l_wrist_yaw": 0.0}})
    assert not unfed(run.feed(still[200:], stop_wrist))


def test_a_real_icub_raises_no_alarm_and_its_stuck_knee_is_found(shared_data):
    estimator = Estimator(load_settings(overrides={"model": "iCubGenova02"}))
    timeline = Timeline(shared_data / "real/one-foot-balancing", estimator)
    rows = [
        [sample.joint_positions.copy(), sample.motor_positions.copy()]
        for sample in timeline.samples(9, 70)
    ]
    true, motors = np.array(rows).transpose(1, 0, 2)
    names = estimator.joint_names
    assert not any(verdicts(names, true, motors))
    for cycle in (0, 1100, 3500):
        read = stuck(true, names.index("r_knee"), cycle)
        named, error = first_alarm(names, true, read, motors)
        assert named == {"r_knee"}
        assert error < 5
