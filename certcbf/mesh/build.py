"""Meshes of grids and of scattered states."""

import math
from collections.abc import Sequence

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.errors import InputError
from certcbf.mesh.triangulation import Mesh, grid_points, kuhn_corners

# Below this ratio of height to length, rounding could turn a simplex inside out.
_FLATNESS = 1e-9
# Relative to the squared distance to the nearest point, so that no point is hidden by it.
_TIE_BREAK = 1e-2


def kuhn(axes: Sequence[Floats]) -> Mesh:
    """The Kuhn triangulation of the grid with these increasing axes.

    Vertices and cells are in C order, and the n! simplices of a cell are consecutive.
    """
    grid = tuple(np.asarray(axis, dtype=float) for axis in axes)
    n = len(grid)
    shape = [len(axis) for axis in grid]
    strides = np.array([math.prod(shape[a + 1 :]) for a in range(n)])
    origins = np.arange(math.prod(shape)).reshape(shape)[(slice(-1),) * n]
    simplices = origins.reshape(-1, 1, 1) + kuhn_corners(n) @ strides
    return Mesh(grid_points(grid), simplices.reshape(-1, n + 1), grid)


def recognise_grid(vertices: Floats, simplices: Indices) -> Mesh:
    """The mesh with these arrays, with its `axes` if it is just what `kuhn` would build."""
    axes = [np.unique(column) for column in vertices.T]
    count = math.prod(len(axis) - 1 for axis in axes) * math.factorial(len(axes))
    if count == len(simplices):
        grid = kuhn(axes)
        if np.array_equal(grid.vertices, vertices) and np.array_equal(grid.simplices, simplices):
            return grid
    return Mesh(vertices, simplices)


def delaunay(points: Floats) -> Mesh:
    """A Delaunay mesh of distinct `points` (V, n), in coordinates that make their box a cube.

    The vertices are the points, in their order. One that all but coincides with another may be in
    no simplex, and slivers too thin to orient are left out.
    """
    n = points.shape[1]
    extent = np.ptp(points, axis=0)
    unit = (points - points.min(axis=0)) / np.where(extent > 0, extent, 1) - 0.5
    if np.linalg.matrix_rank(unit - unit[0], tol=1e-7) < n:
        raise InputError(f"the {len(points)} distinct states do not span all {n} dimensions")
    if n == 1:
        order = np.argsort(points[:, 0])
        return Mesh(points, np.column_stack([order[:-1], order[1:]]))
    simplices = np.sort(_lower_hull(unit), axis=1)
    edges = unit[simplices[:, 1:]] - unit[simplices[:, :1]]
    thickness = np.linalg.svd(edges, compute_uv=False)
    simplices = simplices[thickness[:, -1] > _FLATNESS * thickness[:, 0] + 1e-13]
    return Mesh(points, simplices[np.lexsort(simplices.T[::-1])])


def _lower_hull(points: Floats) -> Indices:
    """The lower facets of the points lifted to a paraboloid.

    Qhull's own Delaunay splits cospherical points into simplices that need not match. Random
    heights break such ties while every point stays where it is.
    """
    from scipy.spatial import ConvexHull, KDTree

    nearest = np.asarray(KDTree(points).query(points, k=2)[0])[:, 1]
    jitter = np.random.default_rng(0).random(len(points))
    heights = (points**2).sum(axis=1) + _TIE_BREAK * nearest**2 * jitter
    apex = np.r_[points.mean(axis=0), heights.max() + 1]
    lifted = np.vstack([np.column_stack([points, heights]), apex])
    hull = ConvexHull(lifted, qhull_options="Qt Q12")
    lower = (hull.equations[:, -2] < -_FLATNESS) & (hull.simplices < len(points)).all(axis=1)
    return np.asarray(hull.simplices[lower], dtype=np.intp)
