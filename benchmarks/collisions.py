"""Simulated: the smallest sudden push on a flawed robot that is reported within 50 ms,
at rest and in motion, before and after `self-calibrate`.
"""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.self_calibration import calibrate
from wbd_node import CollisionDetector, Estimator, load_settings
from wbd_node.sim.direct import DirectLink
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, STILL_SECONDS, Push

SEED = 1
NEWTONS = (2, 3, 4, 6, 8, 11, 15, 20, 27, 36)
REPEATS = 5  # on each of two limbs
WITHIN = 0.05  # s
LENGTH = 0.1  # s
PERIOD = 0.6  # s
LIMBS = {"forearm": ("l_forearm", "r_forearm"), "shin": ("l_lower_leg", "r_lower_leg")}
MOTIONS = {"at rest": 0.0, "in motion": SCENARIOS["flawed-test"].reach}


def pushes():
    """Each force in turn on all four limbs, in random order and directions."""
    random = np.random.default_rng(SEED)
    sizes = random.permutation(np.repeat(NEWTONS, REPEATS))
    for turn, newtons in enumerate(sizes):
        start = STILL_SECONDS + 0.999 + turn * PERIOD
        for link in (*LIMBS["forearm"], *LIMBS["shin"]):
            direction = random.standard_normal(3)
            force = tuple(newtons * direction / np.linalg.norm(direction))
            yield Push(link, start, start + LENGTH, force, ramp=1e-4)


def beginnings(played, settings):
    """For each collision, when it was reported and the piece of the body it was on."""
    estimator = Estimator(settings)
    link = DirectLink(estimator)
    detector = CollisionDetector(estimator)
    return [
        (tick.truth.script_time, piece_of(estimator.robot, event.link))
        for tick in played
        for event in detector.step(link.step(tick))
        if event.end is None
    ]


def piece_of(robot, link):
    return robot.piece_of_link[robot.frame(link).link]


def share_reported(robot, loads, reported, links, newtons):
    hits = [
        any(
            piece == piece_of(robot, push.frame) and 0 <= time - push.start <= WITHIN
            for time, piece in reported
        )
        for push in loads
        if push.frame in links and round(np.linalg.norm(push.force)) == newtons
    ]
    return np.mean(hits)


def describe(shares):
    """The least force that is reported nine times in ten, and each force's share."""
    pairs = list(zip(NEWTONS, shares, strict=True))
    least = next((f"{n} N" for n, share in pairs if share >= 0.9), "none")
    listed = ", ".join(f"{n} N {share:.0%}" for n, share in pairs)
    return f"nine in ten from {least} ({listed})"


def main():
    loads = tuple(pushes())
    robot = Estimator().robot
    with tempfile.TemporaryDirectory() as folder:
        stages = {
            "before": load_settings(),
            "after": load_settings(calibrate(SEED, Path(folder))),
        }
        for motion, reach in MOTIONS.items():
            scenario = dataclasses.replace(
                SCENARIOS["flawed-test"],
                seconds=loads[-1].end + PERIOD,
                reach=reach,
                loads=loads,
            )
            played = list(SimulatedIcub(scenario, seed=SEED).ticks())
            for stage, settings in stages.items():
                reported = beginnings(played, settings)
                for limb, links in LIMBS.items():
                    shares = [
                        share_reported(robot, loads, reported, links, newtons)
                        for newtons in NEWTONS
                    ]
                    print(f"{motion}, {stage}, {limb}: {describe(shares)}", flush=True)
