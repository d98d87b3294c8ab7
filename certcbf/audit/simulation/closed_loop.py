"""A certificate's policy run against a plant, in floating point, from many states at once."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.certificate.document import Certificate
from certcbf.dynamics import Step, Uncertainty
from certcbf.errors import InputError
from certcbf.mesh.locate import interpolate, locate

# Starts and disturbances keep this share clear of their limits, so that rounding leaves them legal.
_CLEARANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Trajectories:
    """`states` (steps + 1, count, n), `inputs` (steps, count, m), `disturbances` (steps, count, n).

    `lengths` (count,) counts the steps taken. A trajectory that `escaped` ends at its first state
    outside the set, and is NaN from there on.
    """

    states: Floats
    inputs: Floats
    disturbances: Floats
    lengths: Indices
    escaped: Mask


def choose_starts(certificate: Certificate, count: int, rng: np.random.Generator) -> Floats:
    """States (count, n) of the set: three in four on its rim, and the rest anywhere in it."""
    mesh, W = certificate.mesh, certificate.W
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
    starts = np.einsum("pj,pja->pa", weights, mesh.vertices[rows])
    # Rounding can still put one outside, and another then takes its place.
    kept, _ = _inside(certificate, starts)
    if len(kept) == 0:
        raise InputError(
            "the certificate's set is too thin to find a state of it in floating point"
        )
    return np.asarray(starts[np.resize(kept, count)])


def run_closed_loop(
    certificate: Certificate,
    step: Step,
    starts: Floats,
    steps: int,
    *,
    disturbance: Uncertainty = 0.0,
    rng: np.random.Generator | None = None,
) -> Trajectories:
    """Apply the policy from `starts` (count, n); one outside the set has escaped at length 0.

    Each disturbance is the worst that a short search finds, or is random if `rng` is given.
    """
    (count, n), m = starts.shape, certificate.inputs.shape[1]
    states = np.full((steps + 1, count, n), np.nan)
    inputs, pushes = np.full((steps, count, m), np.nan), np.full((steps, count, n), np.nan)
    states[0] = starts
    lengths = np.zeros(count, dtype=np.intp)
    rows, chosen = _inside(certificate, starts)
    for k in range(steps):
        if len(rows) == 0:
            break
        successors = step(states[k, rows], chosen)
        if not np.any(disturbance):
            push = np.zeros_like(successors)
        elif rng is None:
            push = _worst_push(certificate, successors, disturbance)
        else:
            push = _at_limit(rng.normal(size=successors.shape), disturbance)
            push *= np.minimum(rng.uniform(0, 2, (len(rows), 1)), 1)
        inputs[k, rows], pushes[k, rows], states[k + 1, rows] = chosen, push, successors + push
        lengths[rows] += 1
        staying, chosen = _inside(certificate, states[k + 1, rows])
        rows = rows[staying]
    return Trajectories(states, inputs, pushes, lengths, ~np.isin(np.arange(count), rows))


def _inside(certificate: Certificate, states: Floats) -> tuple[Indices, Floats]:
    """The rows of `states` that are in the set, and the policy's inputs for them."""
    simplex, weights = locate(certificate.mesh, states)
    heights = (certificate.W[certificate.mesh.simplices[simplex]] * weights).sum(axis=1)
    rows = np.flatnonzero((simplex >= 0) & (heights <= 0))
    chosen = certificate.inputs[certificate.policy[simplex[rows]]]
    # Blending the differences leaves an input from a finite set exactly as it is listed.
    return rows, chosen[:, 0] + np.einsum("pj,pja->pa", weights[rows], chosen - chosen[:, :1])


def _worst_push(certificate: Certificate, states: Floats, disturbance: Uncertainty) -> Floats:
    """Of the pushes up W's slope and along each axis, the one that ends highest or off the mesh."""
    mesh, W = certificate.mesh, certificate.W
    simplex, _ = locate(mesh, states)
    slopes = np.einsum("pj,pja->pa", W[mesh.simplices[simplex]], mesh.gradients[simplex])
    uphill = _at_limit(slopes, 1.0)
    axes = np.vstack([np.eye(mesh.dimension), -np.eye(mesh.dimension)])
    # The slight tilt picks the uphill corner of a box, and hardly turns a push within a ball.
    pushes = _at_limit(
        np.stack([uphill, *(axis + _CLEARANCE * uphill for axis in axes)]), disturbance
    )
    heights = [interpolate(mesh, W, states + push, outside=np.inf) for push in pushes]
    worst: Floats = pushes[np.argmax(heights, axis=0), np.arange(len(states))]
    return worst


def _at_limit(directions: Floats, disturbance: Uncertainty) -> Floats:
    """The point of a ball or a box that lies farthest along each direction."""
    if np.ndim(disturbance):
        units = np.sign(directions)
    else:
        lengths = np.linalg.norm(directions, axis=-1, keepdims=True)
        units = directions / np.where(lengths > 0, lengths, 1)
    return np.asarray(units * disturbance * (1 - _CLEARANCE))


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
