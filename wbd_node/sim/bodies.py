"""What has to change to simulate another body than the iCub's."""

import dataclasses
import xml.etree.ElementTree as ET

from wbd_node.errors import InputError
from wbd_node.model.description import Description
from wbd_node.model.table import ICUB
from wbd_node.sim.scenarios import Press, Push, Scenario


def fix_fingers(urdf: ET.Element, description: Description) -> None:
    """Hold at zero the joints that are on no board's leading axes, as the node does."""
    if description.kind == ICUB:
        return
    driven = {joint for board in description.body.boards.values() for joint in board}
    for joint in urdf.iterfind("joint"):
        if joint.get("name") not in driven:
            joint.set("type", "fixed")


def adapted(scenario: Scenario, description: Description) -> Scenario:
    """The scenario for this body. Only the iCub's skin and soles are simulated."""
    if description.kind == ICUB:
        return scenario
    if scenario.taxels or scenario.has_floor:
        raise InputError(
            f"this scenario needs the iCub's skin or soles, which {description.kind} "
            "does not have; try touch, swing or one-foot"
        )
    left_hand, right_hand = description.body.hands

    def own_name(frame: str) -> str:
        """A scenario names the iCub's hand frames, such as `l_hand_dh_frame`."""
        hand = left_hand if frame.startswith("l_") else right_hand
        return hand if frame[1:].startswith("_hand") else frame

    loads: tuple[Push | Press, ...] = tuple(
        dataclasses.replace(load, frame=own_name(load.frame))
        for load in scenario.loads
        if isinstance(load, Push)
    )
    added = tuple((own_name(link), mass) for link, mass in scenario.flaws.added_masses)
    flaws = dataclasses.replace(scenario.flaws, added_masses=added)
    return dataclasses.replace(scenario, loads=loads, flaws=flaws)
