"""One step from a Sample to an Estimate.

It reads no clock and does no I/O: equal samples give equal numbers.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wbd_node.contacts.graph import Cut, Quality, place_hypotheses, place_touches
from wbd_node.contacts.hypotheses import Hypotheses
from wbd_node.contacts.stability import planes_of
from wbd_node.errors import InputError, unknown
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.estimate import Estimate, Situation
from wbd_node.estimation.offsets import OffsetCalibrator
from wbd_node.estimation.prediction import Predictor
from wbd_node.estimation.reference import KinematicReference
from wbd_node.estimation.solver import Solver
from wbd_node.estimation.stored_offsets import initial_correction
from wbd_node.estimation.touch_sense import TouchSense, check_skin_mode
from wbd_node.model import icub
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.sensing.conditioning import Conditioner
from wbd_node.sensing.health import HealthMonitor
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import Source, State
from wbd_node.settings import Settings, with_changes

# s; the sensors' time must go back by this much for our stamps to follow it
CLOCK_RESET = 1.0
LIVE_SETTINGS = (
    "fixed_frame",
    "gravity",
    "imu_frame",
    "skin.enabled",
    "skin.mode",
    "filters.ft_hz",
    "filters.imu_hz",
    "filters.joint_velocity_hz",
    "filters.joint_acceleration_hz",
    "filters.use_joint_velocity",
    "filters.use_joint_acceleration",
    "filters.use_angular_acceleration",
)


class Estimator:
    """Joint torques and contact wrenches from a robot's sensors. Not thread-safe.

    Attributes:
        joint_names, sensor_names, source_names: The order of a `Sample`'s arrays.
        contacts: The contact hypotheses: `add`, `remove`, `reset`, `use_preset`.
        offsets: The F/T offsets: `start` a calibration, `undo` it.
        journal: `faults` and `notes`.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings = settings or Settings()
        self.robot = robot = Robot(settings.model, settings.parts)
        self.joint_names, self.sensor_names, self.source_names = (
            robot.joint_names,
            robot.sensor_names,
            robot.sources,
        )
        self.journal = Journal()
        self.imu_frame = self._check_live_settings(settings)
        for name in settings.offsets.pre_estimated:
            robot.sensor_index(name)
        ids = itertools.count(1)
        self.contacts = Hypotheses(robot, settings.contacts, ids)
        self.skin = TouchSense(robot, settings.skin, ids, self.journal)
        self.health = HealthMonitor(
            robot,
            settings,
            self.imu_frame.link if self.imu_frame else None,
            self.journal,
        )
        correction = initial_correction(robot, settings, self.journal)
        self.offsets = OffsetCalibrator(
            robot, settings.offsets, correction, self.health, self.journal
        )
        self._conditioner = Conditioner(
            robot, self.health.readings, correction, settings.filters
        )
        self._solver = Solver(Dynamics(robot), settings.contacts.moment_length)
        self._planes = planes_of(robot, settings.contacts)
        for frame, winner in self.contacts.shadowed():
            self.journal.note(
                f"the assumed contact at {frame} is shadowed by {winner}, listed "
                "before it in its subgraph"
            )

        self.latest: Estimate | None = None
        self._reference = KinematicReference(robot, self.health)
        self._stamp = -math.inf
        self._outdated = True
        self._hypotheses = self.contacts.current
        self._held_joints: frozenset[str] = frozenset()
        self._felt_links: frozenset[int] = frozenset()
        self._seen: set[Source] = set()

    def step(self, sample: Sample) -> Estimate:
        """Advance by one sample.

        A bad reading is a fault and is handled; a wrong shape raises InputError.
        """
        steps = self.health.check(sample)
        imu_source = len(self.health.parts)
        signals = self._conditioner.update(sample, steps, imu_source)
        skin = self.skin
        if self.settings.skin.enabled:
            skin.update(sample, self._wrench_of_touch)
        if (
            self._outdated
            or self.health.changed
            or self.offsets.changed
            or self._hypotheses is not self.contacts.current
            or self._held_joints != sample.held_joints
            or self._felt_links != skin.felt_links
        ):
            self._reassess(sample)
        if skin.tracker.changed:
            skin.tracker.changed = False
            self._graph = place_touches(
                self._cut, self._untouched, skin.tracker.touches, self.settings
            )

        up, reference = self._conditioner.up_in_imu, self._reference
        if reference.still_inertial is not None:
            signals[self._conditioner.layout.inertial], up = (
                reference.still_inertial,
                reference.still_up,
            )
        solution = self._solver.solve(self._graph, signals, self._situation.reference)
        if self._invalid is not None:
            solution.torques[self._invalid] = math.nan
        stamp = self.health.newest_stamp
        if not stamp > self._stamp and not stamp < self._stamp - CLOCK_RESET:
            # With nothing newer to go by, the estimate is as old as the last one, and
            # says so.
            stamp = sample.time if self._stamp == -math.inf else self._stamp
        else:
            self._stamp = stamp
        self.latest = estimate = Estimate(
            sample.time, stamp, self._situation, self._graph, signals, up, solution
        )
        if sample.time >= reference.next_memory_at and steps[imu_source] > 0.0:
            reference.remember(estimate)
        if self.offsets.job is not None:
            self.offsets.observe(
                estimate, self._conditioner.ft_with_offset, self._hypotheses
            )
        return estimate

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change settings such as `{"filters.ft_hz": 30}` from the next step on: all of
        them, or none.
        """
        for key in changes.keys() - set(LIVE_SETTINGS):
            raise unknown("setting that can change while running:", key, LIVE_SETTINGS)
        settings = with_changes(self.settings, changes)
        imu_frame = self._check_live_settings(settings)
        if (
            self.settings.fixed_frame
            and not settings.fixed_frame
            and not (imu_frame and self.health.imu.usable)
        ):
            raise InputError("there is no working IMU to take the kinematics from")
        self.settings, self.imu_frame, self._outdated = settings, imu_frame, True
        self._conditioner.configure(settings.filters)
        if not settings.skin.enabled:
            self.skin.tracker.clear()

    @property
    def dynamics(self) -> Dynamics:
        return self._solver.dynamics

    def use_dynamics(self, dynamics: Dynamics) -> None:
        """Swap in other inertial parameters between two steps."""
        self._solver, self._outdated = (
            Solver(dynamics, self.settings.contacts.moment_length),
            True,
        )

    def _check_live_settings(self, settings: Settings) -> Frame | None:
        check_skin_mode(settings.skin)
        if settings.fixed_frame:
            self.robot.frame(settings.fixed_frame)
        return (
            self.robot.frame(settings.imu_frame)
            if settings.imu_frame
            else self.robot.first_frame(icub.IMU_FRAMES)
        )

    def _wrench_of_touch(self, touch_id: int) -> Array | None:
        solved = [] if self.latest is None else self.latest.contacts
        return next(
            (
                contact.wrench
                for contact in solved
                if contact.id == touch_id and contact.kind != "known"
            ),
            None,
        )

    def _reassess(self, sample: Sample) -> None:
        """Rebuild whatever depends on the sensors' health, the offsets, the hypotheses
        or the settings.
        """
        health, has_offset = self.health, self.offsets.correction.has_offset
        self._hypotheses, self._held_joints = self.contacts.current, sample.held_joints
        self._felt_links = self.skin.felt_links
        newcomers = [
            source
            for source in health.sources
            if source.usable and source not in self._seen
        ]
        self._seen.update(newcomers)
        self.offsets.sources_changed(newcomers)
        self._outdated = health.changed = self.offsets.changed = False

        working = np.array(
            [
                source.usable and has_offset[i]
                for i, source in enumerate(health.sensors)
            ],
            dtype=bool,
        )
        no_sensors = all(source.state is State.ABSENT for source in health.sensors)
        has_joints = any(part.usable for part in health.parts)
        ready = has_joints and (any(has_offset) or no_sensors)
        measuring_skin = (
            self.settings.skin.enabled and self.settings.skin.mode != "location"
        )
        self._cut = Cut(
            self.robot,
            np.flatnonzero(working).tolist(),
            self._felt_links if measuring_skin else (),
        )
        self._untouched = place_hypotheses(self._cut, self._hypotheses)
        self.skin.tracker.changed = True

        quality = self._cut.quality.copy()
        quality[[self.robot.joint_index(name) for name in self._held_joints]] = (
            Quality.MODEL_ONLY
        )
        for part in health.parts:
            if not part.usable:
                quality[part.channels] = (
                    Quality.MODEL_ONLY
                    if part.state is State.ABSENT
                    else Quality.INVALID
                )
        if not ready:
            quality[:] = Quality.INVALID
        quality.flags.writeable = False
        self._invalid = None if quality.all() else quality == Quality.INVALID
        imu = None if self.settings.fixed_frame else self.imu_frame
        self._situation = Situation(
            dynamics=self.dynamics,
            predictor=Predictor(self.dynamics, self._hypotheses),
            planes=self._planes,
            cut=self._cut,
            reference=self._reference.choose(
                self.settings, imu, self.contacts.first_support
            ),
            imu=imu,
            quality=quality,
            working=working,
            offsets=self.offsets.correction.offsets.copy(),
            ready=ready,
        )
