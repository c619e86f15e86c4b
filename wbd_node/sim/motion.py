"""The joint trajectories of a scenario.

They start and end at rest, so the scenario can repeat.
"""

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.scenarios import Scenario

FADE_SECONDS = 2.0
MAX_AMPLITUDE = 0.9  # rad
STANCE_SHARE = 0.4  # the leg that carries the robot moves less
STANDING_TORSO_SHARE = 0.4  # more would tip a robot that stands free


class Motion:
    def __init__(
        self, body: Body, scenario: Scenario, random: np.random.Generator
    ) -> None:
        pose, names = scenario.pose, body.joint_names
        self.rest = np.radians(
            [
                pose.get(name, pose.get(name[2:] if name[1:2] == "_" else name, 0))
                for name in names
            ]
        )
        span = np.ptp(body.joint_limits, axis=1)
        amplitude = np.minimum(
            scenario.reach * np.where(span > 0, span, np.pi), MAX_AMPLITUDE
        )
        if scenario.mount == "l_sole":
            amplitude[
                [name.startswith(("l_hip", "l_knee", "l_ankle")) for name in names]
            ] *= STANCE_SHARE
        if scenario.mount == "floor":
            amplitude *= [_share_when_standing(name) for name in names]
        self._amplitudes = amplitude * random.uniform(0.3, 0.6, (2, len(names)))
        self._rates = 2 * np.pi * random.uniform(*scenario.hz, (2, len(names)))
        self._phases = random.uniform(0, 2 * np.pi, (2, len(names)))
        self._seconds = scenario.seconds
        self._still = scenario.still_seconds

    def positions(self, times: Array) -> Array:
        """One row per time."""
        times = times % self._seconds
        rise = np.clip(
            np.minimum(times - self._still, self._seconds - times) / FADE_SECONDS,
            0.0,
            1.0,
        )
        envelope = rise**3 * (10 - 15 * rise + 6 * rise**2)
        waves = (
            self._amplitudes * np.sin(self._rates * times[:, None, None] + self._phases)
        ).sum(axis=1)
        positions: Array = self.rest + envelope[:, None] * waves
        return positions


def _share_when_standing(joint: str) -> float:
    if any(word in joint for word in ("hip", "knee", "ankle")):
        return 0.0
    return STANDING_TORSO_SHARE if "torso" in joint else 1.0
