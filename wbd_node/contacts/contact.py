"""One contact of the graph, described by what is believed about its wrench before the
balance is solved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from wbd_node.model.spatial import Point
from wbd_node.sensing.sample import SkinEvent
from wbd_node.settings.schema import ContactKind

Source = Literal["support", "assumed", "user", "skin", "located"]
TOUCH_SOURCES = ("skin", "located")  # those that come and go with a touch
# Up to six wrenches. They are plain numbers, which at this size are faster to build
# than arrays.
Spread = Sequence[Sequence[float]]

UNKNOWNS: dict[ContactKind, int] = {"wrench": 6, "force": 3, "normal": 1, "known": 0}
# N; the prior spread of an unknown force. Among unknowns alone, only ratios matter.
FORCE_SCALE = 20.0
NO_WRENCH = (0.0,) * 6


@dataclass(slots=True, eq=False)
class Contact:
    """The wrench about `point`, in the link's axes, is `mean` plus as little as will do
    of each in `spread`.

    The kinds differ only in `spread`: six wrenches for a full one, three for a force,
    one along a known direction, none for a known wrench.

    Attributes:
        frame: The name by which it was given, or its link's.
        point: m, in the link's frame.
        spread, mean: Wrenches, N and Nm.
        event: What the skin reported of it.
        point_sd: m; one standard deviation of the place.
        ambiguous: Whether another place fits the measurements too.
    """

    id: int
    frame: str
    link: int
    point: Point
    kind: ContactKind
    source: Source
    spread: Spread
    mean: Sequence[float] | None = None
    event: SkinEvent | None = None
    point_sd: float = 0.0
    ambiguous: bool = False

    @property
    def absorbs_any_wrench(self) -> bool:
        """Whether it is a full wrench of which nothing is known."""
        return self.kind == "wrench" and self.mean is None

    def prior(self) -> list[float]:
        """Seven wrenches in a row, about the link's origin: the mean, then the spread,
        padded with zeros.
        """
        x, y, z = self.point
        numbers: list[float] = []
        for fx, fy, fz, mx, my, mz in (self.mean or NO_WRENCH, *self.spread):
            numbers += (
                fx,
                fy,
                fz,
                mx + y * fz - z * fy,
                my + z * fx - x * fz,
                mz + x * fy - y * fx,
            )
        numbers += NO_WRENCH * (6 - len(self.spread))
        return numbers


@lru_cache(maxsize=16)
def even_spread(force: float, moment: float) -> Spread:
    """The same spread along every axis, N and Nm. A zero leaves those out."""
    sizes = (force,) * 3 + (moment,) * 3
    return tuple(
        (*NO_WRENCH[:axis], size, *NO_WRENCH[axis + 1 :])
        for axis, size in enumerate(sizes)
        if size
    )


def spread_of(
    kind: ContactKind, moment_length: float, direction: Point | None = None
) -> Spread:
    """The wrenches that a kind of contact can apply.

    A moment of 1 Nm costs as much as a force of 1 / `moment_length` N. `direction` is a
    unit vector in the link's axes, for the kind `normal`.
    """
    if kind == "normal" and direction is not None:
        force = [FORCE_SCALE * component for component in direction]
        return ((*force, 0.0, 0.0, 0.0),)
    force_spread = 0.0 if kind == "known" else FORCE_SCALE
    moment_spread = FORCE_SCALE * moment_length if kind == "wrench" else 0.0
    return even_spread(force_spread, moment_spread)
