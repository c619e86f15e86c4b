"""The life of one subgraph's unfelt contact.

The load on the subgraph is looked at now and then, and more often while it changes.

1. A contact begins when the force shows in one look and is clear in the next. It ends
   when the force fails to stand out in two looks, or is all but gone.
2. In between, each look votes: the places on the line of action for their links, and
   all that speaks against a push for the assumed contact. The votes fade.
3. The contact is where most votes are. It is ambiguous if many are elsewhere.

Every decision has the same hysteresis, `KEEP`.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from wbd_node.contacts.contact import Contact
from wbd_node.contacts.graph import Region
from wbd_node.contacts.line_of_action import Crossings, Hull, Line, Place
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array
from wbd_node.model.surface import Surface

MIN_FORCE = 3.0  # N; cables and covers alone give a real limb 2
MIN_SIGMAS = 4.0  # noise passes this, in three dimensions, once in a thousand looks
# Below this share of its first size, a force must stand out like a new one. It is
# well under a half, since a push that makes the robot sway can look twice its size.
FADED = 1 / 3
KEEP = 0.6  # what holds goes on down to this share of what it takes to begin

LOOK = 0.015  # s between two looks, at least; a spike in a reading is shorter
MEMORY = 0.06  # s, at most; also the votes' time constant, and so a move's delay
ONSET = 0.15  # s in which a person's push reaches its force

MISS = 0.03  # the weight of a line that misses the body: about two deviations off it
AMBIGUOUS = 0.2  # the probability from which another explanation counts
HANGING = math.cos(math.radians(20))  # between gravity and a weight that swings

ASSUMED = -1  # among the links that are voted for: the assumed contact


@dataclass(frozen=True, slots=True)
class Load:
    """What acts on a subgraph in one cycle, in the root's frame.

    Attributes:
        wrench: (6,), the net external wrench.
        covariance: (6, 6), of that wrench.
        clearness: Tells how far its force stands out, where 1 is enough for a contact
            to begin. That test is costly, and a contact that goes on seldom needs it.
        poses: (links, 12), as in `Estimate.poses`.
        down: (3,), the direction of gravity, of length 1.
    """

    wrench: Array
    covariance: Array
    clearness: Callable[[], float]
    poses: Array
    down: Array

    @property
    def size(self) -> float:
        """The magnitude of the force, N."""
        return math.hypot(*self.wrench.tolist()[:3])

    def is_clear(self) -> bool:
        return self.clearness() > 1.0


@dataclass(slots=True)
class _Life:
    """What is remembered of a force since it first showed.

    Attributes:
        age: s, at the last look.
        first_size: N, the largest within `ONSET`. A later knock must not end a lean.
        votes: By link, or for `ASSUMED`.
        was_missed: Whether it failed to stand out in the last look.
        hanging_for: s for which it has looked like a weight in the hand.
        carried: N, the size of such a weight once it has hung for `ONSET`.
    """

    age: float = 0.0
    first_size: float = 0.0
    votes: dict[int, float] = field(default_factory=dict)
    was_missed: bool = False
    hanging_for: float = 0.0
    carried: float = 0.0


class Follower:
    """Decides where one subgraph's only unknown contact is.

    In each cycle call `is_due`, and then `look` if it says so.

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
        # The size of the force at the last look, N, and its moment over that, m.
        self._last_size = 0.0
        self._last_lever = (0.0, 0.0, 0.0)
        self.reset()

    def reset(self) -> None:
        """Return to the assumed contact, and forget the force."""
        self.contact = self.assumed
        self._life: _Life | None = None
        self._since_look = math.inf  # s

    def fall_back_on(self, assumed: Contact) -> None:
        """Take a new assumed contact at the old one's place, as a preset makes."""
        if self.contact.source == "assumed":
            self.contact = assumed
        self.assumed = assumed

    def take_over(self, other: "Follower") -> None:
        """Go on with another's located contact, which is on one of our links."""
        assert other._life is not None
        link = other.contact.link
        votes = {link: other._life.votes[link]}
        self.contact = other.contact
        self._life = _Life(other._life.age, other._life.first_size, votes)
        self._since_look = LOOK

    def is_due(self, wrench: Array, step: float) -> bool:
        """Begin a cycle of `step` seconds. Returns whether it needs a `look`.

        A look costs more than the rest of the cycle, and tells little that is new
        while the load stays as it was.

        Args:
            wrench: (6,), the subgraph's, in the frame of `contact`'s link.
            step: s.
        """
        life = self._life
        fx, fy, fz, mx, my, mz = wrench.tolist()
        size = math.hypot(fx, fy, fz)
        if size < (MIN_FORCE if life is None else KEEP * MIN_FORCE):
            self.reset()
            return False
        self._since_look += step
        is_new = life is None and not _is_about(size, self._last_size)
        if self._since_look < LOOK and not is_new:
            return False

        lever = (mx / size, my / size, mz / size)
        is_settled = life is not None and life.age > ONSET and not life.was_missed
        is_unchanged = (
            _is_about(size, self._last_size)
            and math.dist(lever, self._last_lever) < self.hull.blur
        )
        if is_settled and is_unchanged and self._since_look < MEMORY:
            return False
        self._last_size = size
        self._last_lever = lever
        return True

    def look(self, load: Load) -> None:
        """Finish a cycle that `is_due`."""
        step = self._since_look
        self._since_look = 0.0
        life = self._life
        if life is None:
            if load.clearness() > KEEP:
                self._life = _Life()
            return

        if not (_goes_on(life, load) or load.is_clear()):
            if life.was_missed or not life.votes:
                self.reset()
            life.was_missed = True
            return
        life.was_missed = False
        if life.age < ONSET:
            life.first_size = max(life.first_size, load.size)
        life.age += step

        line, crossings = self.hull.trace(load.wrench, load.covariance, load.poses)
        places = crossings.places
        if self._is_held_weight(life, load, line, crossings, step):
            # That is as likely as a sure place and all the others together.
            places = [place for place in places if place.link not in self._hand]
            against = 1.0 + _weight_of(places)
        else:
            against = MISS + self._favour_hand(crossings)
        life.votes = _voted(life.votes, places, against, line.sd, step)
        if self.contact.source == "located" or load.is_clear():
            self._decide(life.votes, places)

    def _is_held_weight(
        self, life: _Life, load: Load, line: Line, crossings: Crossings, step: float
    ) -> bool:
        """Whether the load hangs from the hand, whatever else is above the hand.

        A tool's weight acts beside the hand, and its line sweeps over the arm as that
        moves. So a weight that has hung there for a while stays, until it changes.
        """
        if not self._hand or line.direction @ load.down < HANGING:
            life.hanging_for = 0.0
            life.carried = 0.0
            return False
        pose = Pose.from_row(load.poses[self.assumed.link])
        at_wrist = line.nearness(pose.to_parent(self.assumed.point))
        is_in_hand = at_wrist + self._through_hand(crossings) > AMBIGUOUS
        is_beside_body = _weight_of(crossings.places) < MISS
        if is_in_hand or is_beside_body:
            life.hanging_for += step
            if life.hanging_for > ONSET:
                life.carried = load.size
            return True
        life.hanging_for = 0.0
        return _is_about(load.size, life.carried)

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

    def _decide(self, votes: dict[int, float], places: list[Place]) -> None:
        present = self.contact.link if self.contact.source == "located" else ASSUMED
        leader = max(votes, key=votes.__getitem__)
        link = leader if KEEP * votes[leader] > votes[present] else present
        share = votes[link] / sum(votes.values())
        if link == ASSUMED:
            share += votes.get(self.assumed.link, 0.0) / sum(votes.values())
            is_ambiguous = self._is_ambiguous(share)
            if present != ASSUMED or is_ambiguous != self.contact.ambiguous:
                self.contact = dataclasses.replace(self.assumed, ambiguous=is_ambiguous)
        elif own := [place for place in places if place.link == link]:
            chosen = self._choose_among(own)
            self._move_to(chosen, places, share * chosen.weight / _weight_of(own))

    def _choose_among(self, own: list[Place]) -> Place:
        """The best of one link's places. The one that the contact is at has a lead."""
        best = max(own, key=lambda place: place.weight)
        if len(own) == 1 or self.contact.link != best.link:
            return best
        present = min(own, key=lambda place: math.dist(place.point, self.contact.point))
        return best if KEEP * best.weight > present.weight else present

    def _move_to(self, chosen: Place, places: list[Place], share: float) -> None:
        """`share` is the part of all votes that is for `chosen`."""
        scatter = sum(place.weight * place.scatter_about(chosen) for place in places)
        is_new = self.contact.source != "located"
        x, y, z = chosen.point.tolist()
        self.contact = dataclasses.replace(
            self.assumed,
            id=next(self._ids) if is_new else self.contact.id,
            frame=self._names[chosen.link],
            link=chosen.link,
            point=(x, y, z),
            source="located",
            # Per direction, of the two that a surface has
            point_sd=math.sqrt(scatter / _weight_of(places) / 2),
            ambiguous=self._is_ambiguous(share),
        )

    def _is_ambiguous(self, share: float) -> bool:
        return 1 - share > (KEEP * AMBIGUOUS if self.contact.ambiguous else AMBIGUOUS)


def _goes_on(life: _Life, load: Load) -> bool:
    """Whether a force is enough for a contact that has begun, even if it is not clear.

    What a push leaves behind, such as the model's error or the robot's sway, is not.
    It would keep the contact for ever.
    """
    if not life.votes or load.size < FADED * life.first_size:
        return False
    force = load.wrench[:3]
    squared_sigmas = force @ np.linalg.solve(load.covariance[:3, :3], force)
    return bool(squared_sigmas > (KEEP * MIN_SIGMAS) ** 2)


def _voted(
    earlier: dict[int, float],
    places: list[Place],
    against: float,
    sd: float,
    step: float,
) -> dict[int, float]:
    """The votes after a look, `step` seconds from the last.

    A look counts by the precision of its line, whose width is `sd` in m. So a push
    soon outvotes its own weak beginning.
    """
    kept = math.exp(-step / MEMORY)
    votes = defaultdict(float, {link: kept * own for link, own in earlier.items()})
    scale = 1 / (against + _weight_of(places)) / sd**2
    votes[ASSUMED] += scale * against
    for place in places:
        votes[place.link] += scale * place.weight
    return votes


def _weight_of(places: list[Place]) -> float:
    return sum(place.weight for place in places)


def _is_about(size: float, other: float) -> bool:
    return KEEP * other < size < other / KEEP
