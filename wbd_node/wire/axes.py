"""Which of a control board's axes are which of the model's joints."""

from collections.abc import Sequence

from wbd_node.sensing.problems import Problem
from wbd_node.wire.bottle import BadMessageError


class AxisOrder:
    """The order of one board's axes, as the robot told it or as it usually is."""

    def __init__(
        self, joints: Sequence[str], order: Sequence[str], *, was_told: bool
    ) -> None:
        """`joints` are the part's in the model; `order` has the board's names."""
        self._joints = joints
        self._order = list(order)
        self._size = len(order) if was_told else None
        self._axes: dict[str, int] | None = None

    def misnamed(self, usual: Sequence[str]) -> set[str]:
        """The joints that the board lacks, with a stranger in their `usual` place."""
        strangers = [name not in self._joints for name in self._order]
        return {
            joint
            for joint, is_taken in zip(usual, strangers, strict=False)
            if is_taken and joint in self._joints and joint not in self._order
        }

    def axes(self, size: int) -> dict[str, int]:
        """Each joint's axis in a message of this size, which must be the board's.

        Without names, the first message that has room for every joint fixes the size.
        """
        if self._size is None and size >= len(self._order):
            self._size = size
        if size != self._size:
            raise BadMessageError(Problem.WRONG_SIZE)
        if self._axes is None:
            self._axes = {
                name: self._order.index(name)
                for name in self._joints
                if name in self._order
            }
        return self._axes
