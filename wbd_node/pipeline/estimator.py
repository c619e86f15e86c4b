"""One step from a Sample to an Estimate.

It reads no clock and does no I/O: equal samples give equal numbers.
"""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wbd_node.contacts.graph import Quality, Subgraph, place_hypotheses, place_touches
from wbd_node.contacts.hypotheses import Hypotheses
from wbd_node.contacts.stability import planes_of
from wbd_node.errors import InputError, unknown
from wbd_node.estimation.dynamics import Dynamics
from wbd_node.estimation.estimate import Estimate, Situation
from wbd_node.estimation.locator import Locator
from wbd_node.estimation.offset_job import Observation
from wbd_node.estimation.offset_mender import OffsetMender
from wbd_node.estimation.offsets import OffsetCalibrator
from wbd_node.estimation.prediction import Predictor
from wbd_node.estimation.reference import Reference, ReferenceChooser
from wbd_node.estimation.situation import cut_at, joint_quality
from wbd_node.estimation.solver import Solver
from wbd_node.estimation.stored_offsets import initial_correction
from wbd_node.estimation.stray_touches import stray_subgraphs
from wbd_node.estimation.support_tracker import SupportTracker
from wbd_node.estimation.touch_sense import TouchSense, check_skin_mode
from wbd_node.estimation.uncertainty.error_model import ErrorModel
from wbd_node.estimation.uncertainty_tracker import UncertaintyTracker
from wbd_node.model.defaults import model_warnings, with_body_defaults
from wbd_node.model.imu import imu_frame, mount_frames, open_robot
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array
from wbd_node.model.surface import Surface, reduce_surface
from wbd_node.safety.monitor import Monitor
from wbd_node.sensing.conditioning import Conditioner
from wbd_node.sensing.journal import Journal
from wbd_node.sensing.sample import Sample
from wbd_node.sensing.source import State
from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings, with_changes
from wbd_node.unit_warnings import note_slips

LIVE_SETTINGS = (
    "fixed_frame",
    "gravity",
    "imu_frame",
    "contacts.locate",
    "skin.enabled",
    "skin.mode",
    "health.disabled",
    "health.broken_encoders",
    "filters.ft_hz",
    "filters.imu_hz",
    "filters.joint_velocity_hz",
    "filters.joint_acceleration_hz",
    "filters.use_joint_velocity",
    "filters.use_joint_acceleration",
    "filters.use_angular_velocity",
    "filters.use_angular_acceleration",
)


class Estimator:
    """Joint torques and contact wrenches from a robot's sensors. Not thread-safe.

    Attributes:
        joint_names, sensor_names, source_names: The order of a `Sample`'s arrays.
        contacts: The contact hypotheses: `add`, `remove`, `reset`, `use_preset`.
        supports: Follows which of the root and the soles are among them.
        offsets: The F/T offsets: `start` a calibration, `undo` it.
        locator: What locates contacts; None until that is first turned on.
        journal: `faults` and `notes`.
        health: The table of all sources, with their states and last good readings.
        monitor: Judges the sources; its `trust` is what the interlock goes by.
        uncertainty: It tells each estimate how sure it is.
        latest: The newest estimate.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self.robot = robot = open_robot(settings)
        self.settings = settings = with_body_defaults(settings, robot.description)
        self.joint_names = robot.joint_names
        self.sensor_names = robot.sensor_names
        self.source_names = robot.sources
        self.journal = journal = Journal()
        for warning in model_warnings(settings, robot.description):
            journal.note(warning)
        note_slips(robot, settings, journal)
        self.imu_frame = self._check_live_settings(settings)
        self._found_mount: Frame | None = None
        for name in settings.offsets.pre_estimated:
            robot.sensor_index(name)
        for name in (*settings.safety.max_torque, *settings.axis_aliases.values()):
            robot.joint_index(name)
        for name in settings.axis_aliases.keys() & robot.joint_names:
            raise InputError(f"axis_aliases: {name} is a joint of the model already")

        ids = itertools.count(1)
        self.contacts = Hypotheses(robot, settings.contacts, ids)
        self.supports = SupportTracker(self.contacts, settings.contacts.follow_supports)
        self.skin = TouchSense(robot, settings.skin, ids, journal)
        for frame, winner in self.contacts.shadowed():
            journal.note(
                f"the assumed contact at {frame} is shadowed by {winner}, "
                "listed before it in its subgraph"
            )

        neck = robot.joints_moving(self.imu_frame.link) if self.imu_frame else []
        correction = initial_correction(robot, settings, journal)
        self.health = health = ChannelTable(robot, settings)
        self.offsets = OffsetCalibrator(robot, settings, correction, health, journal)
        self._mender = OffsetMender(
            self.offsets, self.supports, health, journal, settings.safety.check_offsets
        )
        self._references = ReferenceChooser(robot, health)
        self._conditioner = Conditioner(robot, health, correction, settings, neck)
        self._solver = Solver(Dynamics(robot), settings.contacts.moment_length)
        self._planes = planes_of(robot, settings.contacts)
        errors = ErrorModel(robot, settings, journal)
        self.uncertainty = UncertaintyTracker(robot, errors, health, self.offsets)
        self.monitor = Monitor(
            robot,
            settings,
            health,
            errors,
            self.offsets,
            self._references,
            journal,
            neck,
        )

        self.latest: Estimate | None = None
        self._stamp = -math.inf
        self._offset_shift: Array | None = None
        self._stray: frozenset[int] = frozenset()
        # What the situation, its reference and the graph were last built from.
        self._situation_basis: tuple[object, ...] = ()
        self._reference_basis: tuple[object, ...] = ()
        self._graph_basis: tuple[object, ...] = ()

        self._ids = ids
        self.locator: Locator | None = None
        if settings.contacts.locate:
            self.use_surface(reduce_surface(robot))

    def step(self, sample: Sample) -> Estimate:
        """Advance by one sample.

        A bad reading is a fault and is handled; a wrong shape raises InputError.
        """
        self._follow_mount()
        report = self.monitor.admit(sample, self._imu_in_use)
        self.offsets.plan()
        signals = self._conditioner.update(sample, report.steps)
        self._offset_shift = self._mender.shift(sample.time)
        if self._offset_shift is not None:
            signals[self._conditioner.layout.ft] -= self._offset_shift.ravel()
        if self.settings.skin.enabled:
            self.skin.update(sample, self._wrench_of_touch)

        self._update_situation(sample)
        self._update_reference(sample.time)
        stamp = self._stamp_for(report.newest_stamp, sample.time)
        estimate = self._estimate(sample, stamp, signals)
        if self._review_touches(estimate):
            estimate = self._estimate(sample, stamp, signals)
        self.supports.observe(estimate)
        if self.locator is not None and self.locator.is_active:
            estimate = self._locate(self.locator, estimate, sample, signals)

        self._references.remember(estimate)
        self.monitor.review(estimate, self._conditioner.up_in_imu, self.settings)
        self._calibrate(sample, estimate, signals)
        self._mender.observe(estimate)
        self.supports.advance(estimate)
        self.latest = estimate
        return estimate

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change settings such as `{"filters.ft_hz": 30}`: all of them, or none."""
        for key in changes.keys() - set(LIVE_SETTINGS):
            raise unknown("setting that can change while running:", key, LIVE_SETTINGS)
        # Cleared first, since a mapping would be merged with the one before it.
        cleared = self.settings
        if "health.broken_encoders" in changes:
            health = cleared.health.model_copy(update={"broken_encoders": {}})
            cleared = cleared.model_copy(update={"health": health})
        settings = with_changes(cleared, changes)
        frame = self._check_live_settings(settings)
        if self._found_mount is not None and "imu_frame" not in changes:
            frame = self._found_mount
        wants_imu = self.settings.fixed_frame and not settings.fixed_frame
        if wants_imu and not (frame and self.health.imu.usable):
            raise InputError("there is no working IMU to take the kinematics from")
        if settings.contacts.locate and self.locator is None:
            self.use_surface(reduce_surface(self.robot))
        for part in self.health.configure(settings):
            self.monitor.repose(part)
        if "imu_frame" in changes:
            self._found_mount = None
        self.settings = settings
        self.imu_frame = frame
        self._conditioner.configure(settings.filters)
        if not settings.skin.enabled:
            self.skin.tracker.clear()
        if self.locator is not None:
            self.locator.is_on = settings.contacts.locate

    def use_surface(self, surface: Surface) -> None:
        """Locate contacts on this surface, whenever `contacts.locate` is on.

        Without this call the surface is reduced when it is first needed, which takes a
        second.
        """
        self.locator = Locator(
            self.robot, surface, self.health, self.supports, self._ids
        )
        self.locator.is_on = self.settings.contacts.locate
        self._situation_basis = ()
        if surface.warning is not None:
            self.journal.note(surface.warning)

    @property
    def dynamics(self) -> Dynamics:
        """The model in use."""
        return self._solver.dynamics

    @property
    def gyroscope_bias(self) -> Array:
        """What is taken off the gyroscope's readings, rad/s in the IMU's frame."""
        return self._conditioner.gyroscope_bias.value

    def use_dynamics(self, dynamics: Dynamics, offsets: Mapping[int, Array]) -> None:
        """Swap in other inertial parameters, with the offsets that belong to them."""
        self._solver = Solver(dynamics, self.settings.contacts.moment_length)
        self.offsets.change_model(offsets)

    @property
    def _imu_in_use(self) -> Frame | None:
        return None if self.settings.fixed_frame else self.imu_frame

    def _check_live_settings(self, settings: Settings) -> Frame | None:
        """Raise if they name what does not exist. Returns the IMU's frame."""
        check_skin_mode(settings.skin)
        if settings.fixed_frame:
            self.robot.frame(settings.fixed_frame)
        return imu_frame(self.robot, settings)

    def _follow_mount(self) -> None:
        """A robot that has had both IMU mounts is taken with the one that fits."""
        row = self.robot.description.row
        gravity = self.monitor.gravity
        mount = gravity.fitting_mount
        if mount is None or row is None or row.earlier_imu_mount is None:
            return
        if self.settings.imu_mount is None and not gravity.is_confirmed:
            self.imu_frame = mount_frames(self.robot, self.imu_frame)[mount]
            self._found_mount = self.imu_frame
            self.journal.note(f"the IMU's data fit the {mount} mount, so that is used")

    def _wrench_of_touch(self, touch_id: int) -> Array | None:
        for contact in [] if self.latest is None else self.latest.contacts:
            if contact.id == touch_id and contact.kind != "known":
                return contact.wrench
        return None

    def _update_situation(self, sample: Sample) -> None:
        basis = (
            self.settings,
            self.dynamics,
            self.imu_frame,
            self.contacts.current,
            self.offsets.revision,
            self.monitor.left_out,
            self.skin.felt_links,
            sample.held_joints,
            sample.misnamed_joints,
            sample.faulted_joints,
            self.health.state_changes,
        )
        if basis != self._situation_basis:
            self._situation_basis = basis
            self._situation = self._assess(sample)
            self._untouched = place_hypotheses(
                self._situation.cut, self.contacts.current
            )
            self._stray = frozenset()
            if self.locator is not None:
                self.locator.plan(self._untouched, self._situation.misnamed_joints)

    def _assess(self, sample: Sample) -> Situation:
        """What follows from the sources' health, the offsets and the hypotheses."""
        health = self.health
        correction = self.offsets.correction
        working = np.array(correction.has_offset, dtype=bool)
        for sensor, source in enumerate(health.sensors):
            working[sensor] &= source.usable and source not in self.monitor.left_out
        skin = self.settings.skin
        skin_measures = skin.enabled and skin.mode != "location"
        felt_links = self.skin.felt_links if skin_measures else ()
        cut = cut_at(self.robot, health, working, felt_links)

        has_no_sensors = all(source.state is State.ABSENT for source in health.sensors)
        has_joints = any(part.usable for part in health.parts)
        ready = has_joints and (any(correction.has_offset) or has_no_sensors)
        broken = self.settings.health.broken_encoders.keys()
        misnamed = sample.misnamed_joints - self.settings.held_angles.keys() - broken
        held = sample.held_joints | broken
        quality = joint_quality(self.robot, health, cut, held, misnamed)
        if not ready:
            quality[:] = Quality.INVALID
        quality.flags.writeable = False
        return Situation(
            dynamics=self.dynamics,
            predictor=Predictor(self.dynamics, self.contacts.current),
            planes=self._planes,
            feet=self.contacts.feet,
            stance=self.contacts.stance,
            has_still_support=self.supports.is_still or bool(self.settings.fixed_frame),
            cut=cut,
            reference=self.robot.frame(self.contacts.first_support),
            imu=self._imu_in_use,
            quality=quality,
            working=working,
            offsets=correction.offsets.copy(),
            ready=ready,
            offsets_revision=self.offsets.revision,
            misnamed_joints=misnamed,
            faulted_joints=sample.faulted_joints,
        )

    def _update_reference(self, now: float) -> None:
        doubted = self.monitor.left_out
        is_pausing = self._references.imu_is_pausing(now)
        # A pausing IMU is still better than a robot that swings on a rope.
        is_pausing &= self._situation.has_still_support
        basis = (self._untouched, doubted, is_pausing)
        if basis == self._reference_basis:
            return
        self._reference_basis = basis
        self._reference: Reference = self._references.choose(
            self.settings,
            self._imu_in_use,
            self.contacts.first_support,
            doubted,
            is_pausing,
        )
        self._situation = dataclasses.replace(
            self._situation,
            reference=self._reference.frame,
            imu_side=self._reference.imu_side,
        )

    def _graph_now(self) -> list[Subgraph]:
        tracker = self.skin.tracker
        basis = (self._untouched, tracker.revision, self._stray)
        if basis != self._graph_basis:
            self._graph_basis = basis
            self._graph = place_touches(
                self._situation.cut,
                self._untouched,
                tracker.touches,
                self.settings,
                self._stray,
            )
        return self._graph if self.locator is None else self.locator.place(self._graph)

    def _stamp_for(self, newest: float, now: float) -> float:
        """With nothing newer to go by, an estimate is as old as the last.

        The stamps go back only when no source in use is that far on any more.
        """
        was_reset = -math.inf < newest < self._stamp and all(
            source.stamp < self._stamp
            for source in self.health.sources
            if source.usable
        )
        if newest > self._stamp or was_reset:
            self._stamp = newest
        return now if self._stamp == -math.inf else self._stamp

    def _estimate(self, sample: Sample, stamp: float, measured: Array) -> Estimate:
        situation = self._situation
        reference = self._reference
        graph = self._graph_now()
        signals = measured
        up = self._conditioner.up_in_imu
        if reference.up is not None:
            up = reference.up
            signals = measured.copy()
            signals[self._conditioner.layout.inertial] = (*up, *[0.0] * 6)

        solution = self._solver.solve(graph, signals, reference.frame)
        if reference.imu_side and situation.imu is not None:
            joints = list(reference.imu_side)
            from_imu = self._solver.solve(graph, measured, situation.imu)
            solution.torques[joints] = from_imu.torques[joints]
        solution.torques[situation.invalid_joints] = math.nan
        estimate = Estimate(sample.time, stamp, situation, graph, signals, up, solution)
        estimate.offset_shift = self._offset_shift
        estimate.uncertainty = self.uncertainty.of(estimate, sample)
        return estimate

    def _review_touches(self, estimate: Estimate) -> bool:
        """Whether a touch has turned out stray, or real, which changes the graph."""
        earlier = self._stray
        self._stray = frozenset()
        if self.skin.tracker.tracks:
            self._stray = stray_subgraphs(estimate, self._untouched, earlier)
        return self._stray != earlier

    def _locate(
        self, locator: Locator, estimate: Estimate, sample: Sample, measured: Array
    ) -> Estimate:
        """The cycle again if a located contact has moved, with no jump in a torque."""
        if self.latest is not None and locator.review(estimate, self.latest):
            estimate = self._estimate(sample, estimate.stamp, measured)
        locator.smooth(estimate.torques)
        return estimate

    def _calibrate(self, sample: Sample, estimate: Estimate, measured: Array) -> None:
        if self.offsets.job is None:
            return
        frame = estimate.situation.reference
        signals = estimate.signals
        imu = self._imu_in_use
        chain = self.monitor.chain
        doubted = self.monitor.left_out.intersection(chain)
        if imu and chain and all(source.state is not State.FAILED for source in chain):
            frame = imu
            signals = measured
        seen = Observation(
            estimate=estimate,
            frame=frame,
            inertial=signals[self._conditioner.layout.inertial],
            ft_with_offset=self._conditioner.ft_as_read(sample),
            hypotheses=self.contacts.current,
            doubted=doubted,
        )
        self.offsets.observe(seen)
