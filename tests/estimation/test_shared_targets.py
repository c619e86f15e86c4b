"""Locating, uncertainty and collisions on recordings from another engine.

Each is skipped where the data are not at hand.
"""

import csv
import math

import numpy as np
import pytest

from tests.contacts.test_following import icub
from tests.simulation import rms
from wbd_node import CollisionDetector, Estimator, load_settings
from wbd_node.recording.timeline import Timeline

STILL_SECONDS = 3.0
STRONG = 8.0  # N


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def located(estimate):
    contacts = (contact for part in estimate.graph for contact in part.contacts)
    return {c.frame: c.point for c in contacts if c.source == "located"}


class Replayed:
    """A recording with locating on. Each true sample has the newest estimate."""

    def __init__(self, folder):
        estimator = Estimator()
        estimator.use_surface(icub()[1])
        estimator.configure({"contacts.locate": True})
        detector = CollisionDetector(estimator)
        samples = Timeline(folder / "recording", estimator).samples()
        estimates = []
        self.collisions = []
        for estimate in map(estimator.step, samples):
            estimates.append(estimate)
            self.collisions += [c.link for c in detector.step(estimate) if c.end]

        truth = rows_of(folder / "torques.csv")
        start = float(truth[0]["time"]) + STILL_SECONDS
        truth = [row for row in truth if float(row["time"]) >= start]
        times = [estimate.time for estimate in estimates]
        self.at = {
            row["time"]: estimates[
                np.searchsorted(times, float(row["time"]) + 1e-5) - 1
            ]
            for row in truth
        }
        true = [[float(row[joint]) for joint in estimator.joint_names] for row in truth]
        self.errors = np.array([e.torques for e in self.at.values()]) - true


def test_unfelt_pushes_are_located_and_reported(shared_data):
    folder = shared_data / "reference" / "unfelt"
    run = Replayed(folder)
    pushes = [r for r in rows_of(folder / "contacts.csv") if r["link"] != "root_link"]
    distances = [
        math.dist(
            located(run.at[row["time"]]).get(row["link"], [math.inf] * 3),
            [float(row[axis]) for axis in "xyz"],
        )
        for row in pushes
        if math.hypot(*(float(row[axis]) for axis in ("fx", "fy", "fz"))) > STRONG
    ]
    free = run.at.keys() - {row["time"] for row in pushes}
    assert np.isfinite(distances).mean() >= 0.95
    assert np.median(distances) <= 0.02
    assert rms(run.errors) <= 0.045
    assert np.mean([bool(located(run.at[time])) for time in free]) < 0.01
    arms = ["l_forearm", "r_forearm"]
    assert run.collisions == [*arms, "r_lower_leg", *reversed(arms)]


def test_the_priors_cover_a_flawed_robot_and_nothing_touches_it(shared_data):
    run = Replayed(shared_data / "flawed" / "reach")
    estimates = list(run.at.values())
    # No controller reads the neck, nor the wrists' pitch and yaw.
    unread = ("neck", "wrist_pitch", "wrist_yaw")
    used = [not any(word in j for word in unread) for j in estimates[0].joint_names]
    errors = run.errors[::5, used]
    stated = np.array([estimate.torque_sd[used] for estimate in estimates[::5]])
    assert np.mean(abs(errors) < 2 * stated) >= 0.85
    assert 0.5 <= rms(stated) / rms(errors) <= 2.5
    assert np.mean([bool(located(estimate)) for estimate in estimates]) < 0.01
    assert run.collisions == []


@pytest.mark.parametrize(
    ("name", "settings", "seconds"),
    [
        ("reference/shake/recording", {}, 8),
        ("real/leg-drop", {"model": "iCubLisboa01", "fixed_frame": "root_link"}, 14),
    ],
)
def test_fast_motion_and_a_real_leg_s_cables_are_no_collision(
    shared_data, name, settings, seconds
):
    estimator = Estimator(load_settings(overrides=settings))
    detector = CollisionDetector(estimator)
    samples = Timeline(shared_data / name, estimator).samples(0, seconds)
    assert not any(detector.step(estimator.step(sample)) for sample in samples)
    assert estimator.latest.ready
