"""The nearest point of a polytope with few dimensions and many faces.

A dense active-set solver works on the faces that have been found to matter, and more are added
until none is broken.
"""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.sparse import csr_array

from certcbf.arrays import Floats, Indices

_MOST_ROUNDS, _MOST_ITERATIONS = 60, 2000
_LEAST_ADDED = 30
# Faces for neighbouring steps of a plan are nearly parallel. DAQP cycles if it takes them to be.
_SINGULAR = 1e-14


class Solution(NamedTuple):
    """The `faces` that were worked on, and their multipliers."""

    point: Floats
    faces: Indices
    multipliers: Floats


class Solver:
    """For `rows @ s <= limits`. It drops the rows that are 0, and scales the rest to length 1."""

    def __init__(self, rows: csr_array) -> None:
        lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
        self.dropped: Indices = np.flatnonzero(lengths == 0)
        self.kept: Indices = np.flatnonzero(lengths > 0)
        self.lengths: Floats = lengths[self.kept]
        self._sparse = csr_array(rows[self.kept].multiply(1 / self.lengths[:, None]))
        height, width = self._sparse.shape
        self._dense = self._sparse.toarray() if 5 * self._sparse.nnz > height * width else None

    def near(self, point: Floats, limits: Floats) -> Solution:
        """A first guess, from the faces that are tightest at a point."""
        count = min(len(point), len(self.kept))
        gaps = limits[self.kept] / self.lengths - self._heights(point)
        faces = np.argpartition(gaps, count - 1)[:count] if count else self.kept
        return Solution(point, faces, np.zeros(count))

    def nearest(
        self, target: Floats, weights: Floats, limits: Floats, margin: float, guess: Solution
    ) -> Solution | None:
        """The least `Σ weights (s - target)²`, about `margin` clear of each face."""
        limits = np.minimum(limits[self.kept] / self.lengths - margin, 1e30)
        tolerance = max(margin / 4, 1e-13)
        _, faces, multipliers = guess
        hessian, gradient = np.diag(weights), -weights * target
        for _ in range(_MOST_ROUNDS):
            point = target
            if len(faces):
                rows = self._sparse[faces].toarray() if self._dense is None else self._dense[faces]
                point, _, status, details = daqp.solve(
                    hessian,
                    gradient,
                    rows,
                    limits[faces],
                    dual_start=multipliers,
                    primal_tol=tolerance,
                    sing_tol=_SINGULAR,
                    zero_tol=_SINGULAR,
                    iter_limit=_MOST_ITERATIONS,
                )
                if status <= 0:
                    return None
                multipliers = details["lam"]
            broken = self._heights(point) - limits
            broken[faces] = 0
            added = np.flatnonzero(broken > 2 * tolerance)
            if not len(added):
                return Solution(point, faces, multipliers)
            added = added[np.argsort(-broken[added])[: max(_LEAST_ADDED, 4 * len(point))]]
            faces = np.concatenate([faces, added])
            multipliers = np.concatenate([multipliers, np.zeros(len(added))])
        return None

    def _heights(self, point: Floats) -> Floats:
        heights: Floats = (self._sparse if self._dense is None else self._dense) @ point
        return heights
