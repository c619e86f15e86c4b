"""Follow one subgraph's unfelt contact over time.

In each cycle the places on the line of action vote for their links, and all that speaks
against a push votes for the assumed contact. The votes fade, and the contact moves only
to a link that clearly leads.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wbd_node.contacts.contact import Contact
from wbd_node.contacts.graph import Region
from wbd_node.contacts.line_of_action import Crossings, Hull, Line, Place
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, wrench_about
from wbd_node.model.surface import Surface

MIN_FORCE = 3.0  # N
MIN_SIGMAS = 4.0  # by which a force must stand out from its uncertainty
KEEP = 0.6  # share of both that keeps a contact which has begun
# Below this share of its first size, a force must stand out like a new one. It is
# well under a half, since a push that makes the robot sway can look twice its size.
FADED = 1 / 3
CONFIRM = 0.015  # s that a force must last before it is placed
RELEASE = 0.045  # s for which it may be lost in the uncertainty
SETTLED = 0.15  # s; an older contact is looked at only every `REFRESH`, or when the
REFRESH = 0.035  # line of action passes it by more than `SLIP`
SLIP = 0.005  # m
MEMORY = 0.06  # s; the votes' time constant
LEAD = 1.5  # times the present link's votes that another needs to take over
SMOOTHING = 0.03  # s; the point's time constant
SAME_PLACE = 0.03  # m; a contact keeps to a place this near, unless another leads
MISS = 0.03  # the weight of a line that misses the body: about two deviations off it
AMBIGUOUS = 0.2  # share of the votes that are for other places
CLEAR = 0.12  # and the share below which that ends

HANGING = math.cos(math.radians(20))  # between a weight's force and gravity
HANGING_LEAD = 2.5  # a weight's votes for the hand, over those for all other places
THROUGH_HAND = 0.1  # probability above which a weight's line counts as in the hand
CARRIED_AFTER = 0.3  # s
SAME_WEIGHT = 0.25  # share by which a carried weight may seem to change

ASSUMED = -1  # among the links that are voted for: the assumed contact


@dataclass(frozen=True, slots=True)
class Load:
    """What acts on a subgraph in one cycle, in the root's frame.

    Attributes:
        wrench: (6,), the net external wrench.
        covariance: (6, 6), of that wrench.
        alarm_covariance: (3, 3), of its force, had a movement only just begun.
        poses: (links, 12), as in `Estimate.poses`.
        down: (3,), the direction of gravity, of length 1.
        is_clear: A contact begins only after two such loads in a row.
    """

    wrench: Array
    covariance: Array
    alarm_covariance: Array
    poses: Array
    down: Array
    is_clear: bool = True

    @property
    def size(self) -> float:
        """The magnitude of the force, N."""
        return math.hypot(*self.wrench[:3])


class Follower:
    """Decides where one subgraph's only unknown contact is.

    Attributes:
        assumed: The contact that stands in while none is located.
        contact: The one to use now: `assumed`, or a located one.
    """

    def __init__(
        self,
        robot: Robot,
        surface: Surface,
        region: Region,
        assumed: Contact,
        ids: Iterator[int],
    ) -> None:
        self.assumed = assumed
        self.hull = Hull(surface, region.links)
        self._names = robot.link_names
        self._ids = ids
        # Only the end of a limb holds things: a hand, with its fingers.
        is_limb_end = len(region.sensors) == 1 and region.top != robot.root
        self._hand = set(robot.links_beyond(assumed.link)) if is_limb_end else set()
        self.reset()

    def reset(self) -> None:
        """Return to the assumed contact, and forget all votes."""
        self.contact = self.assumed
        self._votes: dict[int, float] = {}
        self._doubt = 0.0  # the share of the votes that are for other places
        self._was_clear = False
        self._loaded_for = -math.inf  # s, as is each duration below
        self._free_for = 0.0
        self._since_update = 0.0
        self._hanging_for = 0.0
        self._carried = 0.0  # N
        self._first_size = 0.0  # N, the largest force until it has `SETTLED`

    def fall_back_on(self, assumed: Contact) -> None:
        """Take a new assumed contact at the old one's place, as a preset makes."""
        if self.contact.source == "assumed":
            self.contact = assumed
        self.assumed = assumed

    def take_over(self, other: "Follower") -> None:
        """Go on with another's located contact, which is on one of our links."""
        self.reset()
        self.contact = other.contact
        self._votes = {other.contact.link: other._votes.get(other.contact.link, 0.0)}
        self._doubt = other._doubt
        self._loaded_for = other._loaded_for
        self._first_size = other._first_size

    def glance(self, wrench: Array, step: float) -> bool:
        """Begin a cycle of `step` seconds. Returns whether it needs no `update`.

        That is so without a force, and for a few cycles after a settled decision while
        the force keeps its place. `wrench`, (6,), is in the frame of `contact`'s link.
        """
        size = math.hypot(*wrench.tolist()[:3])
        if size < (KEEP * MIN_FORCE if self._votes else MIN_FORCE):
            if self._votes:
                self.reset()
            return True
        self._since_update += step
        if self._loaded_for < SETTLED or self._since_update > REFRESH:
            return False
        if self.contact.source == "assumed":
            return True
        moment = wrench_about(wrench, self.contact.point)[3:]
        return math.hypot(*moment) < SLIP * size

    def update(self, load: Load) -> None:
        """Finish a cycle for which a `glance` was not enough."""
        step = self._since_update
        self._since_update = 0.0
        if not self._stands_out(load):
            self._free_for += step
            if self._free_for > RELEASE or self._is_unconfirmed:
                self.reset()
            return
        self._free_for = 0.0
        if self._loaded_for < SETTLED:  # a later knock must not end a steady lean
            self._first_size = max(self._first_size, load.size)
        self._loaded_for = max(self._loaded_for + step, 0.0)

        line, crossings = self.hull.trace(load.wrench, load.covariance, load.poses)
        if self._is_held_weight(load, line, crossings, step):
            places = [p for p in crossings.places if p.link not in self._hand]
            against = MISS + HANGING_LEAD * sum(place.weight for place in places)
        else:
            places = crossings.places
            against = MISS + self._favour_hand(crossings)
        self._vote(places, against, line.sd, step)
        may_begin = self._was_clear and load.is_clear
        self._was_clear = load.is_clear
        if not self._is_unconfirmed and (may_begin or self.contact.source == "located"):
            self._decide(places, against, step)

    @property
    def _is_unconfirmed(self) -> bool:
        return self._loaded_for < CONFIRM

    def _stands_out(self, load: Load) -> bool:
        """By the Mahalanobis distance. It is easier to go on than to begin.

        That does not hold for what a push leaves behind, such as the model's error or
        the robot's sway, which would keep the contact for ever.
        """
        force = load.wrench[:3]
        has_faded = load.size < FADED * self._first_size
        if self._is_unconfirmed or has_faded:
            covariance = load.alarm_covariance
            needed = MIN_SIGMAS
        else:
            covariance = load.covariance[:3, :3]
            needed = KEEP * MIN_SIGMAS
        return bool(force @ np.linalg.solve(covariance, force) > needed**2)

    def _is_held_weight(
        self, load: Load, line: Line, crossings: Crossings, step: float
    ) -> bool:
        """Whether the load hangs from the hand, whatever else is above the hand.

        A tool's weight acts beside the hand, and its line sweeps over the arm as that
        moves. So a weight that has hung there for a while stays, until it changes.
        """
        if not self._hand or line.direction @ load.down < HANGING:
            self._hanging_for = 0.0
            self._carried = 0.0
            return False
        pose = Pose.from_row(load.poses[self.assumed.link])
        is_at_wrist = line.distance(pose.to_parent(self.assumed.point)) < 2 * line.sd
        is_in_hand = is_at_wrist or self._through_hand(crossings) > THROUGH_HAND
        is_beside_body = sum(place.weight for place in crossings.places) < MISS
        if is_in_hand or is_beside_body:
            self._hanging_for += step
            if self._hanging_for > CARRIED_AFTER:
                self._carried = load.size
            return True
        self._hanging_for = 0.0
        return abs(load.size - self._carried) < SAME_WEIGHT * self._carried

    def _through_hand(self, crossings: Crossings) -> float:
        passes = crossings.passes
        return min(sum(passes[link] for link in self._hand.intersection(passes)), 1.0)

    def _favour_hand(self, crossings: Crossings) -> float:
        """A hand can be pulled too, so a line through it needs no place to enter.

        Raises the weight of the hand's best place to that of such a pull. If there is
        no good one to begin with, that weight is returned, for the assumed contact.
        """
        pull = self._through_hand(crossings)
        places = [place for place in crossings.places if place.link in self._hand]
        best = max(places, key=lambda place: place.weight, default=None)
        is_following = self.contact.source == "located"
        if best is None or (best.weight < AMBIGUOUS * pull and not is_following):
            return pull
        best.weight = max(best.weight, pull)
        return 0.0

    def _vote(
        self, places: list[Place], against: float, sd: float, step: float
    ) -> None:
        """A cycle counts by its line's precision, so a push soon outvotes its onset."""
        kept = math.exp(-step / MEMORY)
        votes = defaultdict(float, {k: kept * v for k, v in self._votes.items()})
        scale = 1 / (against + sum(place.weight for place in places)) / sd**2
        votes[ASSUMED] += scale * against
        for place in places:
            votes[place.link] += scale * place.weight
        self._votes = votes

    def _decide(self, places: list[Place], against: float, step: float) -> None:
        votes = self._votes
        present = self.contact.link if self.contact.source == "located" else ASSUMED
        leader = max(votes, key=votes.__getitem__)
        link = leader if votes[leader] > LEAD * votes[present] else present
        if link == ASSUMED:
            elsewhere = [p.weight for p in places if p.link != self.assumed.link]
            total = against + sum(place.weight for place in places)
            is_ambiguous = self._weigh_doubt(sum(elsewhere) / total, step)
            if present != ASSUMED or is_ambiguous != self.contact.ambiguous:
                self.contact = dataclasses.replace(self.assumed, ambiguous=is_ambiguous)
        elif own := [place for place in places if place.link == link]:
            self._move_to(max(own, key=self._appeal), places, against, step)

    def _appeal(self, place: Place) -> float:
        return place.weight * (LEAD**2 if self._is_present(place) else 1.0)

    def _is_present(self, place: Place) -> bool:
        contact = self.contact
        is_on_link = contact.source == "located" and contact.link == place.link
        return is_on_link and math.dist(place.point, contact.point) < SAME_PLACE

    def _move_to(
        self, chosen: Place, places: list[Place], against: float, step: float
    ) -> None:
        point = chosen.point
        if self._is_present(chosen):
            point = point + math.exp(-step / SMOOTHING) * (self.contact.point - point)
        total = sum(place.weight for place in places)
        scatter = sum(
            place.weight
            * (
                place.variance
                + math.dist(place.point_in_root, chosen.point_in_root) ** 2
            )
            for place in places
        )
        is_new = self.contact.source != "located"
        x, y, z = point.tolist()
        self.contact = dataclasses.replace(
            self.assumed,
            id=next(self._ids) if is_new else self.contact.id,
            frame=self._names[chosen.link],
            link=chosen.link,
            point=(x, y, z),
            source="located",
            # Per direction, of the two that a surface has
            point_sd=math.sqrt(scatter / total / 2),
            ambiguous=self._weigh_doubt(1 - chosen.weight / (total + against), step),
        )

    def _weigh_doubt(self, share: float, step: float) -> bool:
        """Take this cycle's share of other places. Returns whether it is ambiguous."""
        is_first = self._loaded_for - step < CONFIRM
        kept = 0.0 if is_first else math.exp(-step / MEMORY)
        self._doubt = share + kept * (self._doubt - share)
        return self._doubt > (CLEAR if self.contact.ambiguous else AMBIGUOUS)
