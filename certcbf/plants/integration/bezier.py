"""A Bézier curve near the paths of a linear plant."""

import math

import numpy as np

from certcbf.arrays import Floats
from certcbf.plants.balls import Ball
from certcbf.plants.integration.kernel import Kernel


def bezier_fit(thin: Kernel, n: int, degree: int) -> tuple[Floats, Floats]:
    """Control points (degree + 1, n, d + 1) for exp(A t), and how far it is from their curve."""
    count, exact = len(thin.spreads), thin.powers[:, :n]
    s, k = np.linspace(0, 1, count + 1)[:, None], np.arange(degree + 1)
    weights = np.array([math.comb(degree, j) for j in k]) * s**k * (1 - s) ** (degree - k)
    points = np.empty((degree + 1, *exact.mid.shape[1:]))
    points[0], points[-1] = np.eye(n, len(thin.A)), exact.mid[-1]
    left = exact.mid - np.tensordot(weights[:, [0, -1]], points[[0, -1]], 1)
    points[1:-1] = np.tensordot(np.linalg.pinv(weights[:, 1:-1]), left, 1)
    curve = Ball(weights, 1e-14 * weights).times(Ball.exact(points))
    slope, bend = (np.abs(np.diff(points, j, axis=0)).max(axis=0, initial=0) for j in (1, 2))
    # Between two marks, either the second derivative or the whole range of exp(A t) bounds it.
    A, at_marks = Ball.exact(thin.A), (exact - curve).size
    bent = (thin.ranges[:, :n] @ (A @ A)).size + degree * (degree - 1) * bend
    smooth = np.maximum(at_marks[1:], at_marks[:-1]) + bent / (8 * count**2)
    abrupt = (thin.ranges[:, :n] - curve[:-1]).size + degree * slope / count
    return points, np.minimum(smooth, abrupt).max(axis=0)
