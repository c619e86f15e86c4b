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
    """Print one line, and leave its wrapping to the terminal."""
    console.print(Text(printable(text), style), soft_wrap=True)


def warn(text: str) -> None:
    """Print one line that should not be overlooked."""
    say(text, "yellow")


def table(
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    title: str = "",
    decimals: int = 3,
) -> Table:
    """A table to print. A column with floats is set to the right."""
    rows = list(rows)
    result = Table(title=title or None, title_justify="left", box=box.SIMPLE_HEAD)
    for index, column in enumerate(columns):
        is_numeric = any(isinstance(row[index], float) for row in rows)
        result.add_column(
            column, justify="right" if is_numeric else "left", overflow="fold"
        )
    for row in rows:
        result.add_row(*(_cell(value, decimals) for value in row))
    return result


def _cell(value: object, decimals: int) -> Text:
    is_float = isinstance(value, float)
    return Text(f"{value:.{decimals}f}" if is_float else printable(value))


def log_to_terminal() -> None:
    """Print the package's log from now on."""
    log = logging.getLogger("wbd_node")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
