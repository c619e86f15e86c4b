"""Faults that look like a sound robot: how wrong the fed torques get, and for how long.

An exact model moves slowly for 8 s, on the pole or on its left foot, with sensors that
are not declared calibrated. Each fault is tried in several sizes.
"""

import copy
import dataclasses
from functools import cache

import numpy as np

from wbd_node import Estimator, load_settings
from wbd_node.model import icub
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS

START = 1.7  # s; this leaves the still second that the offsets need
ONSET = 4.0  # s
END = 8.0  # s
ARM = "/icub/left_arm/analog:o"
HIP = "/icub/left_leg/analog:o"
FOOT = "/icub/left_foot/analog:o"
IMU = "/icub/inertial"
LEG = "/icub/left_leg/state:o"
# The joints whose torques the robot's boards use.
FED = [
    joint
    for part, joints in icub.PARTS.items()
    for joint in (joints[:5] if "arm" in part else joints)
    if part != "head"
]


def adds(port, item, profile):
    """A fault that adds its size times `profile(seconds since the onset)`."""

    def fault(size, time, messages):
        messages[port][item] += size * profile(time - ONSET)

    return fault


def step(seconds):
    return float(seconds >= 0)


def spike(seconds):
    return float(0 <= seconds < 0.015)


def ramp(seconds):
    return min(max(seconds, 0.0), 2.0) / 2


def hum(seconds):
    return step(seconds) * np.random.default_rng(round(abs(100 * seconds))).normal()


def after_a_gap(port, item):
    def fault(size, time, messages):
        adds(port, item, step)(size, time - 1.0, messages)
        if ONSET <= time < ONSET + 1.0:
            del messages[port]

    return fault


def swaps(first, second):
    def fault(size, time, messages):
        messages[first], messages[second] = messages[second], messages[first]

    return fault


def gain(size, time, messages):
    messages[ARM][:3] = [size * force for force in messages[ARM][:3]]


# Each has its unit and its sizes.
FAULTS = {
    "an arm's Fx spikes": (adds(ARM, 0, spike), "N", (30, 100, 300)),
    "an arm's Fx steps": (adds(ARM, 0, step), "N", (10, 30, 100, 300)),
    "an arm's Fx drifts in 2 s": (adds(ARM, 0, ramp), "N", (10, 30, 100, 300)),
    "an arm's Fx alone is noisy": (adds(ARM, 0, hum), "N", (10, 30, 100)),
    "an arm's forces are scaled": (gain, "times", (0.5, 2)),
    "an arm's Fx changes in a gap": (after_a_gap(ARM, 0), "N", (3, 6, 12, 24)),
    "a hip's Fx changes in a gap": (after_a_gap(HIP, 0), "N", (6, 12, 24, 48, 96)),
    "the arms' ports are swapped": (swaps(ARM, ARM.replace("left", "right")), "", (1,)),
    "hip and foot are swapped": (swaps(HIP, FOOT), "", (1,)),
    "the accelerometer spikes": (adds(IMU, 3, spike), "m/s²", (3.5, 10, 45)),
    "the accelerometer drifts in 2 s": (adds(IMU, 3, ramp), "m/s²", (0.5, 1.2, 3)),
    "a knee slips": (adds(LEG, 3, step), "degrees", (3, 5)),
    "a knee drifts in 2 s": (adds(LEG, 3, ramp), "degrees", (-5, -20)),
}


@cache
def recording(scenario):
    untouched = dataclasses.replace(SCENARIOS[scenario], loads=())
    robot = SimulatedIcub(untouched, generation="legacy", epoch=0.0)
    return [tick for tick in robot.ticks(END) if tick.truth.time >= START]


def run(scenario, fault, size):
    """The worst error of a fed torque, Nm, and the seconds with one over 1 Nm."""
    settings = load_settings(overrides=SCENARIOS[scenario].settings)
    link = DirectLink(Estimator(settings))
    joints = [link.estimator.joint_names.index(name) for name in FED]
    errors = []
    for tick in recording(scenario):
        messages = copy.deepcopy(tick.messages)
        fault(size, tick.truth.time, messages)
        estimate = link.estimator.step(link.sample(messages, tick.truth.time))
        fed = link.interlock.step(estimate).torques[joints]
        truth = [tick.truth.torques[name] for name in FED]
        errors.append(np.nan_to_num(np.abs(fed - truth)).max())
    return max(errors), np.count_nonzero(np.greater(errors, 1.0)) / 100


def main():
    for name, (fault, unit, sizes) in FAULTS.items():
        print(name)
        for scenario in ("touch", "one-foot"):
            cells = []
            for size in sizes:
                worst, seconds = run(scenario, fault, size)
                cells.append(f"{size} {unit}: {worst:.1f} Nm for {seconds:.2f} s")
            print(f"  {scenario}: {'; '.join(cells)}", flush=True)
