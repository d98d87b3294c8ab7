"""What stays fixed while W is learned on one mesh, measured in cells so that units drop out."""

from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.dynamics import Bound, Uncertainty
from certcbf.learning.floor import lowest_barrier
from certcbf.mesh.triangulation import Mesh, vertex_pairs
from certcbf.problem.definition import Problem
from certcbf.samples.successors import Successors

# Relative; it covers the gap between these floats and the checker's exact errors.
_ROUNDING = 1e-12
_FINEST_GRAIN = 1e-3


@dataclass(frozen=True, eq=False)
class Error:
    """Boxes of half-widths `widths` (..., n) plus balls of `radius` (...), in the plant's units."""

    widths: Floats
    radius: Floats

    def __getitem__(self, index: Indices | tuple[Indices, Indices]) -> "Error":
        return Error(self.widths[index], self.radius[index])

    def extent(self) -> Floats:
        """The half-widths of a box around each error."""
        return self.widths + self.radius[..., None]

    def along(self, slopes: Floats) -> Floats:
        """The most that each error adds to a linear function with these slopes (..., n)."""
        box = np.einsum("...a,...a->...", np.abs(slopes), self.widths)
        return np.asarray(box + np.sqrt(np.einsum("...a,...a->...", slopes, slopes)) * self.radius)


@dataclass(frozen=True, eq=False)
class Setting:
    """A mesh that fills a box, with all that is known of where its simplices go.

    `cell` (n,) is a typical simplex's size, and `size` (V,) the local one as a multiple of that.
    `grain` (V,) scales all tolerances: it is `size`, or less if the plant moves less in a step.
    `own` (V, U) is each successor's error, and `shared` (S, U) what a simplex adds under its
    `bound` (S,), disturbance included. `usable` (S, U) says which inputs a simplex may take.
    `floor` (V,) is the lowest W that the constraints and the known successors allow, and
    `effort` (U,) is each input's size, from 0 to 1.
    """

    mesh: Mesh
    points: Floats
    lower: Floats
    upper: Floats
    cell: Floats
    size: Floats
    grain: Floats
    own: Error
    shared: Error
    bound: Indices
    usable: Mask
    floor: Floats
    effort: Floats

    def at_vertices(self, values: Floats) -> Floats:
        """The mean of `values` (S,) over the simplices at each vertex."""
        return mean_at_vertices(self.mesh, values)

    def errors(self, simplices: Indices, inputs: Indices) -> Error:
        """`(e_j, r_j)` for each vertex of these simplices, under one input each."""
        own = self.own[self.mesh.simplices[simplices], inputs[:, None]]
        shared = self.shared[simplices, inputs]
        return Error(own.widths + shared.widths[:, None], own.radius + shared.radius[:, None])


def prepare(
    problem: Problem, mesh: Mesh, successors: Successors, bounds: tuple[Bound, ...]
) -> Setting:
    """Give each simplex the bound under which it errs least."""
    (count, choices, n), total = successors.points.shape, len(mesh.simplices)
    corners = mesh.vertices[mesh.simplices.T]
    lower, upper = corners.min(axis=0), corners.max(axis=0)
    cell = np.median(upper - lower, axis=0)
    derivation = successors.derivation
    if derivation is None:
        own = constant_error(successors.noise, (count, choices), n)
    else:
        own = Error(derivation.widths, derivation.radius)
    known = np.asarray(np.isfinite(successors.points).all(axis=2))
    points = np.where(known[..., None], successors.points, mesh.vertices[:, None])
    half = (upper - lower) / 2
    widths, radius = np.zeros((total, n)), np.zeros((total, choices))
    chosen, least = np.zeros(total, dtype=np.intp), np.full(total, np.inf)
    for index, bound in enumerate(bounds):
        region = bound.region or problem.state_set
        rows = np.flatnonzero(((lower >= region.lower) & (upper <= region.upper)).all(axis=1))
        e, r = box_error(bound, half[rows]), np.zeros((len(rows), choices))
        if bound.kind == "lipschitz":
            r = _ball_error(float(bound.value), mesh, rows, half[rows], points, own)
        cost = np.linalg.norm((e + r.mean(axis=1, keepdims=True)) / cell, axis=1)
        wins = cost < least[rows]
        rows = rows[wins]
        least[rows], chosen[rows], widths[rows], radius[rows] = cost[wins], index, e[wins], r[wins]
    push = constant_error(problem.disturbance, (), n)
    widths = (widths + push.widths) * (1 + _ROUNDING) + _ROUNDING * cell
    shared = Error(np.broadcast_to(widths[:, None], (total, choices, n)), radius + push.radius)
    usable = known[mesh.simplices.T].all(axis=0) & np.isfinite(least)[:, None]
    size = mean_at_vertices(mesh, ((upper - lower) / cell).max(axis=1))
    floor = lowest_barrier(problem, mesh, cell)
    dead = mesh.simplices[~usable.any(axis=1)]
    floor[dead] = np.maximum(floor[dead], 1e-6)
    inputs = np.abs(successors.inputs)
    effort = (inputs / np.maximum(inputs.max(axis=0), 1e-300)).sum(axis=1) / (inputs.shape[1] + 1)
    steps = np.linalg.norm((points - mesh.vertices[:, None]) / cell, axis=2).max(axis=1)
    pace = np.median(steps[known.any(axis=1)]) if known.any() else 1
    grain = np.clip(pace, _FINEST_GRAIN * size, size)
    return Setting(
        mesh, points, lower, upper, cell, size, grain, own, shared, chosen, usable, floor, effort
    )


def box_error(bound: Bound, half: Floats) -> Floats:
    """The box part of the error of simplices whose bounding boxes have half-widths `half`."""
    n = half.shape[1]
    if bound.kind == "jacobian":
        return np.asarray(half @ (bound.value[1] - bound.value[0])[:, :n].T / 2)
    if bound.kind == "hessian":
        return np.asarray(((half @ bound.value[:, :n, :n]) * half).sum(axis=2).T / 2)
    return np.zeros_like(half)


def mean_at_vertices(mesh: Mesh, values: Floats) -> Floats:
    """The mean of `values` (S,) over the simplices at each vertex."""
    count = len(mesh.vertices)
    total = sum(np.bincount(corner, values, count) for corner in mesh.simplices.T)
    return np.asarray(total / np.bincount(mesh.simplices.ravel(), minlength=count))


def constant_error(value: Uncertainty, shape: tuple[int, ...], n: int) -> Error:
    """The same noise or disturbance at each place of an array of this shape."""
    widths, radius = (value, 0.0) if np.ndim(value) else (0.0, value)
    return Error(np.broadcast_to(widths, (*shape, n)), np.broadcast_to(radius, shape))


def _ball_error(
    L: float, mesh: Mesh, rows: Indices, half: Floats, points: Floats, own: Error
) -> Floats:
    n = mesh.dimension
    sizes = own.radius + np.linalg.norm(own.widths, axis=2)
    gap = np.zeros((len(rows), points.shape[1]))
    for pair in vertex_pairs(n):
        j, k = mesh.simplices[rows][:, pair].T
        moved = np.linalg.norm(points[j] - points[k], axis=2) - sizes[j] - sizes[k]
        allowed = L**2 * ((mesh.vertices[j] - mesh.vertices[k]) ** 2).sum(axis=1, keepdims=True)
        # The two squares may all but cancel, so the allowance for rounding is generous.
        gap = np.maximum(gap, allowed * (1 + 1e-8) - np.maximum(moved, 0) ** 2)
    whole = L**2 * (half**2).sum(axis=1, keepdims=True) * (1 + 1e-8)
    return np.asarray(np.sqrt(np.minimum(whole, n / (2 * n + 2) * gap)))
