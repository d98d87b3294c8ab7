"""Invariant polytopes, computed in floating point as toolboxes do."""

import numpy as np
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import linprog

# The closed loop swaps and halves the states, so the unit square holds with nothing to spare.
TIGHT = {
    **{"H": np.vstack([np.eye(2), -np.eye(2)]), "h": [1, 1, 1, 1], "disturbance": [0.5, 0.5]},
    **{"A": [[0, 0.5], [1.5, 1]], "B": [[0], [1]], "K": np.ones((1, 2)), "feedback": "-Kx"},
    **{"state_lower": -1, "state_upper": 1, "input_lower": -2, "input_upper": 2},
}


def masses(count, inputs=1, period=0.3):
    """A chain of masses and springs, pushed at its first few: A and B."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    n = 2 * count
    flow = np.zeros((n + inputs, n + inputs))
    flow[:count, count:n], flow[count:n, :count] = np.eye(count), springs
    flow[count:n, n:] = np.eye(count, inputs)
    return np.hsplit(expm(period * flow)[:n], [n])


def maximal(A, B, spread, states=1.0, inputs=1.0):
    """The arrays of the maximal robust invariant set under LQR, with unit rows and u = -K x."""
    n, m = B.shape
    P = solve_discrete_are(A, B, np.eye(n), np.eye(m))
    K = np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    spread = np.broadcast_to(spread, n)
    H = new = np.vstack([np.eye(n), -np.eye(n), K, -K])
    h = limits = np.repeat([states, inputs], [2 * n, 2 * m])
    while len(new):
        new, limits = new @ (A - B @ K), limits - np.abs(new) @ spread
        cuts = [_cuts(row, limit, H, h) for row, limit in zip(new, limits)]
        new, limits = new[cuts], limits[cuts]
        H, h = np.vstack([H, new]), np.append(h, limits)
    lengths = np.linalg.norm(H, axis=1)
    return {
        **{"H": H / lengths[:, None], "h": h / lengths, "A": A, "B": B, "K": K},
        **{"feedback": "-Kx", "disturbance": spread},
        **{"state_lower": -states, "state_upper": states},
        **{"input_lower": -inputs, "input_upper": inputs},
    }


def _cuts(row, limit, H, h):
    return -linprog(-row, H, h, bounds=(None, None)).fun > limit + 1e-9
