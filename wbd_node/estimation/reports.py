"""What an estimate tells of its contacts and subgraphs."""

from dataclasses import dataclass, field

import numpy as np

from wbd_node.contacts.contact import Source
from wbd_node.estimation.uncertainty.uncertainty import Uncertainty
from wbd_node.model.spatial import Array
from wbd_node.sensing.sample import SkinEvent
from wbd_node.settings.schema import ContactKind


@dataclass(slots=True)
class ContactWrench:
    """A solved contact.

    Attributes:
        id: It stays the same while the contact lasts.
        link: The name of the link that it is on.
        point: (3,), m in the link's frame.
        wrench: (6,), N and Nm in the link's axes, with the moment about the point.
        kind: What was unknown about it.
        source: Who placed it: support, assumed, user, skin or located.
        event: What the skin felt, if it did.
        point_sd: m; one standard deviation of a located contact's place.
        ambiguous: Whether another place fits the measurements as well.
    """

    id: int
    link: str
    point: Array
    wrench: Array
    kind: ContactKind
    source: Source
    event: SkinEvent | None = None
    point_sd: float = 0.0
    ambiguous: bool = False
    _uncertainty: Uncertainty | None = field(default=None, repr=False, compare=False)
    _row: int = field(default=0, repr=False, compare=False)

    @property
    def force_sd(self) -> Array:
        """(3,), N: the force's standard deviation along each of the link's axes."""
        if self._uncertainty is None:
            return np.full(3, np.nan)
        return np.asarray(self._uncertainty.force_sd[self._row])


@dataclass(frozen=True)
class SubgraphReport:
    """The links between some working F/T sensors, and how their balance went.

    Attributes:
        unknowns: How many numbers the contacts leave open.
        rank: How many of the six balance equations those can meet.
        residual: (6,), the wrench that is left unexplained, in the frame of `links[0]`.
    """

    links: tuple[str, ...]
    sensors: tuple[str, ...]
    contacts: tuple[ContactWrench, ...]
    unknowns: int
    rank: int
    residual: Array
