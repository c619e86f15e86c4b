"""Simulated: flawed robots with no calibration, started on the right support and on a
wrong one. How soon a wrong one stops the legs, and how wrong they were fed until then.
"""

import dataclasses

import numpy as np

from benchmarks.walking import TOUCH, true_wrench
from wbd_node import Estimator, load_settings
from wbd_node.model.icub import SOLES
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import ORDINARY_FLAWS, SCENARIOS, STILL_SECONDS

FLAWED_ROBOTS = 30
HANGING = ["root_link"]
STANDING = list(SOLES)
LEGS = {"left_leg", "right_leg"}


def run(ticks, support):
    """The s at which the gate stopped both legs, or NaN; and the worst Nm fed."""
    link = DirectLink(Estimator(load_settings(overrides={"contacts.support": support})))
    estimator = link.estimator
    worst = 0.0
    for tick in ticks:
        link.step(tick)
        feedback = link.interlock.latest
        has_started = tick.truth.script_time >= STILL_SECONDS
        if has_started and all(feedback.obstacles.get(leg) for leg in LEGS):
            return tick.truth.script_time, worst
        true = [tick.truth.torques[name] for name in estimator.joint_names]
        errors = np.abs(feedback.torques - true)
        worst = np.nanmax([worst, *errors])
    return np.nan, worst


def first_change(ticks):
    """The s at which a sole first truly lifts or lands."""
    robot = Estimator(load_settings()).robot
    truths = [tick.truth for tick in ticks if tick.truth.script_time >= STILL_SECONDS]
    wrenches = np.array([[true_wrench(robot, t, s) for s in SOLES] for t in truths])
    bears = np.linalg.norm(wrenches[:, :, :3], axis=2) > TOUCH
    return truths[np.argmax((bears != bears[0]).any(axis=1))].script_time


def show(name, right, wrong):
    flawed = dataclasses.replace(SCENARIOS[name], flaws=ORDINARY_FLAWS)
    delays = []
    errors = []
    false_stops = 0
    for seed in range(1, FLAWED_ROBOTS + 1):
        ticks = list(SimulatedIcub(flawed, seed=seed).ticks())
        stopped_at, worst = run(ticks, wrong)
        delays.append(stopped_at - first_change(ticks))
        errors.append(worst)
        false_stops += np.isfinite(run(ticks, right)[0])
    print(
        f"{name}: {np.isfinite(delays).sum()} of {FLAWED_ROBOTS} stopped, "
        f"{np.nanmin(delays):.2f} to {np.nanmax(delays):.2f} s after a sole first "
        f"lifts or lands; the worst torque fed until then is {min(errors):.0f} to "
        f"{max(errors):.0f} Nm wrong; {false_stops} stopped on the right support",
        flush=True,
    )


def main():
    show("walk", right=STANDING, wrong=HANGING)
    show("lowered", right=HANGING, wrong=STANDING)
