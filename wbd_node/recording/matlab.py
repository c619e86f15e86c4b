"""A replay's result files as one MATLAB file, with names and units."""

import csv
import json
import math
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wbd_node.errors import InputError
from wbd_node.files import read_lines, read_text, replace_atomically
from wbd_node.model import icub
from wbd_node.model.robot import ROOT
from wbd_node.model.spatial import Array

MAT_FILE = "results.mat"
MAT_FORMAT = 1
MAX_VARIABLE_BYTES = 2**31  # of MATLAB's version 7 files
JOINT_TABLES = ("torques", "torque_sd", "feedback", "quality")
EVENT_TABLES = ("contacts", "contact_sd", "collisions", "stance")
AXES = ("fx", "fy", "fz", "mx", "my", "mz")
_QUALITIES = "0 invalid, 1 model only, 2 measured"
_AXIS_UNITS = ("N", "N", "N", "Nm", "Nm", "Nm")
# The columns of an event table that have no unit here hold names.
_COLUMN_UNITS = {
    **dict.fromkeys(("time", "start", "end"), "s"),
    **dict.fromkeys(("x", "y", "z", "point"), "m"),
    **dict.fromkeys(("ambiguous", ROOT, *icub.SOLES), "0 or 1"),
    **dict(zip(AXES, _AXIS_UNITS, strict=True)),
}
# `end` is a keyword in MATLAB.
_FIELD_NAMES = {"start": "start_time", "end": "end_time"}


def write_mat(folder: Path, tables: Iterable[str]) -> None:
    """Write `results.mat` from `summary.json` and these CSV files, all in `folder`."""
    from scipy.io import savemat  # it would slow every other replay

    stems = [Path(name).stem for name in tables]
    summary = json.loads(read_text(folder / "summary.json"))
    content: dict[str, Any] = {"format_version": float(MAT_FORMAT)}
    content["origin"] = float(summary["origin"])
    units: dict[str, Any] = {"time": "s", "origin": "s"}
    for stem in filter(stems.__contains__, JOINT_TABLES):
        names, values = _read_numbers(folder / f"{stem}.csv")
        content["time"] = values[:, :1]
        content["joint_names"] = _cell(names[1:])
        content[stem] = values[:, 1:]
        units[stem] = _QUALITIES if stem == "quality" else "Nm"
    content |= _ft_variables(folder / "ft.csv")
    units |= dict.fromkeys(("ft", "ft_predicted"), _cell(_AXIS_UNITS))
    for stem in filter(stems.__contains__, EVENT_TABLES):
        content[stem], units[stem] = _read_events(folder / f"{stem}.csv")
    content["notes"] = _cell(summary["notes"]).T
    content["summary_json"] = json.dumps(summary)
    content["units"] = units
    with replace_atomically(folder / MAT_FILE) as file:
        savemat(file.buffer, content, long_field_names=True, oned_as="column")


def _cell(texts: Iterable[str]) -> NDArray[np.object_]:
    """A row that MATLAB loads as a cell array of character vectors."""
    return np.array([list(texts)], dtype=object)


def _rows(path: Path) -> Iterator[list[str]]:
    return csv.reader(line for _, line in read_lines(path))


def _plain(name: str) -> str:
    """A name without the quote that keeps a spreadsheet from running it."""
    return name[1:] if name[:1] == "'" and name[1:2] in tuple("=+-@\t\r") else name


def _read_numbers(path: Path) -> tuple[list[str], Array]:
    """The header, and the (rows, columns) values with NaN for an empty cell."""
    rows = _rows(path)
    names = list(map(_plain, next(rows)))
    values = array("d")
    for row in rows:
        values.extend([float(cell) if cell else math.nan for cell in row])
        if len(values) * values.itemsize >= MAX_VARIABLE_BYTES:
            raise InputError(
                f"{path} is too long for a .mat file; shorten it with --start or --end"
            )
    return names, np.asarray(values).reshape(-1, len(names))


def _ft_variables(path: Path) -> dict[str, Any]:
    """`ft` and `ft_predicted` are (cycles, axes, sensors): `ft(:, :, 1)` is a table."""
    names, values = _read_numbers(path)
    sensors = [name.removesuffix("_fx") for name in names[1 :: 2 * len(AXES)]]
    wrenches = values[:, 1:].reshape(len(values), len(sensors), 2, len(AXES))
    measured, predicted = wrenches.transpose(2, 0, 3, 1)
    return {
        "sensor_names": _cell(sensors),
        "ft_axes": _cell(AXES),
        "ft": measured,
        "ft_predicted": predicted,
    }


def _read_events(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """A struct of columns, and one of their units.

    A column of names becomes indices, from 1, into `<column>_names`: a cell for each of
    half a million rows would take minutes to write and to load.
    """
    rows = _rows(path)
    header = next(rows)
    indices: dict[str, dict[str, int]] = {
        column: {} for column in header if column not in _COLUMN_UNITS
    }
    known_names = [indices.get(column) for column in header]
    values = array("d")
    for row in rows:
        for cell, known in zip(row, known_names, strict=True):
            if known is None:
                values.append(float(cell) if cell else math.nan)
            else:
                values.append(known.setdefault(cell, len(known) + 1))
    table = np.asarray(values).reshape(-1, len(header))
    fields: dict[str, Any] = {}
    units = {}
    for index, column in enumerate(header):
        field = _FIELD_NAMES.get(column, column)
        fields[field] = table[:, index : index + 1]
        if column in indices:
            fields[f"{field}_names"] = _cell(map(_plain, indices[column]))
        else:
            units[field] = _COLUMN_UNITS[column]
    return fields, units
