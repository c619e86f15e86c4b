"""One cycle's uncertainty: the slow part, and what the present motion adds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty.linearisation import Conditions, Linearisation
from wbd_node.estimation.uncertainty.operating_point import OperatingPoint
from wbd_node.estimation.uncertainty.posture import Skeleton
from wbd_node.model.spatial import Array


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


class Uncertainty:
    """Standard deviations and covariances, which `Estimate` hands on."""

    def __init__(self, anchor: Anchor, rates: Array, signals: Array) -> None:
        """`rates` is (n, signals): the latest rates of change of `signals`, per s."""
        self._anchor = anchor
        self._rates = rates
        self._signals = signals

    def torque_sd(self, link_wrenches: Array) -> Array:
        """(joints,), Nm, given the cycle's (links, 6) contact wrenches."""
        slow = self._anchor.linearisation
        torques = self._variances[slow.torques]
        forces = self._variances[slow.forces].reshape(-1, 3)
        misplaced = slow.misplacement.variances(link_wrenches, torques, forces)
        return np.asarray(np.sqrt(torques + misplaced))

    @property
    def least_torque_variances(self) -> Array:
        """(joints,), Nm²: what would be left at rest, were model and sensors exact."""
        slow = self._anchor.linearisation
        return (slow.variances - slow.parameter_variances)[slow.torques].clip(min=0.0)

    @cached_property
    def force_sd(self) -> Array:
        """(contacts, 3), N in each link's axes, in the graph's order."""
        forces = self._anchor.linearisation.forces
        return np.asarray(np.sqrt(self._variances[forces]).reshape(-1, 3))

    def net_covariance(self, subgraph: int) -> Array:
        """(6, 6), of a subgraph's net wrench in the root's frame, were it untouched."""
        slow = self._anchor.linearisation
        start = slow.net_wrenches.start + 6 * subgraph
        moving = self._motion_errors[:, start : start + 6]
        added = moving.T @ moving / len(self._rates)
        added += slow.matrix_errors.net_growth(subgraph, self._signals)
        return np.asarray(slow.net_covariances[subgraph] + added)

    def alarm_covariance(self, subgraph: int) -> Array:
        """(3, 3), N²: how large a subgraph's net force can be with nothing touching it.

        That is its covariance, plus the force of a movement that has just begun: the
        F/T sensors feel one before the encoders show it.
        """
        onset = self._anchor.linearisation.onset_covariances[subgraph]
        return np.asarray(self.net_covariance(subgraph)[:3, :3] + onset)

    def change_covariance(self, subgraph: int, before: "Uncertainty") -> Array:
        """The same for that force's change since a moment ago: slow errors cancel."""
        slow = self._anchor.linearisation
        start = slow.net_wrenches.start + 6 * subgraph
        moving = self._motion_errors[:, start : start + 3]
        changes = self._signals - before._signals
        added = moving.T @ moving / len(self._rates)
        added += slow.matrix_errors.net_change(subgraph, changes)[:3, :3]
        return np.asarray(slow.onset_covariances[subgraph] + added)

    def moving_as(self, other: "Uncertainty", signals: slice) -> "Uncertainty":
        """This cycle's, had these signals changed as fast as in another."""
        rates = self._rates.copy()
        rates[:, signals] = other._rates[:, signals]
        return Uncertainty(self._anchor, rates, self._signals)

    @cached_property
    def _motion_errors(self) -> Array:
        """(2 n, outputs): the errors that each of the latest rates would cause."""
        errors = self._rates @ self._anchor.linearisation.per_rate
        return np.asarray(errors.reshape(-1, errors.shape[-1]))

    @cached_property
    def _variances(self) -> Array:
        moving = self._motion_errors
        added = np.einsum("no,no->o", moving, moving) / len(self._rates)
        slow = self._anchor.linearisation
        added += np.square(slow.per_reading) @ slow.matrix_errors.growth(self._signals)
        return np.asarray(slow.variances + added)
