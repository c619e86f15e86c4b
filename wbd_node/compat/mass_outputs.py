"""The legacy module's ports for centres of mass, and for the root's pose in a foot.

Positions are in m and in the root's frame, unless a port says otherwise.
"""

import math
from collections import defaultdict
from functools import partial

import numpy as np

from wbd_node.estimation.estimate import Estimate
from wbd_node.messages.outputs import Encoder
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Robot
from wbd_node.wire.bottle import Items

_LEFT_FOOT = "l_foot_dh_frame"
_RIGHT_FOOT = "r_foot_dh_frame"
# Those frames have x up, y to the right and z forward.
_FOOT_TO_UPRIGHT = np.array([[0.0, 0.0, -1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 0.0]])


def mass_outputs(robot: Robot) -> dict[str, Encoder]:
    """Each port's encoder, by its name after the node's own."""
    outputs: dict[str, Encoder] = {
        f"/{name}/com:o": partial(_centre_of_group, links)
        for name, links in _link_groups(robot).items()
    }
    outputs["/com:o"] = _centre_of_robot
    if robot.has_frame(_RIGHT_FOOT) and robot.has_frame(_LEFT_FOOT):
        outputs["/com_foot:o"] = _centre_in_right_foot
        outputs["/root_position_vec:o"] = _root_as_vector
        outputs["/root_position_mat:o"] = _root_as_matrix
    return outputs


def _link_groups(robot: Robot) -> dict[str, list[int]]:
    """The links of each part, and those of the upper and the lower body.

    A link belongs to the part of the nearest joint towards the root. The root goes with
    the torso.
    """
    part_of_link = {robot.root: "torso"}
    for part, joints in robot.parts.items():
        part_of_link |= dict.fromkeys(robot.link_of_joint[joints], part)

    groups: dict[str, list[int]] = defaultdict(list)
    for link in robot.links_from_root:
        part_of_parent = part_of_link.get(robot.parent_link[link], "torso")
        part = part_of_link.setdefault(link, part_of_parent)
        is_low = part == "torso" or part.endswith("_leg")
        groups[part].append(link)
        groups["lower_body" if is_low else "upper_body"].append(link)
    return groups


def _centre_of_group(links: list[int], estimate: Estimate) -> Items:
    """Its position, and then the mass in kg."""
    position, mass = estimate.centre_of_mass(links)
    return [*position.tolist(), mass]


def _centre_of_robot(estimate: Estimate) -> Items:
    """Its position, the mass in kg, and its velocity in m/s."""
    position, mass = estimate.centre_of_mass()
    velocity = estimate.centre_of_mass_velocity()
    return [*position.tolist(), mass, *velocity.tolist()]


def _centre_in_right_foot(estimate: Estimate) -> Items:
    """A homogeneous point in the module's axes there: x forward, y left, z up."""
    position, _ = estimate.centre_of_mass()
    up, right, forward = estimate.pose(_RIGHT_FOOT).from_parent(position).tolist()
    return [forward, -right, up, 1.0]


def _root_in_left_foot(estimate: Estimate) -> Pose:
    """In axes at that foot with x back, y to the right and z up, as the root has."""
    foot_in_upright = Pose(_FOOT_TO_UPRIGHT, np.zeros(3))
    return foot_in_upright.then(estimate.pose(_LEFT_FOOT).inverse())


def _root_as_matrix(estimate: Estimate) -> Items:
    """As a yarp::sig::Matrix travels: rows, columns, and the entries row by row."""
    return [4, 4, _root_in_left_foot(estimate).matrix().ravel().tolist()]


def _root_as_vector(estimate: Estimate) -> Items:
    """Roll, pitch and yaw in degrees, and then the position in mm."""
    rotation, position = _root_in_left_foot(estimate)
    roll = math.atan2(rotation[2, 1], rotation[2, 2])
    pitch = math.atan2(-rotation[2, 0], math.hypot(rotation[0, 0], rotation[1, 0]))
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    return [*map(math.degrees, (roll, pitch, yaw)), *(1000 * position).tolist()]
