"""Simulated by another engine: the reference recordings, and the flawed robot before
and after `self-calibrate`. WBD_DATA names their folder; their scorer is beside it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.command_line import wbd_node

DATA = Path(os.environ.get("WBD_DATA", Path(__file__).parents[2] / "shared" / "data"))
SUPPORTS = {
    "pole-swing": "root_link",
    "pole-touch": "root_link",
    "one-foot": "l_sole",
    "reach": "root_link",
    "shake": "root_link",
}


def show(label, truth, *options):
    with tempfile.TemporaryDirectory() as out:
        wbd_node("replay", truth / "recording", *options, "--out", out)
        scorer = [sys.executable, DATA.parent / "score.py", truth, out]
        score = subprocess.check_output(scorer, text=True)
    print(f"{label}: {score.strip()}", flush=True)


def show_calibrated(label, *recordings):
    with tempfile.TemporaryDirectory() as out:
        wbd_node("self-calibrate", *recordings, "--out", out)
        show(label, DATA / "flawed/reach", "--config", Path(out) / "settings.yaml")


def main():
    if not DATA.is_dir():
        print(f"skipped: the recordings are not at {DATA}; set WBD_DATA")
        return
    for name, support in SUPPORTS.items():
        show(name, DATA / "reference" / name, "--support", support)
    pole = ("--pole", DATA / "flawed/exercise/recording")
    standing = ("--standing", DATA / "flawed/exercise-standing/recording")
    show("flawed reach, uncalibrated", DATA / "flawed/reach")
    show_calibrated("flawed reach, calibrated on the pole", *pole)
    show_calibrated("flawed reach, calibrated standing too", *pole, *standing)
