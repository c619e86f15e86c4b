"""What the instruments should read, and how that changes with each parameter.

An F/T sensor reads `(identity + matrix) @ load + drift * warming + offset`, where the
load is what the links on its far side need. The error is taken in the reading, not in
the corrected wrench: there a fit could shrink any error by turning a gain down.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from wbd_node.calibration.reading import Mask
from wbd_node.calibration.whole_robot.parameters import Kind, Parameters
from wbd_node.calibration.whole_robot.rig import Rig
from wbd_node.calibration.whole_robot.take import Batch
from wbd_node.calibration.whole_robot.tree import LinkMotion, cross, unrotate
from wbd_node.model.spatial import Array

NUDGE = 1e-6  # rad or s, for finite differences
CONTACT_SPREAD = 1e4  # N and Nm; only keeps a wrench that nothing measures finite

Motions = dict[int, LinkMotion]
# A parameter, the part of the errors that it bears on, and its derivative there.
_Derivative = tuple[int, tuple[slice | int, ...], Array | float]
_ALL = slice(None)
_ANGLE_ONLY = np.array([1.0, 0.0, 0.0]).reshape(3, 1, 1)


class Measurement:
    """One batch under one guess.

    The wrenches at a second sole, or at a declared contact, are unknown in every
    sample. They are given the values that fit best, so only the rest of the error
    counts: on two soles, the sum.

    Attributes:
        errors: (samples, instruments, 6), measured minus predicted.
    """

    def __init__(
        self, rig: Rig, batch: Batch, parameters: Parameters, take: int, weights: Array
    ) -> None:
        """`weights` is (samples, instruments, 6): one over each reading's deviation."""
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
        self._joints[0] += self._get(Kind.ENCODER_ZERO) + self._get(Kind.UNREAD_ANGLE)

        self._motions = self._follow_all(self._get(Kind.TILT))
        links = range(len(self._motions))
        self._wrenches = self._wrenches_of(self._motions, links)
        self._totals = np.tensordot(rig.carries, self._wrenches, axes=1)
        self._loads = self._loads_of(self._motions, self._totals)
        self.errors: Array = batch.measured[0] - self._predicted()
        if rig.other_contacts:
            self._fit_contacts()

    def redundancy(self) -> Array:
        """(samples, instruments, 6): the share of a reading's noise that the unknown
        contacts cannot explain away, and so shows in `errors`.
        """
        if not self._rig.other_contacts:
            return np.ones_like(self.errors)
        explained = np.einsum("nck,nkc->nc", self._per_contact, self._to_contacts)
        return np.asarray(1 - explained.reshape(self.errors.shape))

    def weighted_jacobian(self, free: Mask) -> Array:
        """(free, samples, instruments * 6): how the weighted errors fall as each of
        the `free` parameters rises.
        """
        columns = np.cumsum(free) - 1
        # Parameters first, so that each one's derivative is written in one piece.
        jacobian = np.zeros((free.sum(), *self.errors.shape))
        for index, where, derivative in self._derivatives(free):
            jacobian[columns[index]][where] = derivative
        jacobian *= self._weights
        rows = jacobian.reshape(len(jacobian), self._samples, -1).transpose(1, 2, 0)
        if self._rig.other_contacts:
            rows -= self._per_contact @ (self._to_contacts @ rows)
        return rows.transpose(2, 0, 1)

    def _get(self, kind: Kind) -> Array:
        return self._parameters.get(kind, self._take)

    def _follow_all(self, tilt: Array) -> Motions:
        rig = self._rig
        up = rig.still.rotation @ Rotation.from_rotvec(tilt).apply(rig.up)
        base = {rig.tree.base: LinkMotion.at_rest(up, self._samples)}
        return rig.tree.follow(base, self._joints, rig.tree.links[1:])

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

    def _loads_of(self, motions: Motions, totals: Array) -> Array:
        """(samples, sensors, 6), from (sensors, samples, 6) in the world."""
        return np.hstack(
            [
                self._in_sensor(motions, sensor, total[:, None])
                for sensor, total in enumerate(totals)
            ]
        )

    def _imu(self, motions: Motions, mounting: Array) -> Array:
        """(samples, 6), without biases."""
        frame = self._rig.imu
        if frame is None:
            return np.zeros((self._samples, 6))
        link = motions[frame.link]
        mounted = frame.rotation @ Rotation.from_rotvec(mounting).as_matrix()
        vectors = (
            link.angular_velocity,
            link.acceleration_at(link.point(frame.position)),
        )
        return np.hstack([unrotate(link.rotation, v) @ mounted for v in vectors])

    def _readings(self, motions: Motions, loads: Array) -> Array:
        """(samples, instruments, 6), without offsets or biases."""
        imu = self._imu(motions, self._get(Kind.IMU_MOUNTING))
        ft = np.einsum("sij,nsj->nsi", self._gains, loads)
        return np.hstack([imu[:, None], ft])

    def _predicted(self) -> Array:
        batch = self._batch
        predicted = self._readings(self._motions, self._loads)
        predicted[:, 0, :3] += self._get(Kind.GYROSCOPE_BIAS)
        predicted[:, 0, 3:] += self._get(Kind.ACCELEROMETER_BIAS)
        predicted[:, 1:] += self._get(Kind.OFFSET)[batch.epochs]
        predicted[:, 1:] += self._get(Kind.THERMAL_DRIFT) * batch.warming[:, :, None]
        predicted[:, 1:] += self._get(Kind.CREEP) * batch.minutes[:, None, None]
        return predicted

    def _fit_contacts(self) -> None:
        """Find the other contacts' wrenches, and add them to what the sensors carry."""
        carried = self._rig.carries[:, self._rig.other_contacts]
        unknowns = 6 * carried.shape[1]
        units = np.tile(np.eye(6), (self._samples, 1, 1))
        effect = np.zeros((*self.errors.shape, unknowns))
        for sensor, signs in enumerate(carried):
            loads = self._in_sensor(self._motions, sensor, units).transpose(0, 2, 1)
            effect[:, 1 + sensor] = np.tile(self._gains[sensor] @ loads, len(signs))
            effect[:, 1 + sensor] *= np.repeat(signs, 6)

        weighted = effect * self._weights[..., None]
        self._per_contact = weighted.reshape(self._samples, -1, unknowns)
        transposed = self._per_contact.transpose(0, 2, 1)
        normal = transposed @ self._per_contact + np.eye(unknowns) / CONTACT_SPREAD**2
        self._to_contacts = np.linalg.solve(normal, transposed)
        errors = (self.errors * self._weights).reshape(self._samples, -1, 1)
        wrenches = (self._to_contacts @ errors).reshape(self._samples, -1, 6)

        self._totals += np.einsum("sc,ncw->snw", carried, wrenches)
        self._loads = self._loads_of(self._motions, self._totals)
        self.errors = self._batch.measured[0] - self._predicted()

    def _derivatives(self, free: Mask) -> Iterator[_Derivative]:
        every = (
            *self._of_the_sensors(),
            *self._of_the_motion(free),
            *self._of_the_links(free),
        )
        return (derivative for derivative in every if free[derivative[0]])

    def _place(self, kind: Kind) -> NDArray[np.intp]:
        return self._parameters.place(kind, self._take)

    def _of_the_sensors(self) -> Iterator[_Derivative]:
        batch = self._batch
        for sensor, axis in np.ndindex(len(self._gains), 6):
            channel = (_ALL, 1 + sensor, axis)
            for load, index in enumerate(self._place(Kind.FT_MATRIX)[sensor, axis]):
                yield index, channel, self._loads[:, sensor, load]
            drift = self._place(Kind.THERMAL_DRIFT)[sensor, axis]
            yield drift, channel, batch.warming[:, sensor]
            yield self._place(Kind.CREEP)[sensor, axis], channel, batch.minutes
            epochs = batch.epochs[:, sensor]
            for epoch in np.unique(epochs):
                yield self._place(Kind.OFFSET)[epoch, axis], channel, epochs == epoch

        mounting = self._get(Kind.IMU_MOUNTING)
        imu = self._imu(self._motions, mounting)
        for axis, nudge in enumerate(NUDGE * np.eye(3)):
            turned = (self._imu(self._motions, mounting + nudge) - imu) / NUDGE
            yield self._place(Kind.IMU_MOUNTING)[axis], (_ALL, 0), turned
            yield self._place(Kind.GYROSCOPE_BIAS)[axis], (_ALL, 0, axis), 1.0
            yield self._place(Kind.ACCELEROMETER_BIAS)[axis], (_ALL, 0, 3 + axis), 1.0

        delays = self._place(Kind.DELAY)[len(self._rig.robot.parts) :]
        for instrument, index in enumerate(delays):
            yield int(index), (_ALL, instrument), -batch.measured[1, :, instrument]

    def _of_the_links(self, free: Mask) -> Iterator[_Derivative]:
        places = np.column_stack([self._place(Kind.MASS), self._place(Kind.CENTRE)])
        if not free[places].any():
            return
        changes = np.empty((self._samples, len(places), 4, 6))
        for link, wrench in enumerate(self._wrenches):
            motion = self._motions[link]
            changes[:, link, 0] = wrench
            changes[:, link, 1:] = motion.wrench_per_shift(self._inertias, link, wrench)
        for sensor, signs in enumerate(self._rig.carries):
            links = np.flatnonzero(signs)
            carried = signs[links[0]] * changes[:, links].reshape(self._samples, -1, 6)
            loads = self._in_sensor(self._motions, sensor, carried)
            readings = loads @ self._gains[sensor].T
            for column, index in enumerate(places[links].ravel()):
                yield int(index), (_ALL, 1 + sensor), readings[:, column]

    def _of_the_motion(self, free: Mask) -> Iterator[_Derivative]:
        tree = self._rig.tree
        readings = self._readings(self._motions, self._loads)

        def rate(motions: Motions, links: list[int]) -> Array:
            change = self._wrenches_of(motions, links) - self._wrenches[links]
            carried = np.tensordot(self._rig.carries[:, links], change, axes=1)
            loads = self._loads_of(motions, self._totals + carried)
            return (self._readings(motions, loads) - readings) / NUDGE

        def rate_along(joints: Sequence[int], direction: Array) -> Array:
            nudged = self._joints[:3].copy()
            nudged[:, :, joints] += NUDGE * direction
            links = tree.moved_by(joints)
            return rate(tree.follow(self._motions, nudged, links), links)

        angles = [self._place(Kind.ENCODER_ZERO), self._place(Kind.UNREAD_ANGLE)]
        for joint, indices in enumerate(np.column_stack(angles)):
            if free[indices].any():
                derivative = rate_along([joint], _ANGLE_ONLY)
                yield from ((index, (), derivative) for index in indices)

        parts = self._rig.robot.parts.values()
        for index, part in zip(self._place(Kind.DELAY), parts, strict=False):
            if free[index]:
                joints = list(range(part.start, part.stop))
                yield index, (), rate_along(joints, self._joints[1:, :, part])

        for index, nudge in zip(self._place(Kind.TILT), NUDGE * np.eye(3), strict=True):
            if free[index]:
                tilted = self._follow_all(self._get(Kind.TILT) + nudge)
                yield index, (), rate(tilted, tree.links)
