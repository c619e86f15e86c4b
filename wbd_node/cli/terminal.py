"""What the commands print.

Names come from users' files, so nothing here is read as markup.
"""

import logging
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wbd_node.errors import printable

console = Console(markup=False, highlight=False, emoji=False)


def say(text: str, style: str = "") -> None:
    console.print(Text(printable(text), style), soft_wrap=True)


def table(
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    title: str = "",
    decimals: int = 3,
) -> Table:
    rows = list(rows)
    result = Table(title=title or None, title_justify="left", box=box.SIMPLE_HEAD)
    for index, column in enumerate(columns):
        numeric = any(isinstance(row[index], float) for row in rows)
        result.add_column(
            column, justify="right" if numeric else "left", overflow="fold"
        )
    for row in rows:
        result.add_row(
            *(
                Text(
                    f"{cell:.{decimals}f}"
                    if isinstance(cell, float)
                    else printable(cell)
                )
                for cell in row
            )
        )
    return result


def log_to_terminal() -> None:
    log = logging.getLogger("wbd_node")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
