"""A URDF as a MuJoCo model with its sensors, and the forces that MuJoCo finds in it."""

import xml.etree.ElementTree as ET
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any

import mujoco
import numpy as np

from wbd_node.errors import InputError, unknown
from wbd_node.model.description import Description, describe
from wbd_node.model.spatial import Array
from wbd_node.model.urdf import without_shapes
from wbd_node.sim.bodies import fix_fingers
from wbd_node.sim.inertias import restore_inertias, text_with_unit_inertias
from wbd_node.sim.placement import (
    FtMount,
    Placement,
    add_sensor_frames,
    fold_massless_links,
    ft_mounts,
)

MIN_WRENCH = 1e-6  # N or Nm; less is rounding, and no touch

_IMU_SENSORS = (mujoco.mjtSensor.mjSENS_ACCELEROMETER, mujoco.mjtSensor.mjSENS_GYRO)
_FT_SENSORS = (mujoco.mjtSensor.mjSENS_FORCE, mujoco.mjtSensor.mjSENS_TORQUE)
# Their places in MuJoCo's `sensordata`, which has them in the order of their making.
_ACCELEROMETER = slice(0, 3)
_GYROSCOPE = slice(3, 6)
_WRENCHES = slice(6, None)


class Body:
    """The robot in MuJoCo, with no joint limits, damping or friction.

    Args:
        model: The model's name or path, or its description if that is at hand.
        floating: Whether the root link is free; if not, it is fixed to the world.
        imu: The IMU's frame, if not the model's usual one.
        furnish: May add shapes and constraints to the `mujoco.MjSpec` before it is
            compiled. Of the body it may use only the frames.

    Attributes:
        model: The `mujoco.MjModel`.
        data: The `mujoco.MjData`.
        frames: Every frame of the URDF, by name.
        root: The root link's name.
        imu_frame: The name of the frame in which the IMU reads.
        sensor_names: The F/T sensors, in the order of `ft`.
        joint_names: The moving joints, in the order of all the arrays below.
        joint_limits: (joints, 2), lower and upper, rad.
        positions: (joints,), rad. This and the next three are views into `data`.
        velocities: (joints,), rad/s.
        accelerations: (joints,), rad/s².
        applied_torques: (joints,), what the drives apply, Nm.
    """

    def __init__(
        self,
        model: str | Description,
        *,
        floating: bool,
        imu: str | None = None,
        furnish: Callable[["Body", Any], None] | None = None,
    ) -> None:
        self.description = describe(model) if isinstance(model, str) else model
        urdf = without_shapes(self.description.document)
        fix_fingers(urdf, self.description)
        self.frames = fold_massless_links(urdf)
        mounts = ft_mounts(urdf, self.frames)
        add_sensor_frames(urdf, self.frames)
        self.sensor_names = tuple(mounts)
        signs = [mount.sign for mount in mounts.values()]
        self._reading_signs = np.array(signs).reshape(-1, 1)

        try:
            spec = _spec_of(urdf)
            self.root: str = spec.worldbody.first_body().name
            if floating:
                spec.body(self.root).add_freejoint()
            self.imu_frame = imu or self._usual_imu_frame()
            _add_sensors(spec, self.placement(self.imu_frame), mounts.values())
            if furnish is not None:
                furnish(self, spec)
            self.model = spec.compile()
        except ValueError as error:
            cause = str(error).splitlines()[0]
            path = self.description.choice.path
            raise InputError(f"MuJoCo cannot load {path}: {cause}") from None

        restore_inertias(self.model, urdf)
        self.model.jnt_limited[:] = 0
        self.model.dof_damping[:] = 0
        self.model.dof_frictionloss[:] = 0
        self.data = mujoco.MjData(self.model)
        mujoco.mj_setConst(self.model, self.data)
        self._root_index = self.model.body(self.root).id

        # A floating root is MuJoCo's first joint, with 7 positions and 6 velocities.
        first_joint = 1 if floating else 0
        first_position = 7 if floating else 0
        self._joint_dofs = slice(6 if floating else 0, None)
        joints = [self.model.joint(i) for i in range(first_joint, self.model.njnt)]
        self.joint_names = tuple(joint.name for joint in joints)
        self.joint_limits = np.array([joint.range for joint in joints])
        self._child_links = self.model.jnt_bodyid[first_joint:]
        self.positions: Array = self.data.qpos[first_position:]
        self.velocities: Array = self.data.qvel[self._joint_dofs]
        self.accelerations: Array = self.data.qacc[self._joint_dofs]
        self.applied_torques: Array = self.data.qfrc_applied[self._joint_dofs]

    @property
    def link_names(self) -> list[str]:
        """MuJoCo's bodies in its own order, but for the first, which is the world."""
        return [self.model.body(index).name for index in range(1, self.model.nbody)]

    def placement(self, frame: str) -> Placement:
        """Where a frame is on its link.

        Raises:
            InputError: The model has no such frame.
        """
        if frame not in self.frames:
            raise unknown("frame", frame, sorted(self.frames, key=_is_minor_frame))
        return self.frames[frame]

    def pose(self, frame: str) -> tuple[Array, Array]:
        """A frame's rotation, (3, 3), and position, m, in the world."""
        placement = self.placement(frame)
        link = self.data.body(placement.link)
        link_to_world = link.xmat.reshape(3, 3)
        rotation = link_to_world @ placement.rotation
        position = link.xpos + link_to_world @ placement.position
        return rotation, position

    def apply(
        self, link: str, point: Array, force: Array, moment: Array | None = None
    ) -> None:
        """Add a wrench on a link. It acts until `data.xfrc_applied` is cleared.

        Args:
            link: The link's name. The rest is in its frame.
            point: (3,), where the force acts, m.
            force: (3,), N.
            moment: (3,), about the point, Nm.
        """
        # MuJoCo takes it in the world's axes, about the link's centre of mass.
        body = self.data.body(link)
        link_to_world = body.xmat.reshape(3, 3)
        force_in_world = link_to_world @ force
        lever = body.xpos + link_to_world @ point - body.xipos
        body.xfrc_applied[:3] += force_in_world
        body.xfrc_applied[3:] += _cross(lever, force_in_world)
        if moment is not None:
            body.xfrc_applied[3:] += link_to_world @ moment

    def imu(self) -> tuple[Array, Array]:
        """A perfect accelerometer, m/s², and gyroscope, rad/s, in the IMU's frame."""
        accelerometer = self.data.sensordata[_ACCELEROMETER].copy()
        gyroscope = self.data.sensordata[_GYROSCOPE].copy()
        site = self.model.sensor_objid[0]
        link = self.model.site_bodyid[site]
        if self.model.body_weldid[link] == 0:
            # MuJoCo gives a body that is fixed to the world no acceleration at all.
            imu_to_world = self.data.site_xmat[site].reshape(3, 3)
            accelerometer = -self.model.opt.gravity @ imu_to_world
        return accelerometer, gyroscope

    def ft(self) -> Array:
        """Perfect F/T readings, (sensors, 6), in the URDF's frames and signs."""
        parent_on_child = self.data.sensordata[_WRENCHES].reshape(-1, 6)
        return np.asarray(self._reading_signs * parent_on_child)

    def joint_torques(self) -> Array:
        """What each joint passes to its child link, (joints,), Nm.

        That is the motor's torque less friction and rotor inertia: τ = sᵀw, for the
        joint's motion axis s and the parent's wrench w on the child.
        """
        motion_axes = self.data.cdof[self._joint_dofs]
        wrenches = self.data.cfrc_int[self._child_links]
        return np.asarray((motion_axes * wrenches).sum(axis=1))

    def external_wrenches(self) -> dict[str, Array]:
        """The world's wrench, (6,), on each link that it touches, in that link's frame.

        A fixed root is held by one too.
        """
        # MuJoCo's are moment then force, in the world's axes, about the robot's centre
        # of mass.
        root = self._root_index
        wrenches = self.data.cfrc_ext.copy()
        wrenches[root] += self.data.cfrc_int[root]
        is_touched = np.abs(wrenches).max(axis=1) > MIN_WRENCH
        is_of_robot = self.model.body_rootid == root

        touched = {}
        for link in np.flatnonzero(is_touched & is_of_robot).tolist():
            force = wrenches[link, 3:]
            lever = self.data.subtree_com[root] - self.data.xpos[link]
            moment = wrenches[link, :3] + _cross(lever, force)
            link_to_world = self.data.xmat[link].reshape(3, 3)
            in_link = np.array([force, moment]) @ link_to_world
            touched[self.model.body(link).name] = in_link.ravel()
        return touched

    def change_masses(
        self, factors: Mapping[str, float], added: Mapping[str, float]
    ) -> None:
        """Make the robot differ from its model.

        Args:
            factors: By link, what its mass and inertia are multiplied by.
            added: By frame, a point mass at the centre of mass of its link, kg.
        """
        for link, factor in factors.items():
            self.model.body(link).mass *= factor
            self.model.body(link).inertia *= factor
        for frame, mass in added.items():
            self.model.body(self.placement(frame).link).mass += mass
        mujoco.mj_setConst(self.model, self.data)

    def _usual_imu_frame(self) -> str:
        candidates = chain(*self.description.body.imus.values(), [self.root])
        return next(name for name in candidates if name in self.frames)


def _spec_of(urdf: ET.Element) -> Any:
    """The URDF as a `mujoco.MjSpec`. Its sensors, which MuJoCo cannot read, go."""
    for sensor in urdf.findall("sensor"):
        urdf.remove(sensor)
    # An F/T sensor sits in a fixed joint, so the links on its two sides stay apart.
    options = ET.SubElement(urdf, "mujoco")
    ET.SubElement(options, "compiler", fusestatic="false")
    return mujoco.MjSpec.from_string(text_with_unit_inertias(urdf))


def _add_sensors(spec: Any, imu: Placement, mounts: Iterable[FtMount]) -> None:
    """Add the IMU, and then each F/T sensor, each on a site of its own."""
    sites = [(imu, _IMU_SENSORS)]
    sites += [(mount.placement, _FT_SENSORS) for mount in mounts]
    for number, (placement, kinds) in enumerate(sites):
        name = f"site{number}"
        link = spec.body(placement.link)
        link.add_site(name=name, pos=placement.position, quat=placement.quaternion)
        for kind in kinds:
            spec.add_sensor(type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=name)


def _is_minor_frame(name: str) -> bool:
    """The skin's and its boards' frames are many, so an error lists them last."""
    return "_skin_" in name or "_mtb_" in name


def _cross(first: Array, second: Array) -> Array:
    """`np.cross` for one pair, which took a tenth of a tick."""
    x, y, z = first.tolist()
    u, v, w = second.tolist()
    return np.array([y * w - z * v, z * u - x * w, x * v - y * u])
