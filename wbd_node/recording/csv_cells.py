"""Names and numbers as the cells of a CSV file."""

from collections.abc import Sequence
from functools import lru_cache

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@lru_cache(maxsize=1024)
def csv_text(name: str) -> str:
    """A name as a cell that a spreadsheet will not run as a formula."""
    if name.startswith(_FORMULA_STARTS):
        name = "'" + name
    if any(mark in name for mark in ',"\r\n'):
        name = '"' + name.replace('"', '""') + '"'
    return name


def csv_numbers(values: Sequence[float]) -> str:
    """A cell for each number, each after a comma. NaN leaves its cell empty."""
    cells = (",%.6f" * len(values)) % tuple(values)
    return cells.replace("nan", "")
