"""The iCub's taxel position files: one row of `x y z nx ny nz` per channel, after an
optional header.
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
_HEADER_KEYS = ("name", "spatial_sampling", "taxel2Repr")


@dataclass(frozen=True, eq=False)
class TaxelPositions:
    """The channels that feel pressure.

    `normals` is None where the file has only placeholders.
    """

    channel_count: int
    channels: NDArray[np.intp]
    points: Array
    normals: Array | None


def position_folders(chosen: Path | None) -> list[Path]:
    """The user's folder, or else every place on YARP's data path where icub-main
    installs the files.
    """
    if chosen is not None:
        if not chosen.is_dir():
            raise InputError(f"skin.positions: there is no folder {chosen}")
        return [chosen]
    home = os.environ.get("YARP_DATA_HOME") or Path.home() / ".local/share/yarp"
    roots = [
        home,
        *os.environ.get("YARP_DATA_DIRS", "").split(os.pathsep),
        Path(sys.prefix) / "share/iCub",
    ]
    roots += ["/usr/local/share/iCub", "/usr/share/iCub"]
    return [Path(root) / "contexts/skinGui/positions" for root in roots if root]


def read_positions(path: Path, patch: SkinPatch) -> TaxelPositions:
    text = read_text(path)
    rows = _read_rows(path, text)
    if not len(rows) or len(rows) > patch.channels:
        raise InputError(
            f"{path}: {len(rows)} taxel rows, but the {patch.name} skin has "
            f"{patch.channels} channels"
        )
    index = np.arange(len(rows))
    if patch.name.endswith("hand"):
        thermal = np.isin(index, PALM_THERMAL_PADS)
    else:
        thermal = np.isin(index % TRIANGLE_CHANNELS, TRIANGLE_THERMAL_PADS)
    feels = rows[:, :3].any(axis=1) & ~thermal
    if listed := re.search(r"taxel2Repr\s*\(([-\d\s]*)\)", text):
        unused = [
            channel
            for channel, word in enumerate(listed[1].split())
            if word.startswith("-")
        ]
        feels &= ~np.isin(index, unused)
    points, normals = rows[feels, :3], rows[feels, 3:]
    if len(np.unique(points, axis=0)) < 4:
        raise InputError(f"{path}: fewer than four taxels have a position of their own")
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    real = lengths.min() > 0.5 and not np.allclose(normals, (1.0, 0.0, 0.0))
    return TaxelPositions(
        patch.channels,
        np.flatnonzero(feels),
        points,
        normals / lengths if real else None,
    )


def _read_rows(path: Path, text: str) -> Array:
    rows = []
    in_header = "[calibration]" in text
    for number, line in enumerate(text.split("\n"), start=1):
        words = re.split("#|//", line)[0].split()
        if in_header or not words or words[0] in _HEADER_KEYS:
            in_header = in_header and "[calibration]" not in line
            continue
        try:
            row = [float(word) for word in words]
        except ValueError:
            row = []
        if len(row) != 6 or not all(map(math.isfinite, row)):
            raise InputError(
                f"{path}, line {number}: expected six numbers, x y z nx ny nz; "
                f"got {line.strip()[:80]!r}"
            )
        if max(map(abs, row[:3])) > 1.0:
            raise InputError(
                f"{path}, line {number}: a taxel is over 1 m from its frame; "
                "positions are in metres"
            )
        rows.append(row)
    return np.array(rows).reshape(-1, 6)
