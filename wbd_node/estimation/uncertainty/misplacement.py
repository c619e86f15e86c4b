"""What a push does to the torques if it is not where the estimate has it."""

import numpy as np
from numpy.typing import NDArray

from wbd_node.contacts.graph import Quality
from wbd_node.estimation.uncertainty.operating_point import OperatingPoint
from wbd_node.estimation.uncertainty.posture import Posture
from wbd_node.estimation.uncertainty.propagation import UNSEEN_PUSH
from wbd_node.model.spatial import Array

MISPLACED_CHANCE = 0.5  # that a guessed contact is on the other side of a joint
NOISE_BOUND = 2.0  # standard deviations up to which a guessed contact is only noise
COVER = 0.05  # m from a link's centre of mass to where it can be pushed
MIN_LEVER = 0.1  # m, for a push that no sensor feels


class Misplacement:
    """The joints in the subgraphs whose contact is assumed or ambiguous.

    A joint that carries the contact loses its whole wrench if that acts before the
    joint. Any other joint gains it if it acts beyond, as a push on the chest of a
    standing robot does. But there, a force has no more lever than the links give it.
    """

    def __init__(self, posture: Posture, estimate: OperatingPoint) -> None:
        skeleton = posture.skeleton
        joints = len(posture.twists)
        regions = np.array(estimate.situation.cut.region_of_link)
        contacts = [contact for part in estimate.graph for contact in part.contacts]
        # From the forces' variances to the square of the largest that is only noise.
        self._to_noise = np.zeros((3 * len(contacts), joints))
        # By joint: the link of its subgraph's guessed contact.
        self._links = np.zeros(joints, dtype=np.intp)
        self._per_wrench = np.zeros((joints, 6))  # its torque, per that link's wrench
        for row, contact in enumerate(contacts):
            if contact.source == "assumed" or contact.ambiguous:
                inside = regions[skeleton.joint_links] == regions[contact.link]
                to_root = posture.to_root[contact.link]
                self._to_noise[:, inside] = 0.0
                self._to_noise[3 * row : 3 * row + 3, inside] = NOISE_BOUND**2
                self._links[inside] = contact.link
                self._per_wrench[inside] = posture.twists[inside] @ to_root
        # By joint: whether it carries that contact, and its longest lever there, m.
        self._carries = skeleton.moves[np.arange(joints), self._links] > 0
        is_beside = regions[:, None] == regions[skeleton.joint_links]
        self._reaches = (posture.levers * is_beside).max(axis=0) + COVER

    def variances(self, link_wrenches: Array, torques: Array, forces: Array) -> Array:
        """(joints,), Nm²: what to add to the variances of the torques.

        For many cycles, each array has one more axis in front.

        Args:
            link_wrenches: (links, 6), as in `Estimate`.
            torques: (joints,), Nm²; their variances from all other causes.
            forces: (3 contacts,), N²; the same for the contacts' forces.
        """
        wrenches = link_wrenches.take(self._links, axis=-2)
        at_stake = np.square(np.einsum("jw,...jw->...j", self._per_wrench, wrenches))
        lost = np.maximum(at_stake - NOISE_BOUND**2 * torques, 0.0)

        pushes = wrenches[..., :3]
        squares = np.einsum("...f,...f->...", pushes, pushes)
        noise = forces.dot(self._to_noise)
        real_share = np.maximum(1 - noise / np.maximum(squares, 1e-12), 0.0)
        gained = real_share * np.minimum(at_stake, self._reaches**2 * squares)
        return np.asarray(MISPLACED_CHANCE * np.where(self._carries, lost, gained))


def unseen_torques(
    posture: Posture, estimate: OperatingPoint, lost_sensors: NDArray[np.bool_]
) -> Array:
    """(joints,), Nm: of a push on the furthest link on which nothing would feel it.

    For a model-only joint, that is any link beyond it. A limb that has lost its sensor
    hides a push from measured joints too, if a support then takes it up.
    """
    robot = estimate.situation.dynamics.robot
    is_supported = any(c.source == "support" for c in estimate.graph[0].contacts)
    # Piece 0 holds the root, and piece i + 1 lies beyond sensor i.
    is_beyond_lost = np.array([False, *lost_sensors])[list(robot.piece_of_link)]
    is_with_root = np.array(estimate.situation.cut.region_of_link) == 0
    is_hidden = is_beyond_lost & is_with_root & is_supported  # (links,)

    is_unseen = is_hidden[:, None] | (estimate.situation.quality == Quality.MODEL_ONLY)
    is_unseen &= posture.skeleton.moves.T > 0
    levers = posture.levers.clip(min=MIN_LEVER)
    return np.asarray(UNSEEN_PUSH * (levers * is_unseen).max(axis=0))
