"""How far each joint can turn, and the most torque that it can plausibly bear."""

import math
import xml.etree.ElementTree as ET
from dataclasses import dataclass

from wbd_node.model.robot import Robot

# The iCub's URDFs are no safe guide: some mirror the hip's roll, and most give 50,000
# as a joint's effort. Per joint without its side: the hardware limits in degrees, from
# iCubGenova11 in robotology/robots-configuration, and a torque in Nm that is well
# above the ratings of the URDFs that have any.
_ICUB = {
    "neck_pitch": (-45, 45, 30),
    "neck_roll": (-30, 30, 30),
    "neck_yaw": (-45, 45, 30),
    "torso_yaw": (-61, 61, 120),
    "torso_roll": (-43, 43, 120),
    "torso_pitch": (-25, 70, 120),
    "shoulder_pitch": (-96, 8, 90),
    "shoulder_roll": (0, 160, 90),
    "shoulder_yaw": (-32, 80, 50),
    "elbow": (15, 106, 40),
    "wrist_prosup": (-90, 90, 20),
    "wrist_pitch": (-80, 30, 20),
    "wrist_yaw": (-15, 35, 20),
    "hip_pitch": (-47, 135, 150),
    "hip_roll": (-21, 121, 150),
    "hip_yaw": (-81, 81, 80),
    "knee": (-125, 4, 150),
    "ankle_pitch": (-35, 35, 150),
    "ankle_roll": (-26, 26, 150),
}
ICUB_MASS = 33.0  # kg; a heavier robot with the same joints bears more
TORQUE_PER_KILOGRAM = 5.0  # Nm, for other joints: the robot's weight at half a metre


@dataclass(frozen=True, slots=True)
class JointRating:
    """One joint's limits.

    Attributes:
        lower, upper: Radians; infinite where it has none.
        max_torque: Nm. Anything larger is a wrong estimate, or an accident.
        is_light: Whether it moves so little mass that a flick turns it at once.
        is_endless: Whether it may go round many times.
    """

    name: str
    lower: float
    upper: float
    max_torque: float
    is_light: bool
    is_endless: bool

    def excess(self, angle: float) -> float:
        """By how many radians an angle is beyond the limits; negative within them."""
        return max(self.lower - angle, angle - self.upper)


def joint_ratings(robot: Robot) -> list[JointRating]:
    """The rating of each joint, in the order of `robot.joint_names`."""
    elements = {joint.get("name"): joint for joint in robot.document.iterfind("joint")}
    return [_rating(name, elements[name], robot.mass) for name in robot.joint_names]


def _rating(name: str, joint: ET.Element, mass: float) -> JointRating:
    is_endless = joint.get("type") == "continuous"
    lower, upper = (-math.inf, math.inf) if is_endless else _urdf_limits(joint)
    max_torque = TORQUE_PER_KILOGRAM * mass
    known = _ICUB.get(name.removeprefix("l_").removeprefix("r_"))
    if known is not None:
        lower = min(lower, math.radians(known[0]))
        upper = max(upper, math.radians(known[1]))
        max_torque = known[2] * max(1.0, mass / ICUB_MASS)
    return JointRating(name, lower, upper, max_torque, "wrist" in name, is_endless)


def _urdf_limits(joint: ET.Element) -> tuple[float, float]:
    limit = joint.find("limit")
    given = {} if limit is None else limit.attrib
    try:
        lower = float(given["lower"])
        upper = float(given["upper"])
    except (KeyError, ValueError):
        return -math.inf, math.inf
    return (lower, upper) if lower < upper else (-math.inf, math.inf)
