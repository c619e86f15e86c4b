"""What the F/T matrices' errors do, which is in proportion to the loads.

Without a calibration they outweigh all else, so two things matter that otherwise would
not. A push must not widen the threshold that it is tested against. And a load can
change by a lot before the next linearisation.
"""

from collections.abc import Mapping

import numpy as np

from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty.offset_errors import OffsetBasis
from wbd_node.estimation.uncertainty.operating_point import OperatingPoint
from wbd_node.estimation.uncertainty.posture import Posture, Skeleton
from wbd_node.model.spatial import Array


class MatrixErrors:
    """About one estimate. Readings are flat: six for each sensor, in its own frame.

    Args:
        posture: The robot's.
        errors: What is known of the matrices.
        estimate: The one that is linearised about.
        offsets: By sensor, how it got its offset.
        per_reading: (subgraphs, 6, readings), each net wrench's change with them.
        per_signal: (subgraphs, 6, signals), the same for all the signals.

    Attributes:
        pushes: (subgraphs, readings), the part of the readings that is owed to what
            touches that subgraph.
    """

    def __init__(
        self,
        posture: Posture,
        errors: ErrorModel,
        estimate: OperatingPoint,
        offsets: Mapping[int, OffsetBasis],
        per_reading: Array,
        per_signal: Array,
    ) -> None:
        self._ft = estimate.situation.dynamics.layout.ft
        self._signals = estimate.signals
        self._per_reading = per_reading
        self._per_signal = per_signal
        self._per_push = _readings_per_push(posture.skeleton, estimate, per_reading)
        subgraphs = range(len(estimate.graph))
        nets = np.nan_to_num([estimate.net_wrench(index) for index in subgraphs])
        self.pushes: Array = (self._per_push @ nets[:, :, None])[:, :, 0]

        # A measured offset has taken up the error of the load that it was taken under.
        loads = posture.loads.copy()
        for sensor, basis in offsets.items():
            if basis.assumed is not None:
                loads[sensor] -= basis.loads[sensor]
        self._loads = loads.ravel()
        # On its feet, a push may go into the body's inertia, and not through a sensor.
        self._is_on_feet = estimate.situation.is_on_feet
        if self._is_on_feet:
            self.pushes *= np.abs(self._loads - self.pushes) < np.abs(self._loads)
        self._untouched_loads = self._loads - self.pushes

        # (readings, readings): the variance of each, per square of each load.
        is_rough = errors.uncalibrated_mask & estimate.situation.working
        self._per_square = errors.cell_variances * np.repeat(is_rough, 6)

    def growth(self, signals: Array) -> Array:
        """(readings,), N² and Nm²: what their variances have grown by at `signals`.

        For many cycles, both have one more axis in front.
        """
        change = signals[..., self._ft] - self._signals[self._ft]
        return self._growth(self._loads, change)

    def net_growth(self, subgraph: int, signals: Array) -> Array:
        """(6, 6): the same for the net wrench of a subgraph that nothing touches."""
        changes = signals - self._signals
        loads = self._untouched_loads[subgraph]
        change = changes[self._ft]
        variances = self._growth(loads, change - self._push(subgraph, changes))
        if self._is_on_feet:
            variances = np.minimum(variances, self._growth(loads, change))
        return self._net_covariance(subgraph, variances)

    def net_change(self, subgraph: int, changes: Array) -> Array:
        """(6, 6): of the error that these changes of the signals add to it."""
        change = changes[self._ft]
        without_push = change - self._push(subgraph, changes)
        least = np.minimum(np.abs(change), np.abs(without_push))
        return self._net_covariance(subgraph, self._growth(0.0, least))

    def _push(self, subgraph: int, changes: Array) -> Array:
        """(readings,): how much of their change is owed to a push on the subgraph."""
        wrench = self._per_signal[subgraph].dot(changes)
        push: Array = self._per_push[subgraph].dot(wrench)
        return push

    def _growth(self, loads: Array | float, change: Array) -> Array:
        # fmax, since a reading that is not a number adds nothing.
        squares = np.fmax(np.square(loads + change) - loads * loads, 0.0)
        variances: Array = squares.dot(self._per_square)
        return variances

    def _net_covariance(self, subgraph: int, variances: Array) -> Array:
        per_reading = self._per_reading[subgraph]
        covariance: Array = (per_reading * variances).dot(per_reading.T)
        return covariance


def _readings_per_push(
    skeleton: Skeleton, estimate: OperatingPoint, per_reading: Array
) -> Array:
    """(subgraphs, readings, 6): how a wrench on a subgraph shows in its sensors.

    It goes through those that lead to a support, in equal shares. In a subgraph that
    holds a support, it shows in none.
    """
    graph = estimate.graph
    supports = [c.link for s in graph for c in s.contacts if c.source == "support"]
    # By sensor: whether a support hangs from it, and whether one lies above it.
    is_beyond = skeleton.beyond[skeleton.sensor_links][:, supports] > 0
    has_below = np.asarray(is_beyond.any(axis=1))
    has_above = ~np.asarray(is_beyond.all(axis=1))
    links = skeleton.sensor_links.tolist()
    shares = np.zeros((len(graph), len(links)))
    for index, subgraph in enumerate(graph):
        region = subgraph.region
        if not set(supports).isdisjoint(region.links):
            continue
        bearing = [
            sensor
            for sensor in region.sensors
            if (has_above if links[sensor] == region.top else has_below)[sensor]
        ]
        for sensor in bearing:
            shares[index, sensor] = 1 / len(bearing)

    per_sensor = per_reading.reshape(len(graph), 6, len(links), 6).transpose(0, 2, 1, 3)
    per_push = np.zeros(per_sensor.shape)
    bears = shares > 0
    per_push[bears] = np.linalg.inv(per_sensor[bears]) * shares[bears, None, None]
    return per_push.reshape(len(graph), 6 * len(links), 6)
