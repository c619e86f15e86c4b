"""What the dialects need from the node's own RPC commands."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from wbd_node.estimation.offset_job import OffsetJob
from wbd_node.pipeline.estimator import Estimator
from wbd_node.wire.bottle import Items


class OwnOffsetCommands(Protocol):
    """The steps of the node's own `offsets calibrate`."""

    def select_sensors(self, selector: str) -> list[int]:
        """The F/T sensors that a name or a group stands for."""

    def start_calibration(
        self, selector: str, supports: Sequence[str] | None, samples: int | None = None
    ) -> OffsetJob:
        """Begin to take the offsets of these sensors."""

    def await_calibration(self, job: OffsetJob) -> None:
        """Wait for a calibration, and raise if it is refused."""


class OwnCommands(Protocol):
    """`node.commands.Commands`, as far as a dialect may use it."""

    estimator: Estimator
    on_loop: Callable[[Callable[[], Any]], Any]

    @property
    def offsets(self) -> OwnOffsetCommands:
        """The commands on the F/T offsets."""

    @property
    def table(self) -> Mapping[str, object]:
        """The commands, by name."""

    def knows(self, word: object) -> bool:
        """Whether a command starts with this word."""

    def execute(self, request: Items) -> Items:
        """Run a command, and return its reply."""

    def help(self, words: Sequence[object]) -> Items:
        """The usage of the commands that start with these words."""
