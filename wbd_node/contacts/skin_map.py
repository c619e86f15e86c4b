"""Which link each skin part covers, and in which frame it reports."""

from dataclasses import dataclass

from wbd_node.errors import unknown
from wbd_node.model import icub
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Point
from wbd_node.settings.schema import Skin


@dataclass(frozen=True, eq=False)
class SkinSite:
    """Where one skin part is on the robot.

    Attributes:
        frame: The one in which it reports positions.
        located: False where those cannot be trusted; touches are then put at `centre`.
        centre: m, in the link's frame.
        positions: The name of its taxels' position file.
    """

    patch: icub.SkinPatch
    frame: Frame
    located: bool
    centre: Point
    positions: str


def skin_sites(robot: Robot, settings: Skin) -> dict[str, SkinSite]:
    """The skin parts that this robot can have, by name."""
    for name in settings.parts.keys() - icub.SKIN_PATCHES.keys():
        raise unknown("skin part", name, icub.SKIN_PATCHES)
    sites = {}
    for name, patch in icub.SKIN_PATCHES.items():
        chosen = settings.parts.get(name)
        frame = robot.frame(chosen.frame) if chosen else robot.first_frame(patch.frames)
        if frame is not None:
            located = chosen.located if chosen else patch.located
            positions = (chosen and chosen.positions) or patch.positions
            sites[name] = SkinSite(
                patch, frame, located, robot.centre_of_mass(frame.link), positions
            )
    return sites
