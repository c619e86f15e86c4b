"""The iCub's taxel position files.

After an optional header, each channel has a row `x y z nx ny nz`: its position in m and
its outward normal, in the skin part's frame.
"""

import math
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wbd_node.errors import InputError
from wbd_node.files import read_text
from wbd_node.model.icub import SkinPatch
from wbd_node.model.spatial import Array

TRIANGLE_CHANNELS = 12
TRIANGLE_THERMAL_PADS = (6, 10)
PALM_THERMAL_PADS = (107, 119, 131, 139)
MIN_POSITIONS = 4  # distinct ones, to make a surface
MAX_COORDINATE = 1.0  # m

_HEADER_KEYS = ("name", "spatial_sampling", "taxel2Repr")
_HEADER_END = "[calibration]"
_PLACEHOLDER_NORMAL = (1.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class TaxelPositions:
    """The channels of one skin part that feel pressure.

    Attributes:
        channel_count: How many channels its port has.
        channels: (taxels,), each taxel's place among those.
        points: (taxels, 3), in the part's frame, m.
        normals: (taxels, 3), of unit length; None if the file has only placeholders.
    """

    channel_count: int
    channels: NDArray[np.intp]
    points: Array
    normals: Array | None


def position_folders(chosen: Path | None) -> list[Path]:
    """The user's folder, or else each place where icub-main may install the files."""
    if chosen is not None:
        if not chosen.is_dir():
            raise InputError(f"skin.positions: there is no folder {chosen}")
        return [chosen]
    roots = [
        os.environ.get("YARP_DATA_HOME") or Path.home() / ".local/share/yarp",
        *os.environ.get("YARP_DATA_DIRS", "").split(os.pathsep),
        Path(sys.prefix) / "share/iCub",
        "/usr/local/share/iCub",
        "/usr/share/iCub",
    ]
    return [Path(root) / "contexts/skinGui/positions" for root in roots if root]


def read_positions(path: Path, patch: SkinPatch) -> TaxelPositions:
    """Read one part's file.

    Raises:
        InputError: It is malformed, or cannot be of this part.
    """
    text = read_text(path)
    rows = _read_rows(path, text)
    if not 0 < len(rows) <= patch.channels:
        raise InputError(
            f"{path}: {len(rows)} taxel rows, but the {patch.name} skin has "
            f"{patch.channels} channels"
        )
    channels = np.arange(len(rows))
    has_position = rows[:, :3].any(axis=1)
    is_unused = np.isin(channels, _unused_channels(text))
    is_taxel = has_position & ~is_unused & ~_is_thermal_pad(channels, patch)

    points = rows[is_taxel, :3]
    if len(np.unique(points, axis=0)) < MIN_POSITIONS:
        raise InputError(f"{path}: fewer than four taxels have a position of their own")
    normals = _unit_normals(rows[is_taxel, 3:])
    return TaxelPositions(patch.channels, channels[is_taxel], points, normals)


def _is_thermal_pad(channels: NDArray[np.intp], patch: SkinPatch) -> NDArray[np.bool_]:
    if patch.name.endswith("hand"):
        return np.isin(channels, PALM_THERMAL_PADS)
    return np.isin(channels % TRIANGLE_CHANNELS, TRIANGLE_THERMAL_PADS)


def _unused_channels(text: str) -> list[int]:
    """Those with a negative entry in the header's `taxel2Repr` list, if it has one."""
    listed = re.search(r"taxel2Repr\s*\(([-\d\s]*)\)", text)
    entries = listed[1].split() if listed else []
    return [channel for channel, entry in enumerate(entries) if entry.startswith("-")]


def _unit_normals(normals: Array) -> Array | None:
    """None if they are placeholders: most files have zeros, or the same for all."""
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    if lengths.min() <= 0.5 or np.allclose(normals, _PLACEHOLDER_NORMAL):
        return None
    return np.asarray(normals / lengths)


def _read_rows(path: Path, text: str) -> Array:
    """(channels, 6). Some files have header lines, but no line that ends the header."""
    rows = []
    in_header = _HEADER_END in text
    for number, line in enumerate(text.split("\n"), start=1):
        if in_header:
            in_header = _HEADER_END not in line
            continue
        words = re.split("#|//", line)[0].split()
        if words and words[0] not in _HEADER_KEYS:
            rows.append(_parse_row(words, line, f"{path}, line {number}"))
    return np.array(rows).reshape(-1, 6)


def _parse_row(words: list[str], line: str, where: str) -> list[float]:
    try:
        row = [float(word) for word in words]
    except ValueError:
        row = []
    if len(row) != 6 or not all(map(math.isfinite, row)):
        raise InputError(
            f"{where}: expected six numbers, x y z nx ny nz; got {line.strip()[:80]!r}"
        )
    if max(map(abs, row[:3])) > MAX_COORDINATE:
        raise InputError(
            f"{where}: a taxel is over {MAX_COORDINATE:g} m from its frame; "
            "positions are in metres"
        )
    return row
