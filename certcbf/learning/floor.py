"""The lowest barrier function that the constraints allow: about the signed distance to them."""

import numpy as np

from certcbf.arrays import Floats
from certcbf.geometry import Quadratic
from certcbf.mesh.triangulation import Mesh, vertex_pairs
from certcbf.problem.definition import Problem

# Of the mesh's size: what keeps rounding from putting the set's edge on the wrong side.
_MARGIN = 1e-8
_ENTRIES_AT_ONCE = 4_000_000


def lowest_barrier(problem: Problem, mesh: Mesh, scale: Floats, *, touch: bool = False) -> Floats:
    """A value for each vertex, with distances measured in the coordinates x / `scale` (n,).

    Any W at or above it passes the `constraints` check. On the mesh's boundary it is slightly
    positive, or 0 with `touch`.
    """
    size = float(np.linalg.norm(np.ptp(mesh.vertices, axis=0) / scale))
    margin = _MARGIN * size
    floor = (0.0 if touch else margin) - _depth(mesh, scale)
    choices: list[tuple[tuple[Quadratic, ...], float]] = [((keep,), 1.0) for keep in problem.keep]
    choices += [(obstacle, -1.0) for obstacle in problem.avoid]
    for quadratics, sign in choices:
        floor = np.maximum(floor, _one_must_hold(quadratics, sign, mesh, scale, size) + margin)
    return floor


def _depth(mesh: Mesh, scale: Floats) -> Floats:
    """The distance to the mesh's boundary; where that is not convex, an estimate from above."""
    x = (mesh.vertices - mesh.vertices.min(axis=0)) / scale
    if mesh.axes is not None or _fills_its_box(mesh):
        return np.asarray(np.minimum(x, x.max(axis=0) - x).min(axis=1))

    from scipy.spatial import ConvexHull, KDTree

    rim = x[mesh.boundary_vertices]
    depth = np.asarray(KDTree(rim).query(x)[0])
    if mesh.dimension > 1:
        planes = ConvexHull(rim, qhull_options="Qt Q12").equations
        step = 1 + _ENTRIES_AT_ONCE // len(planes)
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            heights = x[rows] @ planes[:, :-1].T + planes[:, -1]
            depth[rows] = np.minimum(depth[rows], -heights.max(axis=1))
    return np.asarray(np.maximum(depth, 0))


def _fills_its_box(mesh: Mesh) -> bool:
    on_faces = np.asarray(mesh.on_bounding_box()[mesh.boundary_facets].all(axis=1))
    return bool(on_faces.any(axis=1).all())


def _one_must_hold(
    quadratics: tuple[Quadratic, ...], sign: float, mesh: Mesh, scale: Floats, size: float
) -> Floats:
    """A floor under which, in each simplex, one of the quadratics times `sign` is negative.

    On a simplex, the check's form B exceeds the interpolant of f by at most a `bulge`. So it is
    enough that the floor is at least some positive multiple of f + bulge at the vertices.
    """
    measured = [_measure(quadratic, sign, mesh, scale, size) for quadratic in quadratics]
    values, distances, bulges = (np.array(part) for part in zip(*measured))
    floor: Floats = distances.min(axis=0)
    at_risk = (floor <= 0)[mesh.simplices].any(axis=1)
    for f, bulge in zip(values, bulges):
        at_risk &= f[mesh.simplices].max(axis=1) + bulge > 0
    corners = mesh.simplices[at_risk]
    best = distances[:, corners].max(axis=2).argmin(axis=0)[:, None]
    f, distance = values[best, corners], distances[best, corners]
    spread = np.abs(f).sum(axis=1, keepdims=True)
    reach = np.abs(distance).sum(axis=1, keepdims=True)
    multiple = np.divide(reach, spread, out=np.ones_like(reach), where=spread > 0)
    np.maximum.at(floor, corners, multiple * (f + bulges[best, np.flatnonzero(at_risk)[:, None]]))
    return floor


def _measure(
    quadratic: Quadratic, sign: float, mesh: Mesh, scale: Floats, size: float
) -> tuple[Floats, Floats, Floats]:
    """f (V,), the signed distance to its zero along its gradient (V,), and its bulge (S,)."""
    x = mesh.vertices / scale
    Q = sign * np.array(quadratic.quadratic, dtype=float) * np.outer(scale, scale)
    Q = (Q + Q.T) / 2
    linear = sign * np.array(quadratic.linear, dtype=float) * scale
    constant = sign * float(quadratic.constant)
    # Far from the origin the terms cancel, and their rounding must not hide a violation.
    terms = _form(np.abs(Q), np.abs(x)) + np.abs(x) @ np.abs(linear) + abs(constant)
    f = _form(Q, x) + x @ linear + constant + 1e-14 * terms
    gradient = 2 * x @ Q + linear
    steepness = (gradient**2).sum(axis=1)
    eigenvalues = np.linalg.eigvalsh(Q)
    curvature = np.where(f < 0, eigenvalues[-1], eigenvalues[0])
    np.divide(_form(Q, gradient), steepness, out=curvature, where=steepness > 0)
    rate = (np.sqrt(steepness) + np.sqrt(np.maximum(steepness - 4 * curvature * f, 0))) / 2
    distance = np.divide(f, rate, out=np.sign(f) * size, where=rate * size > np.abs(f))
    bulge = np.zeros(len(mesh.simplices))
    if eigenvalues[0] < 0:
        for j, k in vertex_pairs(mesh.dimension):
            edges = x[mesh.simplices[:, j]] - x[mesh.simplices[:, k]]
            bulge = np.maximum(bulge, -_form(Q, edges) / 2)
    return f, distance, bulge


def _form(Q: Floats, x: Floats) -> Floats:
    return np.asarray(((x @ Q) * x).sum(axis=1))
