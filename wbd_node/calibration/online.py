"""Identify the inertial parameters while the robot moves as usual.

The loop only hands samples over; a thread of this module's own learns from them.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from wbd_node.calibration.inertial import InertialFit
from wbd_node.calibration.mass_moments import MASS
from wbd_node.calibration.observations import (
    SAMPLE_PERIOD,
    Observer,
    RegressorObservation,
)
from wbd_node.calibration.reading import Mask
from wbd_node.calibration.regressor import SensorRegressor
from wbd_node.errors import InputError
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.spatial import Array
from wbd_node.pipeline.estimator import Estimator

MIN_SAMPLES = 100  # of one sensor, before its result may be applied
MAX_BACKLOG = 5000  # samples; more are dropped
RECENT_SAMPLES = 100  # from which the residuals of `status` are found
CATCH_UP_SECONDS = 30.0  # the longest wait for the backlog


class _Equation(NamedTuple):
    """One sample: readings = regressors @ parameters + offsets, where `usable`."""

    regressors: Array
    readings: Array
    usable: Mask


class OnlineIdentification:
    """What the `identify` RPC commands do.

    `observe`, `stop` and `revert` must run in the loop's thread. `start`, `status` and
    `apply` may take long, so they must not.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._original = estimator.dynamics
        self._observer = Observer(estimator)
        self._collecting = False
        # An event in the queue is set once all that came before it has been learnt.
        self._queue: SimpleQueue[RegressorObservation | threading.Event] = SimpleQueue()
        self._lock = threading.Lock()  # for the next two
        self._fit: InertialFit | None = None
        self._recent: deque[_Equation] = deque(maxlen=RECENT_SAMPLES)
        # By how much the identified model has moved each sensor's offset.
        self._offset_shifts: dict[int, Array] = {}

    @property
    def applied(self) -> bool:
        """Whether the estimator runs on an identified model, and not on the URDF's."""
        return self._estimator.dynamics is not self._original

    def start(self) -> None:
        """Begin afresh, from the URDF's parameters."""
        if self._collecting:
            raise InputError("identification is running already")
        robot = self._estimator.robot
        if self._fit is None:
            learn = partial(self._learn, SensorRegressor(robot))
            threading.Thread(target=learn, name="identification", daemon=True).start()
        self._catch_up()
        cad = self._original.inertial_parameters
        self._fit = InertialFit(cad, len(robot.sensors), SAMPLE_PERIOD)
        self._recent.clear()
        self._observer.clear()
        self._collecting = True

    def stop(self) -> None:
        """Take no more samples. What has been learnt can still be applied."""
        if not self._collecting:
            raise InputError("identification is not running")
        self._collecting = False

    def observe(self, estimate: Estimate) -> None:
        """Take the cycle that has just run."""
        if not self._collecting:
            return
        observation = self._observer.step(estimate)
        if observation is not None and self._queue.qsize() < MAX_BACKLOG:
            self._queue.put(observation)

    def status(self) -> list[Any]:
        """The reply to `identify status`.

        For each sensor it has the samples, whether it is paused, and the recent force
        residual in N, with the CAD model and with the fit.
        """
        applied = ["applied", int(self.applied)]
        if self._fit is None:
            return [["state", "idle"], applied]
        self._catch_up()
        with self._lock:
            result = self._fit.solve(physical=False)
            recent = list(self._recent)

        usable_now = self._observer.usable_now
        sensors = []
        for sensor, name in enumerate(self._estimator.sensor_names):
            samples = int(self._fit.samples[sensor])
            paused = int(self._collecting and not usable_now[sensor])
            with_cad = _force_residual(recent, sensor, self._fit.cad)
            with_fit = _force_residual(recent, sensor, result.parameters)
            residual = ["residual", with_cad, with_fit]
            sensors.append([name, ["samples", samples], ["paused", paused], residual])
        state = ["state", "collecting" if self._collecting else "stopped"]
        return [state, applied, ["rank", result.rank], ["sensors", *sensors]]

    def apply(self, on_loop: Callable[[Callable[[], None]], None]) -> list[Any]:
        """Swap in the identified model, with the offsets that belong to it.

        Args:
            on_loop: Runs a function in the loop's thread, between two cycles.

        Returns:
            The reply to `identify apply`: the rank, and the total mass in kg.
        """
        self._catch_up()
        if self._fit is None or self._fit.samples.max(initial=0) < MIN_SAMPLES:
            raise InputError(
                "too little data: `identify start`, then move the robot for "
                f"{MIN_SAMPLES * SAMPLE_PERIOD:g} s or more"
            )
        with self._lock:
            result = self._fit.solve()
            sensors = np.flatnonzero(self._fit.samples >= MIN_SAMPLES).tolist()
        if not result.rank:
            raise InputError("nothing is identified yet: the robot has hardly moved")

        dynamics = Dynamics(self._estimator.robot, result.parameters)
        offsets = {sensor: result.offsets[sensor] for sensor in sensors}
        on_loop(partial(self._swap_in, dynamics, offsets))
        mass = float(result.parameters[:, MASS].sum())
        return [["rank", result.rank], ["mass", round(mass, 3)]]

    def revert(self) -> None:
        """Return to the URDF's parameters, and undo what `apply` did to the offsets."""
        if not self.applied:
            raise InputError("the URDF's parameters are in use already")
        # Not the offsets of that time: a power cycle may have come between.
        offsets = self._estimator.offsets.correction.offsets
        restored = {
            sensor: offsets[sensor] - shift
            for sensor, shift in self._offset_shifts.items()
        }
        self._estimator.use_dynamics(self._original, restored)
        self._offset_shifts = {}

    def _swap_in(self, dynamics: Dynamics, offsets: dict[int, Array]) -> None:
        correction = self._estimator.offsets.correction
        for sensor, offset in offsets.items():
            if correction.has_offset[sensor]:
                shift = offset - correction.offsets[sensor]
                earlier_shift = self._offset_shifts.get(sensor, 0.0)
                self._offset_shifts[sensor] = earlier_shift + shift
        self._estimator.use_dynamics(dynamics, offsets)

    def _catch_up(self) -> None:
        """Wait until the samples so far are in the fit."""
        if self._fit is not None:
            reached = threading.Event()
            self._queue.put(reached)
            reached.wait(CATCH_UP_SECONDS)

    def _learn(self, regressor: SensorRegressor) -> None:
        """The learning thread's whole life."""
        while True:
            item = self._queue.get()
            if isinstance(item, threading.Event):
                item.set()
            elif self._fit is not None:
                signals, reference, readings, sides, usable = item
                regressors = regressor.at(signals, reference, sides)
                with self._lock:
                    self._fit.add(regressors, readings, np.flatnonzero(usable))
                    self._recent.append(_Equation(regressors, readings, usable))


def _force_residual(
    equations: Sequence[_Equation], sensor: int, parameters: Array
) -> float:
    """A sensor's RMS force error about its mean, N; zero if it has no samples."""
    errors = [
        readings[sensor, :3] - regressors[sensor, :3] @ parameters.ravel()
        for regressors, readings, usable in equations
        if usable[sensor]
    ]
    if not errors:
        return 0.0
    return round(float(np.linalg.norm(np.std(errors, axis=0))), 3)
