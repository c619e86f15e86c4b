"""How the robot is held during a recording, and so what each sensor carries."""

from dataclasses import dataclass, replace

import numpy as np

from wbd_node.calibration.mass_moments import Inertias
from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.instruments import (
    THE_IMU,
)
from wbd_node.calibration.whole_robot.tree import Tree
from wbd_node.errors import InputError
from wbd_node.model.robot import ROOT, Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator


@dataclass(frozen=True)
class Rig:
    """The robot, with at least one link held, and one frame whose motion is known.

    Attributes:
        robot: Its model.
        inertias: Its links', as the model has them.
        tree: The links, hanging from the still frame's, or from the IMU's.
        still: The fixed frame, or else the first support.
        up: What an accelerometer would read in it if it were level, m/s².
        imu: The IMU's frame, if the node takes its kinematics from there.
        supports: The names of the frames that hold the robot.
        carries: (sensors, links): 1 or -1 for the links on a sensor's far side from
            the first support, by whether that is its child's side; 0 for the rest.
        other_contacts: The further links on which the world acts with unknown wrenches.
        follows_imu: Whether the IMU gives the motion, so that nothing need be still.
            Its readings are then taken as true, and are not fitted.
    """

    robot: Robot
    inertias: Inertias
    tree: Tree
    still: Frame
    up: Array
    imu: Frame | None
    supports: tuple[str, ...]
    carries: Array
    other_contacts: list[int]
    follows_imu: bool = False

    @classmethod
    def of(cls, estimator: Estimator, needs_support: bool = True) -> "Rig":
        """As the estimator's settings have it.

        Without `needs_support`, a robot with none is taken to be held at its declared
        contacts, or else at its root.
        """
        robot = estimator.robot
        settings = estimator.settings
        supports = settings.contacts.support
        if not supports and needs_support:
            raise InputError("a fit needs a support that is still: give --support")
        frames = tuple(contact.frame for contact in settings.contacts.hypotheses)
        supports = supports or frames or (ROOT,)
        held = [robot.frame(name).link for name in supports]
        declared = [robot.frame(name).link for name in frames]
        still = robot.frame(settings.fixed_frame or supports[0])

        return cls(
            robot=robot,
            inertias=Inertias.of(robot),
            tree=Tree(robot, still.link),
            still=still,
            up=-np.array(settings.gravity),
            imu=None if settings.fixed_frame else estimator.imu_frame,
            supports=supports,
            carries=_carried_links(robot, support=held[0]),
            other_contacts=sorted({*held, *declared} - {held[0]}),
        )

    def following_imu(self) -> "Rig":
        """The same robot on supports that may move, if it has an IMU."""
        if self.imu is None:
            return self
        return replace(self, tree=Tree(self.robot, self.imu.link), follows_imu=True)

    def held_by(self, supports: tuple[str, ...]) -> "Rig":
        """The same robot on other supports, of which the first is still and level."""
        still, *others = map(self.robot.frame, supports)
        return replace(
            self,
            tree=Tree(self.robot, still.link),
            still=still,
            supports=supports,
            carries=_carried_links(self.robot, support=still.link),
            other_contacts=[frame.link for frame in others],
        )

    @property
    def sharing(self) -> Mask:
        """(instruments,): those between two contacts, which are only known together."""
        between = self.carries[:, self.other_contacts].any(axis=1)
        return np.insert(between, THE_IMU, False)

    def links_felt(self) -> Mask:
        """(instruments, links): whether a touch on a link shows in a reading."""
        return np.insert(self.carries != 0, THE_IMU, False, axis=0)

    def boards_needed(self) -> Mask:
        """(instruments, boards): whose encoders it takes to predict a reading."""
        links = self.links_felt()
        if self.imu is not None:
            links[THE_IMU, self.imu.link] = True
        joints = links @ self.tree.moves.T  # those that move any of these links
        parts = self.robot.parts.values()
        return np.column_stack([joints[:, part].any(axis=1) for part in parts])


def _carried_links(robot: Robot, support: int) -> Array:
    """`Rig.carries`, for a robot that is held by this link."""
    carries = np.zeros((len(robot.sensors), len(robot.link_names)))
    for signs, sensor in zip(carries, robot.sensors, strict=True):
        signs[robot.links_beyond(sensor.child_link)] = 1.0
        if signs[support]:
            signs -= 1.0  # it carries its parent's side instead, with the other sign
    return carries
