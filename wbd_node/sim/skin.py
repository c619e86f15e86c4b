"""The simulated skin: where its taxels are, and what they read under a touch.

It samples a continuous pressure field at its taxels only, and knows nothing of the
gaps. A place on a patch is (along, around): metres on its surface, from its middle.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wbd_node.files import write_text
from wbd_node.model import icub
from wbd_node.model.spatial import Array
from wbd_node.sim.body import Body
from wbd_node.sim.placement import Placement

MODULE_SIDE = 0.032  # m; a triangular module of ten taxels
TAXEL_PITCH = 0.0065  # m
TAXEL_AREA = math.pi * 0.003**2  # m²
CONTACT_RADIUS = 0.025  # m
FINGER_RADIUS = 0.012  # m, on the palm
FLAT = 1e3  # m, the radius of a palm or a sole
REST = 240.0  # counts; pressure lowers a reading
REST_SPREAD = 8.0  # counts, from taxel to taxel
NOISE = 0.6  # counts
COUNTS_PER_PASCAL = 3.6e-3
SOFTENING_PASCALS = 200e3  # the fabric stiffens under load

_MODULE_CHANNELS = 12
_TAXEL_CHANNELS = (0, 1, 2, 3, 4, 5, 7, 8, 9, 11)  # 6 and 10 are thermal pads
_PALM_CHANNELS = [c for c in range(96, 144) if c % _MODULE_CHANNELS not in (10, 11)]


@dataclass(frozen=True)
class _Design:
    """A patch's radius in m, its strips side by side, and all their modules."""

    radius: float
    strips: int
    modules: int


_DESIGNS = {
    "hand": _Design(FLAT, strips=2, modules=4),
    "foot": _Design(FLAT, strips=3, modules=25),
    "upper_arm": _Design(0.04, strips=5, modules=35),
    "forearm": _Design(0.035, strips=4, modules=24),
    "upper_leg": _Design(0.06, strips=8, modules=68),
    "lower_leg": _Design(0.05, strips=5, modules=38),
    "torso": _Design(0.09, strips=6, modules=44),
}


@dataclass(frozen=True)
class Shape:
    """A piece of a cylinder on a link.

    Attributes:
        link: The link's name. The rest is in its frame.
        middle: (3,), the piece's middle, on the surface, m.
        axes: (3, 3), the unit vectors along, around and outward there, as rows.
        radius: The cylinder's, m.
    """

    link: str
    middle: Array
    axes: Array
    radius: float

    def at(self, along: Array | float, around: Array | float) -> tuple[Array, Array]:
        """The points, m, and outward normals at these places; each is (..., 3)."""
        along_axis, around_axis, outward_axis = self.axes
        angle = np.asarray(around)[..., None] / self.radius
        normal = np.sin(angle) * around_axis + np.cos(angle) * outward_axis
        on_midline = self.middle + np.asarray(along)[..., None] * along_axis
        return on_midline + self.radius * (normal - outward_axis), normal


class SimulatedPatch:
    """One skin part, whose taxels each have their own rest value and sensitivity.

    Args:
        body: The robot, which must be in its zero pose.
        patch: Which part it is.
        random: Draws the taxels' differences, and later their noise.

    Attributes:
        frame: The skin frame, in which events and position files are given.
        shape: Its surface.
        contact_radius: That of any touch on it, m.
        channels: (taxels,), each taxel's place in the port's message.
    """

    def __init__(
        self, body: Body, patch: icub.SkinPatch, random: np.random.Generator
    ) -> None:
        self.patch = patch
        self._random = random
        frame_name = next(name for name in patch.frames if name in body.frames)
        self.frame = body.placement(frame_name)

        side, _, limb = patch.name.partition("_")
        design = _DESIGNS[limb or patch.name]
        self._is_palm = limb == "hand"
        if self._is_palm:
            self.shape = _palm_shape(self.frame, side)
        elif limb == "foot":
            self.shape = _sole_shape(body, self.frame.link, side)
        else:
            self.shape = _limb_shape(body, self.frame.link, design.radius)
        self.contact_radius = FINGER_RADIUS if self._is_palm else CONTACT_RADIUS
        channels = _PALM_CHANNELS if self._is_palm else _module_channels(design)
        self.channels = np.array(channels)
        self._places = _taxel_places(design)

        count = len(self.channels)
        self._rest = REST + random.uniform(-REST_SPREAD, REST_SPREAD, count)
        self._sensitivity = COUNTS_PER_PASCAL * random.uniform(0.8, 1.2, count)

    def pressure(self, along: float, around: float, normal_force: float) -> Array:
        """The pressure at each taxel, (taxels,), Pa, under a soft and round contact.

        At a distance d from the centre of a contact of radius a, it is
        p = p₀ (1 - d²/a²)². On a flat surface that sums to π a² p₀ / 3. On a cylinder
        of radius R the normals fan out, which leaves 1 - a² / (16 R²) of that.

        Args:
            along: The place of the contact's centre along the patch, m.
            around: Its place around the patch, m.
            normal_force: The pressure's resultant, N.
        """
        radius = self.contact_radius
        squared_distances = ((self._places - (along, around)) ** 2).sum(axis=1)
        profile = np.maximum(1 - squared_distances / radius**2, 0) ** 2
        curvature_factor = 1 - (radius / self.shape.radius) ** 2 / 16
        peak = 3 * normal_force / (math.pi * radius**2 * curvature_factor)
        return np.asarray(peak * profile)

    def raw_frame(self, pressure: Array | float, drift: float = 0.0) -> list[float]:
        """The message of the part's raw port: a byte's value for each channel.

        Args:
            pressure: At each taxel, or the same at all, Pa.
            drift: What is added to each taxel's rest value, counts.
        """
        counts = self._sensitivity * pressure / (1 + pressure / SOFTENING_PASCALS)
        noise = self._random.normal(0, NOISE, len(self.channels))
        frame = np.full(self.patch.channels, REST)
        frame[self.channels] = self._rest + drift - counts + noise
        return list(frame.round().clip(0, 255).tolist())

    def in_skin_frame(self, points: Array, normals: Array) -> tuple[Array, Array]:
        """Points and normals, each (..., 3), from the link's frame to the skin's."""
        skin_to_link = self.frame.rotation
        return (points - self.frame.position) @ skin_to_link, normals @ skin_to_link

    def write_positions(self, folder: Path) -> None:
        """Write its taxel position file.

        Like most of the real files, all but a hand's have placeholders for normals.
        """
        points, normals = self.in_skin_frame(*self.shape.at(*self._places.T))
        rows = np.zeros((self.patch.channels, 6))
        rows[self.channels, :3] = points
        rows[self.channels, 3:] = normals if self._is_palm else (1.0, 0.0, 0.0)
        lines = [f"name {self.frame.link}", "spatial_sampling taxel", "[calibration]"]
        lines += [" ".join(f"{value:.6f}" for value in row) for row in rows.tolist()]
        write_text(folder / self.patch.positions, "\n".join(lines) + "\n")


def _palm_shape(frame: Placement, side: str) -> Shape:
    """A plane 1 cm from the hand's frame, whose z leaves the right palm."""
    outward = -1.0 if side == "left" else 1.0
    axes = np.diag([1.0, outward, outward]) @ frame.rotation.T
    return Shape(frame.link, frame.position + 0.01 * axes[2], axes, FLAT)


def _sole_shape(body: Body, link: str, side: str) -> Shape:
    """A plane that faces down, with its middle 3 cm ahead of the sole's frame."""
    sole = body.placement(f"{icub.SIDES[side]}_sole")
    middle = sole.position + sole.rotation @ (0.03, 0, 0)
    axes = np.diag([1.0, -1.0, -1.0]) @ sole.rotation.T
    return Shape(link, middle, axes, FLAT)


def _limb_shape(body: Body, link: str, radius: float) -> Shape:
    """The front of an upright cylinder around the link's centre of mass."""
    link_to_world, origin = body.pose(link)
    centre = (body.data.body(link).xipos - origin) @ link_to_world
    down = np.array([0.0, 0.0, -1.0]) @ link_to_world
    forward = np.array([-1.0, 0.0, 0.0]) @ link_to_world  # an iCub's x points back
    axes = np.array([down, np.cross(forward, down), forward])
    return Shape(link, centre + radius * forward, axes, radius)


def _module_channels(design: _Design) -> list[int]:
    return [
        _MODULE_CHANNELS * module + channel
        for module in range(design.modules)
        for channel in _TAXEL_CHANNELS
    ]


def _taxel_places(design: _Design) -> Array:
    """(taxels, 2), along and around, m.

    A module has rows of one to four taxels. Modules point up and down in turn, as on
    the real skin.
    """
    in_module = [
        ((place - row / 2) * TAXEL_PITCH, (2 - row) * TAXEL_PITCH * math.sqrt(3) / 2)
        for row in range(4)
        for place in range(row + 1)
    ]
    height = MODULE_SIDE * math.sqrt(3) / 2
    taxels = []
    for module in range(design.modules):
        column, strip = divmod(module, design.strips)
        pointing = 1 if (column + strip) % 2 else -1
        along = column * MODULE_SIDE / 2
        around = strip * height - pointing * height / 6
        taxels += [(along + x, around + pointing * y) for x, y in in_module]
    places = np.array(taxels)
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    return np.asarray(places - middle)
