"""The skin as a surface (Andrade Chavez et al. 2018).

Pressure, position and normal are interpolated linearly over a Delaunay triangulation of
the taxels. The integral of that pressure is linear in the taxels' readings, so its
weights are computed once.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree, QhullError

from wbd_node.errors import InputError
from wbd_node.model.spatial import Array
from wbd_node.skin.positions import TaxelPositions

# a longer triangle edge spans a hole in the skin, not a gap between taxels
MAX_GAP_IN_PITCHES = 3.2
NORMAL_NEIGHBOURS = 12
FLAT = 0.03  # variance of the normals, below which a patch is a plane

# A four-point rule on the triangle, exact for the cubic that the moment's integrand is.
_NODES = np.array(
    [[1 / 3, 1 / 3, 1 / 3], [0.6, 0.2, 0.2], [0.2, 0.6, 0.2], [0.2, 0.2, 0.6]]
)
_NODE_WEIGHTS = np.array([-27, 25, 25, 25]) / 48


class Surface:
    """Per taxel: `points`, outward `normals`, `neighbours`, and `weights`, the wrench
    about the origin per pascal.
    """

    def __init__(self, taxels: TaxelPositions, inside: Array) -> None:
        """`inside` is a point within the link, which tells a flat patch's front from
        its back.
        """
        # Some files give all the taxels of a module one position; they share its
        # weight.
        sites, first, site_of, sharing = np.unique(
            taxels.points,
            axis=0,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        site_of = site_of.ravel()
        distances, nearest = KDTree(sites).query(
            sites, k=min(NORMAL_NEIGHBOURS, len(sites))
        )
        normals = (
            _fitted_normals(sites, nearest)
            if taxels.normals is None
            else taxels.normals[first]
        )
        flattened, origin_of, outward = _flatten(sites, normals, inside)
        if taxels.normals is None:
            normals = normals * np.sign((normals * outward).sum(axis=1, keepdims=True))
        self.pitch = float(np.median(distances[:, 1]))
        triangles = _triangulate(
            sites, flattened, origin_of, MAX_GAP_IN_PITCHES * self.pitch
        )

        self.points, self.normals = taxels.points, normals[site_of]
        self.weights: Array = (
            _integration_weights(sites, normals, triangles) / sharing[:, None]
        )[site_of]
        adjacent = np.eye(len(sites), dtype=bool)
        adjacent[triangles[:, :, None], triangles[:, None, :]] = True
        self.neighbours = [
            frozenset(np.flatnonzero(row).tolist())
            for row in adjacent[site_of][:, site_of]
        ]

    def plain_weights(self, taxel_area: float) -> Array:
        """The paper's baseline: each taxel's pressure acts on its own area, and the
        gaps carry nothing.
        """
        forces = -taxel_area * self.normals
        return np.hstack([forces, np.cross(self.points, forces)])


def _fitted_normals(points: Array, nearest: NDArray[np.intp]) -> Array:
    """The normal of each taxel's neighbourhood, of either sign."""
    patches = points[nearest] - points[nearest].mean(axis=1, keepdims=True)
    normals: Array = np.linalg.eigh(patches.transpose(0, 2, 1) @ patches)[1][:, :, 0]
    return normals


def _flatten(
    points: Array, normals: Array, inside: Array
) -> tuple[Array, NDArray[np.intp], Array]:
    """Surface coordinates on a plane or an unrolled cylinder, the taxel behind each,
    and rough outward directions.
    """
    variances, axes = np.linalg.eigh(normals.T @ normals / len(normals))
    index = np.arange(len(points))
    if variances[1] < FLAT:
        return points @ axes[:, :2], index, points - inside
    # The axis is the direction that no normal has; the centre is where the normals
    # cross.
    section, directions = points @ axes[:, 1:], normals @ axes[:, 1:]
    across = directions[:, ::-1] * (1.0, -1.0)
    radial = (
        section - np.linalg.lstsq(across, (across * section).sum(axis=1), rcond=None)[0]
    )
    angle, radius = np.arctan2(radial[:, 1], radial[:, 0]), np.hypot(*radial.T).mean()
    # Three turns side by side, so that the middle one has neighbours across its seam.
    turns = [
        np.column_stack([(angle + turn * 2 * np.pi) * radius, points @ axes[:, 0]])
        for turn in (0, -1, 1)
    ]
    return np.vstack(turns), np.tile(index, 3), radial @ axes[:, 1:].T


def _triangulate(
    points: Array, flattened: Array, origin_of: NDArray[np.intp], max_edge: float
) -> NDArray[np.intp]:
    # A regular grid has two equally good triangulations; a fixed nudge makes every turn
    # choose the same.
    nudge = np.random.default_rng(0).normal(
        scale=1e-4 * max_edge, size=(len(points), 2)
    )
    try:
        corners = Delaunay(flattened + nudge[origin_of]).simplices
    except QhullError:
        raise InputError("the taxels do not span a surface") from None
    triangles = np.unique(
        np.sort(origin_of[corners[(corners < len(points)).any(axis=1)]], axis=1), axis=0
    )
    edges = np.linalg.norm(
        points[triangles] - points[np.roll(triangles, 1, axis=1)], axis=2
    )
    kept: NDArray[np.intp] = triangles[edges.max(axis=1) <= max_edge]
    return kept


def _integration_weights(
    points: Array, normals: Array, triangles: NDArray[np.intp]
) -> Array:
    corners = points[triangles]
    # Measured across the skin's normal, so that a sliver that spans a curved rim counts
    # for nothing.
    facing = normals[triangles].sum(axis=1)
    spans = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = (
        np.abs((spans * facing).sum(axis=1))
        / np.maximum(np.linalg.norm(facing, axis=1), 1e-9)
        / 2
    )
    outward = _NODES @ normals[triangles]
    # pressure pushes inward
    forces = -outward / np.maximum(np.linalg.norm(outward, axis=2, keepdims=True), 1e-9)
    wrenches = np.concatenate([forces, np.cross(_NODES @ corners, forces)], axis=2)
    weights = np.zeros((len(points), 6))
    np.add.at(
        weights,
        triangles,
        np.einsum("n,nc,tnw,t->tcw", _NODE_WEIGHTS, _NODES, wrenches, areas),
    )
    return weights
