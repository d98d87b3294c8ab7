"""One step of iterative convex overbounding: the paper's Problem 1, as a cone program."""

from dataclasses import dataclass
from typing import Any

import cvxpy
import numpy as np
from scipy.sparse import csr_array

from certcbf.arrays import Floats, Indices, Mask
from certcbf.learners.theorem1.setting import Setting
from certcbf.learners.theorem1.solver import solve
from certcbf.progress import Progress

EPSILON = 0.01
RHO = 1.0
# The paper's theta = 0 gives <= where the theorem needs <, and solvers are not exact.
MARGIN = 1e-5


@dataclass(frozen=True, eq=False)
class Iterate:
    """`W` has shape (V,); `gamma` and `policy` have shape (S,)."""

    W: Floats
    gamma: Floats
    policy: Indices
    b: float


def decrease_cone(m: Any, delta_gamma: Any, delta_W: Any, theta: Any) -> Any:
    """[[m, δγ, δW], [δγ, -2, 0], [δW, 0, -2]] ⪯ θI, for each entry of these vectors.

    By a Schur complement that is (θ - m)(θ + 2) >= δγ² + δW², a rotated second-order cone.
    """
    legs = cvxpy.vstack([2 * delta_gamma, 2 * delta_W, -m - 2])
    return cvxpy.SOC(2 * theta - m + 2, legs)


def improve(
    setting: Setting, now: Iterate, feasible: bool, solver: str, progress: Progress
) -> Iterate | None:
    """Minimise Σθ, or Σ max(0, W) with θ = 0 once `feasible`. None if the solver fails."""
    mesh = setting.mesh
    V, S = len(mesh.vertices), len(mesh.simplices)
    size = float(np.linalg.norm(np.ptp(mesh.vertices, axis=0)))
    W, gamma, scaled_b = cvxpy.Variable(V), cvxpy.Variable(S, nonneg=True), cvxpy.Variable()
    b = scaled_b / size
    theta = np.zeros(V) if feasible else cvxpy.Variable(V, nonneg=True)
    simplex = np.repeat(np.arange(S), mesh.dimension + 1)
    vertex = mesh.simplices.ravel()
    ahead = _next_values(setting, W, vertex, now.policy[simplex])
    delta_gamma, delta_W = gamma[simplex] - now.gamma[simplex], W[vertex] - now.W[vertex]
    product = cvxpy.multiply(now.W[vertex], gamma[simplex]) + cvxpy.multiply(
        now.gamma[simplex], delta_W
    )
    m = ahead - product + b * setting.r[simplex] + MARGIN
    constraints = [
        W >= lowest_values(setting),
        W >= b * setting.floor + MARGIN,
        _gradient_cone(setting, W, b),
        decrease_cone(m, delta_gamma, delta_W, theta[vertex]),
    ]
    cost = cvxpy.sum(cvxpy.pos(W) if feasible else theta)
    if not solve(cvxpy.Problem(cvxpy.Minimize(cost), constraints), solver, progress):
        return None
    return Iterate(W.value, np.maximum(gamma.value, 0), now.policy, float(b.value))


def lowest_values(setting: Setting) -> Floats:
    """The checks `exit` and `floor`: epsilon where every successor is off the mesh, else -rho."""
    return np.where(setting.on_mesh.any(axis=1), -RHO, EPSILON)


def _next_values(setting: Setting, W: Any, vertex: Indices, choice: Indices) -> Any:
    weights, landing = setting.weights[vertex, choice], setting.landing[vertex, choice]
    return _blend(weights, landing, W) + EPSILON * ~setting.on_mesh[vertex, choice]


def _gradient_cone(setting: Setting, W: Any, b: Any) -> Any:
    """‖∇W‖ <= b on each simplex, times its diameter so that the rows are alike in size."""
    mesh = setting.mesh
    scaled = mesh.gradients * setting.c[:, None, None]
    parts = [_blend(scaled[:, :, a], mesh.simplices, W) for a in range(mesh.dimension)]
    return cvxpy.SOC(b * setting.c, cvxpy.vstack(parts))


def _blend(weights: Floats, vertices: Indices, W: Any) -> Any:
    rows, columns = np.nonzero(weights)
    entries = weights[rows, columns], (rows, vertices[rows, columns])
    return csr_array(entries, shape=(len(weights), W.size)) @ W
