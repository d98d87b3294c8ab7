"""The polygons in which a plane along two of the axes cuts simplices, in any dimension."""

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.mesh.triangulation import Mesh

# A slice often holds whole facets. Moved by this share of the mesh, it cuts the simplices on one
# side of them only.
_NUDGE = 1e-7


def cut(mesh: Mesh, simplices: Indices, shown: list[int], origin: Floats) -> tuple[Indices, Floats]:
    """Those of `simplices` that the plane through `origin` (n,) cuts in more than a sliver.

    Returns them (count,) and their polygons (count, corners, 2), in the two states `shown`.
    """
    part = Mesh(mesh.vertices, mesh.simplices[simplices])
    corners = part.vertices[part.simplices]
    lower, upper = corners[:, :, shown].min(axis=1), corners[:, :, shown].max(axis=1)
    boxes = rectangles(lower, upper)
    states = np.tile(_nudged(mesh, origin), (*boxes.shape[:2], 1))
    states[:, :, shown] = boxes
    weights = np.einsum("sja,sca->scj", part.gradients, states - corners[:, :1])
    weights[:, :, 0] += 1
    rows = np.flatnonzero(part.volumes > 0)
    polygons = np.concatenate([boxes, weights], axis=2)[rows]
    # A simplex is where all its barycentric weights are at least 0.
    for column in range(2, polygons.shape[2]):
        met = (polygons[:, :, column] >= 0).any(axis=1)
        rows, polygons = rows[met], _clip(polygons[met], column)
    polygons = polygons[:, :, :2]
    x, y = (polygons - polygons[:, :1]).T
    areas = np.abs((x[:-1] * y[1:] - x[1:] * y[:-1]).sum(axis=0)) / 2
    solid = areas > 1e-4 * (upper - lower)[rows].prod(axis=1)
    return simplices[rows[solid]], polygons[solid]


def rectangles(lower: Floats, upper: Floats) -> Floats:
    """The corners (count, 4, 2) of the boxes between `lower` and `upper`, each (count, 2)."""
    is_upper = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=bool)
    return np.where(is_upper, upper[:, None], lower[:, None])


def _nudged(mesh: Mesh, origin: Floats) -> Floats:
    inward = np.where(origin > mesh.vertices.mean(axis=0), -1, 1) * np.ptp(mesh.vertices, axis=0)
    # Unequal steps, or the plane would stay in the diagonal facets of a grid.
    return np.asarray(origin + _NUDGE * inward / np.sqrt(2 + np.arange(len(inward))))


def _clip(polygons: Floats, column: int) -> Floats:
    """The part of each convex polygon where this column is at least 0, with one corner more.

    A polygon with fewer corners repeats its last.
    """
    count, corners, columns = polygons.shape
    following = np.roll(polygons, -1, axis=1)
    here, there = polygons[:, :, column], following[:, :, column]
    crosses = (here >= 0) != (there >= 0)
    share = np.divide(here, here - there, out=np.zeros_like(here), where=crosses)
    crossings = polygons + share[:, :, None] * (following - polygons)
    points = np.stack([polygons, crossings], axis=2).reshape(count, 2 * corners, columns)
    kept = np.stack([here >= 0, crosses], axis=2).reshape(count, 2 * corners)
    ranks = np.minimum(np.arange(corners + 1), kept.sum(axis=1, keepdims=True) - 1)
    order = np.take_along_axis(np.argsort(~kept, axis=1, kind="stable"), ranks, axis=1)
    return np.take_along_axis(points, order[:, :, None], axis=1)
