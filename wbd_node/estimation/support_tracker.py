"""Keeps the supports among the contact hypotheses in step with the stance."""

import math

import numpy as np

from wbd_node.contacts.feet import Foot, is_lifting
from wbd_node.contacts.hypotheses import Hypotheses
from wbd_node.contacts.stance import Loads, Stance
from wbd_node.estimation.alarm import AlarmLevel
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.support_loads import LoadGauge, SoleWrench
from wbd_node.model.robot import ROOT
from wbd_node.model.spatial import Array

STEPPING = 2.0  # s after a change of stance; longer than a slow step
MIN_TOUCH = 2.0  # N on a sole; less is noise


class SupportTracker:
    """What one cycle's loads show holds from the next cycle on.

    When the user names the supports of a running node, the loads may not show them
    yet, or the offsets may be wrong and about to be taken again. So those supports
    stay until the loads agree with them, or there are new offsets.

    Attributes:
        gauge, loads: Those of the newest cycle.
        alarm_level: What a push must stand out from, with the floor's jolts.
    """

    gauge: LoadGauge
    _stance: Stance
    _is_on_pole: bool

    def __init__(self, contacts: Hypotheses, is_on: bool) -> None:
        """Unless it `is_on`, the supports stay as they are declared."""
        self._contacts = contacts
        self._is_on = is_on and bool(contacts.feet)
        self._take_declaration()
        self._disputed_offsets: int | None = None  # their revision
        self._situation: object = None
        self._changed_at = -math.inf
        self.loads = Loads(None, {})
        self.alarm_level = AlarmLevel()

    @property
    def is_still(self) -> bool:
        """Whether the first support is known to be still.

        A root that has come to bear the robot hangs on a rope, and may swing.
        """
        is_declared = self._contacts.declarations != self._declarations
        first = self._contacts.first_support
        is_on_root = self._contacts.name_in_stance(first) == ROOT
        return is_declared or self._is_on_pole or not is_on_root

    def is_stepping(self, now: float) -> bool:
        """Whether the stance has changed shortly before `now`, s."""
        return 0.0 <= now - self._changed_at < STEPPING

    def observe(self, estimate: Estimate) -> None:
        """Measure a cycle's loads."""
        contacts = self._contacts
        situation = estimate.situation
        if contacts.declarations != self._declarations:
            self._take_declaration()
            self._disputed_offsets = situation.offsets_revision
        if situation is not self._situation:
            self._situation = situation
            self.gauge = LoadGauge(estimate)
        self.loads = self.gauge.loads(estimate, self._stance)
        is_stepping = self.is_stepping(estimate.time)
        self.alarm_level.observe(
            estimate, self.gauge, self.loads, is_stepping=is_stepping
        )

    def advance(self, estimate: Estimate) -> None:
        """Set the next cycle's supports by the loads of this one."""
        if not (self._is_on and estimate.ready):
            return
        if self.loads is self.gauge.hanging and not self._stance.changing:
            self._disputed_offsets = None
            return
        stance = self._stance.after(self.loads, estimate.time)
        if self._disputed_offsets == estimate.situation.offsets_revision:
            if stance != self._stance:
                return
            self._disputed_offsets = None
        if stance.bearing != self._stance.bearing:
            self._contacts.stand_on(stance.bearing)
            self._changed_at = estimate.time
            self._is_on_pole &= stance.bearing[:1] == (ROOT,)
        self._stance = stance

    def beyond_support(self, estimate: Estimate, subgraph: int, force: Array) -> Array:
        """The part of a subgraph's force that is not a support's, coming or going.

        Both are (3,), N in the root's frame. `estimate` is the newest.
        """
        if not self._is_on:
            return force
        if subgraph == 0:
            may_be_a_floor = estimate.situation.is_on_feet and self.gauge.has_blind_foot
            is_support = may_be_a_floor or is_lifting(force, estimate.gravity)
            return np.zeros(3) if is_support else force
        foot = self._foot_in(subgraph)
        if foot is None:
            return force
        wrench = np.concatenate([force, estimate.net_wrench(subgraph)[3:]])
        return SoleWrench.of(estimate, foot, wrench).beyond_floor

    def is_lone_sole(self, estimate: Estimate, subgraph: int) -> bool:
        """Whether it holds a sole, and the other one shows no floor at its height."""
        foot = self._foot_in(subgraph)
        if foot is None:
            return False
        others = [
            self.gauge.sole_wrench(estimate, other)
            for other in self.gauge.soles
            if other is not foot
        ]
        is_pressed = any(sole.force @ sole.normal > MIN_TOUCH for sole in others)
        return not (is_pressed and self.gauge.are_level(estimate))

    def _foot_in(self, subgraph: int) -> Foot | None:
        soles = self.gauge.soles
        return next((foot for foot in soles if subgraph in soles[foot]), None)

    def _take_declaration(self) -> None:
        contacts = self._contacts
        self._declarations = contacts.declarations
        self._stance = Stance(contacts.bearing)
        self._is_on_pole = contacts.bearing[:1] in ((), (ROOT,))
