"""Does an F/T sensor read as it did before? The one test that leads back to trust.

The links between a sensor and its neighbours must balance. What is missing from that
balance, the residual, is a push or an error. It does not depend on what the supports
bear, so a leg's two sensors test each other under any load on the sole.

The residual may change by what the sensors' gains and the model's masses make of a
change of load. The covariance of an `Estimate` would not do: it holds all the error
since the offsets were taken, which on a standing leg hides a new offset of 100 N.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wbd_node.contacts.feet import sole_links
from wbd_node.contacts.graph import Region, cut_of
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.uncertainty import priors
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.model.robot import Robot
from wbd_node.model.spatial import Array, wrench_transforms
from wbd_node.safety import limits
from wbd_node.sensing.conditioning import STANDARD_GRAVITY

NOISE = np.repeat(limits.RESIDUAL_NOISE, 3)


@dataclass(frozen=True, eq=False)
class Cycle:
    """An estimate, with the F/T sensors that had a good reading and an offset in it."""

    estimate: Estimate
    sensors: frozenset[int]

    @property
    def as_used(self) -> "Cycle":
        """The same without the sensors that the estimate has left out."""
        working = self.estimate.situation.working
        used = frozenset(sensor for sensor in self.sensors if working[sensor])
        return self if used == self.sensors else Cycle(self.estimate, used)

    @cached_property
    def readings(self) -> Array:
        """(sensors, 6), corrected, whether or not the estimate has used them."""
        return np.asarray(
            self.estimate.ft_with_offset - self.estimate.situation.offsets
        )

    @cached_property
    def to_root(self) -> Array:
        """(sensors, 6, 6): takes each sensor's reading to the root's frame."""
        sensors = self.estimate.situation.dynamics.robot.sensors
        links = wrench_transforms(self.estimate.poses[[s.child_link for s in sensors]])
        return np.asarray(links @ [sensor.reading_to_child for sensor in sensors])

    @cached_property
    def from_root(self) -> Array:
        """The inverses of `to_root`."""
        return np.asarray(np.linalg.inv(self.to_root))

    @cached_property
    def excess_forces(self) -> list[float]:
        """By sensor, the size of the force that it reads beyond its prediction, N."""
        forces = (self.readings - self.estimate.predicted_ft)[:, :3]
        sizes: list[float] = np.linalg.norm(forces, axis=1).tolist()
        return sizes


@dataclass(frozen=True)
class Balance:
    """One region's balance over some cycles, in the frame of one of its sensors.

    Attributes:
        residual: The mean of measured minus predicted, N and Nm.
        scatter: Its standard deviation.
        weight: What the model says that the region's own links need.
        loads: By sensor at the region's border, what it bears, in its own frame.
        shares: By such a sensor, the (6, 6) matrix that takes that into the balance.
        down: The direction of gravity.
        tip: Where the region's last link is, m.
    """

    residual: Array
    scatter: Array
    weight: Array
    loads: dict[int, Array]
    shares: dict[int, Array]
    down: Array
    tip: Array


@dataclass(frozen=True)
class BalanceResult:
    """The result of a test.

    Attributes:
        change: Of the residual, from the nearest state that it could have.
        size: Its largest axis, in multiples of the noise.
    """

    holds: bool
    change: Array
    size: float


class BalanceTest:
    """Holds a sensor's residual against an earlier one, and against none at all."""

    def __init__(self, robot: Robot, errors: ErrorModel) -> None:
        self._robot = robot
        self._gains = [errors.gain_sd(name) for name in robot.sensor_names]
        self._standing_force = limits.STANDING * robot.mass * STANDARD_GRAVITY
        soles = sole_links(robot)
        self._soles_beyond = [
            [sole for sole in soles if robot.sensor_carries(sensor, [sole])]
            for sensor in range(len(robot.sensors))
        ]

    def run(
        self,
        sensor: int,
        now: Sequence[Cycle],
        before: Sequence[Cycle],
        offset_loads: dict[int, Array],
        seen_size: float,
    ) -> BalanceResult:
        """Test one sensor.

        Args:
            sensor: Its index. It must have been read in all the cycles of `now`.
            now: The present cycles.
            before: Cycles from before the trouble; there may be none.
            offset_loads: By sensor, the load under which its offset was taken, if that
                is known. A push may have ended since `before`, which leaves that state.
            seen_size: The `size` of an earlier test that failed, or zero.
        """
        # Or a moving limb would in time find a pose that excuses the change.
        most = max(limits.MOSTLY_GONE * seen_size, 2.0) if seen_size else math.inf
        outcome = None
        is_quiet = True
        if before and all(sensor in cycle.sensors for cycle in before):
            region = self._region(sensor, [*before, *now])
            present = self._balance(sensor, region, now)
            earlier = self._balance(sensor, region, before)
            allowed = self._allowed(sensor, present, earlier)
            is_quiet = bool((present.scatter <= allowed + earlier.scatter).all())
            outcome = _judge(present, earlier, allowed, most)
        if outcome is None or not outcome.holds:
            present = self._balance(sensor, self._region(sensor, now), now)
            earlier = _untouched(present, offset_loads)
            allowed = self._allowed(sensor, present, earlier)
            untouched = _judge(present, earlier, allowed, most)
            outcome = untouched if untouched.holds or outcome is None else outcome
        return (
            outcome if is_quiet else BalanceResult(False, outcome.change, outcome.size)
        )

    def _region(self, sensor: int, cycles: Sequence[Cycle]) -> Region:
        """One beside the sensor that nothing holds, and that can therefore test it.

        The whole limb beyond it is best: no other sensor's error can hide its own. The
        root's region is a last resort, since it adds up the errors of all the limbs.
        """
        held = {link for cycle in cycles for link in self._held_links(cycle)}
        whole_limb = cut_of(self._robot, frozenset([sensor])).regions[1]
        always_read = frozenset.intersection(*(cycle.sensors for cycle in cycles))
        cut = cut_of(self._robot, always_read)
        mounted = self._robot.sensors[sensor]
        outer = cut.regions[cut.region_of_link[mounted.child_link]]
        inner = cut.regions[cut.region_of_link[mounted.parent_link]]
        free = [r for r in (whole_limb, outer, inner) if held.isdisjoint(r.links)]
        return free[0] if free else outer

    def _held_links(self, cycle: Cycle) -> list[int]:
        """The supports, and the soles that seem to bear the robot besides."""
        estimate = cycle.estimate
        links = [support.link for support in estimate.situation.predictor.supports]
        down = estimate.gravity / STANDARD_GRAVITY
        for sensor in cycle.sensors:
            size = cycle.excess_forces[sensor]
            if size > self._standing_force and self._soles_beyond[sensor]:
                # A leg answers a floor by pushing down.
                excess = cycle.readings[sensor] - estimate.predicted_ft[sensor]
                downwards = cycle.to_root[sensor][:3] @ excess @ down
                if downwards > size * math.cos(limits.FLOOR_CONE):
                    links += self._soles_beyond[sensor]
        return links

    def _shares(self, sensor: int, region: Region, cycle: Cycle) -> Array:
        """(region's sensors, 6, 6): takes each one's reading into the balance."""
        mounted = self._robot.sensors
        signs = [
            -1 if mounted[i].child_link == region.top else 1 for i in region.sensors
        ]
        own_sign = signs[region.sensors.index(sensor)]
        from_root = own_sign * cycle.from_root[sensor]
        shares = from_root @ cycle.to_root[list(region.sensors)]
        return np.asarray(shares * np.array(signs)[:, None, None])

    def _balance(self, sensor: int, region: Region, cycles: Sequence[Cycle]) -> Balance:
        borders = list(region.sensors)
        shares = np.array([self._shares(sensor, region, cycle) for cycle in cycles])
        measured = np.array([cycle.readings[borders] for cycle in cycles])
        predicted = np.array([c.estimate.predicted_ft[borders] for c in cycles])
        residuals = np.einsum("csij,csj->ci", shares, measured - predicted)
        weights = np.einsum("csij,csj->ci", shares, predicted)

        residual = residuals.mean(axis=0)
        loads = dict(zip(borders, measured.mean(axis=0), strict=True))
        # The sensor on trial cannot speak for its own load.
        loads[sensor] = loads[sensor] - residual

        last = cycles[-1]
        to_root = last.to_root[sensor]
        rotation = to_root[:3, :3]  # times a sign, which a change does not mind
        poses = last.estimate.poses
        top = self._robot.sensors[sensor].child_link
        return Balance(
            residual=residual,
            scatter=residuals.std(axis=0),
            weight=weights.mean(axis=0),
            loads=loads,
            shares=dict(zip(borders, shares[-1], strict=True)),
            down=last.estimate.gravity @ rotation / STANDARD_GRAVITY,
            tip=(poses[region.links[-1], :3] - poses[top, :3]) @ rotation,
        )

    def _allowed(self, sensor: int, present: Balance, earlier: Balance) -> Array:
        """Per axis, by how much the residual of a sound sensor may have changed."""
        # What was there before may be a weight in the hand, which moves with it.
        force, moment = _sizes(earlier.residual)
        turn = math.dist(present.down, earlier.down)
        reach = math.dist(present.tip, earlier.tip)
        carried = np.repeat([force * turn, moment * turn + force * reach], 3)

        variance = (
            np.repeat(priors.MASS * _sizes(present.weight - earlier.weight), 3) ** 2
        )
        variance += np.repeat(priors.TILT / 2 * _sizes(present.weight), 3) ** 2
        for border, share in present.shares.items():
            change = np.abs(present.loads[border] - earlier.loads[border])
            gains = self._gains[border]
            if border == sensor:
                change = change + carried
            else:
                # This load is as read, so a gain that is too high has inflated it.
                change = change / (1 + limits.DEVIATIONS * gains.diagonal())
            variance += share**2 @ (gains**2 @ change**2)
        spread = limits.DEVIATIONS * (np.sqrt(variance) + earlier.scatter)
        return np.asarray(NOISE + carried + spread)


def _untouched(present: Balance, offset_loads: dict[int, Array]) -> Balance:
    """The balance when the offsets were taken. An unknown load may have been turned."""
    loads = {
        sensor: offset_loads.get(sensor, load + np.repeat(_sizes(load), 3) / 3**0.5)
        for sensor, load in present.loads.items()
    }
    nothing = np.zeros(6)
    # With one sensor, its load was the region's weight. Else all that weight counts.
    weight = next(iter(loads.values())) if len(loads) == 1 else nothing
    return replace(
        present, residual=nothing, scatter=nothing, weight=weight, loads=loads
    )


def _judge(
    present: Balance, earlier: Balance, allowed: Array, most: float
) -> BalanceResult:
    change = present.residual - earlier.residual
    size = float(np.max(np.abs(change) / NOISE))
    holds = bool((np.abs(change) <= allowed).all()) and size <= most
    return BalanceResult(holds, change, size)


def _sizes(wrench: Array) -> Array:
    """The sizes of its force and of its moment."""
    return np.array([math.hypot(*wrench[:3]), math.hypot(*wrench[3:])])
