"""Stability of planar contacts (Nori et al. 2015, section 2).

The plane is z = 0, and z points into the robot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wbd_node.errors import InputError
from wbd_node.model import icub
from wbd_node.model.pose import Pose
from wbd_node.model.robot import Frame, Robot
from wbd_node.model.spatial import Array
from wbd_node.model.table import ICUB
from wbd_node.settings.schema import Contacts, PlanarContact

MAX_TILT = math.radians(5)  # between planes that count as one
MAX_STEP_HEIGHT = 0.01  # m


@dataclass(frozen=True)
class Stability:
    """One planar contact, in its own frame.

    All but `frame` and `normal_force` are None while it is unloaded.

    Attributes:
        cop: Centre of pressure (x, y), m.
        fri: Foot rotation indicator (x, y), m: where the pressure would have to be for
            the link not to accelerate.
        cop_margin, fri_margin: Distance inside the support polygon, m; negative
            outside.
        friction_margin: Tangential force that can be added before slipping, N.
    """

    frame: str
    normal_force: float
    cop: Array | None = None
    fri: Array | None = None
    cop_margin: float | None = None
    fri_margin: float | None = None
    friction_margin: float | None = None


class Plane:
    """A convex support polygon with its friction coefficient."""

    def __init__(self, frame: Frame, shape: PlanarContact, min_load: float) -> None:
        self.frame = frame
        self.friction = shape.friction
        self.min_load = min_load

        corners = np.array(shape.polygon)
        middle = corners.mean(axis=0)
        edges = np.roll(corners, -1, axis=0) - corners
        lengths = np.maximum(np.hypot(*edges.T), 1e-12)
        normals = np.column_stack([-edges[:, 1], edges[:, 0]]) / lengths[:, None]
        signs = np.sign(((middle - corners) * normals).sum(axis=1))
        # Inside the polygon, inward @ point >= limits.
        self.inward = normals * signs[:, None]
        self.limits = (self.inward * corners).sum(axis=1)
        if self.margin(middle) <= 0 or min(map(self.margin, corners)) < -1e-9:
            raise InputError(
                f"contacts.planar.{frame.name}: list the corners of a convex "
                "polygon, in order"
            )

    def margin(self, point: Array) -> float:
        """How far a point (x, y) is inside the polygon, m; negative outside."""
        return float((self.inward @ point - self.limits).min())

    def assess(self, contact_wrench: Array, momentum_rate: Array) -> Stability:
        """Both wrenches are in this plane's frame; `momentum_rate` is that of the link
        that carries it.
        """
        load = float(contact_wrench[2])
        if load < self.min_load:
            return Stability(self.frame.name, load)
        cop = centre_of_pressure(contact_wrench)
        needed = contact_wrench - momentum_rate
        fri = centre_of_pressure(needed) if needed[2] >= self.min_load else None
        return Stability(
            frame=self.frame.name,
            normal_force=load,
            cop=cop,
            fri=fri,
            cop_margin=self.margin(cop),
            fri_margin=None if fri is None else self.margin(fri),
            friction_margin=self.friction * load - math.hypot(*contact_wrench[:2]),
        )


def planes_of(robot: Robot, settings: Contacts) -> list[Plane]:
    """The planar contacts of the settings, or else an iCub's soles."""
    shapes = settings.planar
    if shapes is None:
        shapes = {
            name: PlanarContact(polygon=icub.SOLE_POLYGON)
            for name in icub.SOLES
            # The other bodies' soles are in two halves, and of another size.
            if robot.has_frame(name) and robot.description.kind == ICUB
        }
    return [
        Plane(robot.frame(name), shape, settings.min_load)
        for name, shape in shapes.items()
    ]


def centre_of_pressure(wrench: Array) -> Array:
    """(-my / fz, mx / fz), m, of a wrench in the plane's frame."""
    return np.array([-wrench[4] / wrench[2], wrench[3] / wrench[2]])


def global_centre_of_pressure(
    loads: Sequence[tuple[Array, Array, Array]],
) -> Array | None:
    """From each loaded plane's rotation, position and wrench; in their common frame.

    None unless they are coplanar.
    """
    if not loads:
        return None
    common = Pose(*loads[0][:2])
    to_common = common.inverse()
    total = np.zeros(6)
    for rotation, position, wrench in loads:
        plane = to_common.then(Pose(rotation, position))
        is_parallel = plane.rotation[2, 2] >= math.cos(MAX_TILT)
        if not is_parallel or abs(plane.position[2]) > MAX_STEP_HEIGHT:
            return None
        total += plane.wrench_matrix() @ wrench
    return common.to_parent([*centre_of_pressure(total), 0.0])
