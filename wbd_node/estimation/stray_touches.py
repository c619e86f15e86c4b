"""Touches that cannot explain what the F/T sensors measure.

The skin reports brushes, cables and faulty taxels too. Such a touch must not take a
held load away from the hand.
"""

import math

from wbd_node.contacts.contact import Contact
from wbd_node.contacts.graph import Subgraph
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.pose import Pose
from wbd_node.model.spatial import Array, unexplained_moment

MOMENT_NOISE = 0.12  # Nm that noise and model error leave in a subgraph's balance
POINT_ERROR = 0.03  # m by which a force's line may miss the touch that applies it
BETTER = 0.7  # the assumed contact wins if it leaves this share of the moment, or less
BETTER_THAN_SMALL = 1.2  # the same against a touch too small to apply any moment
SMALL_TOUCH = 4  # taxels
HYSTERESIS = 1.25


def stray_subgraphs(
    estimate: Estimate, untouched: list[Subgraph], earlier: frozenset[int]
) -> frozenset[int]:
    """The subgraphs whose net wrench fits their assumed contact and not their touches.

    Args:
        estimate: The present cycle.
        untouched: Its graph as it would be with no touch.
        earlier: The answer of the cycle before, which is not given up lightly.
    """
    if not estimate.ready:
        return frozenset()
    stray = set()
    for index, subgraph in enumerate(estimate.graph):
        if subgraph is untouched[index]:
            continue
        touches = [c for c in subgraph.contacts if c.source == "skin"]
        assumed = [c for c in untouched[index].contacts if c.source == "assumed"]
        # A touch on the assumed contact's own link can stand in for it.
        if touches and assumed and all(c.link != assumed[0].link for c in touches):
            favour = HYSTERESIS if index in earlier else 1.0
            if _fits_assumed(estimate, index, touches, assumed[0], favour):
                stray.add(index)
    return frozenset(stray)


def _fits_assumed(
    estimate: Estimate,
    index: int,
    touches: list[Contact],
    assumed: Contact,
    favour: float,
) -> bool:
    net = estimate.net_wrench(index)
    explained = MOMENT_NOISE + POINT_ERROR * math.hypot(*net[:3])
    for touch in touches:
        about_touch = favour * _moment_about(estimate, net, touch)
        if about_touch < explained:
            return False
        taxels = len(touch.event.taxels) if touch.event else 0
        share = BETTER_THAN_SMALL if 0 < taxels <= SMALL_TOUCH else BETTER
        if _moment_about(estimate, net, assumed) > share * about_touch:
            return False
    return True


def _moment_about(estimate: Estimate, wrench_in_root: Array, contact: Contact) -> float:
    """The moment, in Nm, that a pure force at this contact would leave unexplained."""
    point_in_root = Pose.from_row(estimate.poses[contact.link]).to_parent(contact.point)
    return unexplained_moment(wrench_in_root, point_in_root)
