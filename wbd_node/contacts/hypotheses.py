"""The contacts that do not come from the skin: supports, the user's hypotheses and the
assumed ones.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from wbd_node.contacts.contact import Contact, Source, spread_of
from wbd_node.contacts.feet import feet_of, with_other_halves
from wbd_node.errors import InputError, unknown
from wbd_node.model import icub
from wbd_node.model.robot import ROOT, Robot
from wbd_node.model.spatial import rotate_wrench
from wbd_node.settings.schema import Contacts, ContactSet, Hypothesis

MAX_HYPOTHESES = 32  # supports and the user's own together

PRESETS = {
    "pole": ContactSet(support=(ROOT,)),
    "standing": ContactSet(support=icub.SOLES),
    "seated": ContactSet(support=("l_upper_leg", "r_upper_leg")),
    # The hands and feet are then known to be free, and nothing holds the root.
    "crawling": ContactSet(
        support=("l_wrist_1", "r_wrist_1", "l_lower_leg", "r_lower_leg"), assumed=()
    ),
}


def default_assumed_frames(robot: Robot) -> list[str]:
    """One frame per piece: the body's usual ones, else the end of its longest chain."""
    body = robot.description.body
    chosen = {0: ROOT}
    for name in filter(robot.has_frame, (*body.hands, *body.contacts)):
        chosen.setdefault(robot.piece_of_link[robot.frame(name).link], name)
    if len(chosen) < len(robot.piece_tops):
        for link in sorted(
            robot.links_from_root, key=lambda link: -len(robot.path_to_root(link))
        ):
            chosen.setdefault(robot.piece_of_link[link], robot.link_names[link])
    return list(chosen.values())


class Hypotheses:
    """The contacts that are declared or assumed.

    Each change replaces `current` whole, or raises InputError and changes nothing.

    Attributes:
        current: The present supports, the assumed contacts, and the user's hypotheses.
        presets: The built-in sets of contacts and those of the settings, by name.
        feet: The robot's.
        stance: For the root and each sole, whether it is among the supports.
        declarations: Rises whenever the user says what holds the robot.
    """

    def __init__(self, robot: Robot, settings: Contacts, ids: Iterator[int]) -> None:
        self._robot = robot
        self._settings = settings
        self._ids = ids
        self._default_assumed = default_assumed_frames(robot)
        self.feet = feet_of(robot)
        # For each link that comes and goes as a support, its frame in `stance`.
        self._name_of_link = {robot.root: ROOT}
        for foot in self.feet:
            self._name_of_link |= dict.fromkeys(foot.links, foot.name)
        self.presets = PRESETS | settings.presets
        for name, preset in settings.presets.items():
            try:
                self._contacts_of(preset, itertools.count())
            except InputError as error:
                raise InputError(f"contacts.presets.{name}: {error}") from None
        self.current: tuple[Contact, ...] = ()
        self.stance: Mapping[str, bool] = {}
        self.declarations = 0
        self._supports: dict[str, list[Contact]] = {}  # each keeps its id over steps
        self.reset()

    @property
    def first_support(self) -> str:
        """The frame to take as still when there is no IMU."""
        return next(
            (contact.frame for contact in self.current if contact.source == "support"),
            ROOT,
        )

    @property
    def bearing(self) -> tuple[str, ...]:
        """The frames of `stance` that are supports, in the order of `current`."""
        links = [c.link for c in self.current if c.source == "support"]
        names = (self._name_of_link.get(link) for link in links)
        return tuple(dict.fromkeys(filter(None, names)))

    def name_in_stance(self, frame: str) -> str | None:
        """The frame of `stance` that stands for this one's link, if any does."""
        return self._name_of_link.get(self._robot.frame(frame).link)

    def stand_on(self, bearing: Sequence[str]) -> None:
        """Of the frames of `stance`, make these the supports. All else stays.

        A declared seat or table remains the first support, which is taken as still.
        """
        for name in bearing:
            if name not in self._supports:
                self._supports[name] = self._support_at(name, self._ids)
        followed = [contact for name in bearing for contact in self._supports[name]]
        supports = [c for c in self.current if c.source == "support"]
        fixed = [c for c in supports if c.link not in self._name_of_link]
        others = [c for c in self.current if c.source != "support"]
        self._use((*fixed, *followed, *others))

    def add(self, hypothesis: Hypothesis) -> int:
        """Add a contact and return its id.

        If it has unknowns, it displaces its subgraph's assumed contact.
        """
        contacts = (*self.current, self._contact(hypothesis, "user", self._ids))
        _check_count(contacts)
        self.current = contacts
        return contacts[-1].id

    def remove(self, contact_id: int) -> None:
        """Remove the contact with this id, of whichever source."""
        if all(contact.id != contact_id for contact in self.current):
            raise unknown(
                "hypothesis id",
                contact_id,
                [f"{c.id} ({c.frame})" for c in self.current],
            )
        is_support = any(
            c.id == contact_id and c.source == "support" for c in self.current
        )
        rest = tuple(contact for contact in self.current if contact.id != contact_id)
        if is_support:
            self._declare(rest)
        else:
            self.current = rest

    def reset(self) -> None:
        """Return to the settings' contacts."""
        self._declare(self._contacts_of(self._settings, self._ids))

    def use_preset(self, name: str) -> None:
        """Replace all contacts by those of one of `presets`."""
        if name not in self.presets:
            raise unknown("preset", name, self.presets)
        self._declare(self._contacts_of(self.presets[name], self._ids))

    def shadowed(self) -> list[tuple[str, str]]:
        """Assumed frames that an earlier one in the same piece hides, each with the
        frame that hides it.
        """
        winners: dict[int, Contact] = {}
        pairs = []
        for contact in self.current:
            if contact.source == "assumed":
                winner = winners.setdefault(
                    self._robot.piece_of_link[contact.link], contact
                )
                if winner is not contact:
                    pairs.append((contact.frame, winner.frame))
        return pairs

    def _declare(self, contacts: tuple[Contact, ...]) -> None:
        self._supports = {}
        for contact in contacts:
            name = self._name_of_link.get(contact.link)
            if contact.source == "support" and name is not None:
                self._supports.setdefault(name, []).append(contact)
        self.declarations += 1
        self._use(contacts)

    def _use(self, contacts: tuple[Contact, ...]) -> None:
        self.current = contacts
        bearing = self.bearing
        names = self._name_of_link.values()
        self.stance = MappingProxyType({name: name in bearing for name in names})

    def _support_at(self, name: str, ids: Iterator[int]) -> list[Contact]:
        frames = with_other_halves([name], self.feet)
        return [self._contact(Hypothesis(frame=f), "support", ids) for f in frames]

    def _contacts_of(
        self, chosen: ContactSet, ids: Iterator[int]
    ) -> tuple[Contact, ...]:
        assumed = self._default_assumed if chosen.assumed is None else chosen.assumed
        supports = with_other_halves(chosen.support, self.feet)
        wanted: list[tuple[Hypothesis, Source]] = []
        wanted += [(Hypothesis(frame=frame), "support") for frame in supports]
        wanted += [(Hypothesis(frame=frame), "assumed") for frame in assumed]
        wanted += [(hypothesis, "user") for hypothesis in chosen.hypotheses]
        contacts = tuple(self._contact(*pair, ids) for pair in wanted)
        _check_count(contacts)
        return contacts

    def _contact(
        self, hypothesis: Hypothesis, source: Source, ids: Iterator[int]
    ) -> Contact:
        frame = self._robot.frame(hypothesis.frame)
        direction = np.array(hypothesis.direction or (0.0, 0.0, 1.0))
        direction = direction / np.linalg.norm(direction)
        direction_in_link = frame.to_link(direction.tolist(), is_point=False)
        mean = None
        if hypothesis.value is not None:
            mean = rotate_wrench(frame.rotation, np.array(hypothesis.value)).tolist()
        return Contact(
            id=next(ids),
            frame=frame.name,
            link=frame.link,
            point=frame.to_link(hypothesis.point, is_point=True),
            kind=hypothesis.kind,
            source=source,
            spread=spread_of(
                hypothesis.kind, self._settings.moment_length, direction_in_link
            ),
            mean=mean,
        )


def _check_count(contacts: tuple[Contact, ...]) -> None:
    if sum(contact.source != "assumed" for contact in contacts) > MAX_HYPOTHESES:
        raise InputError(
            f"there can be at most {MAX_HYPOTHESES} supports and hypotheses; "
            "remove one first"
        )
