"""Is each value one that its joint or its sensor can have?"""

import math
from collections.abc import Sequence

import numpy as np

from wbd_node.model.ratings import JointRating
from wbd_node.model.spatial import Array
from wbd_node.sensing.channels import Channels, Sources
from wbd_node.sensing.context import Context
from wbd_node.sensing.findings import Finding, Problem

MAX_ANGLE = 2 * math.pi
MAX_ENDLESS_ANGLE = 1e9


class Ranges:
    """Holds all sources' readings against their bounds."""

    def __init__(
        self,
        channels: Channels,
        joints: Sequence[JointRating],
        margin: float,
        full_scales: Sequence[float],
    ) -> None:
        """Set the bounds.

        Args:
            channels: The joints' come first, and then the six-axis sensors'.
            joints: Their limits.
            margin: By how many radians a joint may read beyond them.
            full_scales: The largest reading of each channel after the joints.
        """
        self._channels = channels
        self._joints = joints
        angles = [MAX_ENDLESS_ANGLE if j.is_endless else MAX_ANGLE for j in joints]
        self._largest = np.array([*angles, *full_scales])
        lower = [j.lower - margin for j in joints] + [-scale for scale in full_scales]
        upper = [j.upper + margin for j in joints] + list(full_scales)
        self._lower = np.maximum(lower, -self._largest)
        self._upper = np.minimum(upper, self._largest)
        self._were_within: set[int] = set()

    def check(
        self, readings: Array, sources: Sources, context: Context
    ) -> dict[int, Finding]:
        """What is wrong with those of these sources that are out of bounds."""
        if context.is_made_up:
            is_within = np.abs(readings) <= self._largest
        else:
            is_within = (readings >= self._lower) & (readings <= self._upper)
        findings = {}
        for channel in (~is_within).nonzero()[0].tolist():
            source = self._channels.source_of(channel)
            if source in sources and source not in findings:
                findings[source] = self._name(readings, source, channel, context.now)
        self._were_within |= sources.difference(findings)
        return findings

    def _name(self, readings: Array, source: int, channel: int, now: float) -> Finding:
        joint = self._joints[channel].name if channel < len(self._joints) else ""
        if not math.isfinite(readings[channel]):
            is_finite = np.isfinite(readings[self._channels.slices[source]])
            is_alone = np.count_nonzero(~is_finite) == 1
            return Finding(Problem.NON_FINITE, now, channel=joint if is_alone else "")
        if abs(readings[channel]) > self._largest[channel]:
            return Finding(Problem.OUT_OF_RANGE, now, channel=joint)
        # A single reading beyond a limit is a spike. Only the second makes it a pose.
        was_within = source in self._were_within
        self._were_within.discard(source)
        problem = Problem.JUMP if was_within else Problem.BEYOND_LIMITS
        return Finding(problem, now, channel=joint)
