"""Where YARP's own programs look for a robot's files. It needs no YARP."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from wbd_node.files import read_text

_PATH_LINE = re.compile(r'^\s*path\s+"?([^"\n]+?)"?\s*$', re.MULTILINE)


def robot_file(robot: str, name: str) -> Path | None:
    """The first `robots/<robot>/<name>` on YARP's search path."""
    files = (folder / "robots" / robot / name for folder in _search_path())
    return next((file for file in files if os.path.isfile(file)), None)  # noqa: PTH113


def _search_path() -> Iterator[Path]:
    """The user's folders, then the system's, then those that packages have added."""
    yield from _folders("CONFIG_HOME", "~/.config")
    yield from _folders("DATA_HOME", "~/.local/share")
    yield from _folders("CONFIG_DIRS", "/etc")
    data_folders = _folders("DATA_DIRS", "/usr/local/share:/usr/share")
    yield from data_folders
    for folder in data_folders:
        for file in sorted(folder.glob("config/path.d/*.ini")):
            yield from map(Path, _PATH_LINE.findall(read_text(file)))


def _folders(variable: str, default: str) -> list[Path]:
    """YARP's variable wins over the XDG one, whose folders each have a `yarp`."""
    own = os.environ.get(f"YARP_{variable}")
    listed = own or os.environ.get(f"XDG_{variable}") or default
    folders = [Path(entry).expanduser() for entry in listed.split(os.pathsep) if entry]
    return folders if own else [folder / "yarp" for folder in folders]
