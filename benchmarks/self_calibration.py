"""Simulated: torque error of ten flawed robots on another motion, before and after
`self-calibrate`.
"""

import tempfile
from pathlib import Path

import numpy as np

from tests.simulation import Run, rms
from wbd_node import load_settings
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
COLUMNS = ("before", "after", "after, outside the torso")


def take_of(name, scenario, seed, folder):
    robot = SimulatedIcub(SCENARIOS[scenario], seed=seed)
    record(robot, robot.ticks(), folder / name)
    settings = load_settings(overrides={"contacts.support": robot.scenario.support})
    return read_take(Selection(name, folder / name / "recording", settings))


def calibrated(takes, folder):
    """The settings file. After a rejected fit it changes nothing, and is scored so."""
    write_result(folder, Report.of(fit_takes(takes, load_settings())))
    return folder / SETTINGS


def errors_of(seed, folder):
    pole = take_of("pole", "flawed", seed, folder)
    standing = take_of("standing", "flawed-standing", seed, folder)
    test = list(SimulatedIcub(SCENARIOS["flawed-test"], seed=seed).ticks())
    before = Run().feed(test)
    after = Run(calibrated([pole, standing], folder / "result")).feed(test)
    limbs = [name for name in after.estimator.joint_names if "torso" not in name]
    errors = [run.errors(STILL_SECONDS) for run in (before, after)]
    errors.append(after.errors(STILL_SECONDS, joints=limbs))
    return [rms(own) for own in errors]


def show(label, errors):
    cells = (f"{name} {error:.3f}" for name, error in zip(COLUMNS, errors, strict=True))
    print(f"{label}: {', '.join(cells)} Nm RMS", flush=True)


def main():
    rows = []
    for seed in range(1, ROBOTS + 1):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(errors_of(seed, Path(folder)))
        show(f"robot {seed}", rows[-1])
    show("median", np.median(rows, axis=0))
    show("worst", np.max(rows, axis=0))
