"""The collisions of a run, for `collisions.csv` and the summary."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np

from wbd_node.pipeline.collisions import Collision
from wbd_node.recording.csv_cells import csv_lines, csv_text

MAX_IN_SUMMARY = 200  # the newest are kept; the file has them all


class CollisionLog:
    """Writes a row when a collision ends: its times, and its strongest moment."""

    def __init__(self, file: IO[str]) -> None:
        file.write("start,end,link,x,y,z,fx,fy,fz,source\n")
        self._file = file
        self._lasting: dict[int, Collision] = {}
        self._ended: deque[Collision] = deque(maxlen=MAX_IN_SUMMARY)
        self._time = 0.0

    def add(self, time: float, collisions: Sequence[Collision]) -> None:
        """Take the next cycle: the collisions that last, or have just ended."""
        unmentioned = set(self._lasting)
        for collision in collisions:
            unmentioned.discard(collision.id)
            earlier = self._lasting.pop(collision.id, collision)
            if collision.end is None:
                strongest = max(earlier, collision, key=Collision.strength)
                self._lasting[collision.id] = strongest
            else:
                self._write(collision)
        # A port may have dropped the one snapshot that told of the end.
        for number in sorted(unmentioned):
            self._write(replace(self._lasting.pop(number), end=self._time))
        self._time = time

    def finish(self) -> None:
        """End those that last, at the run's last cycle."""
        for collision in self._lasting.values():
            self._write(replace(collision, end=self._time))
        self._lasting.clear()

    def summary(self, origin: float) -> list[dict[str, Any]]:
        """Each collision, with its times in s from `origin`."""
        return [
            {
                "start": round(collision.start - origin, 3),
                "end": round((collision.end or self._time) - origin, 3),
                "link": collision.link,
                "source": collision.source,
                "point": [round(metres, 4) for metres in collision.point],
                "force": [round(newtons, 2) for newtons in collision.force],
            }
            for collision in (*self._ended, *self._lasting.values())
        ]

    def _write(self, collision: Collision) -> None:
        times = f"{collision.start:.6f},{collision.end:.6f}"
        [numbers] = csv_lines(np.array([[*collision.point, *collision.force]]))
        link = csv_text(collision.link)
        self._file.write(f"{times},{link},{numbers},{collision.source}\n")
        self._ended.append(collision)
