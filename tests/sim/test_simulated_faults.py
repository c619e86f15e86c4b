"""The simulator's faults, and what its boards do with good, wrong or no feedback."""

import copy
import math

import numpy as np
import pytest

from tests.simulation import EPOCH, simulated, ticks
from wbd_node import InputError
from wbd_node.messages.outputs import TORQUE_CODES
from wbd_node.model import icub
from wbd_node.sim.channels import channels_of
from wbd_node.sim.commands import answer_command
from wbd_node.sim.faults import EFFECTS, SOURCES, InjectedFault
from wbd_node.sim.injection import FaultInjector
from wbd_node.wire.bottle import parse_bottle
from wbd_node.wire.decoding import extended_modes

START = 10  # the tick at which a fault begins
TICKS = 50


def readings(source, messages):
    values = [channel.read(messages) for channel in channels_of(source, messages)]
    return np.array(values)


class Faulty:
    """A source's readings in each tick, without a fault and with it."""

    def __init__(self, generation, source, *fault, watch=None):
        injector = FaultInjector([InjectedFault.of(source, *fault, start=START / 100)])
        self.sound = []
        self.read = []
        self.ages = []
        for count, tick in enumerate(ticks("still", 0.5, generation=generation)):
            messages = dict(tick.messages)
            self.ages.append(injector.apply(count / 100, messages))
            self.sound.append(readings(watch or source, tick.messages))
            self.read.append(readings(watch or source, messages))

    def errors(self, start=0):
        return np.subtract(self.read[start:], self.sound[start:])


@pytest.fixture(params=["legacy", "current"])
def generation(request):
    return request.param


def test_a_spike_hits_one_message_of_one_sensor(generation):
    errors = Faulty(generation, "l_foot_ft", "spike", 200).errors()
    assert errors[START] == pytest.approx([200] * 3 + [10] * 3)
    assert not np.delete(errors, START, axis=0).any()
    assert not Faulty(generation, "l_foot_ft", "spike", watch="l_leg_ft").errors().any()


@pytest.mark.parametrize(
    ("fault", "columns", "value"),
    [
        (("r_arm_ft", "stuck_axis", 4), [4], None),
        (("r_arm_ft", "zero_axis", 1), [1], 0.0),
        (("r_arm_ft", "frozen"), range(6), None),
        (("imu", "held", None, 1.0), range(6), None),
        (("imu", "accelerometer_zeros"), range(3), 0.0),
        (("left_leg", "zeros"), range(6), 0.0),
        (("l_knee", "beyond_limits", 150), [0], 150.0),
    ],
)
def test_values_that_stop_changing(generation, fault, columns, value):
    run = Faulty(generation, *fault)
    expected = run.sound[START][columns] if value is None else value
    assert (np.array(run.read[START:])[:, columns] == expected).all()
    assert not np.delete(run.errors(), columns, axis=1).any()


def test_a_slip_moves_one_joint_s_reading(generation):
    errors = Faulty(generation, "l_elbow", "slip", 15, watch="left_arm").errors(START)
    assert np.allclose(errors, [0, 0, 0, 15, 0, 0, 0])


def test_one_reading_in_eight_is_good(generation):
    run = Faulty(generation, "torso", "mostly_nan")
    assert np.isfinite(run.read[START:]).all(axis=1).sum() == (TICKS - START) // 8


def test_late_messages_are_old_ones_with_their_age(generation):
    run = Faulty(generation, "l_arm_ft", "late", 0.05)
    assert not any(values.size for values in run.read[START : START + 5])
    assert np.array_equal(run.read[START + 5 :], run.sound[START:-5])
    assert list(run.ages[-1].values()) == pytest.approx([0.05])


def test_a_reboot_is_silence_and_then_other_offsets(generation):
    run = Faulty(generation, "l_arm_ft", "reboot", 30, 0.1)
    assert not any(values.size for values in run.read[START : START + 10])
    errors = run.errors(START + 10)
    assert np.allclose(errors, errors[0])
    assert (np.abs(errors[0, :3]) >= 15).all()


@pytest.mark.parametrize("source", ["robot", "imu", "l_foot_ft", "head", "r_knee"])
def test_no_fault_changes_the_stored_messages(source):
    tick = ticks("still", 0.5, generation="current")[0]
    before = copy.deepcopy(tick.messages)
    for kind, effect in EFFECTS.items():
        if SOURCES[source] in effect.targets:
            FaultInjector([InjectedFault.of(source, kind)]).apply(
                0.0, dict(tick.messages)
            )
    assert tick.messages == before


@pytest.fixture(scope="module")
def commanded():
    return simulated(model="iCubLisboa01")


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("fault", "expected a source"),
        ("fault l_arm spike", "unknown source 'l_arm'"),
        ("fault l_foot_ft spike", "unknown F/T sensor"),
        ("fault imu slip", "unknown fault of imu 'slip'.*accelerometer_zeros"),
        ("fault l_arm_ft zero_axis 6", "0 to 5"),
        ("fault l_arm_ft late -1", "is a delay"),
        ("fault torso mostly_nan 0", "whole number"),
        ("fault torso silent 0", "more than 0 s"),
        ("fault torso slip 1 2 3", "unexpected"),
    ],
)
def test_a_wrong_fault_command_says_what_is_wrong(commanded, words, complaint):
    with pytest.raises(InputError, match=complaint):
        answer_command(commanded, parse_bottle(words))


def test_faults_end_by_themselves_or_when_cleared(commanded):
    for words in ("fault torso silent 0.03", "fault head silent"):
        assert answer_command(commanded, parse_bottle(words)) == ["ok"]
    sent = [commanded.tick().messages for _ in range(4)]
    assert ["/icub/torso/state:o" in tick for tick in sent] == [False] * 3 + [True]
    assert "/icub/head/state:o" not in sent[-1]
    answer_command(commanded, ["fault", "clear"])
    assert "/icub/head/state:o" in commanded.tick().messages


def test_a_power_cycle_of_the_robot_ends_in_homing_and_stiff_joints():
    robot = simulated(generation="current", noisy=False)
    before = readings("r_leg_ft", robot.tick().messages)
    robot.drives.compliant[:] = True
    robot.inject("robot", "reboot", seconds=0.1)
    sent = [tick.messages for tick in robot.ticks(2.2)]
    assert not any(sent[:10])
    modes = [extended_modes(tick["/icub/torso/stateExt:o"])[0] for tick in sent[10:]]
    assert list(dict.fromkeys(modes)) == [
        ("cfgn", "stif"),
        ("cal", "stif"),
        ("pos", "stif"),
    ]
    homing_error = readings("torso", sent[100]) - readings("torso", sent[-1])
    assert np.abs(homing_error).min() > 10
    assert np.abs(readings("r_leg_ft", sent[-1]) - before)[:3].min() > 10


def test_the_rough_robot_homes_and_its_imu_has_a_bias_and_holds_values():
    sent = [tick.messages for tick in ticks("rough", 6.0, generation="current")]
    assert extended_modes(sent[100]["/icub/head/stateExt:o"])[0][0] == "cal"
    imu = np.array([readings("imu", messages) for messages in sent])
    assert np.linalg.norm(imu[:, 3:].mean(axis=0)) == pytest.approx(3.5, abs=0.2)
    _, repeats = np.unique(imu[:-15], axis=0, return_counts=True)
    assert 4 <= repeats.max() <= 13


class Fed:
    """A robot whose boards get the true torques, three ticks late."""

    def __init__(self, joint, *, torque_mode):
        self.robot = simulated()
        self.joint = self.robot.body.joint_names.index(joint)
        self._truths = [self.robot.tick().truth] * 3
        self._start = self.robot.body.positions[self.joint]
        self.run(0.05)
        drives = self.robot.drives
        drives.impedance_offsets[self.joint] = self._truths[-1].torques[joint]
        drives.set_torque_mode(self.joint, torque_mode)
        drives.set_compliant(self.joint, not torque_mode)

    def run(self, seconds, error=0.0):
        """Returns how far the joint is from where it began, in degrees."""
        for tick in self.robot.ticks(seconds):
            self._truths.append(tick.truth)
            for part, server in self.robot.torque_servers.items():
                torques = [self._truths[-3].torques[j] for j in icub.PARTS[part]]
                server.receive([TORQUE_CODES[part], *np.add(torques, error)])
        return math.degrees(self.robot.body.positions[self.joint] - self._start)


@pytest.mark.parametrize("torque_mode", [False, True])
@pytest.mark.parametrize("joint", ["l_elbow", "r_hip_pitch", "torso_pitch"])
def test_true_feedback_holds_a_joint_and_wrong_feedback_moves_it(joint, torque_mode):
    fed = Fed(joint, torque_mode=torque_mode)
    assert abs(fed.run(1.0)) < 0.2
    expected = math.degrees(-0.8 * 4.0 / fed.robot.drives.loop.stiffness[fed.joint])
    # Gravity adds to the spring, or takes from it.
    assert fed.run(1.5, error=4.0) == pytest.approx(expected, rel=0.5)


@pytest.mark.parametrize("torque_mode", [False, True])
def test_silence_gives_zero_feedback_and_then_a_hardware_fault(torque_mode):
    fed = Fed("l_shoulder_roll", torque_mode=torque_mode)
    drives = fed.robot.drives
    seen = [
        (drives.loop.feedback[fed.joint] == 0, drives.control_mode(fed.joint) == "hwfa")
        for _ in fed.robot.ticks(0.2)
    ]
    assert seen.index((True, False)) == 7
    assert seen.index((True, True)) == 18
    assert drives.in_hardware_fault.sum() == 1
    assert fed.run(0.5) < -10  # the arm falls, though the feedback is back
    assert not drives.set_control_mode(fed.joint, "pos")
    assert drives.set_control_mode(fed.joint, "fidl")
    assert drives.set_control_mode(fed.joint, "pos")


def test_a_joint_that_never_had_feedback_runs_on_volts():
    robot = simulated()
    robot.drives.set_torque_mode(0, True)
    assert list(robot.ticks(0.3))[-1].truth.time == pytest.approx(EPOCH + 0.29)
    assert robot.drives.control_mode(0) == "torq"
