"""What the instruments should read, and how that changes with each parameter.

An F/T sensor reads `(identity + matrix) @ load + drift * warming + offset`, where the
load is what the links on its far side need. The error is taken in the reading, not in
the corrected wrench: there a fit could shrink any error by turning a gain down.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.dataset import Batch
from wbd_node.calibration.whole_robot.instruments import (
    ACCELEROMETER,
    FT_SENSORS,
    GYROSCOPE,
    THE_IMU,
    instrument_of,
)
from wbd_node.calibration.whole_robot.parameters import Parameters
from wbd_node.calibration.whole_robot.rig import Rig
from wbd_node.calibration.whole_robot.tree import LinkMotion, cross, unrotate
from wbd_node.estimation.uncertainty.priors import Kind
from wbd_node.model.robot import Frame
from wbd_node.model.spatial import Array

NUDGE = 1e-6  # rad or s, for finite differences
CONTACT_SPREAD = 1e4  # N and Nm; only keeps a wrench that nothing measures finite

Motions = dict[int, LinkMotion]  # by link
_ALL = slice(None)
_EVERYWHERE = ()
# A change of a joint's angle, with none of its speed or acceleration.
_ANGLE_ONLY = np.array([1.0, 0.0, 0.0]).reshape(3, 1, 1)

# A parameter's index; the part of a (samples, instruments, 6) array that it bears on;
# and the derivative of the predicted readings there.
_Derivative = tuple[int, tuple[slice | int, ...], Array | float]


class Measurement:
    """One batch under one guess.

    The wrenches at a second sole, or at a declared contact, are unknown in every
    sample. They are given the values that fit best, so only the rest of the error
    counts: on two soles, the sum.

    Args:
        rig: How the robot is held.
        batch: The samples.
        parameters: The guess.
        take: The index of the batch's recording, which has parameters of its own.
        weights: (samples, instruments, 6), one over each reading's deviation.

    Attributes:
        errors: (samples, instruments, 6), measured minus predicted.
    """

    def __init__(
        self, rig: Rig, batch: Batch, parameters: Parameters, take: int, weights: Array
    ) -> None:
        self._rig = rig
        self._batch = batch
        self._parameters = parameters
        self._take = take
        self._weights = weights
        self._samples = len(batch.minutes)
        self._gains = np.eye(6) + self._get(Kind.FT_MATRIX)
        self._inertias = rig.inertias.changed(
            self._get(Kind.MASS), self._get(Kind.CENTRE)
        )
        self._from_child = [
            np.linalg.inv(sensor.reading_to_child) for sensor in rig.robot.sensors
        ]
        self._joints = batch.joints.copy()
        angles = self._joints[0]
        angles += self._get(Kind.ENCODER_ZERO) + self._get(Kind.UNREAD_ANGLE)

        self._motions = self._follow_all(self._get(Kind.TILT))
        links = range(len(self._motions))
        # What each link needs, and what each sensor carries: first in the world, and
        # then as the sensor should read it.
        self._wrenches = self._wrenches_of(self._motions, links)
        self._world_loads = np.tensordot(rig.carries, self._wrenches, axes=1)
        self._loads = self._loads_of(self._motions, self._world_loads)
        self.errors: Array = batch.readings - self._predicted()
        if rig.other_contacts:
            self._fit_contacts()

    @property
    def loads(self) -> Array:
        """(samples, sensors, 6): what each F/T sensor bears, in its own frame."""
        return self._loads

    def readings_with(self, joints: Array) -> Array:
        """(samples, instruments, 6), without offsets, had the encoders read otherwise.

        Only the links that differ are worked out again. `joints` is as in `Batch`.
        """
        changes = joints - self._batch.joints
        links = self._rig.tree.moved_by(
            np.flatnonzero(changes.any(axis=(0, 1))).tolist()
        )
        if not links:
            return self._readings(self._motions, self._loads)
        motions = self._rig.tree.follow(self._motions, self._joints + changes, links)
        return self._readings_if_moved(motions, links)

    def redundancy(self) -> Array:
        """The share of each reading's noise that shows in `errors`, in their shape.

        The rest is explained away by the unknown contacts.
        """
        if not self._rig.other_contacts:
            return np.ones_like(self.errors)
        explained = np.einsum("nck,nkc->nc", self._per_wrench, self._best_wrenches)
        return np.asarray(1 - explained.reshape(self.errors.shape))

    def weighted_jacobian(self, free: Mask) -> Array:
        """How the weighted errors fall as each of the `free` parameters rises.

        Returns:
            (free parameters, samples, instruments * 6).
        """
        place_among_free = np.cumsum(free) - 1
        # Parameters first, so that each one's derivative is written in one piece.
        jacobian = np.zeros((free.sum(), *self.errors.shape))
        for index, where, derivative in self._derivatives(free):
            jacobian[place_among_free[index]][where] = derivative
        jacobian *= self._weights
        rows = jacobian.reshape(len(jacobian), self._samples, -1).transpose(1, 2, 0)
        if self._rig.other_contacts:
            # The contacts' wrenches follow the parameters, and absorb what they can.
            rows -= self._per_wrench @ (self._best_wrenches @ rows)
        return rows.transpose(2, 0, 1)

    def _get(self, kind: Kind) -> Array:
        return self._parameters.get(kind, self._take)

    def _follow_all(self, tilt: Array) -> Motions:
        """Every link's motion, with gravity turned by this rotation vector, rad."""
        rig = self._rig
        if rig.follows_imu and rig.imu is not None:
            base = self._sensed_by(rig.imu)
        else:
            up = rig.still.rotation @ Rotation.from_rotvec(tilt).apply(rig.up)
            base = LinkMotion.at_rest(up, self._samples)
        return rig.tree.follow({rig.tree.base: base}, self._joints, rig.tree.links[1:])

    def _sensed_by(self, imu: Frame) -> LinkMotion:
        """The motion of the IMU's link, as the IMU reads it.

        In each sample, the world is the inertial frame in which that link's origin
        rests for the moment, with that link's axes.
        """
        readings = self._batch.readings[:, THE_IMU]
        rates = self._batch.reading_rates[:, THE_IMU]
        at_imu = readings[:, ACCELEROMETER] - self._get(Kind.ACCELEROMETER_BIAS)
        turning = replace(
            LinkMotion.at_rest(np.zeros(3), self._samples),
            angular_velocity=readings[:, GYROSCOPE] @ imu.rotation.T,
            angular_acceleration=rates[:, GYROSCOPE] @ imu.rotation.T,
        )
        from_turning = turning.acceleration_at(turning.point(imu.position))
        return replace(turning, acceleration=at_imu @ imu.rotation.T - from_turning)

    def _wrenches_of(self, motions: Motions, links: Sequence[int]) -> Array:
        """(links, samples, 6), in the world."""
        return np.array([motions[link].wrench(self._inertias, link) for link in links])

    def _in_sensor(self, motions: Motions, sensor: int, wrenches: Array) -> Array:
        """(samples, any, 6) wrenches on a sensor's child link, as it should read."""
        child = motions[self._rig.robot.sensors[sensor].child_link]
        forces = wrenches[..., :3]
        moments = wrenches[..., 3:] - cross(child.position[:, None], forces)
        in_child = [forces @ child.rotation, moments @ child.rotation]
        return np.asarray(np.concatenate(in_child, axis=2) @ self._from_child[sensor].T)

    def _loads_of(self, motions: Motions, world_loads: Array) -> Array:
        """(samples, sensors, 6), from (sensors, samples, 6) in the world."""
        return np.hstack(
            [
                self._in_sensor(motions, sensor, total[:, None])
                for sensor, total in enumerate(world_loads)
            ]
        )

    def _imu(self, motions: Motions, mounting: Array) -> Array:
        """(samples, 6), without biases, if it is turned by this rotation vector."""
        frame = self._rig.imu
        if frame is None:
            return np.zeros((self._samples, 6))
        link = motions[frame.link]
        mounted = frame.rotation @ Rotation.from_rotvec(mounting).as_matrix()
        acceleration = link.acceleration_at(link.point(frame.position))
        gyroscope = unrotate(link.rotation, link.angular_velocity) @ mounted
        accelerometer = unrotate(link.rotation, acceleration) @ mounted
        return np.hstack([gyroscope, accelerometer])

    def _readings(self, motions: Motions, loads: Array) -> Array:
        """(samples, instruments, 6), without offsets or biases."""
        imu = self._imu(motions, self._get(Kind.IMU_MOUNTING))
        ft = np.einsum("sij,nsj->nsi", self._gains, loads)
        return np.hstack([imu[:, None], ft])

    def _readings_if_moved(self, motions: Motions, links: list[int]) -> Array:
        """The same, for `motions` that differ from this guess's in these links."""
        changes = self._wrenches_of(motions, links) - self._wrenches[links]
        carried = np.tensordot(self._rig.carries[:, links], changes, axes=1)
        loads = self._loads_of(motions, self._world_loads + carried)
        return self._readings(motions, loads)

    def _predicted(self) -> Array:
        """(samples, instruments, 6), with every term."""
        batch = self._batch
        predicted = self._readings(self._motions, self._loads)
        predicted[:, THE_IMU, GYROSCOPE] += self._get(Kind.GYROSCOPE_BIAS)
        predicted[:, THE_IMU, ACCELEROMETER] += self._get(Kind.ACCELEROMETER_BIAS)
        predicted[:, FT_SENSORS] += self._get(Kind.OFFSET)[batch.epochs]
        predicted[:, FT_SENSORS] += (
            self._get(Kind.THERMAL_DRIFT) * batch.warming[:, :, None]
        )
        predicted[:, FT_SENSORS] += self._get(Kind.CREEP) * batch.minutes[:, None, None]
        return predicted

    def _fit_contacts(self) -> None:
        """Find the other contacts' wrenches, and add them to what the sensors carry.

        In each sample this is least squares: with B the weighted readings per unit of
        those wrenches, they are (BᵀB)⁻¹Bᵀ times the weighted errors.
        """
        signs = self._rig.carries[:, self._rig.other_contacts]
        weighted = self._readings_per_contact_wrench(signs) * self._weights[..., None]
        unknowns = weighted.shape[-1]
        self._per_wrench = weighted.reshape(self._samples, -1, unknowns)  # B
        transposed = self._per_wrench.transpose(0, 2, 1)
        normal = transposed @ self._per_wrench + np.eye(unknowns) / CONTACT_SPREAD**2
        self._best_wrenches = np.linalg.solve(normal, transposed)  # (BᵀB)⁻¹Bᵀ
        errors = (self.errors * self._weights).reshape(self._samples, -1, 1)
        wrenches = (self._best_wrenches @ errors).reshape(self._samples, -1, 6)

        self._world_loads += np.einsum("sc,ncw->snw", signs, wrenches)
        self._loads = self._loads_of(self._motions, self._world_loads)
        self.errors = self._batch.readings - self._predicted()

    def _readings_per_contact_wrench(self, signs: Array) -> Array:
        """(samples, instruments, 6, 6 contacts), from (sensors, contacts) signs."""
        contacts = signs.shape[1]
        unit_wrenches = np.tile(np.eye(6), (self._samples, 1, 1))
        effects = np.zeros((*self.errors.shape, 6 * contacts))
        for sensor, own_signs in enumerate(signs):
            loads = self._in_sensor(self._motions, sensor, unit_wrenches)
            readings = self._gains[sensor] @ loads.transpose(0, 2, 1)
            of_each = np.tile(readings, contacts)
            effects[:, instrument_of(sensor)] = of_each * np.repeat(own_signs, 6)
        return effects

    def _derivatives(self, free: Mask) -> Iterator[_Derivative]:
        every = chain(
            self._by_ft_sensors(),
            self._by_imu(),
            self._by_instrument_delays(),
            self._by_motion(free),
            self._by_links(free),
        )
        return ((index, where, rate) for index, where, rate in every if free[index])

    def _place(self, kind: Kind) -> NDArray[np.intp]:
        return self._parameters.place(kind, self._take)

    def _by_ft_sensors(self) -> Iterator[_Derivative]:
        """A reading is linear in its sensor's own terms."""
        batch = self._batch
        for sensor, axis in np.ndindex(len(self._gains), 6):
            channel = (_ALL, instrument_of(sensor), axis)
            for load, index in enumerate(self._place(Kind.FT_MATRIX)[sensor, axis]):
                yield index, channel, self._loads[:, sensor, load]
            drift = self._place(Kind.THERMAL_DRIFT)[sensor, axis]
            yield drift, channel, batch.warming[:, sensor]
            yield self._place(Kind.CREEP)[sensor, axis], channel, batch.minutes
            epochs = batch.epochs[:, sensor]
            for epoch in np.unique(epochs):
                yield self._place(Kind.OFFSET)[epoch, axis], channel, epochs == epoch

    def _by_imu(self) -> Iterator[_Derivative]:
        mounting = self._get(Kind.IMU_MOUNTING)
        imu = self._imu(self._motions, mounting)
        for axis, nudge in enumerate(NUDGE * np.eye(3)):
            per_radian = (self._imu(self._motions, mounting + nudge) - imu) / NUDGE
            yield self._place(Kind.IMU_MOUNTING)[axis], (_ALL, THE_IMU), per_radian
            gyroscope = (_ALL, THE_IMU, GYROSCOPE.start + axis)
            yield self._place(Kind.GYROSCOPE_BIAS)[axis], gyroscope, 1.0
            accelerometer = (_ALL, THE_IMU, ACCELEROMETER.start + axis)
            yield self._place(Kind.ACCELEROMETER_BIAS)[axis], accelerometer, 1.0

    def _by_instrument_delays(self) -> Iterator[_Derivative]:
        """A delay moves what is measured, and not what is predicted: hence the sign."""
        delays = self._place(Kind.DELAY)[len(self._rig.robot.parts) :]
        rates = self._batch.reading_rates
        for instrument, index in enumerate(delays):
            yield int(index), (_ALL, instrument), -rates[:, instrument]

    def _by_links(self, free: Mask) -> Iterator[_Derivative]:
        """Each link has four: the logarithm of its mass, and its centre's shift."""
        places = np.column_stack([self._place(Kind.MASS), self._place(Kind.CENTRE)])
        if not free[places].any():
            return
        changes = np.empty((self._samples, len(places), 4, 6))
        for link, wrench in enumerate(self._wrenches):
            motion = self._motions[link]
            changes[:, link, 0] = wrench  # which is proportional to exp(parameter)
            changes[:, link, 1:] = motion.wrench_per_shift(self._inertias, link, wrench)
        for sensor, signs in enumerate(self._rig.carries):
            links = np.flatnonzero(signs)
            sign = signs[links[0]]  # the same for all that one sensor carries
            carried = sign * changes[:, links].reshape(self._samples, -1, 6)
            loads = self._in_sensor(self._motions, sensor, carried)
            readings = loads @ self._gains[sensor].T
            for column, index in enumerate(places[links].ravel()):
                yield int(index), (_ALL, instrument_of(sensor)), readings[:, column]

    def _by_motion(self, free: Mask) -> Iterator[_Derivative]:
        """Angles, the boards' delays and the tilt, all by finite differences."""
        tree = self._rig.tree
        readings = self._readings(self._motions, self._loads)

        def difference(motions: Motions, moved_links: list[int]) -> Array:
            return (self._readings_if_moved(motions, moved_links) - readings) / NUDGE

        def along(joints: Sequence[int], direction: Array) -> Array:
            """`direction` is the rate of their angles, speeds and accelerations."""
            nudged = self._joints[:3].copy()
            nudged[:, :, joints] += NUDGE * direction
            links = tree.moved_by(joints)
            return difference(tree.follow(self._motions, nudged, links), links)

        angles = [self._place(Kind.ENCODER_ZERO), self._place(Kind.UNREAD_ANGLE)]
        for joint, indices in enumerate(np.column_stack(angles)):
            if free[indices].any():
                per_radian = along([joint], _ANGLE_ONLY)
                yield from ((index, _EVERYWHERE, per_radian) for index in indices)

        # A board's delay moves its joints on in time, so each rate is the next order.
        parts = self._rig.robot.parts.values()
        for index, part in zip(self._place(Kind.DELAY), parts, strict=False):
            if free[index]:
                joints = list(range(part.start, part.stop))
                yield index, _EVERYWHERE, along(joints, self._joints[1:, :, part])

        for index, nudge in zip(self._place(Kind.TILT), NUDGE * np.eye(3), strict=True):
            if free[index]:
                tilted = self._follow_all(self._get(Kind.TILT) + nudge)
                yield index, _EVERYWHERE, difference(tilted, tree.links)
