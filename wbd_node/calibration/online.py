"""Identify the inertial parameters while the robot moves as usual.

The loop only hands samples over.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wbd_node.calibration.free_side import free_sides
from wbd_node.calibration.inertial import InertialFit
from wbd_node.calibration.regressor import SensorRegressor
from wbd_node.errors import InputError
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.estimate import Estimate
from wbd_node.estimation.estimator import Estimator
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array
from wbd_node.sensing.source import State

SAMPLE_PERIOD = 0.05  # s
# dropped on both sides of a touch or a fault, which are noticed a little late
GUARD_SAMPLES = 4
MIN_TRAVEL = 0.01  # rad over those samples; a still robot teaches nothing
MIN_SAMPLES = 100
MAX_BACKLOG = 5000
RECENT_SAMPLES = 100


class _Observation(NamedTuple):
    signals: Array
    reference: Frame
    readings: Array
    sides: list[NDArray[np.bool_] | None]
    usable: NDArray[np.bool_]


class OnlineIdentification:
    """`observe`, `stop` and `revert` belong to the loop's thread.

    The others may take long, and must not.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._original = estimator, estimator.dynamics
        self._collecting = False
        self._queue: SimpleQueue[_Observation | threading.Event] = SimpleQueue()
        self._waiting: deque[_Observation] = deque(maxlen=2 * GUARD_SAMPLES + 1)
        self._recent: deque[tuple[Array, Array, NDArray[np.bool_]]] = deque(
            maxlen=RECENT_SAMPLES
        )
        self._cycles: list[Estimate] = []
        self._lock = threading.Lock()
        self._fit: InertialFit | None = None
        self._sampled_at = -math.inf
        self._sides: tuple[object, list[NDArray[np.bool_] | None]] = (None, [])
        # By how much the identified model has moved each sensor's offset.
        self._shifts: dict[int, Array] = {}

    @property
    def applied(self) -> bool:
        return self._estimator.dynamics is not self._original

    def start(self) -> None:
        """Begin afresh."""
        robot = self._estimator.robot
        if self._collecting:
            raise InputError("identification is running already")
        if self._fit is None:
            threading.Thread(
                target=self._learn,
                args=(SensorRegressor(robot),),
                name="identification",
                daemon=True,
            ).start()
        self._catch_up()
        self._fit = InertialFit(
            self._original.inertial_parameters, len(robot.sensors), SAMPLE_PERIOD
        )
        self._recent.clear()
        self._waiting.clear()
        self._cycles.clear()
        self._collecting = True

    def stop(self) -> None:
        if not self._collecting:
            raise InputError("identification is not running")
        self._collecting = False

    def observe(self, estimate: Estimate) -> None:
        if not self._collecting:
            return
        self._cycles.append(estimate)
        if estimate.time - self._sampled_at < SAMPLE_PERIOD - 1e-4:
            return
        signals = np.mean([cycle.signals for cycle in self._cycles], axis=0)
        readings = np.mean([cycle.ft_with_offset for cycle in self._cycles], axis=0)
        self._cycles.clear()
        self._sampled_at, estimator = estimate.time, self._estimator
        if self._sides[0] is not estimator.contacts.current:
            self._sides = (
                estimator.contacts.current,
                free_sides(estimator.robot, estimator.contacts.current),
            )
        health, sides = estimator.health, self._sides[1]
        sound = all(
            source.state in (State.OK, State.ABSENT)
            for source in (*health.parts, health.imu)
        )
        touched = [touch.site.frame.link for touch in estimator.skin.tracker.tracks]
        untouched = [side is not None and not side[touched].any() for side in sides]
        usable = (
            np.array(
                [sound and source.state is State.OK for source in health.sensors],
                dtype=bool,
            )
            & untouched
        )
        self._waiting.append(
            _Observation(signals, estimate.situation.reference, readings, sides, usable)
        )
        if (
            len(self._waiting) == self._waiting.maxlen
            and self._queue.qsize() < MAX_BACKLOG
        ):
            usable = np.logical_and.reduce(
                [observation.usable for observation in self._waiting]
            )
            travel = (signals - self._waiting[0].signals)[
                estimator.dynamics.layout.positions
            ]
            if usable.any() and np.abs(travel).max() > MIN_TRAVEL:
                self._queue.put(self._waiting[GUARD_SAMPLES]._replace(usable=usable))

    def status(self) -> list[Any]:
        """Per sensor: samples, whether it is paused, and the recent force residual (N)
        with CAD and with the fit.
        """
        applied = ["applied", int(self.applied)]
        if self._fit is None:
            return [["state", "idle"], applied]
        self._catch_up()
        with self._lock:
            result, recent = self._fit.solve(physical=False), list(self._recent)
        usable_now = (
            self._waiting[-1].usable
            if self._waiting
            else np.zeros(len(result.offsets), dtype=bool)
        )
        sensors: list[Any] = []
        for index, name in enumerate(self._estimator.sensor_names):
            rows = [
                (regressors[index, :3], readings[index, :3])
                for regressors, readings, usable in recent
                if usable[index]
            ]
            spreads = [
                round(
                    float(
                        np.linalg.norm(
                            np.std(
                                [y - x @ parameters.ravel() for x, y in rows], axis=0
                            )
                        )
                    ),
                    3,
                )
                if rows
                else 0.0
                for parameters in (self._fit.cad, result.parameters)
            ]
            paused = int(self._collecting and not usable_now[index])
            sensors.append(
                [
                    name,
                    ["samples", int(self._fit.samples[index])],
                    ["paused", paused],
                    ["residual", *spreads],
                ]
            )
        return [
            ["state", "collecting" if self._collecting else "stopped"],
            applied,
            ["rank", result.rank],
            ["sensors", *sensors],
        ]

    def apply(self, on_loop: Callable[[Callable[[], None]], None]) -> list[Any]:
        """Swap in the identified model, with the offsets that belong to it."""
        self._catch_up()
        if self._fit is None or self._fit.samples.max(initial=0) < MIN_SAMPLES:
            raise InputError(
                "too little data: `identify start`, then move the robot for "
                f"{MIN_SAMPLES * SAMPLE_PERIOD:g} s or more"
            )
        with self._lock:
            result, enough = (
                self._fit.solve(),
                np.flatnonzero(self._fit.samples >= MIN_SAMPLES).tolist(),
            )
        if not result.rank:
            raise InputError("nothing is identified yet: the robot has hardly moved")
        dynamics = Dynamics(self._estimator.robot, result.parameters)

        def swap() -> None:
            offsets = self._estimator.offsets
            fitted = {sensor: result.offsets[sensor] for sensor in enough}
            for sensor, offset in fitted.items():
                if offsets.correction.has_offset[sensor]:
                    shift = offset - offsets.correction.offsets[sensor]
                    self._shifts[sensor] = self._shifts.get(sensor, 0.0) + shift
            self._estimator.use_dynamics(dynamics, fitted)

        on_loop(swap)
        return [
            ["rank", result.rank],
            ["mass", round(float(result.parameters[:, 0].sum()), 3)],
        ]

    def revert(self) -> None:
        if not self.applied:
            raise InputError("the URDF's parameters are in use already")
        # Not the offsets of that time: a power cycle may have come between.
        offsets = self._estimator.offsets.correction.offsets
        restored = {s: offsets[s] - shift for s, shift in self._shifts.items()}
        self._estimator.use_dynamics(self._original, restored)
        self._shifts = {}

    def _catch_up(self) -> None:
        if self._fit is not None:
            reached = threading.Event()
            self._queue.put(reached)
            reached.wait(30)

    def _learn(self, regressor: SensorRegressor) -> None:
        while observation := self._queue.get():
            if isinstance(observation, threading.Event):
                observation.set()
            elif self._fit is not None:
                regressors = regressor.at(
                    observation.signals, observation.reference, observation.sides
                )
                with self._lock:
                    self._fit.add(
                        regressors,
                        observation.readings,
                        np.flatnonzero(observation.usable),
                    )
                    self._recent.append(
                        (regressors, observation.readings, observation.usable)
                    )
