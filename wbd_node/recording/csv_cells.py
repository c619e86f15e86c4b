"""Names and numbers as the cells of a CSV file."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wbd_node.model.spatial import Array

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _words(texts: list[str]) -> NDArray[np.uint32]:
    """Each text as four bytes, padded with zeros."""
    return np.array(texts, dtype="S4").view(np.uint32)


# A cell is three words, each with up to three digits: "-12" ".345" "678,".
_UNITS = _words([f"{sign}{number}" for sign in ("", "-") for number in range(1000)])
_THOUSANDTHS = _words([f".{number:03}" for number in range(1000)])
_MILLIONTHS = _words([f"{number:03}," for number in range(1000)])
_EMPTY_CELL = _words(["", "", "\0\0\0,"])
_LARGE_CELL = _words(["%.6f", "", "\0\0\0,"])  # left for Python to fill in
_LARGE = 999.0


@lru_cache(maxsize=1024)
def csv_text(name: str) -> str:
    """A name as a cell that a spreadsheet will not run as a formula."""
    if name.startswith(_FORMULA_STARTS):
        name = "'" + name
    if any(mark in name for mark in ',"\r\n'):
        name = '"' + name.replace('"', '""') + '"'
    return name


def csv_lines(values: Array) -> list[str]:
    """A line for each row of a table, with six decimals. NaN leaves its cell empty.

    The digits are looked up, which takes a fifth of the time of formatting them.
    """
    if not values.size:
        return [""] * len(values)
    sizes = np.abs(values)
    is_large = sizes >= _LARGE
    millionths = np.rint(1e6 * np.fmin(sizes, _LARGE)).astype(np.int32)
    thousandths = millionths // 1000
    units = thousandths // 1000

    cells = np.empty((*values.shape, 3), dtype=np.uint32)
    cells[..., 0] = _UNITS.take(units + 1000 * np.signbit(values))
    cells[..., 1] = _THOUSANDTHS.take(thousandths - 1000 * units)
    cells[..., 2] = _MILLIONTHS.take(millionths - 1000 * thousandths)
    cells[np.isnan(values)] = _EMPTY_CELL
    cells[is_large] = _LARGE_CELL
    cells.view(np.uint8)[:, -1, -1] = ord("\n")  # in place of the last comma
    text = cells.tobytes().translate(None, b"\0").decode()
    return (text % tuple(values[is_large].tolist())).split("\n")[:-1]
