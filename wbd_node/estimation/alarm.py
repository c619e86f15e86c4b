"""How large a subgraph's force can be while nothing touches it."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wbd_node.contacts.feet import Foot, is_lifting
from wbd_node.contacts.stance import Loads
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.support_loads import LoadGauge
from wbd_node.model.robot import ROOT
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

ALARM_DISTANCE = 5.0  # standard deviations
# Tendons and cables cross the sensors, and their pull changes when a joint starts or
# stops. With no touch, that moved a real hip's reading by a tenth of its load, and a
# free foot's by 2 N. Each of these is one standard deviation.
CABLE_SHARE = 0.03  # of a sensor's load
CABLE_FORCE = 0.5  # N
BEFORE = 0.095  # s; the cycle this long ago has not felt a new push
NOISE = 1.0  # N, of the difference between two cycles' forces

# The F/T sensors feel a foot strike at once. The IMU and the encoders show the motion
# that it causes some tens of milliseconds later. Until then every part seems pushed.
JOLT_RISE = 0.025  # s; a load that changes within this is faster than the IMU
JOLT_FADING = 0.05  # s, a time constant; by then the ringing shows in those signals
# One standard deviation of a part's unseen acceleration, as a share of the one that
# the jolt would give the whole robot.
UNSEEN_SHARE = 0.3
# The same for the share of a sole's jolt that the hip's sensor has not reported yet.
SKEW_SHARE = 0.15

_IDENTITY = np.eye(3)


class PushTest(NamedTuple):
    """Covariances, (3, 3) in N², of a subgraph's force while nothing touches it.

    Legs that bear the robot have large errors, but slow ones. So a force on its trunk
    that has come suddenly need not stand out from those.

    Attributes:
        whole, sudden: With the slow errors, and without.
        cables: What they add to both.
        change: (3,), N: the force's since `BEFORE`; zero if it is not to count.
    """

    whole: Array
    sudden: Array
    cables: Array
    change: Array

    def sigmas(self, force: Array) -> float:
        """By how many standard deviations a force, (3,), stands out."""
        if_slow = distance(force, self.whole + self.cables)
        if self.sudden is self.whole:
            return if_slow
        sudden = self.sudden + self.cables
        if_sudden = min(distance(force, sudden), distance(self.change, sudden))
        return max(if_slow, if_sudden)


class AlarmLevel:
    """Remembers the last moments, which a cycle's own uncertainty does not.

    A push shakes a robot that stands. That raises the doubt about the IMU's delay, and
    so would hide the push. But with no push, only the floor accelerates such a robot,
    and its force is measured. So there the IMU counts as it was just before, and the
    floor's jolts take its place. That does not hold while it steps: a strike makes its
    head ring far more than the floor's force shows.
    """

    def __init__(self) -> None:
        self._recent: deque[Estimate] = deque()
        self._floor = _Jolt()
        self._soles: defaultdict[str, _Jolt] = defaultdict(_Jolt)
        self._legs: Mapping[Foot, list[int]] = {}
        self._is_stepping = False

    def observe(
        self, estimate: Estimate, gauge: LoadGauge, loads: Loads, *, is_stepping: bool
    ) -> None:
        """Take a cycle."""
        now = estimate.time
        self._is_stepping = is_stepping
        recent = self._recent
        recent.append(estimate)
        while not 0.0 <= now - recent[0].time <= BEFORE:
            recent.popleft()

        self._legs = gauge.legs
        if loads is gauge.hanging and self._floor.is_calm:
            return
        forces = [sole.force for sole in loads.soles.values()]
        self._floor.observe([sum(axis) for axis in zip(*forces, strict=True)], now)
        for name, sole in loads.soles.items():
            self._soles[name].observe(sole.force, now)

    def may_stand_out(self, estimate: Estimate, subgraph: int, force: Array) -> bool:
        """False if `test` is sure to find a force, (3,), within `ALARM_DISTANCE`.

        Every term of a covariance only shortens a distance. So this leaves out those
        that are costly, and spares most cycles the test.
        """
        least = estimate.uncertainty.least_alarm_covariance(subgraph)
        if distance(force, least, CABLE_FORCE**2) > ALARM_DISTANCE:
            return True
        if not self._counts_changes(estimate, subgraph):
            return False
        least_sd = math.hypot(NOISE, CABLE_FORCE)
        return math.hypot(*self._change(estimate, subgraph)) > ALARM_DISTANCE * least_sd

    def test(self, estimate: Estimate, subgraph: int) -> "PushTest":
        """What a new push on a subgraph must stand out from, in the newest cycle."""
        before = self._recent[0]
        uncertainty = estimate.uncertainty
        is_on_feet = len(self._legs) == 2 and not estimate.stance[ROOT]
        if is_on_feet and not self._is_stepping:
            inertial = estimate.situation.dynamics.layout.inertial
            uncertainty = uncertainty.moving_as(before.uncertainty, inertial)
        jolts = self._jolts(estimate, subgraph) * _IDENTITY
        cables = _cables(estimate, subgraph) * _IDENTITY
        whole = uncertainty.alarm_covariance(subgraph) + jolts
        if not self._counts_changes(estimate, subgraph):
            return PushTest(whole, whole, cables, np.zeros(3))
        sudden = uncertainty.change_covariance(subgraph, before.uncertainty) + jolts
        change = self._change(estimate, subgraph)
        return PushTest(whole, sudden + NOISE**2 * _IDENTITY, cables, change)

    def to_go_on(self, estimate: Estimate, subgraph: int) -> Array:
        """(3, 3), N²: the covariance that a push which has begun stands out from."""
        covariance = estimate.uncertainty.alarm_covariance(subgraph)
        return covariance + _cables(estimate, subgraph) * _IDENTITY

    def _counts_changes(self, estimate: Estimate, subgraph: int) -> bool:
        """Whether it is the trunk of a robot that stands, as it did a moment ago."""
        situation = estimate.situation
        if subgraph != 0 or not situation.is_on_feet:
            return False
        before = self._recent[0]
        is_alike = (
            before.situation.cut.working == situation.cut.working
            and before.situation.offsets_revision == situation.offsets_revision
        )
        return is_alike and before.ready and not before.stance[ROOT]

    def _change(self, estimate: Estimate, subgraph: int) -> Array:
        """(3,), N: that of its force since `BEFORE`, unless a rope could cause it."""
        before = self._recent[0]
        change = estimate.net_force(subgraph) - before.net_force(subgraph)
        return np.zeros(3) if is_lifting(change, estimate.gravity) else change

    def _jolts(self, estimate: Estimate, subgraph: int) -> float:
        """The variance, N², of the force that the floor's jolts may feign."""
        masses = estimate.situation.dynamics.inertial_parameters[:, 0]
        own_mass = masses[list(estimate.graph[subgraph].region.links)].sum()
        kilograms = [UNSEEN_SHARE * self._floor.size * own_mass]
        for foot, subgraphs in self._legs.items():
            if subgraph in subgraphs:
                kilograms.append(
                    SKEW_SHARE * self._soles[foot.name].size * masses.sum()
                )
        return (STANDARD_GRAVITY * math.hypot(*kilograms)) ** 2


class _Jolt:
    """The largest fast change of a force lately, in its own unit, as `size`."""

    def __init__(self) -> None:
        self._forces: deque[tuple[float, Sequence[float]]] = deque()
        self.size = 0.0

    @property
    def is_calm(self) -> bool:
        """Whether it has seen no force, and no jolt is left to fade."""
        return bool(self._forces) and not any(self._forces[0][1]) and self.size < 1e-4

    def observe(self, force: Sequence[float], now: float) -> None:
        forces = self._forces
        force = force or (0.0, 0.0, 0.0)
        if forces and now < forces[-1][0]:
            forces.clear()  # the clock was reset
        if forces:
            self.size *= math.exp((forces[-1][0] - now) / JOLT_FADING)
            self.size = max(self.size, math.dist(force, forces[0][1]))
        forces.append((now, force))
        while now - forces[0][0] > JOLT_RISE:
            forces.popleft()


def distance(force: Array, covariance: Array, variance: float = 0.0) -> float:
    """How many standard deviations a force, (3,), is from zero.

    `variance` is added to each axis of the (3, 3) covariance. The factors of L D Lᵀ are
    written out, since `np.linalg.solve` takes five times as long.
    """
    x, y, z = force.tolist()
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = covariance.tolist()
    xx += variance
    # What is left of y and z once x is known, and then of z once y is known too.
    y -= x * xy / xx
    z -= x * xz / xx
    yy += variance - xy * xy / xx
    yz -= xy * xz / xx
    zz += variance - xz * xz / xx
    z -= y * yz / yy
    zz -= yz * yz / yy
    return math.sqrt(x * x / xx + y * y / yy + z * z / zz)


def _cables(estimate: Estimate, subgraph: int) -> float:
    """Their variance, N²."""
    loads = estimate.ft.tolist()
    sensors = estimate.graph[subgraph].region.sensors
    squares = sum(axis * axis for sensor in sensors for axis in loads[sensor][:3])
    return CABLE_FORCE**2 + CABLE_SHARE**2 * float(squares)
