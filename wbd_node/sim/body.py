"""A URDF as a MuJoCo model with its sensors, and what MuJoCo says of the forces
in it.
"""

import copy
import xml.etree.ElementTree as ET
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from wbd_node.errors import InputError, unknown
from wbd_node.model.description import describe
from wbd_node.model.spatial import Array
from wbd_node.model.urdf import joined_link, without_shapes
from wbd_node.sim.bodies import fix_fingers


@dataclass(frozen=True)
class Placement:
    link: str
    rotation: Array
    position: Array

    def then(self, rotation: Array, position: Array) -> "Placement":
        return Placement(
            self.link,
            self.rotation @ rotation,
            self.position + self.rotation @ position,
        )

    @property
    def quaternion(self) -> Array:
        return np.roll(Rotation.from_matrix(self.rotation).as_quat(), 1)


def _origin(element: ET.Element) -> tuple[Array, Array]:
    origin = element.find("origin")
    given = {} if origin is None else origin.attrib
    angles, position = (
        np.array(given.get(key, "0 0 0").split(), dtype=float) for key in ("rpy", "xyz")
    )
    return Rotation.from_euler("xyz", angles).as_matrix(), position


class Body:
    """The robot in MuJoCo.

    `imu` names the IMU's frame, if not the model's usual one. `furnish` may add shapes
    and constraints to the MuJoCo spec before it is compiled.
    """

    def __init__(
        self,
        model: str,
        *,
        floating: bool,
        imu: str | None = None,
        furnish: Callable[["Body", Any], None] | None = None,
    ) -> None:
        self.description = describe(model)
        urdf = without_shapes(self.description.document)
        fix_fingers(urdf, self.description)
        self.frames = _fold_massless_links(urdf)
        sensors = self._ft_placements(urdf)
        self.sensor_names = tuple(sensors)
        self._reading_signs = np.array([sign for _, sign in sensors.values()]).reshape(
            -1, 1
        )
        for sensor in urdf.findall("sensor"):
            host = next(sensor.iterfind("parent[@link]"), None)
            # iDynTree makes these frames too
            if host is not None and host.attrib["link"] in self.frames:
                self.frames.setdefault(
                    sensor.get("name", ""),
                    self.frames[host.attrib["link"]].then(*_origin(sensor)),
                )
            urdf.remove(sensor)
        ET.SubElement(ET.SubElement(urdf, "mujoco"), "compiler", fusestatic="false")
        try:
            spec = mujoco.MjSpec.from_string(
                ET.tostring(_with_plain_inertias(urdf), encoding="unicode")
            )
            self.root = spec.worldbody.first_body().name
            if floating:
                spec.body(self.root).add_freejoint()
            usual = chain(*self.description.body.imus.values(), [self.root])
            self.imu_frame = imu or next(name for name in usual if name in self.frames)
            self._add_sensors(
                spec,
                self.placement(self.imu_frame),
                mujoco.mjtSensor.mjSENS_ACCELEROMETER,
                mujoco.mjtSensor.mjSENS_GYRO,
            )
            for placement, _ in sensors.values():
                self._add_sensors(
                    spec,
                    placement,
                    mujoco.mjtSensor.mjSENS_FORCE,
                    mujoco.mjtSensor.mjSENS_TORQUE,
                )
            if furnish is not None:
                furnish(self, spec)
            self.model = spec.compile()
        except ValueError as error:
            raise InputError(
                f"MuJoCo cannot load {model}: {str(error).splitlines()[0]}"
            ) from None
        self._restore_inertias(urdf)
        self.model.jnt_limited[:] = self.model.dof_damping[
            :
        ] = self.model.dof_frictionloss[:] = 0
        self.data = mujoco.MjData(self.model)
        mujoco.mj_setConst(self.model, self.data)

        joints = [
            self.model.joint(index) for index in range(int(floating), self.model.njnt)
        ]
        self.joint_names = tuple(joint.name for joint in joints)
        self.joint_limits = np.array([joint.range for joint in joints])
        self._joint_bodies = [int(joint.bodyid[0]) for joint in joints]
        self._first_dof = 6 * floating
        self.positions: Array = self.data.qpos[7 * floating :]
        self.velocities: Array = self.data.qvel[self._first_dof :]
        self.accelerations: Array = self.data.qacc[self._first_dof :]
        self.applied_torques: Array = self.data.qfrc_applied[self._first_dof :]

    def placement(self, frame: str) -> Placement:
        if frame not in self.frames:
            raise unknown(
                "frame",
                frame,
                sorted(
                    self.frames, key=lambda name: "_skin_" in name or "_mtb_" in name
                ),
            )
        return self.frames[frame]

    def pose(self, frame: str) -> tuple[Array, Array]:
        """Rotation and position in the world."""
        placement = self.placement(frame)
        link = self.data.body(placement.link)
        rotation = link.xmat.reshape(3, 3)
        return rotation @ placement.rotation, link.xpos + rotation @ placement.position

    def apply(
        self, link: str, point: Array, force: Array, moment: Array | None = None
    ) -> None:
        """Add a wrench that is given in the link's frame."""
        body = self.data.body(link)
        rotation = body.xmat.reshape(3, 3)
        force = rotation @ force
        body.xfrc_applied[:3] += force
        body.xfrc_applied[3:] += np.cross(
            body.xpos + rotation @ point - body.xipos, force
        )
        if moment is not None:
            body.xfrc_applied[3:] += rotation @ moment

    def imu(self) -> tuple[Array, Array]:
        """Accelerometer and gyroscope."""
        return self.data.sensordata[:3].copy(), self.data.sensordata[3:6].copy()

    def ft(self) -> Array:
        readings: Array = self._reading_signs * self.data.sensordata[6:].reshape(-1, 6)
        return readings

    def joint_torques(self) -> Array:
        """What each joint passes to its link, which is the motor's torque less friction
        and rotor inertia.
        """
        torques: Array = (
            self.data.cdof[self._first_dof :] * self.data.cfrc_int[self._joint_bodies]
        ).sum(axis=1)
        return torques

    def external_wrenches(self) -> dict[str, Array]:
        """The world's wrench on each link that it touches, in that link's frame.

        A fixed root is held by one too.
        """
        root = self.model.body(self.root).id
        wrenches = self.data.cfrc_ext.copy()
        wrenches[root] += self.data.cfrc_int[root]
        touched = {}
        for index in np.flatnonzero(np.abs(wrenches).max(axis=1) > 1e-6):
            if self.model.body_rootid[index] == root:
                moment, force = wrenches[index, :3], wrenches[index, 3:]
                moment = moment + np.cross(
                    self.data.subtree_com[root] - self.data.xpos[index], force
                )
                touched[self.model.body(index).name] = (
                    np.array([force, moment]) @ self.data.xmat[index].reshape(3, 3)
                ).ravel()
        return touched

    def change_masses(
        self, factors: Mapping[str, float], added: Mapping[str, float]
    ) -> None:
        """Scale some links, and add a point mass at the centre of mass of others."""
        for link, factor in factors.items():
            self.model.body(link).mass *= factor
            self.model.body(link).inertia *= factor
        for link, mass in added.items():
            self.model.body(self.placement(link).link).mass += mass
        mujoco.mj_setConst(self.model, self.data)

    def _ft_placements(self, urdf: ET.Element) -> dict[str, tuple[Placement, float]]:
        """Each sensor's frame in its child link, and the sign from the parent's wrench
        on the child to its reading.
        """
        joints = {joint.get("name"): joint for joint in urdf.iterfind("joint")}
        placements = {}
        for sensor in urdf.iterfind("sensor[@type='force_torque']"):
            joint = joints[next(sensor.iterfind("parent")).get("joint")]
            placement, frame = (
                self.frames[joined_link(joint, "child")],
                sensor.findtext("force_torque/frame", "child"),
            )
            if frame.strip() == "sensor":
                placement = placement.then(*_origin(sensor))
            elif frame.strip() == "parent":
                rotation, position = _origin(joint)
                placement = placement.then(rotation.T, -position @ rotation)
            towards_child = (
                sensor.findtext("force_torque/measure_direction", "").strip()
                == "parent_to_child"
            )
            placements[sensor.get("name", "")] = (
                placement,
                1.0 if towards_child else -1.0,
            )
        return placements

    @staticmethod
    def _add_sensors(spec: Any, placement: Placement, *kinds: Any) -> None:
        site = spec.body(placement.link).add_site(
            name=f"site{len(spec.sites)}",
            pos=placement.position,
            quat=placement.quaternion,
        )
        for kind in kinds:
            spec.add_sensor(
                type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=site.name
            )

    def _restore_inertias(self, urdf: ET.Element) -> None:
        """The truth must be the URDF's own, to the last digit."""
        for link in urdf.iterfind("link[inertial]"):
            inertial = next(link.iterfind("inertial"))
            entries = next(inertial.iterfind("inertia")).attrib
            inertia = np.array(
                [
                    [float(entries["i" + "".join(sorted(a + b))]) for a in "xyz"]
                    for b in "xyz"
                ]
            )
            moments, axes = np.linalg.eigh(inertia)
            axes = _origin(inertial)[0] @ axes
            body = self.model.body(link.get("name"))
            body.mass = float(next(inertial.iterfind("mass")).attrib["value"])
            body.inertia, body.iquat = (
                moments,
                np.roll(Rotation.from_matrix(axes * np.linalg.det(axes)).as_quat(), 1),
            )
        self.model.body_sameframe[:] = self.model.site_sameframe[
            :
        ] = self.model.geom_sameframe[:] = 0


def _with_plain_inertias(urdf: ET.Element) -> ET.Element:
    """MuJoCo refuses the impossible inertias that some iCub models have, and rounds the
    axes of the rest.
    """
    plain = copy.deepcopy(urdf)
    for element in plain.iterfind("link/inertial/*"):
        if element.tag in ("mass", "inertia"):
            element.attrib.update(
                {
                    key: "0" if key in ("ixy", "ixz", "iyz") else "1"
                    for key in element.attrib
                }
            )
    return plain


def _fold_massless_links(urdf: ET.Element) -> dict[str, Placement]:
    """Take out the links that are only frames, which would triple the cost of a step.

    Returns every frame.
    """
    links = {link.get("name", ""): link for link in urdf.iterfind("link")}
    frames = {name: Placement(name, np.eye(3), np.zeros(3)) for name in links}
    massless = {
        name
        for name, link in links.items()
        if not any(float(m.attrib["value"]) for m in link.iterfind("inertial/mass"))
    }
    folded = []
    while True:
        joints = urdf.findall("joint")
        ends = [
            joined_link(joint, end) for joint in joints for end in ("parent", "child")
        ]
        loose = [
            (joint, end)
            for joint in joints
            for end in ("child", "parent")
            if joint.get("type") == "fixed"
            and joined_link(joint, end) in massless
            and ends.count(joined_link(joint, end)) == 1
        ]
        if not loose:
            break
        for joint, end in loose:
            urdf.remove(joint)
            urdf.remove(links[joined_link(joint, end)])
        folded += loose
    for joint, end in reversed(folded):
        parent, child, (rotation, position) = (
            joined_link(joint, "parent"),
            joined_link(joint, "child"),
            _origin(joint),
        )
        if end == "child":
            frames[child] = frames[parent].then(rotation, position)
        else:
            frames[parent] = frames[child].then(rotation.T, -position @ rotation)
    return frames
