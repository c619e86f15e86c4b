"""The soles' wrenches, as walking controllers read them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from wbd_node.contacts.feet import feet_of
from wbd_node.estimation.estimate import Estimate
from wbd_node.messages.outputs import Encoder
from wbd_node.model import icub
from wbd_node.model.robot import Robot
from wbd_node.wire.bottle import Items

SIDE_OF_LETTER = {letter: side for side, letter in icub.SIDES.items()}


def sole_outputs(robot: Robot) -> dict[str, Encoder]:
    """A port for each foot, and one more for each half of a split one."""
    outputs: dict[str, Encoder] = {}
    for foot in feet_of(robot):
        side = SIDE_OF_LETTER[foot.name[0]]
        links_by_limb = {f"{side}_foot": foot.links}
        for link in foot.links if len(foot.links) > 1 else ():
            half = robot.link_names[link].rpartition("_")[2]
            links_by_limb[f"{side}_foot_{half}"] = [link]
        for limb, links in links_by_limb.items():
            port = f"/{limb}/cartesianEndEffectorWrench:o"
            outputs[port] = partial(_sole_wrench, foot.name, links)
    return outputs


def _sole_wrench(sole: str, links: Sequence[int], estimate: Estimate) -> Items | None:
    """The floor's wrench on these links together, in the sole's frame."""
    if not all(_is_measured(link, estimate) for link in links):
        return None
    wrenches = [
        estimate.express(link, estimate.link_wrenches[link], origin=sole, axes=sole)
        for link in links
    ]
    return list(np.sum(wrenches, axis=0).tolist())


def _is_measured(link: int, estimate: Estimate) -> bool:
    """A controller waits for every cycle's wrench. With a sensor in the foot itself,
    that needs no encoder: the foot's own weight is all that the pose adds.
    """
    situation = estimate.situation
    robot = situation.dynamics.robot
    sensor = robot.piece_of_link[link] - 1
    if sensor >= 0 and situation.working[sensor]:
        joints_above = robot.joints_moving(robot.sensors[sensor].child_link)
        if joints_above == robot.joints_moving(link):
            return True
    return link in situation.observed_links
