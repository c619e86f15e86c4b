"""The touches of a run, each as one stretch of time with its peak."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

MAX_TOUCHES = 1000  # the strongest are kept
LONGEST_GAP = 0.15  # s without the touch, after which it counts as a new one


@dataclass(slots=True)
class TouchSpan:
    """One link's touch. All but the times describe the cycle of its largest force.

    Attributes:
        source: `skin` or `located`.
        force: Its size, N; negative if it was never measured.
        point: m, in the link's frame.
        point_sd: m.
        ambiguous: Whether another place fitted as well.
        is_partly_unmeasured: Whether its force was unknown in some cycles.
    """

    link: str
    source: str
    start: float
    end: float
    force: float = -1.0
    point: Sequence[float] = ()
    point_sd: float = 0.0
    ambiguous: bool = False
    is_partly_unmeasured: bool = False


class Touches:
    """Joins the cycles in which a link is touched.

    Attributes:
        count: How many there were, kept or not.
    """

    def __init__(self) -> None:
        self.count = 0
        self._newest: dict[tuple[str, str], TouchSpan] = {}
        self._ended: list[TouchSpan] = []

    def observe(
        self,
        time: float,
        link: str,
        point: Sequence[float],
        force: Sequence[float] | None,
        *,
        source: str,
        point_sd: float = 0.0,
        ambiguous: bool = False,
    ) -> None:
        """Take one cycle of one touch; `force` is a force, a wrench, or unknown."""
        touch = self._newest.get((link, source))
        if touch is None or time - touch.end > LONGEST_GAP:
            touch = self._begin(TouchSpan(link, source, time, time))
        touch.end = time
        if force is None:
            touch.is_partly_unmeasured = True
            touch.point = touch.point or point
            return
        size = math.hypot(*force[:3])
        if size > touch.force:
            touch.force = size
            touch.point = point
            touch.point_sd = point_sd
            touch.ambiguous = ambiguous

    def strongest(self) -> list[TouchSpan]:
        """At most `MAX_TOUCHES`, the strongest first."""
        return _strongest([*self._ended, *self._newest.values()])

    def _begin(self, touch: TouchSpan) -> TouchSpan:
        key = (touch.link, touch.source)
        if key in self._newest:
            self._ended.append(self._newest[key])
        if len(self._ended) > 2 * MAX_TOUCHES:
            self._ended = _strongest(self._ended)
        self._newest[key] = touch
        self.count += 1
        return touch


def _strongest(touches: list[TouchSpan]) -> list[TouchSpan]:
    return heapq.nlargest(MAX_TOUCHES, touches, key=lambda touch: touch.force)
