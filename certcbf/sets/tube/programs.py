"""The quadratic programs that propose plans. Nothing that they return is trusted.

A plan has few entries and Ω many faces, so a dense active-set solver works on the faces that have
been found to matter, and more are added until none is broken.
"""

import daqp
import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.sets.tube.polytope import Polytope

# Faces are moved inwards by the first of these shares of the box that leaves a plan.
MARGINS = (1e-9, 1e-12)
# The weight of the rest of a plan beside its input, and how often that pull is moved to the answer.
_PULL, _RECENTRINGS = 1e-5, 1
_MOST_ROUNDS, _MOST_ITERATIONS = 60, 5000
_LEAST_ADDED = 30


class Programs:
    """The unknowns `s` are the entries after the state, about the centre, over the box's widths."""

    def __init__(self, polytope: Polytope) -> None:
        self._polytope, n = polytope, polytope.n
        self._widths = (polytope.box.upper - polytope.box.lower)[n:] / 2
        self._centre = polytope.centre[n:]
        scaled = polytope.faces.matrix[:, n:].multiply(self._widths).tocsr()
        lengths = np.sqrt(scaled.multiply(scaled).sum(axis=1))
        # No plan can mend a face that names only the state.
        self._faces = np.flatnonzero(lengths > 0)
        self._lengths = lengths[self._faces]
        self._rows = scaled[self._faces].multiply(1 / self._lengths[:, None]).tocsr()
        self._dense = self._rows.toarray()
        self._moved = self._dense[:, polytope.m :].any(axis=1)
        if 4 * self._rows.nnz > self._dense.size:
            self._rows = self._dense
        self._recent: Indices = self._faces[:0]

    def gentlest(self, x: Floats, margin: float, u: Floats | None = None) -> Floats | None:
        """The plan for `x` that is nearest to the centre, and begins with `u` if that is given."""
        m, start = self._polytope.m, np.concatenate([x, self._centre])
        weights = np.ones(len(self._centre))
        if u is not None:
            start[len(x) : len(x) + m] = u
        fixed = 0 if u is None else m
        # Without `u` the search starts afresh, so that the answer depends on the state alone.
        working = self._recent[:0] if u is None else self._recent
        found = self._solve(start, margin, weights[fixed:], 0 * weights[fixed:], working)
        return None if found is None else self._plan(start, found)

    def nearest(self, x: Floats, nominal: Floats, margin: float) -> Floats | None:
        """The plan for `x` whose input is nearest to `nominal`."""
        m, start = len(nominal), np.concatenate([x, self._centre])
        widths = self._widths[:m]
        weights, target = np.full(len(self._centre), _PULL), np.zeros(len(self._centre))
        weights[:m] = np.maximum(widths / widths.max(), 1e-6) ** 2
        target[:m] = (nominal - self._centre[:m]) / np.where(widths > 0, widths, np.inf)
        found = self._solve(start, margin, weights, target, self._recent)
        return None if found is None else self._plan(start, found)

    def _plan(self, start: Floats, s: Floats) -> Floats:
        plan = start.copy()
        plan[len(plan) - len(s) :] += s * self._widths[len(self._widths) - len(s) :]
        return plan

    def _solve(
        self, start: Floats, margin: float, weights: Floats, target: Floats, working: Indices
    ) -> Floats | None:
        """Least Σ weights (s - target)², over as many of the last unknowns as there are weights."""
        fixed = len(self._centre) - len(weights)
        limits = -self._polytope.faces(start)[self._faces] / self._lengths
        if fixed:
            # The same holds of a face that names only the state and the input.
            limits[~self._moved] = np.inf
        limits -= margin
        s, multipliers = np.concatenate([np.zeros(fixed), target]), np.zeros(len(working))
        solved = False
        for _ in range(_MOST_ROUNDS):
            broken = self._rows @ s - limits
            if solved:
                broken[working] = 0
            added = np.flatnonzero(broken > margin / 2)
            if not len(added):
                self._recent = working[multipliers > 0] if solved else working
                return s[fixed:]
            most = max(_LEAST_ADDED, len(weights) // 2)
            added = added[np.argsort(-broken[added], kind="stable")[:most]]
            added = np.setdiff1d(added, working, assume_unique=True)
            working = np.concatenate([working, added])
            if not len(weights):
                return None
            s[fixed:], _, status, details = daqp.solve(
                np.diag(weights),
                -weights * target,
                np.ascontiguousarray(self._dense[working, fixed:]),
                np.minimum(limits[working], 1e30),
                dual_start=np.concatenate([multipliers, np.zeros(len(added))]),
                primal_tol=margin / 4,
                iter_limit=_MOST_ITERATIONS,
            )
            if status <= 0:
                self._recent = working[-4 * len(weights) :]
                return None
            multipliers, solved = details["lam"], True
        return None
