"""A triangulation, and the geometry of functions that are affine on each of its simplices."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, permutations

import numpy as np

from certcbf.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Mesh:
    """`vertices` has shape (V, n) and `simplices` (S, n + 1).

    `axes` is set only if the mesh is exactly `kuhn(axes)`, whose geometry has a closed form.
    """

    vertices: Floats
    simplices: Indices
    axes: tuple[Floats, ...] | None = None

    @property
    def dimension(self) -> int:
        """The number of states, n."""
        return int(self.vertices.shape[1])

    @cached_property
    def gradients(self) -> Floats:
        """Of the barycentric coordinates, with shape (S, n + 1, n); zero on a flat simplex."""
        n = self.dimension
        if self.axes is not None:
            edges = _columns(kuhn_corners(n).astype(float))
            unit = _with_first_row(np.linalg.inv(edges).astype(float))
            scaled: Floats = unit / _cell_widths(self.axes)[:, None, None, :]
            return scaled.reshape(-1, n + 1, n)
        solid = self.volumes > 0
        inverses = np.zeros((len(self.simplices), n, n))
        inverses[solid] = np.linalg.inv(_columns(self.vertices[self.simplices[solid]]))
        return _with_first_row(inverses)

    @cached_property
    def volumes(self) -> Floats:
        """Of the simplices, with shape (S,)."""
        count = math.factorial(self.dimension)
        if self.axes is not None:
            return np.repeat(_cell_widths(self.axes).prod(axis=1) / count, count)
        determinants: Floats = np.linalg.det(_columns(self.vertices[self.simplices]))
        return np.abs(determinants) / count

    @cached_property
    def boundary_facets(self) -> Indices:
        """The facets that belong to one simplex only, as vertex indices of shape (F, n)."""
        n = self.dimension
        choices = list(combinations(range(n + 1), n))
        facets = np.sort(self.simplices, axis=1)[:, choices].reshape(-1, n)
        facets = facets[np.lexsort(facets.T)]
        differs = np.r_[True, (facets[1:] != facets[:-1]).any(axis=1), True]
        single: Indices = facets[differs[:-1] & differs[1:]]
        return single

    @cached_property
    def boundary_vertices(self) -> Mask:
        """Which vertices lie on the mesh's boundary, with shape (V,)."""
        if self.axes is not None:
            return np.asarray(self.on_bounding_box().any(axis=1))
        mask = np.zeros(len(self.vertices), dtype=bool)
        mask[self.boundary_facets] = True
        return mask

    def on_bounding_box(self) -> Mask:
        """For each vertex, which of the bounding box's faces it lies on; shape (V, 2n)."""
        x = self.vertices
        return np.hstack([x == x.min(axis=0), x == x.max(axis=0)])

    def slopes(self, W: Floats) -> Floats:
        """The gradient of the interpolant of `W` (V,) on each simplex, with shape (S, n)."""
        slopes: Floats = np.einsum("sj,sja->sa", W[self.simplices], self.gradients)
        return slopes

    def sublevel_volume(self, W: Floats) -> float:
        """The volume of the set where the interpolant of `W` (V,) is at most 0."""
        return float(self.volumes @ shares_below_zero(W[self.simplices]))


def shares_below_zero(values: Floats) -> Floats:
    """The share (S,) of each simplex where the interpolant of `values` (S, n + 1) is at most 0."""
    inside = (values <= 0).sum(axis=1)
    shares = (inside == values.shape[1]).astype(float)
    for count in range(1, values.shape[1]):
        cut = np.flatnonzero(inside == count)
        ordered = np.sort(values[cut], axis=1).T
        shares[cut] = _share_below_zero(ordered[:count], ordered[count:])
    return np.asarray(shares)


@cache
def kuhn_corners(n: int) -> Indices:
    """The simplices of the unit cube, (n!, n + 1, n): one walk along the axes for each order."""
    steps = np.eye(n, dtype=np.intp)[list(permutations(range(n)))]
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))


def vertex_pairs(n: int) -> list[tuple[int, int]]:
    """The edges of a simplex in n dimensions, as pairs of positions in its row."""
    return list(combinations(range(n + 1), 2))


def grid_points(axes: tuple[Floats, ...]) -> Floats:
    """Every combination of one value from each axis, in C order, with shape (count, n)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _cell_widths(axes: tuple[Floats, ...]) -> Floats:
    return grid_points(tuple(np.diff(axis) for axis in axes))


def _columns(corners: Floats) -> Floats:
    """The edges from each simplex's first vertex, as the columns of a matrix."""
    return (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)


def _with_first_row(inverses: Floats) -> Floats:
    return np.concatenate([-inverses.sum(axis=1, keepdims=True), inverses], axis=1)


def _share_below_zero(low: Floats, high: Floats) -> Floats:
    """Varsi's recurrence, which never divides by the gap between two values of one sign."""
    shares = np.zeros((len(high) + 1, high.shape[1]))
    shares[0] = 1
    for below in low:
        for k, above in enumerate(high, start=1):
            shares[k] = (above * shares[k] - below * shares[k - 1]) / (above - below)
    return np.asarray(shares[-1])
