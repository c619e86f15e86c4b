"""The joint trajectories of a scenario."""

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.gait import plan_legs
from wbd_node.sim.scenarios import Scenario

FADE_SECONDS = 2.0
MAX_AMPLITUDE = 0.9  # rad
SINES = 2  # for each joint
STANCE_SHARE = 0.4  # the leg that carries the robot moves less
STANDING_TORSO_SHARE = 0.4  # more would tip a robot that stands free


class Motion:
    """Each joint swings about its rest angle: q(t) = rest + e(t) Σ aₖ sin(ωₖ t + φₖ).

    The envelope e rises from 0 to 1 after the scenario's still seconds, and is back at
    0 at its end, so that the scenario can repeat. A walk or a squat is added to that.

    Args:
        body: Whose joints move.
        scenario: Gives the rest pose, and bounds the amplitudes and frequencies.
        random: Draws a, ω and φ.

    Attributes:
        rest: (joints,), rad.
    """

    def __init__(
        self, body: Body, scenario: Scenario, random: np.random.Generator
    ) -> None:
        names = body.joint_names
        self.rest = np.radians([_rest_degrees(name, scenario) for name in names])

        ranges = np.ptp(body.joint_limits, axis=1)
        ranges = np.where(ranges > 0, ranges, np.pi)  # some joints have no limits
        amplitudes = np.minimum(scenario.reach * ranges, MAX_AMPLITUDE)
        amplitudes *= [_amplitude_share(name, scenario) for name in names]

        shape = (SINES, len(names))
        self._amplitudes = amplitudes * random.uniform(0.3, 0.6, shape)
        self._angular_frequencies = 2 * np.pi * random.uniform(*scenario.hz, shape)
        self._phases = random.uniform(0, 2 * np.pi, shape)
        self._seconds = scenario.seconds
        self._still_seconds = scenario.still_seconds
        self._legs = plan_legs(body, scenario, self.rest)

    def positions(self, times: Array) -> Array:
        """The joints' angles, (times, joints), rad, at these times in s."""
        times = times % self._seconds
        from_nearer_end = np.minimum(times - self._still_seconds, self._seconds - times)
        rise = (from_nearer_end / FADE_SECONDS).clip(0.0, 1.0)
        envelope = rise**3 * (10 - 15 * rise + 6 * rise**2)  # of minimum jerk

        angles = self._angular_frequencies * times[:, None, None] + self._phases
        swings = (self._amplitudes * np.sin(angles)).sum(axis=1)
        positions = self.rest + envelope[:, None] * swings
        if self._legs is not None:
            positions += self._legs(times)
        return np.asarray(positions)


def _rest_degrees(joint: str, scenario: Scenario) -> float:
    """A pose may name a joint in full, or without its `l_` or `r_` for both sides."""
    without_side = joint[2:] if joint[1:2] == "_" else joint
    return scenario.pose.get(joint, scenario.pose.get(without_side, 0))


def _amplitude_share(joint: str, scenario: Scenario) -> float:
    """How much of its swing a joint may make, given what holds the robot."""
    if scenario.mount == "l_sole" and joint.startswith(("l_hip", "l_knee", "l_ankle")):
        return STANCE_SHARE
    if not scenario.has_floor:
        return 1.0
    if any(word in joint for word in ("hip", "knee", "ankle")):
        return 0.0
    return STANDING_TORSO_SHARE if "torso" in joint else 1.0
