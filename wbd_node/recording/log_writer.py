"""Write a port's messages in yarpdatadumper's format."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from wbd_node.errors import InputError, WbdError
from wbd_node.files import write_text, write_yaml
from wbd_node.recording.sources import DATA_FILE, INFO_FILE, NAMES_FILE
from wbd_node.wire.bottle import Items, format_bottle

_NAMES_HEADER = (
    "The axes or sensors on this port, in its order, as the robot told them."
)


def require_empty(folder: Path) -> None:
    """A recording gets a folder of its own."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"--out {folder} is not an empty folder; choose a new one")


class LogWriter:
    """One port's log. The file only ever grows by whole rows."""

    def __init__(
        self, recording: Path, port: str, names: Sequence[str] | None, now: float
    ) -> None:
        """Start a new folder. `now` is in s, on the recorder's clock."""
        base = port.strip("/").replace(":", "_")
        candidates = (f"{base}_{number}" for number in itertools.count(2))
        folder = next(
            recording / name
            for name in itertools.chain([base], candidates)
            if not (recording / name / INFO_FILE).exists()
        )
        connection = f"[{now:.6f}] {port} [connected]"
        write_text(folder / INFO_FILE, f"Type: Bottle;\nStamp: tx;\n{connection}\n")
        if names is not None:
            content = {"format": 1, "names": list(names)}
            write_yaml(folder / NAMES_FILE, content, _NAMES_HEADER)
        self._path = folder / DATA_FILE
        self._rows: list[str] = []
        self._count = 0

    def add(self, stamp: float, message: Items) -> None:
        """Keep a message, stamped in s, for the next `flush`."""
        self.add_text(stamp, format_bottle(message))

    def add_text(self, stamp: float, text: str) -> None:
        """The same for a message that is one line of text already."""
        self._rows.append(f"{self._count} {stamp:.6f} {text}\n")
        self._count += 1

    def flush(self) -> None:
        """Append the rows that have come."""
        rows = "".join(self._rows)
        self._rows.clear()
        try:
            with self._path.open("a", encoding="utf-8", newline="") as file:
                file.write(rows)
        except OSError as error:
            raise WbdError(f"cannot write {self._path}: {error.strerror}") from None
