"""What the commands do so that `--out` never costs the user a file."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path

from wbd_node.backups import protected
from wbd_node.cli.terminal import warn
from wbd_node.errors import InputError


def writing(command: str, *files: Path) -> AbstractContextManager[None]:
    """A block that may replace these files, which share a folder.

    What the command did not write itself is kept as a backup, and the user is told.
    """
    return protected(command, files[0].parent, (file.name for file in files), warn)


def refuse_to_overwrite(out: Path, sources: Iterable[str | Path]) -> None:
    """A command's input is never its output: the next run would need it again."""
    for source in sources:
        try:
            is_same = out.samefile(Path(source).expanduser())
        except OSError:
            continue
        if is_same:
            raise InputError(f"--out {out} is the input itself; choose another name")
