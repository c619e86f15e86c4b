"""When each part was stopped, or each source out of use, with every reason in turn.

The node's `status`, a replay's summary, its terminal and its report all draw on this.
"""

import re
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wbd_node.safety.obstacles import ON_TRIAL

MAX_STOPS = 200  # for each name; the newest are kept
MAX_PHASES = 20  # of a stop; the first and the newest are kept
WORTH_TELLING = 1.0  # s; a shorter reason is only a step on the way back
_NUMBER = re.compile(r"\b\d[\d.]*")


class Phase(NamedTuple):
    """A stretch of a stop with one reason.

    Attributes:
        start: s. It lasts until the next phase starts, or the stop ends.
        stand_in: For a source, what the estimate goes by in its place.
    """

    start: float
    reason: str
    remedy: str
    stand_in: str = ""

    @property
    def gist(self) -> tuple[str, str]:
        """What stays the same while only a figure in the reason changes."""
        return _NUMBER.sub("", self.reason), self.stand_in


@dataclass
class Stop:
    """One stretch in which a part was not fed, or a source not used.

    Attributes:
        end: s; None while it lasts.
        is_first_wait: Whether it was there in the first cycle. Then nothing caused it,
            and what counts is what it waited for last.
    """

    phases: list[Phase] = field(default_factory=list)
    end: float | None = None
    is_first_wait: bool = False

    @property
    def start(self) -> float:
        """In s."""
        return self.phases[0].start

    def until(self, now: float) -> float:
        """Its end, or `now` while it lasts."""
        return now if self.end is None else self.end

    def story(self, now: float) -> list[Phase]:
        """What caused it, what kept it up, and what still does.

        The remedy to give is that of the last one.
        """
        ends = [*(phase.start for phase in self.phases[1:]), self.until(now)]
        seconds: defaultdict[tuple[str, str], float] = defaultdict(float)
        for phase, end in zip(self.phases, ends, strict=True):
            seconds[phase.gist] += end - phase.start
        told = {} if self.is_first_wait else {self.phases[0].gist: self.phases[0]}
        for phase in self.phases:
            if seconds[phase.gist] >= WORTH_TELLING:
                told[phase.gist] = phase
        story = list(told.values())
        if not story or (self.end is None and story[-1].gist != self.phases[-1].gist):
            story.append(self.phases[-1])
        # Once a trial has ended in the same fault again, waiting is no remedy.
        reasons = [phase.gist for phase in self.phases if phase.remedy != ON_TRIAL]
        if len(set(reasons)) < len(reasons):
            return [phase for phase in story if phase.remedy != ON_TRIAL] or story
        return story


def tell(story: Sequence[Phase]) -> str:
    """The reasons of a `Stop.story`, as a sentence."""
    return "; then ".join(dict.fromkeys(phase.reason for phase in story))


class StopHistory:
    """Follows the obstacles of some parts, or of some sources, from cycle to cycle.

    Attributes:
        stops: By name, the oldest first.
    """

    def __init__(self) -> None:
        self.stops: dict[str, deque[Stop]] = {}
        self._present: Mapping[str, Sequence[str]] = {}
        self._is_first = True

    def update(self, time: float, obstacles: Mapping[str, Sequence[str]]) -> None:
        """Take a cycle's obstacles: by name, a `Phase`'s texts."""
        is_first = self._is_first
        self._is_first = False
        if obstacles == self._present:
            return
        for name in self._present.keys() - obstacles.keys():
            self.stops[name][-1].end = time
        for name, texts in obstacles.items():
            stops = self.stops.setdefault(name, deque(maxlen=MAX_STOPS))
            if name not in self._present:
                stops.append(Stop(is_first_wait=is_first))
            _extend(stops[-1].phases, Phase(time, *texts))
        self._present = obstacles


def _extend(phases: list[Phase], phase: Phase) -> None:
    if phases and phases[-1].gist == phase.gist:
        phases[-1] = phase._replace(start=phases[-1].start)
        return
    phases.append(phase)
    if len(phases) > MAX_PHASES:
        del phases[1]
