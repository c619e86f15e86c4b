"""Corrects the F/T offsets once more is known about what bore the robot then."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wbd_node.estimation.assumed_load import AssumedLoad
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.lifted_foot import Flight, LiftedFoot
from wbd_node.estimation.offsets import OffsetCalibrator
from wbd_node.estimation.support_tracker import SupportTracker
from wbd_node.estimation.uncertainty.priors import AS_FORCES
from wbd_node.estimation.wrong_support import SupportTest
from wbd_node.model.robot import ROOT
from wbd_node.model.spatial import Array
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.source import State
from wbd_node.sensing.table import ChannelTable

FADE = 0.4  # s over which a correction comes in; about one swing of a leg
MIN_EXCESS = 2.0  # N, or its moment over 5 cm; a swinging foot's noise makes about 1


@dataclass(frozen=True)
class _Correction:
    """`changes`, (sensors, 6), lead from the offsets of `old` to those of `new`."""

    old: AssumedLoad
    new: AssumedLoad
    changes: Array
    start: float
    note: str


class OffsetMender:
    """Measures each foot's share in its first flight, and tests the named support."""

    def __init__(
        self,
        offsets: OffsetCalibrator,
        supports: SupportTracker,
        health: ChannelTable,
        journal: Journal,
        tests_support: bool,
    ) -> None:
        self._offsets = offsets
        self._supports = supports
        self._health = health
        self._journal = journal
        self._tests_support = tests_support
        self._revision = -1
        self._feet: list[tuple[AssumedLoad, LiftedFoot]] = []
        self._test: SupportTest | None = None
        self._correction: _Correction | None = None

    def shift(self, now: float) -> Array | None:
        """(sensors, 6): how much of a correction is in use, beyond the offsets."""
        correction = self._correction
        if correction is None or self._offsets.revision != self._revision:
            return None
        return correction.changes * min(abs(now - correction.start) / FADE, 1.0)

    def observe(self, estimate: Estimate) -> None:
        """Take a cycle, after the support tracker has."""
        if self._offsets.revision != self._revision:
            self._plan(estimate)
        if estimate.situation.offsets_revision != self._revision:
            return
        correction = self._correction
        if correction is None:
            self._watch_feet(estimate)
            self._test_support(estimate)
        elif abs(estimate.time - correction.start) >= FADE:
            self._offsets.correct(correction.old, correction.new, correction.changes)
            self._journal.note(correction.note)

    def _plan(self, estimate: Estimate) -> None:
        robot = estimate.situation.dynamics.robot
        feet = estimate.situation.feet
        loads = self._offsets.assumed
        self._revision = self._offsets.revision
        self._correction = None
        self._feet = []
        for load in dict.fromkeys(loads.values()):
            for foot in feet:
                lifted = LiftedFoot(robot, foot, self._offsets.taken_under(load))
                if lifted.sensors and load.guessed_links.issuperset(foot.links):
                    self._feet.append((load, lifted))
        # A foot that was seen to carry about its share has borne out the support.
        untested = {sensor: load for sensor, load in loads.items() if not load.settled}
        is_due = self._tests_support and untested and feet
        self._test = SupportTest(untested, feet) if is_due else None

    def _watch_feet(self, estimate: Estimate) -> None:
        for load, lifted in self._feet:
            if estimate.stance[lifted.foot.name] or not self._is_free(estimate, lifted):
                lifted.restart()
                continue
            flight = lifted.observe(estimate, self._supports.gauge.are_level(estimate))
            if flight is not None:
                self._begin(load, lifted, flight, estimate.time)
                return

    def _is_free(self, estimate: Estimate, lifted: LiftedFoot) -> bool:
        """Whether its leg's sensors are believed, and no skin feels a touch there."""
        gauge = self._supports.gauge
        sensors = lifted.sensors | lifted.witnesses
        if lifted.foot not in gauge.soles or sensors - estimate.situation.cut.working:
            return False
        subgraphs = (*gauge.soles[lifted.foot], *gauge.legs[lifted.foot])
        contacts = [c for index in subgraphs for c in estimate.graph[index].contacts]
        is_touched = any(contact.source == "skin" for contact in contacts)
        sources = [self._health.sensors[sensor] for sensor in sensors]
        are_sound = all(s.state is State.OK and not s.is_unverified for s in sources)
        return are_sound and not is_touched

    def _begin(
        self, load: AssumedLoad, lifted: LiftedFoot, flight: Flight, now: float
    ) -> None:
        """The foot's own sensors are set right. The others change only as far as the
        hip has felt the same: the rest is no squeeze, but those sensors' own error.
        """
        excess = flight.excess
        in_full = load.offset_changes(load.corrected(excess))
        if _is_noise(excess.values()):
            in_full[:] = 0.0
        witnesses = sorted(lifted.witnesses)
        share = _common_share(in_full[witnesses], flight.residuals[witnesses])
        new = load.corrected({link: share * excess[link] for link in excess})

        changes = share * in_full
        own = sorted(lifted.sensors)
        changes[own] = in_full[own]
        taken = self._offsets.taken_under(load)
        changes[[sensor not in taken for sensor in range(len(changes))]] = 0.0
        newtons = max(math.hypot(*wrench[:3]) for wrench in excess.values())
        note = (
            f"{lifted.foot.name} read {newtons:.0f} N when it first lifted, and the "
            "F/T offsets now allow for that"
        )
        self._correction = _Correction(load, new, changes, now, note)

    def _test_support(self, estimate: Estimate) -> None:
        """The likelier support's offsets come at once, since their parts stop."""
        test = self._test
        frames = test.observe(estimate, self._supports.gauge) if test else None
        if test is None or frames is None:
            return
        offsets = self._offsets
        names = tuple(f.name for f in frames if f.name in estimate.stance) or (ROOT,)
        for old in test.loads:
            new = old.held_at(frames)
            changes = old.offset_changes(new)
            for sensor in offsets.taken_under(old):
                if not _is_noise([changes[sensor]]):
                    offsets.contradicted[sensor] = names
            offsets.correct(old, new, changes)
        self._journal.note(
            f"the F/T offsets were taken on the wrong support: {' and '.join(names)} "
            "held the robot then"
        )


def _is_noise(wrenches: Iterable[Array]) -> bool:
    """Whether correcting by these would add more error than it takes away."""
    return all(np.linalg.norm(wrench * AS_FORCES) < MIN_EXCESS for wrench in wrenches)


def _common_share(expected: Array, felt: Array) -> float:
    """How much of the `expected` wrenches is in those `felt`, from 0 to 1.

    Both are (witnesses, 6). With no witness, all is believed.
    """
    if not expected.size:
        return 1.0
    expected = (expected * AS_FORCES).ravel()
    felt = (felt * AS_FORCES).ravel()
    return float(np.clip(expected @ felt / max(expected @ expected, 1e-12), 0.0, 1.0))
