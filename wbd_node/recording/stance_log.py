"""What bore the robot in a run, for `stance.csv` and the report."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import IO

MAX_STRETCHES = 20_000  # for each frame; the newest are kept, and the file has them all


class StanceLog:
    """Writes a row for each cycle, with 1 for each frame that bears the robot."""

    def __init__(self, file: IO[str], frames: Sequence[str]) -> None:
        file.write(",".join(["time", *frames]) + "\n")
        self._file = file
        self._stance: Mapping[str, bool] = {}
        self._cells = "," * len(frames)
        self._time = 0.0
        self._since: dict[str, float] = {}
        self._ended: dict[str, deque[tuple[float, float]]] = {
            frame: deque(maxlen=MAX_STRETCHES) for frame in frames
        }

    def add(self, time: float, stance: Mapping[str, bool]) -> None:
        """Take the next cycle."""
        self._time = time
        if stance != self._stance:
            self._change_to(stance)
        self._file.write(f"{time:.6f}{self._cells}\n")

    def stretches(self, origin: float) -> dict[str, list[list[float]]]:
        """By frame, each start and end of its bearing, in s from `origin`."""
        stretches = {frame: list(ended) for frame, ended in self._ended.items()}
        for frame, start in self._since.items():
            stretches[frame].append((start, self._time))
        return {
            frame: [[round(time - origin, 3) for time in stretch] for stretch in own]
            for frame, own in stretches.items()
        }

    def _change_to(self, stance: Mapping[str, bool]) -> None:
        self._stance = stance
        self._cells = ""
        for frame, ended in self._ended.items():
            bears = stance.get(frame, False)
            self._cells += f",{bears:d}"
            if bears:
                self._since.setdefault(frame, self._time)
            elif frame in self._since:
                ended.append((self._since.pop(frame), self._time))
