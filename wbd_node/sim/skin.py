"""The simulated skin.

It samples a continuous pressure field at its taxels only, and knows nothing of the
gaps.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wbd_node.files import write_text
from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body

MODULE_SIDE = 0.032  # m; a triangular module of ten taxels
TAXEL_PITCH = 0.0065  # m
TAXEL_AREA = math.pi * 0.003**2  # m²
CONTACT_RADIUS = 0.025  # m
FINGER_RADIUS = 0.012  # m, on the palm
REST = 240.0
NOISE = 0.6  # counts
COUNTS_PER_PASCAL = 3.6e-3
SOFTENING_PASCALS = 200e3  # the fabric stiffens under load
# of a module's twelve; 6 and 10 are thermal pads
_TAXEL_CHANNELS = (0, 1, 2, 3, 4, 5, 7, 8, 9, 11)

# Per part: the radius of the limb (m), the strips of modules around it, and the
# modules. All face forward.
_LIMBS = {
    "upper_arm": (0.04, 5, 35),
    "forearm": (0.035, 4, 24),
    "upper_leg": (0.06, 8, 68),
    "lower_leg": (0.05, 5, 38),
    "torso": (0.09, 6, 44),
}


@dataclass(frozen=True)
class Shape:
    """A piece of a cylinder in a link's frame, flat if its radius is huge.

    `axes` are along, around and outward.
    """

    link: str
    middle: Array
    axes: Array
    radius: float

    def at(self, along: Array | float, around: Array | float) -> tuple[Array, Array]:
        """Points and outward normals."""
        angle = np.asarray(around)[..., None] / self.radius
        normal = np.sin(angle) * self.axes[1] + np.cos(angle) * self.axes[2]
        return self.middle + np.asarray(along)[..., None] * self.axes[
            0
        ] + self.radius * (normal - self.axes[2]), normal


def _module_layout(strips: int, modules: int) -> Array:
    """(along, around) of ten taxels per module.

    Modules point up and down in turn, as on the real skin.
    """
    height = MODULE_SIDE * math.sqrt(3) / 2
    rows = [
        ((i - row / 2) * TAXEL_PITCH, (2 - row) * TAXEL_PITCH * math.sqrt(3) / 2)
        for row in range(4)
        for i in range(row + 1)
    ]
    taxels = []
    for module in range(modules):
        column, strip = divmod(module, strips)
        pointing = 1 if (column + strip) % 2 else -1
        centre = (column * MODULE_SIDE / 2, strip * height - pointing * height / 6)
        taxels += [(centre[0] + x, centre[1] + pointing * y) for x, y in rows]
    layout = np.array(taxels)
    centred: Array = layout - (layout.min(axis=0) + layout.max(axis=0)) / 2
    return centred


class SimulatedPatch:
    def __init__(
        self, body: Body, patch: icub.SkinPatch, random: np.random.Generator
    ) -> None:
        self.patch, self._random = patch, random
        self.frame = body.placement(
            next(name for name in patch.frames if name in body.frames)
        )
        self.shape, strips, modules = self._design(body)
        self.contact_radius = (
            FINGER_RADIUS if patch.name.endswith("hand") else CONTACT_RADIUS
        )
        self._coordinates = _module_layout(strips, modules)
        if patch.name.endswith("hand"):
            self.channels = np.array(
                [c for c in range(96, 144) if c % 12 not in (10, 11)]
            )
        else:
            self.channels = np.array(
                [12 * module + c for module in range(modules) for c in _TAXEL_CHANNELS]
            )
        self._rest = REST + random.uniform(-8, 8, len(self.channels))
        self._sensitivity = COUNTS_PER_PASCAL * random.uniform(
            0.8, 1.2, len(self.channels)
        )

    def _design(self, body: Body) -> tuple[Shape, int, int]:
        """Needs the robot in its zero pose."""
        name, link = self.patch.name, self.frame.link
        kind = name.partition("_")[2] or name
        if kind == "hand":
            outward = -1.0 if name.startswith("left") else 1.0
            axes = (np.diag([1.0, outward, outward])) @ self.frame.rotation.T
            return Shape(link, self.frame.position + 0.01 * axes[2], axes, 1e3), 2, 4
        if kind == "foot":
            sole = body.placement(f"{link[0]}_sole")
            return (
                Shape(
                    link,
                    sole.position + sole.rotation @ (0.03, 0, 0),
                    np.diag([1.0, -1, -1]) @ sole.rotation.T,
                    1e3,
                ),
                3,
                25,
            )
        radius, strips, modules = _LIMBS[kind]
        rotation, origin = body.pose(link)
        centre = (body.data.body(link).xipos - origin) @ rotation
        along, outward_axis = (
            np.array([0.0, 0.0, -1.0]) @ rotation,
            np.array([-1.0, 0.0, 0.0]) @ rotation,
        )
        axes = np.array([along, np.cross(outward_axis, along), outward_axis])
        return (
            Shape(link, centre + radius * outward_axis, axes, radius),
            strips,
            modules,
        )

    def pressure(self, along: float, around: float, normal_force: float) -> Array:
        """A soft, round contact, scaled so that its resultant on the curved surface is
        `normal_force`.
        """
        radius = self.contact_radius
        spread = ((self._coordinates - (along, around)) ** 2).sum(axis=1) / radius**2
        curvature_loss = 1 - (radius / self.shape.radius) ** 2 / 16
        field: Array = (
            3
            * normal_force
            / (math.pi * radius**2 * curvature_loss)
            * np.clip(1 - spread, 0, None) ** 2
        )
        return field

    def raw_frame(self, pressure: Array | float, drift: float = 0.0) -> list[float]:
        counts = self._sensitivity * pressure / (1 + pressure / SOFTENING_PASCALS)
        frame = np.full(self.patch.channels, REST)
        frame[self.channels] = (
            self._rest
            + drift
            - counts
            + self._random.normal(0, NOISE, len(self.channels))
        )
        return list(np.clip(frame.round(), 0, 255).tolist())

    def in_skin_frame(self, points: Array, normals: Array) -> tuple[Array, Array]:
        return (
            points - self.frame.position
        ) @ self.frame.rotation, normals @ self.frame.rotation

    def write_positions(self, folder: Path) -> None:
        """As most of the real files are: with placeholder normals on all but
        the hands.
        """
        points, normals = self.in_skin_frame(*self.shape.at(*self._coordinates.T))
        rows = np.zeros((self.patch.channels, 6))
        rows[self.channels, :3] = points
        rows[self.channels, 3:] = (
            normals if self.patch.name.endswith("hand") else (1.0, 0.0, 0.0)
        )
        lines = [" ".join(f"{value:.6f}" for value in row) for row in rows]
        header = [f"name {self.frame.link}", "spatial_sampling taxel", "[calibration]"]
        write_text(folder / self.patch.positions, "\n".join(header + lines) + "\n")
