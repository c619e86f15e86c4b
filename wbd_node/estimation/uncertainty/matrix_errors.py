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
from wbd_node.estimation.uncertainty.posture import Skeleton
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.spatial import Array


class MatrixErrors:
    """About one estimate. Readings are flat: six for each sensor, in its own frame.

    Args:
        skeleton: The robot's.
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
        skeleton: Skeleton,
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
        self._per_push = _readings_per_push(skeleton, estimate, per_reading)
        subgraphs = range(len(estimate.graph))
        nets = np.nan_to_num([estimate.net_wrench(index) for index in subgraphs])
        self.pushes: Array = (self._per_push @ nets[:, :, None])[:, :, 0]

        # A measured offset has taken up the error of the load that it was taken under.
        self._loads = np.nan_to_num(estimate.ft)
        for sensor, basis in offsets.items():
            if basis.assumed is not None:
                self._loads[sensor] -= basis.loads[sensor]
        # On its feet, a push may go into the body's inertia, and not through a sensor.
        self._is_on_feet = estimate.situation.is_on_feet
        if self._is_on_feet:
            loads = self._loads.ravel()
            self.pushes *= np.abs(loads - self.pushes) < np.abs(loads)
        cells = errors.spreads(Kind.FT_MATRIX).reshape(-1, 6, 6)
        is_rough = errors.uncalibrated_mask & estimate.situation.working
        self._cell_variances = np.square(cells) * is_rough[:, None, None]

    def growth(self, signals: Array) -> Array:
        """(readings,), N² and Nm²: what their variances have grown by at `signals`."""
        change = (signals - self._signals)[self._ft]
        return self._growth(self._loads, change)

    def net_growth(self, subgraph: int, signals: Array) -> Array:
        """(6, 6): the same for the net wrench of a subgraph that nothing touches."""
        changes = signals - self._signals
        push = self._per_push[subgraph] @ (self._per_signal[subgraph] @ changes)
        loads = self._loads - self.pushes[subgraph].reshape(-1, 6)
        change = changes[self._ft]
        variances = self._growth(loads, change - push)
        if self._is_on_feet:
            variances = np.minimum(variances, self._growth(loads, change))
        per_reading = self._per_reading[subgraph]
        return np.asarray((per_reading * variances) @ per_reading.T)

    def net_change(self, subgraph: int, changes: Array) -> Array:
        """(6, 6): of the error that these changes of the signals add to it."""
        push = self._per_push[subgraph] @ (self._per_signal[subgraph] @ changes)
        change = np.nan_to_num(changes[self._ft])
        least = np.minimum(np.abs(change), np.abs(change - push))
        variances = self._growth(np.zeros_like(self._loads), least)
        per_reading = self._per_reading[subgraph]
        return np.asarray((per_reading * variances) @ per_reading.T)

    def _growth(self, loads: Array, change: Array) -> Array:
        later = loads + np.nan_to_num(change).reshape(-1, 6)
        squares = np.maximum(later**2 - loads**2, 0.0)
        return np.asarray(self._cell_variances @ squares[:, :, None]).ravel()


def _readings_per_push(
    skeleton: Skeleton, estimate: OperatingPoint, per_reading: Array
) -> Array:
    """(subgraphs, readings, 6): how a wrench on a subgraph shows in its sensors.

    It goes through those that lead to a support, in equal shares. In a subgraph that
    holds a support, it shows in none.
    """
    graph = estimate.graph
    supports = [c.link for s in graph for c in s.contacts if c.source == "support"]
    # (sensors, supports): whether a support hangs from a sensor.
    is_beyond = skeleton.beyond[skeleton.sensor_links][:, supports] > 0
    per_push = np.zeros(per_reading.transpose(0, 2, 1).shape)
    for index, subgraph in enumerate(graph):
        region = subgraph.region
        if not set(supports).isdisjoint(region.links):
            continue
        bearing = [
            sensor
            for sensor in region.sensors
            if (
                is_beyond[sensor] != (skeleton.sensor_links[sensor] == region.top)
            ).any()
        ]
        for sensor in bearing:
            own = slice(6 * sensor, 6 * sensor + 6)
            inverse = np.linalg.inv(per_reading[index, :, own])
            per_push[index, own] = inverse / len(bearing)
    return per_push
