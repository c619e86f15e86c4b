"""The load that F/T offsets were taken under, which rests on what held the robot.

An offset is the reading minus that load. So whatever is learnt later about the
supports of that moment changes the offsets by a known amount.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from wbd_node.contacts.contact import Contact
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.prediction import Prediction, Predictor, supports_at
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array


@dataclass(frozen=True, eq=False)
class AssumedLoad:
    """The still robot, as a calibration took it to be.

    Attributes:
        signals: Its pose and gravity, as `SignalLayout.at_rest` gives them.
        reference: The frame in which that gravity is.
        contacts: The supports, and the known wrenches.
        settled: The links that were supports, and whose share has since been measured.
    """

    dynamics: Dynamics
    signals: Array
    reference: Frame
    contacts: tuple[Contact, ...]
    settled: frozenset[int] = frozenset()

    @cached_property
    def prediction(self) -> Prediction:
        """What the sensors and the supports bore."""
        predictor = Predictor(self.dynamics, self.contacts)
        return predictor.predict(self.signals, self.reference)

    @cached_property
    def supports(self) -> tuple[Contact, ...]:
        """Those whose wrench is the model's word."""
        return tuple(c for c in self.contacts if c.source == "support")

    @cached_property
    def guessed_links(self) -> frozenset[int]:
        """Those whose share of the weight is a guess, since they had company."""
        is_shared = len(self.supports) + len(self.settled) > 1
        return frozenset(c.link for c in self.supports if is_shared)

    def held_at(self, frames: Iterable[Frame]) -> "AssumedLoad":
        """The same moment, had these been the supports."""
        others = [c for c in self.contacts if c.source != "support"]
        return replace(self, contacts=(*supports_at(frames), *others))

    def corrected(self, excess: Mapping[int, Array]) -> "AssumedLoad":
        """The same moment, now that some supports' wrenches are known.

        Args:
            excess: By link, the assumed wrench minus the true one, in its own frame.
        """
        contacts = []
        prediction = self.prediction
        for contact, load in zip(prediction.contacts, prediction.loads, strict=True):
            if contact.source == "support" and contact.link in excess:
                contact = replace(
                    contact,
                    point=(0.0, 0.0, 0.0),
                    kind="known",
                    source="user",
                    spread=(),
                    mean=(load - excess[contact.link]).tolist(),
                )
            contacts.append(contact)
        return replace(self, contacts=tuple(contacts), settled=self.settled | {*excess})

    def offset_changes(self, other: "AssumedLoad") -> Array:
        """(sensors, 6): what to add to the offsets if `other` is the truth."""
        return self.prediction.ft - other.prediction.ft
