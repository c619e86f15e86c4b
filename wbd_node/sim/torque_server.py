"""The robot's `joint_vsens` server, which passes a part's torques to its boards."""

import math

from wbd_node.sim.drives import Drives
from wbd_node.wire.bottle import Items

SILENCE = 0.08  # s without a message, after which it writes zeros once
# By format code, how many of the part's joints a message has torques for.
_CHANNELS = {1: 5, 2: 6, 4: 3}


class TorqueServer:
    """One part's server. It does nothing before its first valid message.

    Args:
        drives: The robot's drives.
        joints: The part's joints, as indices into the drives, in the board's order.

    Attributes:
        starved: The joints that have run on the zeros that it writes after a silence.
    """

    def __init__(self, drives: Drives, joints: list[int]) -> None:
        self._drives = drives
        self._joints = joints
        self._fed: list[int] = []
        self._silent_for: float | None = None
        self.starved: set[int] = set()

    def receive(self, message: Items) -> None:
        """Take a format code followed by torques in Nm. Missing ones read as zero."""
        if not message or type(message[0]) is not int or message[0] not in _CHANNELS:
            return
        self._fed = self._joints[: _CHANNELS[message[0]]]
        torques = [0.0] * len(self._fed)
        for channel, item in enumerate(message[1 : 1 + len(torques)]):
            if isinstance(item, int | float) and math.isfinite(item):
                torques[channel] = float(item)
        self._drives.give_feedback(self._fed, torques)
        self._silent_for = 0.0

    def advance(self, seconds: float) -> None:
        """Let simulated time pass."""
        if self._silent_for is None:
            if self._fed:
                uses_feedback = self._drives.uses_feedback
                self.starved.update(j for j in self._fed if uses_feedback[j])
            return
        self._silent_for += seconds
        if self._silent_for > SILENCE - 1e-9:
            self._silent_for = None
            self._drives.give_feedback(self._fed, [0.0] * len(self._fed))
