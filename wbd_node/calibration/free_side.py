"""A sensor's true load is known only if one of its two sides touches nothing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.contact import Contact
from wbd_node.model.robot import Robot

# (links,): those on the side of a sensor that has no declared contact. It is None if
# both sides have one.
FreeSide = NDArray[np.bool_] | None


def free_sides(robot: Robot, contacts: Sequence[Contact]) -> list[FreeSide]:
    """Each F/T sensor's free side; the one away from the root, if both are free."""
    loaded = [contact.link for contact in contacts if contact.source != "assumed"]
    sides: list[FreeSide] = []
    for sensor in robot.sensors:
        child_side = np.zeros(len(robot.link_names), dtype=bool)
        child_side[robot.links_beyond(sensor.child_link)] = True
        free = [side for side in (child_side, ~child_side) if not side[loaded].any()]
        sides.append(free[0] if free else None)
    return sides
