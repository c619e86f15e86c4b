"""`check` names the cause, on a robot whose F/T sensors are as wrong as labs' are."""

import re

import numpy as np
import pytest

from tests.simulation import tampered, ticks
from wbd_node import Estimator
from wbd_node.check.finding import Level
from wbd_node.check.mounting import MountingCheck
from wbd_node.sim.channels import channels_of
from wbd_node.sim.direct import DirectLink

PORTS = {name: f"/{name}:o" for name in Estimator().sensor_names}


def findings(tamper=None, scenario="flawed-test", **options):
    played = ticks(scenario, 7.0, still_seconds=0.2, **options)
    estimator = Estimator()
    link = DirectLink(estimator)
    check = MountingCheck(estimator)
    for tick in tampered(played, tamper):
        sample = link.sample(tick.messages, tick.truth.time, tick.ages)
        check.observe(sample, estimator.step(sample))
    return check.findings(PORTS)


def errors(*tampers, **options):
    def tamper(time, messages):
        for own in tampers:
            own(messages)

    found = findings(tamper, **options)
    return [f"{own.text} -> {own.remedy}" for own in found if own.level is Level.ERROR]


def read(name, messages):
    return np.array([channel.read(messages) for channel in channels_of(name, messages)])


def write(name, messages, values):
    for channel, value in zip(channels_of(name, messages), values, strict=True):
        channel.write(messages, float(value))


def changed(name, change):
    return lambda messages: write(name, messages, change(read(name, messages)))


def swapped(one, other):
    def swap(messages):
        first, second = read(one, messages), read(other, messages)
        write(one, messages, second)
        write(other, messages, first)

    return swap


def test_published_errors_pass_with_the_advice_to_calibrate():
    found = findings()
    assert Level.ERROR not in {finding.level for finding in found}
    advised = [own.text.split()[0] for own in found if "self-calibrate" in own.remedy]
    assert {"l_arm_ft", "r_arm_ft", "l_leg_ft", "r_leg_ft"} <= set(advised)


def test_an_encoder_s_zero_and_a_reversed_encoder_are_named_and_no_sensor_is():
    found = errors(
        changed("l_shoulder_roll", lambda angle: angle + 20),
        changed("r_hip_pitch", np.negative),
    )
    zero, reverse = sorted(found)
    size = re.match(r"the encoder of l_shoulder_roll reads (\d+)° too much", zero)
    assert int(size[1]) == pytest.approx(20, abs=4)
    assert reverse.startswith("the encoder of r_hip_pitch is reversed ->")


def test_radians_are_named_with_their_board():
    [found] = errors(changed("right_arm", np.radians))
    assert found.startswith("the encoders of right_arm are in radians")


def test_swapped_sensors_are_named_with_the_ports_to_set():
    arms, leg = sorted(
        errors(swapped("l_arm_ft", "r_arm_ft"), swapped("l_leg_ft", "l_foot_ft"))
    )
    assert arms == (
        "l_arm_ft and r_arm_ft are swapped -> set ports.ft: "
        '{l_arm_ft: "/r_arm_ft:o", r_arm_ft: "/l_arm_ft:o"}'
    )
    assert leg.startswith("l_leg_ft and l_foot_ft are swapped")


def test_a_sensor_s_own_faults_are_named_with_their_sizes():
    random = np.random.default_rng(0)
    shear = np.eye(6)
    shear[0, 2] = 0.1
    foot, noisy, doubled = sorted(
        errors(
            changed("l_foot_ft", shear.dot),
            changed(
                "r_arm_ft", lambda wrench: wrench + random.normal(0, [4] * 3 + [0] * 3)
            ),
            changed("r_leg_ft", lambda wrench: wrench * [2, 2, 2, 1, 1, 1]),
        )
    )
    assert re.match(r"l_foot_ft's Fx reads 0\.(0[789]|1[012]) times its Fz", foot)
    assert re.match(r"r_arm_ft is far too noisy: [34](\.\d)? N", noisy)
    # Its Fx and Fy read 1.2 to 2.1 times too much to begin with.
    scale = re.match(r"r_leg_ft's forces read ([\d.]+) times", doubled)
    assert 1.8 < float(scale[1]) < 4.2
