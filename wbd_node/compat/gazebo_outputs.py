"""Where the `gazebo` dialect differs from the `device` one.

The device's wrench ports are whatever its XML says. Those of the simulated robots have
other frames than those of the real ones.
"""

from wbd_node.messages.outputs import Encoder, wrench_output
from wbd_node.model import icub
from wbd_node.model.robot import ROOT, Robot
from wbd_node.settings.schema import WrenchPort


def gazebo_outputs(robot: Robot) -> dict[str, Encoder]:
    """Each port's encoder, by its name after the node's own.

    An arm's port is about the origin of the hand's link. A leg's has the floor's wrench
    on the whole foot, about the sole. Both are in the root's axes.
    """
    outputs = {}
    hands = robot.description.body.hands
    for (side, letter), hand in zip(icub.SIDES.items(), hands, strict=True):
        sole = f"{letter}_sole"
        foot = (sole, f"{letter}_foot_front")
        for limb, frames in (("arm", (hand,)), ("leg", foot)):
            if robot.has_frame(frames[0]):
                links = tuple(filter(robot.has_frame, frames))
                port = WrenchPort(link=links, origin=frames[0], axes=ROOT)
                name = f"/{side}_{limb}/cartesianEndEffectorWrench:o"
                outputs[name] = wrench_output(robot, port)
    return outputs
