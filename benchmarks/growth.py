"""Estimator.step on generated robots, as joints and contacts grow."""

import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.measure import spread
from tests.generated_robot import write_generated_urdf
from wbd_node import Estimator, Sample, load_settings

LIMBS = 4
# Joints, and contacts.
SIZES = [(32, 0), (64, 0), (160, 0), (320, 0), (32, 1), (32, 5), (32, 10), (32, 20)]


def step_times(path, contacts):
    """The seconds of each step, for a URDF with this many pure-force contacts."""
    hypotheses = [
        {"frame": f"limb{i % LIMBS}_link{2 + i // LIMBS}", "kind": "force"}
        for i in range(contacts)
    ]
    changes = {
        "model": str(path),
        "imu_frame": "trunk",
        "offsets.at_startup": "zero",
        "contacts.hypotheses": hypotheses,
    }
    estimator = Estimator(load_settings(overrides=changes))
    random = np.random.default_rng(0)
    times = []
    for cycle in range(1500):
        sample = Sample(
            time=cycle / 100,
            joint_positions=random.normal(0.3, 1e-3, len(estimator.joint_names)),
            ft=random.normal(size=(LIMBS, 6)),
            accelerometer=random.normal((0, 0, 9.81), 0.01),
            gyroscope=random.normal(0, 0.01, 3),
        )
        began = perf_counter()
        estimator.step(sample)
        times.append(perf_counter() - began)
    return times[100:]


def main():
    with tempfile.TemporaryDirectory() as folder:
        for joints, contacts in SIZES:
            path = Path(folder) / "robot.urdf"
            write_generated_urdf(path, LIMBS, joints // LIMBS)
            times = spread(step_times(path, contacts), "us")
            print(f"{joints} joints, {contacts} pure-force contacts: {times}")
