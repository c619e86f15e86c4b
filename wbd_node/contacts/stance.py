"""Which of the root and the soles bear the robot.

Each has a Schmitt trigger on its load. A sole's levels are low while the other sole is
pressed at the same height, for that shows where the floor is. Else they are high, so
that neither a hand nor the error of an offset passes for a floor.

Loads are shares of the robot's weight, so one set of numbers serves every robot.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from wbd_node.model.robot import ROOT
from wbd_node.model.spatial import Point


class Trigger(NamedTuple):
    """A support begins to bear above the first load, and ends below the second."""

    begin: float
    end: float


LONE_SOLE = Trigger(0.2, 0.15)
SOLE_BESIDE_ANOTHER = Trigger(0.1, 0.05)
# The root's load is not measured, but left over, so it has the errors of all else.
ROOT_TRIGGER = Trigger(0.2, 0.1)
RELEASE = 0.045  # s without load, after which a support ends
BOUNCING = 0.195  # s after a strike, in which a sole stands whatever its load
HOIST = 0.15  # s of load, after which the root bears; a strike rings at about 10 Hz


class SoleLoad(NamedTuple):
    """What presses on one sole.

    Attributes:
        share: Along its normal; negative if it is pulled.
        is_like_a_floor: Whether a floor could press it so. A sole that stands may roll
            or slip, so only a new one must look right.
        force: All of it, in the root's axes.
    """

    share: float
    is_like_a_floor: bool
    force: Point = (0.0, 0.0, 0.0)

    @property
    def is_light(self) -> bool:
        """Whether it takes the other sole to tell if this load is a floor's."""
        return SOLE_BESIDE_ANOTHER.end < self.share <= LONE_SOLE.begin


class Loads(NamedTuple):
    """One cycle's loads. A support whose load is not known stays as it is.

    Attributes:
        root: The upward force on the trunk; None if it is not known.
        soles: By frame, those that are known.
        are_level: Whether the soles are at one height, if a load `is_light`.
        is_held_otherwise: Whether there is a declared seat, table or the like.
    """

    root: float | None
    soles: Mapping[str, SoleLoad]
    are_level: bool = False
    is_held_otherwise: bool = False


@dataclass(frozen=True)
class Stance:
    """What bears the robot at one moment.

    Attributes:
        bearing: The frames. The first is the best one to take as still.
        changing: By frame, the time since which its load has said otherwise, s.
        landed: By sole, the time at which it last began to stand, s.
    """

    bearing: tuple[str, ...]
    changing: Mapping[str, float] = field(default_factory=dict)
    landed: Mapping[str, float] = field(default_factory=dict)

    @property
    def has_floor(self) -> bool:
        """Whether a sole bears the robot."""
        return self.bearing not in ((), (ROOT,))

    def after(self, loads: Loads, now: float) -> "Stance":
        """The stance once the loads of the time `now`, s, have been seen."""
        bears = {sole: self._sole_bears(sole, loads) for sole in loads.soles}
        if loads.root is not None:
            # What a rope takes, the soles lose. That rules out the hips' errors.
            lost = 1.0 - sum(sole.share for sole in loads.soles.values())
            share = min(loads.root, lost + ROOT_TRIGGER.end)
            bears[ROOT] = share > self._level(ROOT, ROOT_TRIGGER)

        is_borne_out = all(bears[frame] == (frame in self.bearing) for frame in bears)
        if is_borne_out and not self.changing:
            return self

        bearing = list(self.bearing)
        changing = {}
        landed = dict(self.landed)
        for frame, does_bear in bears.items():
            if does_bear == (frame in bearing):
                continue
            # The clock of a simulator may have been reset.
            since = min(self.changing.get(frame, now), now)
            is_bouncing = 0.0 <= now - landed.get(frame, -math.inf) < BOUNCING
            if is_bouncing or now - since < _delay(frame, does_bear):
                changing[frame] = since
            elif does_bear:
                bearing.append(frame)
                if frame != ROOT:
                    landed[frame] = now
            else:
                bearing.remove(frame)

        if self.bearing and not bearing and not loads.is_held_otherwise:
            bearing = [ROOT]  # something holds the robot, and it is not its feet
        # A foot that has lost its load may be moving already.
        bearing.sort(key=changing.__contains__)
        return Stance(tuple(bearing), changing, landed)

    def _sole_bears(self, sole: str, loads: Loads) -> bool:
        has_floor = loads.are_level and any(
            self._is_pressed(other, loads, SOLE_BESIDE_ANOTHER)
            for other in {*loads.soles, *self.bearing} - {sole, ROOT}
        )
        trigger = SOLE_BESIDE_ANOTHER if has_floor else LONE_SOLE
        return self._is_pressed(sole, loads, trigger)

    def _is_pressed(self, sole: str, loads: Loads, trigger: Trigger) -> bool:
        stands = sole in self.bearing
        if sole not in loads.soles:
            return stands
        share, is_like_a_floor, _ = loads.soles[sole]
        return share > self._level(sole, trigger) and (stands or is_like_a_floor)

    def _level(self, frame: str, trigger: Trigger) -> float:
        return trigger.end if frame in self.bearing else trigger.begin


def _delay(frame: str, begins: bool) -> float:
    """For how long a load must speak for a change, s. A strike takes one reading."""
    if not begins:
        return RELEASE
    return HOIST if frame == ROOT else 0.0
