"""Random states of the set where W <= 0, most of them on its rim."""

from itertools import combinations

import numpy as np

from certcbf.arrays import Floats, Mask
from certcbf.errors import InputError
from certcbf.mesh.triangulation import Mesh

# Starts keep this share clear of the rim, so that rounding seldom puts one outside.
_CLEARANCE = 1e-9


def random_states(mesh: Mesh, W: Floats, count: int, rng: np.random.Generator) -> Floats:
    """With shape (count, n): three in four on the rim, and the rest anywhere in the set."""
    values = W[mesh.simplices]
    solid = mesh.simplices[(values < 0).any(axis=1) | (values == 0).all(axis=1)]
    if len(solid) == 0:
        raise InputError("the certificate's set is empty, so there is no state to start from")
    on_edge = mesh.boundary_vertices[solid].sum(axis=1) >= mesh.dimension
    outer = solid[on_edge | (W[solid] >= 0).any(axis=1)]
    rim_count = count * 3 // 4 if len(outer) else 0
    rows = np.vstack([rng.choice(outer, rim_count), rng.choice(solid, count - rim_count)])
    corners, in_set, on_level = _corners(W[rows])
    weights = _blend(corners, in_set, rng)
    # The rim is W's zero level or, in a simplex without one, a facet on the mesh's edge.
    on_facet = np.zeros_like(in_set)
    on_facet[:, : rows.shape[1]] = _outer_facets(mesh.boundary_vertices[rows], rng)
    rim = np.where(on_level.any(axis=1, keepdims=True), on_level, on_facet)[:rim_count]
    weights[:rim_count] *= _CLEARANCE
    weights[:rim_count] += (1 - _CLEARANCE) * _blend(corners[:rim_count], rim, rng)
    return np.asarray(np.einsum("pj,pja->pa", weights, mesh.vertices[rows]))


def _corners(values: Floats) -> tuple[Floats, Mask, Mask]:
    """For simplices with W's `values` (P, n + 1): their vertices, then a zero of W on each edge.

    Returns their weights (P, K, n + 1), which of them are in the set, and which have W = 0.
    """
    unit = np.eye(values.shape[1])
    j, k = np.array(list(combinations(range(len(unit)), 2))).T
    crossed = np.sign(values[:, j]) * np.sign(values[:, k]) < 0
    share = np.zeros(crossed.shape)
    np.divide(values[:, j], values[:, j] - values[:, k], out=share, where=crossed)
    zeros = unit[j] + share[:, :, None] * (unit[k] - unit[j])
    corners = np.hstack([np.broadcast_to(unit, (len(values), *unit.shape)), zeros])
    return corners, np.hstack([values <= 0, crossed]), np.hstack([values == 0, crossed])


def _outer_facets(on_boundary: Mask, rng: np.random.Generator) -> Mask:
    """All vertices of each simplex but one, which is off the boundary if any is."""
    left_out = (on_boundary + rng.random(on_boundary.shape)).argmin(axis=1)
    return np.asarray(np.arange(on_boundary.shape[1]) != left_out[:, None])


def _blend(corners: Floats, allowed: Mask, rng: np.random.Generator) -> Floats:
    """A random mean of each row's allowed corners; the power puts many close to a corner."""
    shares = allowed * (rng.exponential(size=allowed.shape) ** 2 + _CLEARANCE)
    return np.asarray(np.einsum("pk,pkj->pj", shares / shares.sum(axis=1, keepdims=True), corners))
