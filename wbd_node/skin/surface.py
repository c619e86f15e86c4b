"""The skin as a surface (Andrade Chavez et al. 2018).

Pressure p, position r and outward normal n are interpolated linearly over a Delaunay
triangulation of the taxels. The wrench about the origin is

    f = -∫ p n dA,    m = -∫ p (r ∧ n) dA.

Both are linear in the taxels' pressures, so their weights are computed once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree, QhullError

from wbd_node.errors import InputError
from wbd_node.model.spatial import Array
from wbd_node.skin.positions import TaxelPositions

# A longer triangle edge spans a hole in the skin, not a gap between taxels.
MAX_GAP_IN_PITCHES = 3.2
NORMAL_NEIGHBOURS = 12  # the points to which each missing normal is fitted
FLAT = 0.03  # variance of the normals, below which a patch is a plane
_MIN_LENGTH = 1e-9  # of a sum of normals that is divided by

# A four-point rule on the triangle, exact for the cubic that the moment's integrand is.
# A row has the shares of the three corners in one node.
_NODES = np.array(
    [[1 / 3, 1 / 3, 1 / 3], [0.6, 0.2, 0.2], [0.2, 0.6, 0.2], [0.2, 0.2, 0.6]]
)
_NODE_WEIGHTS = np.array([-27, 25, 25, 25]) / 48

Indices = NDArray[np.intp]


class SkinSurface:
    """A mesh through one part's taxels, in that part's frame.

    Args:
        taxels: Their positions. Normals are fitted if they have none.
        inside: (3,), a point within the link, m. It tells a flat patch's front from its
            back.

    Attributes:
        points: (taxels, 3), m.
        normals: (taxels, 3), outward.
        weights: (taxels, 6), the wrench about the origin per pascal at each taxel.
        neighbours: For each taxel, itself and those with which it shares a triangle.
        pitch: The usual distance from one taxel to the nearest, m.
    """

    def __init__(self, taxels: TaxelPositions, inside: Array) -> None:
        # Some files give all the taxels of a module one position. They become one
        # vertex of the mesh, and share its weight.
        vertices, first_taxels, vertex_of_taxel, taxel_counts = np.unique(
            taxels.points,
            axis=0,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        vertex_of_taxel = vertex_of_taxel.ravel()
        neighbour_count = min(NORMAL_NEIGHBOURS, len(vertices))
        distances, nearest = KDTree(vertices).query(vertices, k=neighbour_count)
        self.pitch = float(np.median(distances[:, 1]))  # the nearest is itself

        if taxels.normals is None:
            normals = _fitted_normals(vertices, nearest)
            chart = _flatten(vertices, normals, inside)
            agreement = (normals * chart.outward).sum(axis=1, keepdims=True)
            normals = normals * np.sign(agreement)
        else:
            normals = taxels.normals[first_taxels]
            chart = _flatten(vertices, normals, inside)
        triangles = _triangulate(vertices, chart, MAX_GAP_IN_PITCHES * self.pitch)
        vertex_weights = _integration_weights(vertices, normals, triangles)

        self.points = taxels.points
        self.normals = normals[vertex_of_taxel]
        self.weights: Array = (vertex_weights / taxel_counts[:, None])[vertex_of_taxel]
        self.neighbours = _neighbours(triangles, vertex_of_taxel)

    def plain_weights(self, taxel_area: float) -> Array:
        """`weights` for the paper's baseline, in which the gaps carry nothing.

        Each taxel's pressure then acts only on its own `taxel_area`, m².
        """
        forces = -taxel_area * self.normals
        return np.hstack([forces, np.cross(self.points, forces)])


class _Chart(NamedTuple):
    """A surface laid flat. A vertex may have several places on it.

    Attributes:
        places: (places, 2), m. The first are those of the vertices, in their order.
        vertex_of_place: (places,).
        outward: (vertices, 3), rough directions in space, of any length.
    """

    places: Array
    vertex_of_place: Indices
    outward: Array


def _fitted_normals(vertices: Array, nearest: Indices) -> Array:
    """(vertices, 3), of either sign: where each one's `nearest` spread the least."""
    groups = vertices[nearest]
    centred = groups - groups.mean(axis=1, keepdims=True)
    _, axes = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)
    return np.asarray(axes[:, :, 0])


def _flatten(vertices: Array, normals: Array, inside: Array) -> _Chart:
    """Lay the vertices out as a plane if their normals agree, or else as a cylinder."""
    variances, axes = np.linalg.eigh(normals.T @ normals / len(normals))
    if variances[1] >= FLAT:
        return _unroll(vertices, normals, axes)
    in_plane = vertices @ axes[:, :2]
    return _Chart(in_plane, np.arange(len(vertices)), vertices - inside)


def _unroll(vertices: Array, normals: Array, axes: Array) -> _Chart:
    """The first column of `axes` is the cylinder's: the one that no normal has."""
    heights = vertices @ axes[:, 0]
    cross_section = axes[:, 1:]
    in_section = vertices @ cross_section

    # The centre c is where the normals cross: t · c = t · vertex, for each tangent t.
    tangents = (normals @ cross_section)[:, ::-1] * (1.0, -1.0)
    along_tangents = (tangents * in_section).sum(axis=1)
    centre = np.linalg.lstsq(tangents, along_tangents, rcond=None)[0]
    radial = in_section - centre
    angles = np.arctan2(radial[:, 1], radial[:, 0])
    radius = np.hypot(*radial.T).mean()

    # Three turns side by side, so that the middle one has neighbours across its seam.
    turns = [
        np.column_stack([(angles + turn * 2 * np.pi) * radius, heights])
        for turn in (0, -1, 1)
    ]
    vertex_of_place = np.tile(np.arange(len(vertices)), len(turns))
    return _Chart(np.vstack(turns), vertex_of_place, radial @ cross_section.T)


def _triangulate(vertices: Array, chart: _Chart, max_edge: float) -> Indices:
    """(triangles, 3), as vertex indices, with no edge over `max_edge`, m."""
    # A regular grid has two equally good triangulations; a fixed nudge makes every turn
    # choose the same.
    random = np.random.default_rng(0)
    nudges = random.normal(scale=1e-4 * max_edge, size=(len(vertices), 2))
    try:
        corners = Delaunay(chart.places + nudges[chart.vertex_of_place]).simplices
    except QhullError:
        raise InputError("the taxels do not span a surface") from None

    meets_middle_turn = (corners < len(vertices)).any(axis=1)
    triangles = chart.vertex_of_place[corners[meets_middle_turn]]
    triangles = np.unique(np.sort(triangles, axis=1), axis=0)
    edges = vertices[triangles] - vertices[np.roll(triangles, 1, axis=1)]
    longest_edges = np.linalg.norm(edges, axis=2).max(axis=1)
    return np.asarray(triangles[longest_edges <= max_edge])


def _neighbours(triangles: Indices, vertex_of_taxel: Indices) -> list[frozenset[int]]:
    is_adjacent = np.eye(vertex_of_taxel.max() + 1, dtype=bool)
    is_adjacent[triangles[:, :, None], triangles[:, None, :]] = True
    of_taxels = is_adjacent[vertex_of_taxel][:, vertex_of_taxel]
    return [frozenset(np.flatnonzero(row).tolist()) for row in of_taxels]


def _integration_weights(vertices: Array, normals: Array, triangles: Indices) -> Array:
    """(vertices, 6): the wrench about the origin per pascal at each vertex."""
    corners = vertices[triangles]
    corner_normals = normals[triangles]

    # At each node of each triangle, the wrench per pascal and square metre.
    outward = _NODES @ corner_normals
    lengths = np.linalg.norm(outward, axis=2, keepdims=True)
    forces = -outward / np.maximum(lengths, _MIN_LENGTH)  # pressure pushes inward
    moments = np.cross(_NODES @ corners, forces)
    wrenches = np.concatenate([forces, moments], axis=2)

    # The indices are triangle, node, corner and wrench axis.
    areas = _areas(corners, corner_normals)
    of_corners = np.einsum("n,nc,tnw,t->tcw", _NODE_WEIGHTS, _NODES, wrenches, areas)
    weights = np.zeros((len(vertices), 6))
    np.add.at(weights, triangles, of_corners)
    return weights


def _areas(corners: Array, corner_normals: Array) -> Array:
    """(triangles,), m², as seen along the skin's normal.

    A sliver that spans a curved rim thus counts for nothing.
    """
    facing = corner_normals.sum(axis=1)
    lengths = np.maximum(np.linalg.norm(facing, axis=1), _MIN_LENGTH)
    doubled = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return np.asarray(np.abs((doubled * facing).sum(axis=1)) / lengths / 2)
