"""The liveliest stretch of a run, as the sensors sent it.

The health checks may reject the very reading whose cause is sought, such as a reversed
encoder's. So this keeps every reading that is new and finite.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from wbd_node.calibration.reading import (
    Readings,
    joints_without_encoders,
    touched_links,
)
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator
from wbd_node.sensing.sample import Sample

SECONDS = 30.0  # more would only make the check slower
MAX_COUNTED = 0.5  # rad of one joint's range, so that no joint alone wins


@dataclass
class _Stretch:
    """Cycles, as the rows of `Readings`."""

    times: list[float] = field(default_factory=list)
    stamps: list[Array] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)
    celsius: list[Array] = field(default_factory=list)
    touched: list[list[int]] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return self.times[-1] - self.times[0] if self.times else 0.0

    def liveliness(self, joints: int) -> float:
        if not self.values:
            return -math.inf
        ranges = np.ptp(np.array(self.values)[:, :joints], axis=0)
        return float(ranges.clip(max=MAX_COUNTED).sum() + 1e-3) * self.seconds


class Excerpt:
    """It holds two stretches at most, however long the run is."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._joints = len(estimator.joint_names)
        self._best = _Stretch()
        self._present = _Stretch()
        self._held_joints: frozenset[str] = frozenset()
        self._stamps: Array = np.full(len(estimator.source_names), math.nan)
        self._values = np.zeros(self._joints + 6 * (1 + len(estimator.sensor_names)))

    def add(self, sample: Sample) -> None:
        """Take an assembler's sample, which the estimator has just stepped on."""
        present = self._present
        is_reset = present.times and sample.time < present.times[-1]
        if is_reset or present.seconds >= SECONDS:
            self._best = self._liveliest()
            self._present = present = _Stretch()
        self._held_joints = sample.held_joints
        present.times.append(sample.time)
        present.stamps.append(self._take_readings(sample))
        present.values.append(self._values.copy())
        present.celsius.append(np.array(sample.temperatures))
        present.touched.append(touched_links(self._estimator))

    def readings(self) -> Readings | None:
        """None if there has been no sample."""
        stretch = self._liveliest()
        if not stretch.times:
            return None
        stamps = np.array(stretch.stamps) - stretch.times[0]
        touched = np.zeros((len(stamps), len(self._estimator.robot.link_names)), bool)
        for row, links in zip(touched, stretch.touched, strict=True):
            row[links] = True
        return Readings(
            times=np.array(stretch.times) - stretch.times[0],
            stamps=stamps,
            values=np.array(stretch.values),
            celsius=np.array(stretch.celsius),
            has_failed=np.zeros(stamps.shape, dtype=bool),
            touched=touched,
            held_joints=self._held_joints,
            unread_joints=self._held_joints | joints_without_encoders(self._estimator),
        )

    def _liveliest(self) -> _Stretch:
        both = self._best, self._present
        return max(both, key=lambda stretch: stretch.liveliness(self._joints))

    def _take_readings(self, sample: Sample) -> Array:
        """Update the values. Returns each source's stamp; NaN if it has nothing new."""
        estimator = self._estimator
        settings = estimator.settings
        parts = (
            sample.joint_positions,
            sample.gyroscope,
            sample.accelerometer,
            sample.ft,
        )
        values = np.concatenate([np.ravel(np.asarray(part)) for part in parts])
        for joint, angle in settings.health.broken_encoders.items():
            values[estimator.robot.joint_index(joint)] = angle

        stamps = np.array(sample.stamps, dtype=float)
        is_new = stamps != self._stamps
        self._stamps = stamps.copy()
        for index, source in enumerate(estimator.health.sources):
            own = values[source.channels]
            # Only a simulator's F/T sensor repeats itself without being frozen.
            may_repeat = (
                settings.is_simulator or source.name not in estimator.sensor_names
            )
            is_frozen = not may_repeat and (own == self._values[source.channels]).all()
            is_bad = source.name in sample.rejected or not np.isfinite(own).all()
            if is_new[index] and not is_frozen and not is_bad:
                self._values[source.channels] = own
            else:
                stamps[index] = math.nan
        return stamps
