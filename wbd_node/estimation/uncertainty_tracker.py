"""Gives each estimate its uncertainty, at next to no cost until it is asked for.

What is worked out, and from which cycle, depends on the samples alone. So equal samples
give equal numbers, whoever asks and whenever.
"""

import copy
import dataclasses
import math

import numpy as np

from wbd_node.estimation.assumed_load import AssumedLoad
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.offsets import OffsetCalibrator, Origin
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty.linearisation import Conditions
from wbd_node.estimation.uncertainty.offset_errors import OffsetBasis
from wbd_node.estimation.uncertainty.posture import Skeleton
from wbd_node.estimation.uncertainty.uncertainty import (
    Anchor,
    Change,
    Motion,
    Uncertainty,
)
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import SignalLayout
from wbd_node.sensing.correction import PLAUSIBLE_CELSIUS
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import State
from wbd_node.sensing.table import ChannelTable

# A linearisation serves for at least the first and at most the second of these, in s.
LIFETIME = (0.25, 2.0)
# In between, it ends when the robot has changed by any of these.
ANGLE_CHANGE = 0.15  # rad
GRAVITY_CHANGE = 1.5  # m/s²
LOAD_CHANGE = (10.0, 1.5)  # N and Nm
# The signals' rates of change are taken over this span, a filter's response time.
RATE_SPAN = 0.028  # s
RATES = 8


class UncertaintyTracker:
    """Follows what the uncertainty depends on, from cycle to cycle.

    Attributes:
        errors: What is known of the errors of the model and the sensors.
    """

    def __init__(
        self,
        robot: Robot,
        errors: ErrorModel,
        health: ChannelTable,
        offsets: OffsetCalibrator,
    ) -> None:
        self.errors = errors
        self._robot = robot
        self._health = health
        self._offsets = offsets
        self._skeleton = Skeleton(robot)
        self._tolerances = _tolerances(SignalLayout(robot))
        self._bases: dict[int, OffsetBasis] = {}
        self._replaced_bases: dict[int, OffsetBasis] = {}  # for offsets that come back
        self._offsets_revision = -1
        self._anchors: dict[object, Anchor] = {}
        self._situation: object = None
        self._graph: object = None
        self._motion: Motion  # of that graph
        at_rest = np.zeros(len(self._tolerances))
        self._changes: tuple[Change, ...] = RATES * ((at_rest, at_rest, RATE_SPAN),)
        # When the next change began, in s, and the signals then.
        self._change_began = math.inf
        self._signals_then: Array = at_rest

    def of(self, estimate: Estimate, sample: Sample) -> Uncertainty:
        """The uncertainty of an estimate. A cycle may try several graphs."""
        if self._offsets.revision != self._offsets_revision:
            self._follow_offsets(estimate, sample)
        has_moved_on = not 0 <= estimate.time - self._change_began < RATE_SPAN
        if has_moved_on:
            self._end_change(estimate)
        if has_moved_on or estimate.situation is not self._situation:
            self._situation = estimate.situation
            self._drop_outdated_anchors(estimate)
        if estimate.graph is not self._graph:
            self._graph = estimate.graph
            self._motion = Motion(self._anchor(estimate, sample), self._changes)
        elif has_moved_on:
            self._motion = Motion(self._motion.anchor, self._changes)
        return Uncertainty(self._motion, estimate.signals)

    def _end_change(self, estimate: Estimate) -> None:
        """Keep the signals' last few changes, and begin the next."""
        span = estimate.time - self._change_began
        if span > 0:
            change = (self._signals_then, estimate.signals, span)
            self._changes = (change, *self._changes[:-1])
        self._change_began = estimate.time
        self._signals_then = estimate.signals

    def _drop_outdated_anchors(self, estimate: Estimate) -> None:
        for anchor in self._anchors.values():
            if self._is_outdated(anchor, estimate):
                self._anchors = {}
                self._graph = None  # which has lost its anchor
                return

    def _is_outdated(self, anchor: Anchor, estimate: Estimate) -> bool:
        earlier = anchor.estimate
        age = estimate.time - earlier.time
        if earlier.situation is not estimate.situation or not 0 <= age < LIFETIME[1]:
            return True
        if age < LIFETIME[0]:
            return False
        is_far = abs(estimate.signals - earlier.signals) > self._tolerances
        return bool(np.count_nonzero(is_far))

    def _anchor(self, estimate: Estimate, sample: Sample) -> Anchor:
        """The one for these contacts, wherever on their links they are."""
        contacts = tuple(
            (contact.link, contact.kind, contact.source, contact.ambiguous)
            for subgraph in estimate.graph
            for contact in subgraph.contacts
        )
        anchor = self._anchors.get(contacts)
        if anchor is None:
            anchor = self._anchors[contacts] = Anchor(
                self._skeleton,
                self.errors,
                # A copy, since an estimate that held itself would be freed late.
                copy.copy(estimate),
                self._conditions(estimate, sample),
            )
        return anchor

    def _follow_offsets(self, estimate: Estimate, sample: Sample) -> None:
        """Note the pose in which each new offset came into use."""
        offsets = self._offsets
        self._offsets_revision = offsets.revision
        bases: dict[int, OffsetBasis] = {}
        new: dict[object, OffsetBasis] = {}
        for sensor, origin in offsets.origins.items():
            assumed = offsets.assumed.get(sensor)
            earlier = self._bases.get(sensor)
            replaced = self._replaced_bases.get(sensor)
            key = (origin, assumed)
            if earlier and _still_serves(earlier, sensor, estimate, assumed):
                bases[sensor] = earlier
            elif replaced and _still_serves(replaced, sensor, estimate, assumed):
                bases[sensor] = replaced
            elif key in new:
                bases[sensor] = new[key]
            elif earlier and _is_same_moment(earlier.assumed, assumed):
                bases[sensor] = new[key] = dataclasses.replace(earlier, assumed=assumed)
            else:
                bases[sensor] = new[key] = self._basis(*key, estimate, sample)
        self._replaced_bases |= {
            sensor: basis
            for sensor, basis in self._bases.items()
            if bases.get(sensor) is not basis
        }
        self._bases = bases

    def _basis(
        self,
        origin: Origin,
        assumed: AssumedLoad | None,
        estimate: Estimate,
        sample: Sample,
    ) -> OffsetBasis:
        vertical, is_imu = self._vertical(estimate)
        return OffsetBasis(
            skeleton=self._skeleton,
            errors=self.errors,
            estimate=copy.copy(estimate),
            assumed=assumed,
            is_exact=origin is Origin.ZERO,
            vertical=vertical,
            is_imu=is_imu,
            celsius=self._celsius(sample),
        )

    def _conditions(self, estimate: Estimate, sample: Sample) -> Conditions:
        names = self._robot.joint_names
        guessed = sample.misnamed_joints | sample.held_joints
        unread = np.array([name in guessed for name in names], dtype=bool)
        for part in self._health.parts:
            if not part.usable:
                unread[part.channels] = True
        health = self._health
        exists = [
            source.state is not State.ABSENT or source.name in health.disabled
            for source in health.sensors
        ]
        vertical, is_imu = self._vertical(estimate)
        return Conditions(
            vertical=vertical,
            is_imu=is_imu,
            unread=unread,
            lost_sensors=np.array(exists, dtype=bool) & ~estimate.situation.working,
            offsets=self._bases,
            celsius=self._celsius(sample),
        )

    def _vertical(self, estimate: Estimate) -> tuple[Frame, bool]:
        """While the IMU is away, the node goes on with the gravity that it showed."""
        imu = estimate.situation.imu
        if imu is None or self._health.imu.state is State.ABSENT:
            return estimate.situation.reference, False
        return imu, True

    def _celsius(self, sample: Sample) -> Array:
        unknown = np.full(len(self._robot.sensors), math.nan)
        celsius = sample.temperatures
        if celsius is None or np.shape(celsius) != unknown.shape:
            return unknown
        low, high = PLAUSIBLE_CELSIUS
        return np.where((celsius > low) & (celsius < high), celsius, unknown)


def _still_serves(
    basis: OffsetBasis, sensor: int, estimate: Estimate, assumed: AssumedLoad | None
) -> bool:
    if assumed is not None:
        return assumed is basis.assumed
    then = basis.estimate.situation.offsets[sensor]
    return np.array_equal(then, estimate.situation.offsets[sensor])


def _is_same_moment(first: AssumedLoad | None, second: AssumedLoad | None) -> bool:
    """Whether the second is the first, corrected."""
    return first is not None and second is not None and first.signals is second.signals


def _tolerances(layout: SignalLayout) -> Array:
    """By how much each signal may change under one linearisation."""
    tolerances = np.full(layout.size, math.inf)
    tolerances[layout.positions] = ANGLE_CHANGE
    tolerances[layout.proper_acceleration] = GRAVITY_CHANGE
    tolerances[layout.ft].reshape(-1, 6)[:] = np.repeat(LOAD_CHANGE, 3)
    return tolerances
