"""The soles' wrenches, as walking controllers read them."""

from collections.abc import Sequence

import numpy as np

from wbd_node.contacts.feet import feet_of
from wbd_node.estimation.estimate import Estimate
from wbd_node.messages.outputs import Encoder
from wbd_node.model import icub
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array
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
            outputs[port] = _SoleWrench(robot, foot.sole, links)
    return outputs


class _SoleWrench:
    """The floor's wrench on some links together, in the sole's frame.

    A controller waits for every cycle's wrench. With a sensor in the foot itself, that
    needs no encoder: the foot's own weight is all that the pose adds.
    """

    def __init__(self, robot: Robot, sole: Frame, links: Sequence[int]) -> None:
        self._sole = sole
        self._link_to_sole = sole.pose.inverse().wrench_matrix()
        self._sensors = {link: _own_sensor(robot, link) for link in links}

    def __call__(self, estimate: Estimate) -> Items | None:
        situation = estimate.situation
        total = np.zeros(6)
        for link, sensor in self._sensors.items():
            has_sensor = sensor is not None and situation.working[sensor]
            if not has_sensor and link not in situation.observed_links:
                return None
            total += self._in_sole(link, estimate)
        return list(total.tolist())

    def _in_sole(self, link: int, estimate: Estimate) -> Array:
        wrench = estimate.link_wrenches[link]
        if link == self._sole.link:  # that needs no kinematics
            return np.asarray(self._link_to_sole.dot(wrench))
        name = self._sole.name
        return estimate.express(link, wrench, origin=name, axes=name)


def _own_sensor(robot: Robot, link: int) -> int | None:
    """The F/T sensor that carries a link with no joint between them, if one does."""
    sensor = int(robot.piece_of_link[link]) - 1
    if sensor < 0:
        return None
    joints_above = robot.joints_moving(robot.sensors[sensor].child_link)
    return sensor if joints_above == robot.joints_moving(link) else None
