"""Simulated by another engine: the reference recordings, and the flawed robot before
and after `self-calibrate`. WBD_DATA names their folder; their scorer is beside it.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.command_line import wbd_node
from tests.shared_runs import Replayed
from tests.simulation import rms

DATA = Path(os.environ.get("WBD_DATA", Path(__file__).parents[2] / "shared" / "data"))
SUPPORTS = {
    "pole-swing": "root_link",
    "pole-touch": "root_link",
    "one-foot": "l_sole",
    "reach": "root_link",
    "shake": "root_link",
    "unfelt": "root_link",
}


def show(label, truth, *options):
    with tempfile.TemporaryDirectory() as out:
        wbd_node("replay", truth / "recording", *options, "--out", out)
        scorer = [sys.executable, DATA.parent / "score.py", truth, out]
        score = subprocess.check_output(scorer, text=True)
    print(f"{label}: {score.strip()}", flush=True)


def show_locating(name, *presets):
    run = Replayed(DATA / name, *presets)
    distances = run.distances()
    print(
        f"  {name}, located: right link {np.isfinite(distances).mean():.1%}, median "
        f"{1000 * np.median(distances):.1f} mm, {rms(run.errors):.3f} Nm RMS, located "
        f"with no push {run.falsely_located():.2%}, {len(run.collisions)} collisions"
    )


def show_uncertainty(*presets):
    run = Replayed(DATA / "flawed/reach", *presets)
    within, ratio = run.coverage()
    outside_torso = ["torso" not in name for name in run.joint_names]
    print(
        f"  outside the torso {rms(run.errors[:, outside_torso]):.3f} Nm RMS; within 2 "
        f"sd {within:.1%}, sd / error {ratio:.2f}, {len(run.collisions)} collisions"
    )


def show_flawed(label, *presets):
    options = [word for preset in presets for word in ("--config", preset)]
    show(f"flawed reach, {label}", DATA / "flawed/reach", *options)
    show_uncertainty(*presets)
    show_locating("flawed/unfelt", *presets)


def show_calibrated(label, *recordings):
    with tempfile.TemporaryDirectory() as out:
        began = time.monotonic()
        wbd_node("self-calibrate", *recordings, "--out", out)
        print(f"self-calibrate took {time.monotonic() - began:.0f} s")
        show_flawed(label, Path(out) / "settings.yaml")


def show_lab_sensors():
    """The same robot with F/T errors of the published size, before and after a fit."""
    program = {"WBD_NODE": str(Path(sys.executable).with_name("wbd-node"))}
    for seed in range(1, 6):
        command = [sys.executable, DATA.parent / "lab_sensors.py", str(seed)]
        subprocess.run(command, env=os.environ | program, check=False)


def main():
    if not DATA.is_dir():
        print(f"skipped: the recordings are not at {DATA}; set WBD_DATA")
        return
    for name, support in SUPPORTS.items():
        show(name, DATA / "reference" / name, "--support", support)
    show_locating("reference/unfelt")
    pole = ("--pole", DATA / "flawed/exercise/recording")
    standing = ("--standing", DATA / "flawed/exercise-standing/recording")
    show_flawed("uncalibrated")
    show_calibrated("calibrated on the pole", *pole)
    show_calibrated("calibrated standing too", *pole, *standing)
    show_lab_sensors()
