"""Estimator.step on generated robots, as joints and contacts grow."""

import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.measure import spread
from tests.generated_robot import write_generated_urdf
from wbd_node import Estimator, Sample, load_settings

LIMBS = 4


def step_times(path, contacts):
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
    estimator, random, times = (
        Estimator(load_settings(overrides=changes)),
        np.random.default_rng(0),
        [],
    )
    for cycle in range(1500):
        positions, ft = (
            random.normal(0.3, 1e-3, len(estimator.joint_names)),
            random.normal(size=(LIMBS, 6)),
        )
        imu = {
            "accelerometer": random.normal((0, 0, 9.81), 0.01),
            "gyroscope": random.normal(0, 0.01, 3),
        }
        sample = Sample(time=cycle / 100, joint_positions=positions, ft=ft, **imu)
        began = perf_counter()
        estimator.step(sample)
        times.append(perf_counter() - began)
    return times[100:]


def main():
    with tempfile.TemporaryDirectory() as folder:
        for joints, contacts in [
            *((n, 0) for n in (32, 64, 160, 320)),
            *((32, n) for n in (1, 5, 10, 20)),
        ]:
            path = write_generated_urdf(
                Path(folder) / "robot.urdf", LIMBS, joints // LIMBS
            )
            print(
                f"{joints} joints, {contacts} pure-force contacts: "
                f"{spread(step_times(path, contacts), 'us')}"
            )
