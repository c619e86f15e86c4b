"""Simulated: ten flawed robots on another motion, before and after `self-calibrate`.
Their torque error, how well the stated deviations cover it, and false collisions.
"""

import tempfile
from pathlib import Path

import numpy as np

from tests.simulation import Run, rms
from wbd_node import CollisionDetector, load_settings
from wbd_node.calibration.whole_robot.folder import SETTINGS, write_result
from wbd_node.calibration.whole_robot.procedure import (
    Selection,
    fit_takes,
    read_take,
)
from wbd_node.calibration.whole_robot.report import Report
from wbd_node.sim.recorder import record
from wbd_node.sim.robot import SimulatedIcub
from wbd_node.sim.scenarios import SCENARIOS, STILL_SECONDS

ROBOTS = 10


def take_of(name, scenario, seed, folder):
    robot = SimulatedIcub(SCENARIOS[scenario], seed=seed)
    record(robot, robot.ticks(), folder / name)
    settings = load_settings(overrides={"contacts.support": robot.scenario.support})
    return read_take(Selection(name, folder / name / "recording", settings))


def calibrate(seed, folder):
    """The settings file. After a rejected fit it changes nothing, and is scored so."""
    takes = [
        take_of("pole", "flawed", seed, folder),
        take_of("standing", "flawed-standing", seed, folder),
    ]
    write_result(folder / "result", Report.of(fit_takes(takes, load_settings())))
    return folder / "result" / SETTINGS


def figures_of(run, played):
    detector = CollisionDetector(run.estimator)
    events = []
    for tick in played:
        events += detector.step(run.feed([tick]).estimates[-1])

    names = run.estimator.joint_names
    errors = run.errors(STILL_SECONDS)
    stated = np.array(
        [estimate.torque_sd for estimate in run.estimates[-len(errors) :]]
    )
    outside_torso = ["torso" not in name for name in names]
    controlled = ["neck" not in name for name in names]
    is_within = abs(errors) < 2 * stated
    return {
        "Nm RMS": rms(errors),
        "outside the torso": rms(errors[:, outside_torso]),
        "within 2 sd": is_within[:, controlled].mean(),
        "sd / error": rms(stated[:, controlled]) / rms(errors[:, controlled]),
        "false collisions": sum(event.end is None for event in events),
    }


def show(label, figures):
    cells = (f"{name} {value:.3f}" for name, value in figures.items())
    print(f"{label}: {', '.join(cells)}", flush=True)


def main():
    rows = {"before": [], "after": []}
    for seed in range(1, ROBOTS + 1):
        played = list(SimulatedIcub(SCENARIOS["flawed-test"], seed=seed).ticks())
        with tempfile.TemporaryDirectory() as folder:
            runs = {"before": Run(), "after": Run(calibrate(seed, Path(folder)))}
        for stage, run in runs.items():
            rows[stage].append(figures_of(run, played))
            show(f"robot {seed}, {stage}", rows[stage][-1])
    for stage, own in rows.items():
        for statistic in (np.min, np.median, np.max):
            figures = {name: statistic([row[name] for row in own]) for name in own[0]}
            show(f"{stage}, {statistic.__name__}", figures)
