"""The constants of Theorem 1 that a file left out. They are proposals: the checker decides."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.importing.source import Source
from certcbf.learning.theorem1.inequalities import gamma_range, round_up
from certcbf.mesh.locate import interpolate
from certcbf.mesh.triangulation import Mesh, vertex_pairs

# Relative room for the rounding of floats, and for their distance from their decimals.
_ROUNDING = 1e-10
_DIGITS = 12


@dataclass(frozen=True, eq=False)
class Barrier:
    """`W` (V,), `inputs` (U, m), `policy` (S, n + 1), and `successors` (V, U, n) with NaN gaps.

    If each vertex has an input of its own, `successors` has shape (V, 1, n) and U = V.
    """

    mesh: Mesh
    W: Floats
    inputs: Floats
    policy: Indices
    successors: Floats

    @property
    def own_inputs(self) -> bool:
        return bool(self.successors.shape[1] != len(self.inputs))


def complete(source: Source, barrier: Barrier) -> dict[str, Floats]:
    """Every constant of the rule, as given or else at its most favourable value."""
    mesh, W, count = barrier.mesh, barrier.W, len(barrier.policy)
    values = {"L": source.numbers("L", ())}
    for field in ("noise", "disturbance"):
        values[field] = source.numbers(field, ()) if source.has(field) else np.zeros(())
    least: dict[str, tuple[str, Callable[[], object]]] = {
        "rho": ("the depth of W", lambda: np.maximum(-W.min(), 0.0)),
        "epsilon": ("a small positive number", lambda: _epsilon(W)),
        "b": ("the steepest slope of W", lambda: _steepest(mesh, W)),
        "c": ("the diameter of each simplex, inputs included", lambda: _diameters(barrier)),
        "gamma": ("within each simplex's range", lambda: _gamma(source, barrier, values)),
    }
    for field, (meaning, fill) in least.items():
        each = field in ("c", "gamma")
        if not source.has(field):
            values[field] = np.asarray(fill())
            source.notes.append(
                f"filled in {field}{'' if each else f' = {values[field]}'}: {meaning}"
            )
        elif each:
            values[field] = np.broadcast_to(source.numbers(field, (count,), ()), count)
        else:
            values[field] = source.numbers(field, ())
    return values


def _epsilon(W: Floats) -> Floats:
    """A smaller epsilon only helps `exit` and `decrease`."""
    small = 10.0 ** np.floor(np.log10(_ROUNDING * (np.abs(W).max() or 1.0)))
    return np.asarray(W[W > 0].min(initial=small))


def _steepest(mesh: Mesh, W: Floats) -> Floats:
    slopes = np.linalg.norm(mesh.slopes(W), axis=1)
    # On a thin simplex, the last digits of W and of the vertices show in the slope.
    blur = 1e-15 * (np.abs(W).max() + slopes * np.abs(mesh.vertices).max())
    blur *= np.linalg.norm(mesh.gradients, axis=2).sum(axis=1)
    return round_up((slopes + blur).max() * (1 + _ROUNDING), _DIGITS)


def _diameters(barrier: Barrier) -> Floats:
    mesh = barrier.mesh
    corners = np.concatenate(
        [mesh.vertices[mesh.simplices], barrier.inputs[barrier.policy]], axis=2
    )
    edges = [corners[:, j] - corners[:, k] for j, k in vertex_pairs(mesh.dimension)]
    blur = 1e-15 * np.abs(corners).max(axis=1).sum(axis=1)
    return round_up(np.linalg.norm(edges, axis=2).max(axis=0) + blur, _DIGITS)


def _gamma(source: Source, barrier: Barrier, values: dict[str, Floats]) -> Floats:
    mesh, W = barrier.mesh, barrier.W
    chosen = barrier.successors[mesh.simplices, 0 if barrier.own_inputs else barrier.policy]
    ahead = interpolate(mesh, W, chosen.reshape(-1, mesh.dimension), float(values["epsilon"]))
    r = values["L"] * values["c"] + values["noise"] + values["disturbance"]
    a = ahead.reshape(mesh.simplices.shape).T + values["b"] * r
    lower, upper = gamma_range(a, W[mesh.simplices].T)
    exists = lower < upper
    if not exists.all():
        source.notes.append(
            f"no gamma meets `decrease` in {(~exists).sum():,} of {len(exists):,} simplices, "
            f"the first being simplex {exists.argmin()} (from 0); it is 0 there"
        )
    return np.where(exists, np.minimum((lower + upper) / 2, 2 * lower + 1), 0.0)
