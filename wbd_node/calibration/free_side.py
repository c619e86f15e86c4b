"""A sensor's true load is known only if one of its two sides touches nothing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.contact import Contact
from wbd_node.model.robot import Robot


def free_sides(
    robot: Robot, contacts: Sequence[Contact]
) -> list[NDArray[np.bool_] | None]:
    """Per sensor, a mask of the links on its side without a declared contact; None if
    both sides have one.
    """
    loaded = [contact.link for contact in contacts if contact.source != "assumed"]
    sides = []
    for sensor in robot.sensors:
        beyond = np.isin(
            np.arange(len(robot.link_names)), robot.links_beyond(sensor.child_link)
        )
        sides.append(
            next((side for side in (beyond, ~beyond) if not side[loaded].any()), None)
        )
    return sides
