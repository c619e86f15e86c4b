"""Picks, from the node's cycles, the samples that online identification can learn from.

This runs in the loop's thread, so it does little.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wbd_node.calibration.free_side import FreeSide, free_sides
from wbd_node.calibration.reading import Mask, touched_links
from wbd_node.contacts.contact import Contact
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.source import State

SAMPLE_PERIOD = 0.05  # s
# Dropped on both sides of a touch or a fault, which are noticed a little late.
GUARD_SAMPLES = 4
MIN_TRAVEL = 0.01  # rad over those samples; a still robot teaches nothing
_TIME_ROUNDING = 1e-4  # s


class RegressorObservation(NamedTuple):
    """The mean of the cycles in one `SAMPLE_PERIOD`.

    Attributes:
        signals: The robot's state, laid out as `SignalLayout` says.
        reference: The frame in which its inertial signals are given.
        readings: (sensors, 6), with their offsets still in them.
        sides: Each sensor's free side.
        usable: (sensors,), whether it works and nothing touches that side.
    """

    signals: Array
    reference: Frame
    readings: Array
    sides: list[FreeSide]
    usable: Mask


class Observer:
    """Averages cycles into samples, and holds each back until it proves good."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._cycles: list[Estimate] = []
        self._sampled_at = -math.inf
        self._window: deque[RegressorObservation] = deque(maxlen=2 * GUARD_SAMPLES + 1)
        self._contacts: Sequence[Contact] | None = None
        self._sides: list[FreeSide] = []

    @property
    def usable_now(self) -> Mask:
        """(sensors,), as of the newest sample."""
        if not self._window:
            return np.zeros(len(self._estimator.sensor_names), dtype=bool)
        return self._window[-1].usable

    def clear(self) -> None:
        """Forget the cycles and samples so far."""
        self._cycles.clear()
        self._window.clear()

    def step(self, estimate: Estimate) -> RegressorObservation | None:
        """Take the cycle that has just run; now and then, return an earlier sample."""
        self._cycles.append(estimate)
        if estimate.time - self._sampled_at < SAMPLE_PERIOD - _TIME_ROUNDING:
            return None
        self._sampled_at = estimate.time
        self._window.append(self._mean_of_cycles())
        self._cycles.clear()
        if len(self._window) != self._window.maxlen:
            return None

        usable = np.all([sample.usable for sample in self._window], axis=0)
        change = self._window[-1].signals - self._window[0].signals
        travel = np.abs(change[self._estimator.dynamics.layout.positions]).max()
        if usable.any() and travel > MIN_TRAVEL:
            return self._window[GUARD_SAMPLES]._replace(usable=usable)
        return None

    def _mean_of_cycles(self) -> RegressorObservation:
        sides = self._free_sides()
        return RegressorObservation(
            signals=np.mean([cycle.signals for cycle in self._cycles], axis=0),
            reference=self._cycles[-1].situation.reference,
            readings=np.mean([cycle.ft_with_offset for cycle in self._cycles], axis=0),
            sides=sides,
            usable=self._usable_sensors(sides),
        )

    def _free_sides(self) -> list[FreeSide]:
        """They are worked out again only when the contacts have changed."""
        contacts = self._estimator.contacts.current
        if contacts is not self._contacts:
            self._contacts = contacts
            self._sides = free_sides(self._estimator.robot, contacts)
        return self._sides

    def _usable_sensors(self, sides: list[FreeSide]) -> Mask:
        health = self._estimator.health
        kinematic_sources = (*health.parts, health.imu)
        if any(s.state not in (State.OK, State.ABSENT) for s in kinematic_sources):
            return np.zeros(len(sides), dtype=bool)
        touched = touched_links(self._estimator)
        usable = [
            sensor.state is State.OK and side is not None and not side[touched].any()
            for sensor, side in zip(health.sensors, sides, strict=True)
        ]
        return np.array(usable, dtype=bool)
