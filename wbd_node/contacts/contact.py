"""One contact of the graph, described by what is believed about its wrench before the balance is solved."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from wbd_node.model.spatial import Array, skew
from wbd_node.sensing.sample import SkinEvent
from wbd_node.settings.schema import ContactKind

Source = Literal["support", "assumed", "user", "skin"]
UNKNOWNS: dict[ContactKind, int] = {"wrench": 6, "force": 3, "normal": 1, "known": 0}
FORCE_SCALE = 20.0  # N; the prior spread of an unknown force. Among unknowns alone, only ratios matter.


@dataclass(frozen=True, eq=False)
class Contact:
    """The wrench about `point`, in the link's axes, is `mean + spread @ u`, and the solver keeps `u` small.

    The kinds differ only in `spread`: full rank for a wrench, three columns for a force, one along a
    known direction, none for a known wrench.
    """

    id: int
    frame: str
    link: int
    point: Array
    kind: ContactKind
    source: Source
    spread: Array
    mean: Array | None = None
    event: SkinEvent | None = None

    @cached_property
    def prior(self) -> Array:
        """[spread | mean], moved to the link's origin."""
        prior = np.zeros((6, 7))
        prior[:, :6] = self.spread
        if self.mean is not None:
            prior[:, 6] = self.mean
        prior[3:] += skew(self.point).dot(prior[:3])
        return prior

    @property
    def absorbs_any_wrench(self) -> bool:
        return self.kind == "wrench" and self.mean is None


def spread_of(kind: ContactKind, moment_length: float, direction: Array | None = None) -> Array:
    """A moment of 1 Nm costs as much as a force of 1 / `moment_length` N."""
    spread = np.zeros((6, 6))
    if kind == "normal" and direction is not None:
        spread[:3, 0] = FORCE_SCALE * direction
    elif kind != "known":
        moment = FORCE_SCALE * moment_length if kind == "wrench" else 0.0
        spread.flat[::7] = (FORCE_SCALE, FORCE_SCALE, FORCE_SCALE, moment, moment, moment)
    return spread
