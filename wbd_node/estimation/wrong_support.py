"""Finds out that F/T offsets were taken with the wrong support named.

Such offsets hide the robot's weight in its legs, and nothing shows it until the legs
move. Then the floor seems to pull, or a shin to be pushed. That is blamed on the
support if the offsets of another would leave a robot that plainly hangs, or plainly
stands. A real push never does, since something has to take it up.

The hips' sensors bear large moments, and with no calibration their errors are as large
as what is sought. So the feet's sensors alone may show that the robot stood on both
soles. The rest takes the hips: only they tell a rope from a bolted foot.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wbd_node.contacts.feet import MAX_REACH, SHARING_SD, Foot, beyond_rope
from wbd_node.estimation.assumed_load import AssumedLoad
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.support_loads import LoadGauge, SoleWrench
from wbd_node.model.robot import ROOT, Frame
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

PERIOD = 0.045  # s between two looks
LOOKS = 4  # in a row that must agree; a strike's ringing does not last for them
MIN_GAIN = 3 * SHARING_SD[0]  # share of the weight that the other support must explain
MAX_LEFT = 0.5  # share of the unexplained force that it may leave

Frames = tuple[Frame, ...]


class SupportTest:
    """Tests the support that offsets were taken on against the other usual ones.

    Attributes:
        loads: Those that the offsets were taken under.
    """

    def __init__(self, loads: Mapping[int, AssumedLoad], feet: Sequence[Foot]) -> None:
        """`loads` are by sensor."""
        self.loads = list(dict.fromkeys(loads.values()))
        robot = self.loads[0].dynamics.robot
        self._load_of = loads
        self._weight = robot.mass * STANDARD_GRAVITY
        self._both_soles = tuple(part for foot in feet for part in foot.parts)
        self._choices: list[Frames] = [
            (robot.frame(ROOT),),
            self._both_soles,
            *(foot.parts for foot in feet),
        ]
        self._offset_changes: dict[Frames, dict[int, Array]] = {}
        self._looked_at = -math.inf
        self._failures = 0

    def observe(self, estimate: Estimate, gauge: LoadGauge) -> Frames | None:
        """Take a cycle. Returns the likelier supports, once ours are contradicted."""
        if 0.0 <= estimate.time - self._looked_at < PERIOD:
            return None
        self._looked_at = estimate.time
        likelier = self._likelier(estimate, gauge) if gauge.knows_root else None
        self._failures = 0 if likelier is None else self._failures + 1
        return likelier if self._failures >= LOOKS else None

    def _likelier(self, estimate: Estimate, gauge: LoadGauge) -> Frames | None:
        if not gauge.soles or not self._may_be_unexplained(estimate, gauge):
            return None
        nets = np.array([estimate.net_wrench(i) for i in range(len(estimate.graph))])
        likelier = self._best_of(self._choices, estimate, gauge, nets, with_hips=True)
        if likelier is not None:
            return likelier
        return self._best_of([self._both_soles], estimate, gauge, nets, with_hips=False)

    def _best_of(
        self,
        others: Sequence[Frames],
        estimate: Estimate,
        gauge: LoadGauge,
        nets: Array,
        *,
        with_hips: bool,
    ) -> Frames | None:
        present = _Forces(estimate, gauge, nets, with_hips=with_hips).unexplained()
        least = min(MAX_LEFT * present, present - MIN_GAIN * self._weight)
        likelier = None
        for other in others if least > 0 else ():
            changed = nets + self._net_changes(estimate, other)
            forces = _Forces(estimate, gauge, changed, with_hips=with_hips)
            left = forces.left_if_plain()
            # Both soles come before one, and are far more usual.
            if left < (least if likelier is None else MAX_LEFT * least):
                likelier = other
                least = left
        return likelier

    def _may_be_unexplained(self, estimate: Estimate, gauge: LoadGauge) -> bool:
        """A quick bound, which spares a robot on its pole all the rest."""
        subgraphs = [index for leg in gauge.legs.values() for index in leg]
        subgraphs += [index for sole in gauge.soles.values() for index in sole]
        newtons = sum(map(estimate.net_newtons, subgraphs))
        return 2 * newtons > MIN_GAIN * self._weight

    def _net_changes(self, estimate: Estimate, other: Frames) -> Array:
        """(subgraphs, 6), in the root's frame: what its offsets would add."""
        situation = estimate.situation
        region_of = situation.cut.region_of_link
        offset_changes = self._offsets_on(other)
        changes = np.zeros((len(estimate.graph), 6))
        for sensor in situation.cut.working.intersection(offset_changes):
            mounted = situation.dynamics.robot.sensors[sensor]
            to_root = estimate.link_pose(mounted.child_link).wrench_matrix()
            lost = to_root @ mounted.reading_to_child @ offset_changes[sensor]
            changes[region_of[mounted.child_link]] += lost
            changes[region_of[mounted.parent_link]] -= lost
        return changes

    def _offsets_on(self, frames: Frames) -> dict[int, Array]:
        """By sensor, what its offset would gain had these been the supports."""
        if frames not in self._offset_changes:
            changes = {
                own: own.offset_changes(own.held_at(frames)) for own in self.loads
            }
            self._offset_changes[frames] = {
                sensor: changes[load][sensor] for sensor, load in self._load_of.items()
            }
        return self._offset_changes[frames]


class _Forces:
    """The forces on the trunk, the legs and the soles, given the net wrenches.

    The arms count as part of the trunk, so a hand that presses on it adds nothing.
    Without the hips' sensors, so do the legs.
    """

    def __init__(
        self, estimate: Estimate, gauge: LoadGauge, nets: Array, *, with_hips: bool
    ) -> None:
        self._gravity = estimate.gravity
        legs = list(gauge.legs.values()) if with_hips else []
        apart = [index for part in (*legs, *gauge.soles.values()) for index in part]
        self._trunk = np.delete(nets, apart, axis=0)[:, :3].sum(axis=0)
        self._legs = [nets[leg, :3].sum(axis=0) for leg in legs]
        self._soles = [
            SoleWrench.of(estimate, foot, nets[subgraphs].sum(axis=0))
            for foot, subgraphs in gauge.soles.items()
        ]

    def unexplained(self) -> float:
        """N that neither a floor nor a rope could exert.

        A sole may be bolted to the floor, so no moment on it is too large.
        """
        bolted = [replace(sole, moment=np.zeros(3)) for sole in self._soles]
        soles = [sole.beyond_floor for sole in bolted]
        return _size(beyond_rope(self._trunk, self._gravity), *self._legs, *soles)

    def left_if_plain(self) -> float:
        """The same, if only one of the two holds the robot."""
        rope = beyond_rope(self._trunk, self._gravity)
        forces = [sole.force for sole in self._soles]
        # A sole that is bolted down bears large moments, and one that hangs none.
        moments = [sole.moment / MAX_REACH for sole in self._soles]
        hanging = _size(rope, *self._legs, *forces, *moments)
        soles = [sole.beyond_floor for sole in self._soles]
        return min(hanging, _size(self._trunk, *self._legs, *soles))


def _size(*forces: Array) -> float:
    return float(np.linalg.norm(forces))
