"""The scenes of a whole recording, kept on disk so that memory stays flat."""

import bisect
import os
import pickle
from array import array
from dataclasses import dataclass
from functools import lru_cache
from typing import IO

from wbd_node.errors import WbdError
from wbd_node.estimation.estimate import Estimate
from wbd_node.messages.snapshot import Scene
from wbd_node.node.status import state_of, status_items
from wbd_node.pipeline.interlock import Feedback
from wbd_node.recording.replay import Replay
from wbd_node.sensing.sample import Sample
from wbd_node.view.health import Status
from wbd_node.wire.bottle import fields

BATCH = 100  # frames that are written and read together
CACHED_BATCHES = 64
STATUS_EVERY = 10  # cycles, and whenever the state changes


@dataclass
class SceneFrame:
    """One cycle, and what the node's status port would have said by then."""

    scene: Scene
    status: Status


class Reel:
    """Frames by number.

    Attributes:
        times: Each frame's, in seconds from the recording's first sample.
    """

    def __init__(self, file: IO[bytes], run: Replay) -> None:
        """`file` is a temporary file of this process alone."""
        self.robot = run.estimator.robot
        self.times = array("d")
        self._file = file
        self._run = run
        self._offsets: list[int] = []
        self._unwritten: list[SceneFrame] = []
        self._state = ("", "")
        self._status: Status = {}
        self._read = lru_cache(CACHED_BATCHES)(self._load)

    def add(self, sample: Sample, estimate: Estimate, feedback: Feedback) -> None:
        """Append the replay's newest cycle."""
        estimator = self._run.estimator
        state = state_of(estimator, feedback)
        if state != self._state or len(self.times) % STATUS_EVERY == 0:
            self._state = state
            self._status = fields(
                status_items(estimator, state, sample.time, sample.held_joints)
            )
        time = sample.time - self._run.origin
        scene = Scene.of(estimate, time, feedback, self._run.detector.current)
        self.times.append(scene.time)
        self._unwritten.append(SceneFrame(scene, self._status))
        if len(self._unwritten) == BATCH:
            self._write()

    def __getitem__(self, number: int) -> SceneFrame:
        batch, place = divmod(number, BATCH)
        is_written = batch < len(self._offsets)
        return (self._read(batch) if is_written else self._unwritten)[place]

    def number_at(self, time: float) -> int:
        """The last frame at or before a time, or the first."""
        return max(bisect.bisect_right(self.times, time + 1e-4) - 1, 0)

    def window(self, number: int, seconds: float) -> list[Scene]:
        """The scenes of the seconds up to a frame, and that frame's."""
        first = bisect.bisect_left(self.times, self.times[number] - seconds)
        return [self[earlier].scene for earlier in range(first, number + 1)]

    def _write(self) -> None:
        try:
            self._offsets.append(self._file.seek(0, os.SEEK_END))
            pickle.dump(self._unwritten, self._file)
            self._file.flush()
        except OSError as error:
            raise WbdError(
                f"cannot keep the cycles in a temporary file ({error.strerror}); "
                "narrow the recording with --start and --end, or set TMPDIR"
            ) from None
        self._unwritten = []

    def _load(self, batch: int) -> list[SceneFrame]:
        self._file.seek(self._offsets[batch])
        frames: list[SceneFrame] = pickle.load(self._file)
        return frames
