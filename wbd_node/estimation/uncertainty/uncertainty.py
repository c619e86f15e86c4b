"""One cycle's uncertainty: the slow part, and what the present motion adds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty.linearisation import Conditions, Linearisation
from wbd_node.estimation.uncertainty.operating_point import OperatingPoint
from wbd_node.estimation.uncertainty.posture import Skeleton
from wbd_node.model.spatial import Array

# The signals at the start and at the end of a stretch of time, and its length in s.
Change = tuple[Array, Array, float]


@dataclass(eq=False)
class Anchor:
    """An estimate about which the errors are linearised, once somebody asks."""

    skeleton: Skeleton
    errors: ErrorModel
    estimate: OperatingPoint
    conditions: Conditions

    @cached_property
    def linearisation(self) -> Linearisation:
        """It takes a few times as long as a whole cycle."""
        return Linearisation(self.skeleton, self.errors, self.estimate, self.conditions)


@dataclass(eq=False)
class Motion:
    """The errors that the signals' latest changes cause. A few cycles share them."""

    anchor: Anchor
    changes: Sequence[Change]

    @cached_property
    def rates(self) -> Array:
        """(changes, signals), per s."""
        starts, ends, spans = map(np.array, zip(*self.changes, strict=True))
        rates: Array = (ends - starts) / spans[:, None]
        return rates

    @cached_property
    def errors(self) -> Array:
        """(n, outputs), scaled so that EᵀE is their covariance."""
        return self.anchor.linearisation.lag_errors(self.rates)


class Uncertainty:
    """Standard deviations and covariances, which `Estimate` hands on."""

    def __init__(self, motion: Motion, signals: Array) -> None:
        self._motion = motion
        self._signals = signals

    @property
    def _slow(self) -> Linearisation:
        return self._motion.anchor.linearisation

    def torque_sd(self, link_wrenches: Array) -> Array:
        """(joints,), Nm, given the cycle's (links, 6) contact wrenches."""
        return self._slow.torque_sd(self._variances, link_wrenches)

    @cached_property
    def force_sd(self) -> Array:
        """(contacts, 3), N in each link's axes, in the graph's order."""
        return self._slow.force_sd(self._variances)

    @property
    def least_torque_variances(self) -> Array:
        """(joints,), Nm²: what would be left at rest, were model and sensors exact."""
        slow = self._slow
        return (slow.variances - slow.parameter_variances)[slow.torques].clip(min=0.0)

    def net_covariance(self, subgraph: int) -> Array:
        """(6, 6), of a subgraph's net wrench in the root's frame, were it untouched."""
        slow = self._slow
        moving = self._motion.errors[:, slow.net_wrench(subgraph)]
        covariance = slow.matrix_errors.net_growth(subgraph, self._signals)
        covariance += moving.T.dot(moving)
        covariance += slow.net_covariances[subgraph]
        return covariance

    def alarm_covariance(self, subgraph: int) -> Array:
        """(3, 3), N²: how large a subgraph's net force can be with nothing touching it.

        That is its covariance, plus the force of a movement that has just begun: the
        F/T sensors feel one before the encoders show it.
        """
        onset = self._slow.onset_covariances[subgraph]
        covariance: Array = self.net_covariance(subgraph)[:3, :3] + onset
        return covariance

    def least_alarm_covariance(self, subgraph: int) -> Array:
        """The part of `alarm_covariance` that is the same in many cycles."""
        covariance: Array = self._slow.alarm_covariances[subgraph]
        return covariance

    def change_covariance(self, subgraph: int, before: "Uncertainty") -> Array:
        """(3, 3), N²: of a net force's change since just now. Slow errors cancel."""
        slow = self._slow
        moving = self._motion.errors[:, slow.net_wrench(subgraph)]
        changes = self._signals - before._signals
        added = slow.matrix_errors.net_change(subgraph, changes)
        added += moving.T.dot(moving)
        covariance: Array = added[:3, :3] + slow.onset_covariances[subgraph]
        return covariance

    def moving_as(self, other: "Uncertainty", signals: slice) -> "Uncertainty":
        """This cycle's, had these signals changed as fast as in another."""
        motion = Motion(self._motion.anchor, self._motion.changes)
        motion.rates = self._motion.rates.copy()
        motion.rates[:, signals] = other._motion.rates[:, signals]
        return Uncertainty(motion, self._signals)

    @cached_property
    def _variances(self) -> Array:
        return self._slow.variances_at(self._signals, self._motion.errors)


def deviations_of(
    cycles: Sequence[Uncertainty], link_wrenches: Array
) -> tuple[Array, Array]:
    """`torque_sd` and `force_sd` of many cycles, in a fraction of the time.

    Args:
        cycles: Their uncertainties; one at least.
        link_wrenches: (cycles, links, 6).

    Returns:
        (cycles, joints), and (n, 3) for the contacts of one cycle after another.
    """
    torque_sd = []
    force_sd = []
    first = 0
    for anchor, group in itertools.groupby(cycles, lambda cycle: cycle._motion.anchor):
        run = list(group)
        slow = anchor.linearisation
        signals = np.array([cycle._signals for cycle in run])
        lag_errors = np.array([cycle._motion.errors for cycle in run])
        variances = slow.variances_at(signals, lag_errors)
        wrenches = link_wrenches[first : first + len(run)]
        torque_sd.append(slow.torque_sd(variances, wrenches))
        force_sd.append(slow.force_sd(variances).reshape(-1, 3))
        first += len(run)
    return np.concatenate(torque_sd), np.concatenate(force_sd)
