"""Does Gazebo take an F/T sensor's moments about another point than the URDF says?

With `<frame>child</frame>`, a URDF means the child link's origin, whatever the sensor's
pose. gz-sim applies that pose all the same. iCubGazeboV2_5 to V2_7 give their arm
sensors a pose of 6 cm, which puts their moments about 0.9 Nm off.

The node cannot mend that, for the simulated URDF may have been mended already. So it
compares the moments with the model's, which needs no offsets and no motion.
"""

import math
from collections import deque

import numpy as np

from wbd_node.check.finding import Diagnostic, Level
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.frames import origin_of
from wbd_node.model.gazebo_tags import gazebo_sensors
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator

MIN_SAMPLES = 5
MAX_SAMPLES = 200
# A look costs as much as a cycle. So after its first looks, a running node takes few.
FIRST_LOOKS = 20
LOOK_PERIOD = 2.0  # s
MIN_ERROR = 0.05  # Nm; a smaller one is lost among the model's own
UNEXPLAINED = 0.3  # the share of the error that the shifted point may leave over
REMEDY = (
    "in the URDF that Gazebo loads, set that sensor's <pose> under <gazebo> to zeros"
)


class GazeboMomentCheck:
    """Watches each sensor whose `<gazebo>` element has such a pose, in a simulator."""

    def __init__(self, estimator: Estimator) -> None:
        robot = estimator.robot
        self._names = robot.sensor_names
        # By sensor, the point that Gazebo would take the moments about, m.
        self._points: dict[int, Array] = {}
        for described in gazebo_sensors(robot.document):
            sensor = robot.find_sensor(described.name)
            pose = origin_of(described.urdf_element())
            is_shifted = described.frame == "child" and pose.position.any()
            if estimator.settings.is_simulator and sensor is not None and is_shifted:
                # Measured on both arms in gz-sim 8: the pose turns its own position.
                self._points[sensor] = pose.rotation @ pose.position
        self._rows: dict[int, deque[tuple[float, float]]] = {
            sensor: deque(maxlen=MAX_SAMPLES) for sensor in self._points
        }
        self._notes: dict[str, str] = {}
        self._next_look = -math.inf

    def observe(self, estimate: Estimate) -> None:
        """Take an estimate."""
        for sensor, point in self._points.items():
            if not estimate.ready or not estimate.situation.working[sensor]:
                continue
            force, moment = np.split(estimate.ft[sensor], 2)
            error = moment - estimate.predicted_ft[sensor][3:]
            left_over = error + np.cross(point, force)
            sizes = float(np.linalg.norm(error)), float(np.linalg.norm(left_over))
            self._rows[sensor].append(sizes)

    def findings(self) -> dict[str, Diagnostic]:
        """By name, a warning for each sensor whose moments are off in just that way."""
        found = {}
        for sensor, rows in self._rows.items():
            if len(rows) < MIN_SAMPLES:
                continue
            error, left_over = np.median(rows, axis=0)
            if error > MIN_ERROR and left_over < UNEXPLAINED * error:
                found[self._names[sensor]] = _warning(self._names[sensor], error)
        return found

    def notes(self, latest: Estimate | None) -> list[str]:
        """For a running node: observe, and return each sensor's first warning."""
        is_open = len(self._notes) < len(self._points)
        if is_open and latest is not None and latest.time >= self._next_look:
            self.observe(latest)
            if max(map(len, self._rows.values())) >= FIRST_LOOKS:
                self._next_look = latest.time + LOOK_PERIOD
            for name, finding in self.findings().items():
                self._notes.setdefault(name, f"{finding.text} -> {finding.remedy}")
        return list(self._notes.values())


def _warning(name: str, error: float) -> Diagnostic:
    cause = "Gazebo takes the moments about a point that the sensor's <pose> has moved"
    return Diagnostic(
        Level.WARNING,
        f"{name}'s moments are {error:.1f} Nm off, and so are the torques that rest on "
        f"them: {cause}",
        REMEDY,
        cause=f"{cause}, so these moments and the torques that rest on them are off",
        subject=f"{name} ({error:.1f} Nm)",
    )
