"""Locating, uncertainty and collisions on a recording that comes with its truth."""

import csv
import math
from functools import cache

import numpy as np

from tests.simulation import rms
from wbd_node import CollisionDetector, Estimator, load_settings
from wbd_node.model.surface_reduction import surface_of
from wbd_node.recording.timeline import Timeline

STILL_SECONDS = 3.0
STRONG = 8.0  # N
# No controller reads the neck, nor the wrists' pitch and yaw.
UNCONTROLLED = ("neck", "wrist_pitch", "wrist_yaw")


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def located(estimate):
    contacts = (contact for part in estimate.graph for contact in part.contacts)
    return {c.frame: c.point for c in contacts if c.source == "located"}


class Replayed:
    """A recording with locating on. Each true sample has the newest estimate."""

    def __init__(self, folder, *presets):
        self._folder = folder
        estimator = Estimator(load_settings(*presets))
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
        self.joint_names = estimator.joint_names
        self.at = {
            row["time"]: estimates[
                np.searchsorted(times, float(row["time"]) + 1e-5) - 1
            ]
            for row in truth
        }
        true = [[float(row[joint]) for joint in estimator.joint_names] for row in truth]
        self.errors = np.array([e.torques for e in self.at.values()]) - true

    def pushes(self):
        rows = rows_of(self._folder / "contacts.csv")
        return [row for row in rows if row["link"] != "root_link"]

    def distances(self):
        """To each strong push in each cycle, m; infinite unless on the right link."""
        return [
            math.dist(
                located(self.at[row["time"]]).get(row["link"], [math.inf] * 3),
                [float(row[axis]) for axis in "xyz"],
            )
            for row in self.pushes()
            if math.hypot(*(float(row[axis]) for axis in ("fx", "fy", "fz"))) > STRONG
        ]

    def falsely_located(self):
        """The share of the cycles with no push that have a located contact."""
        free = self.at.keys() - {row["time"] for row in self.pushes()}
        return np.mean([bool(located(self.at[time])) for time in free])

    def coverage(self):
        """The share of errors within 2 sd, and the RMS sd over the RMS error."""
        used = [not any(word in j for word in UNCONTROLLED) for j in self.joint_names]
        errors = self.errors[:, used]
        stated = np.array([estimate.torque_sd[used] for estimate in self.at.values()])
        return np.mean(abs(errors) < 2 * stated), rms(stated) / rms(errors)


@cache
def icub():
    estimator = Estimator()
    return estimator, surface_of(estimator.robot)
