"""The stretch of a recording that `--start` and `--end` select."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from wbd_node.recording.timeline import SAME_TIME, Timeline, no_samples, require_window
from wbd_node.sensing.journal import Fault
from wbd_node.sensing.sample import Sample

PROGRESS_EVERY = 100  # cycles


@dataclass(frozen=True)
class Window:
    """The estimator runs through all that comes before it, so that it has the offsets
    and baselines of the whole run.

    Attributes:
        start, end: In s from the recording's first sample.
        is_fresh_start: Begin at `start` instead, as a node that is started then.
    """

    start: float = 0.0
    end: float | None = None
    is_fresh_start: bool = False

    def __post_init__(self) -> None:
        require_window(self.start, self.end)

    @property
    def lead_in(self) -> float:
        """Where the estimator starts, in s from the first sample."""
        return self.start if self.is_fresh_start else 0.0

    def follow(
        self,
        timeline: Timeline,
        samples: Iterable[Sample],
        on_progress: Callable[[float | None], None],
    ) -> Iterator[tuple[Sample, bool]]:
        """Each of the `samples` from `lead_in` on, and whether it is in the window."""
        first = timeline.origin + self.start - SAME_TIME
        size = timeline.size_on_disk
        is_within = False
        for cycle, sample in enumerate(samples):
            is_within = sample.time >= first
            yield sample, is_within
            if cycle % PROGRESS_EVERY == 0:
                shares = [timeline.characters_read / size] if size else []
                if self.end is not None:
                    shares.append((sample.time - timeline.origin) / self.end)
                on_progress(max(shares, default=None))
        if not is_within:
            raise no_samples(self.start, self.end)

    def faults_within(self, faults: Iterable[Fault], origin: float) -> list[Fault]:
        """Those that had not ended by its start. `origin` is the timeline's."""
        first = origin + self.start - SAME_TIME
        return [fault for fault in faults if fault.end is None or fault.end >= first]


WHOLE = Window()
