"""Progress on standard error: a bar on a terminal, and elsewhere an occasional line."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

FIRST_LINE_AFTER = 3.0  # s
LINE_PERIOD = 10.0  # s
REDRAW_PERIOD = 0.1  # s


class Meter:
    """Call it with the share of the stage that is done: from 0 to 1, or None."""

    def __init__(self, bar: Progress, stage: str) -> None:
        self._bar = bar
        self._stage = stage
        self._share: float | None = None
        self._task = bar.add_task(stage, total=None)
        self._due = time.monotonic() + (FIRST_LINE_AFTER if bar.disable else 0.0)

    def __call__(self, share: float | None) -> None:
        self._share = share
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + (LINE_PERIOD if self._bar.disable else REDRAW_PERIOD)
        if self._bar.disable:
            done = "" if share is None else f" {min(share, 1.0):.0%}"
            self._bar.console.print(f"{self._stage} ...{done}")
        elif share is None:
            self._bar.refresh()
        else:
            # At its total, the bar would stop its clock.
            done_share = min(share, 0.99)
            self._bar.update(self._task, total=1.0, completed=done_share, refresh=True)

    def stage(self, stage: str, share: float | None = None) -> None:
        """Go on to this stage, if it is another one."""
        if stage != self._stage:
            self._stage = stage
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(stage, total=None)
        self(share)

    def repeat_until(self, done: threading.Event) -> None:
        """Give a log its lines, even while the work reports nothing."""
        while not done.wait(FIRST_LINE_AFTER):
            self(self._share)


@contextmanager
def progress(stage: str, *, is_animated: bool = True) -> Iterator[Meter]:
    """Show a meter until the block ends.

    Args:
        stage: What is being done, such as `Replaying`.
        is_animated: Whether a thread keeps the meter going between calls. It costs
            a busy loop some of its time.
    """
    console = Console(stderr=True, markup=False, highlight=False)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=console,
        auto_refresh=is_animated,
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        meter = Meter(bar, stage)
        done = threading.Event()
        repeater = threading.Thread(target=meter.repeat_until, args=[done], daemon=True)
        if is_animated and bar.disable:
            repeater.start()
        try:
            yield meter
        finally:
            done.set()
            if repeater.is_alive():
                repeater.join()
